"""Any agent scores as it runs in its author's own loop."""

from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import FrameStackObservation, NormalizeObservation, TimeLimit

from helpers import loop_outcomes
from in_process import ocbas
from ocbas_gym import InputError, evaluate, score, select_best
from ocbas_gym.policies import Agent

pytestmark = pytest.mark.compiled

UNIFORM, OPTIONS = "OCBAS-Uniform-v0", {"budget": 1_200, "action": "design"}


class InTurn:
    """Its memory reaches from one episode to the next, unless it is reset."""

    def __init__(self):
        self.last = 0

    def __call__(self, observation):
        self.last = (self.last + 1) % 10
        return self.last

    def clear(self):
        self.last = 0


def outcomes(policy, **options):
    return evaluate(UNIFORM, policy, episodes=120, seed=5, **OPTIONS | options).correct[-1].tolist()


def test_a_function_with_a_memory():
    assert outcomes(InTurn()) == loop_outcomes(gym.make(UNIFORM, **OPTIONS), InTurn(), 120, 5)


def test_a_memory_that_is_reset_gives_the_same_on_threads_and_along_a_curve():
    act = InTurn()
    expected = loop_outcomes(gym.make(UNIFORM, **OPTIONS), act, 120, 5, reset=act.clear)
    agent = Agent(act, reset=act.clear, ignores_budget=True)
    with ThreadPoolExecutor(3) as executor:
        assert outcomes(agent, executor=executor) == expected != outcomes(InTurn())
    assert outcomes(agent, budgets=[700, 1_200]) == expected


@pytest.mark.parametrize("wrap", [NormalizeObservation, lambda env: FrameStackObservation(env, 2)])
def test_an_agent_behind_a_wrapper(wrap):
    def act(observation):
        return int(np.ravel(observation)[:50:5].argmin())

    expected = loop_outcomes(wrap(gym.make(UNIFORM, **OPTIONS)), act, 120, 5)
    assert outcomes(Agent(act, wrap=wrap), workers=2) == expected != outcomes(act)


def test_wrappers_that_could_not_be_scored_fairly_are_refused():
    with pytest.raises(InputError, match="end or reset episodes"):
        outcomes(Agent(InTurn(), wrap=lambda env: TimeLimit(env, 2)))
    with pytest.raises(InputError, match="must return the environment it is given"):
        outcomes(Agent(InTurn(), wrap=lambda env: gym.make(UNIFORM)))
    with pytest.raises(InputError, match="cannot use an Agent's wrappers"):
        select_best(lambda *_: 1, [0, 1], 9, policy=Agent(InTurn(), wrap=NormalizeObservation))


@pytest.mark.torch
def test_all_three_kinds_run_under_ocbas_score(folder):
    (folder / "mine.py").write_text("""
import itertools, torch
from gymnasium.wrappers import NormalizeObservation
from ocbas_gym.policies import Agent
turns, kinds = itertools.cycle(range(5)), {"view": "contenders", "action": "design"}
kinds["ignores_budget"] = True
memory = Agent(lambda observation: next(turns), **kinds)
wrapped = Agent(lambda seen: seen[1:35:7].argmin(), wrap=NormalizeObservation, **kinds)
module = torch.nn.Linear(42, 5)
module.ignores_budget = True
""")
    done = ocbas("score", "mine:memory,mine:wrapped,mine:module", "--suite=stress", "--episodes=2")
    assert all(f"mine:{name} *" in done.stdout for name in ("memory", "wrapped", "module"))
    assert "cannot run" not in done.stdout


def test_a_policy_with_a_reference_rows_name_leaves_that_row_in_place():
    labels = [row[1] for row in score({"ppo": "ea"}, "stress", episodes=2).overall().rows]
    assert {"ppo", "ppo *"} <= set(labels)
