"""Measure the suite's speed beside its peers, in one run. Needs the `speed` extra.

The sides of each ratio take turns. Each rate is the median of its turns, and each ratio the median
of the turns' own ratios, which a machine whose speed drifts disturbs least.
"""

import argparse
import statistics
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numba
import numpy as np

import ocbas_gym
from ocbas_gym.benchmark.episodes import Player, begin
from ocbas_gym.benchmark.suites import SUITES, short
from ocbas_gym.engine.law import draw
from ocbas_gym.env.defaults import settings_for
from ocbas_gym.policies import OCBAS
from ocbas_gym.problems import Normal
from ocbas_gym.support.display.tables import markdown_table
from ocbas_gym.support.imports import require_extra

ENV_ID = "OCBAS-Uniform-v0"
SHARED = {  # Uniform's designs, on common random numbers
    "env_id": "OCBAS-Custom-v0",
    "problem": Normal(range(10), 6, correlation=0.8),
    "budget": 10_000,
    "common": True,
}
Work = Callable[[], int]  # does some work, and says how much


def limited() -> dict[str, Any]:
    """Uniform's designs, with a second output."""
    return {
        "env_id": "OCBAS-Custom-v0",
        "problem": Normal({"cost": range(10), "wait": range(10, 0, -1)}, 6),
        "budget": 10_000,
        "objective": "cost",
        "constraints": "wait <= 5.5",
    }


def evaluating(
    policy: str, episodes: int, workers: int = 1, env_id: str = ENV_ID, **options: Any
) -> Work:
    options |= {"episodes": episodes, "workers": workers}
    return lambda: ocbas_gym.evaluate(env_id, policy, **options).correct.size


def replicating(name: str) -> Work:
    """OCBAS on one batch, counted in replications."""
    settings = settings_for(f"OCBAS-{name}-v0", {})

    def work() -> int:
        batch = begin(settings, 0, range(400 if name == "Smoke" else 1_600))
        Player(OCBAS(), batch).spend_budget()
        return int(batch.ledger.tally.replications.sum())

    return work


def sim_tools_ocba(episodes: int = 50) -> int:
    from sim_tools.ovs.fixed_budget import OCBA
    from sim_tools.ovs.toy_models import custom_gaussian_model

    with np.errstate(invalid="ignore"):
        for _ in range(episodes):
            OCBA(custom_gaussian_model(list(range(10)), [6] * 10), 10, 1000, 10, 5, "min").solve()
    return episodes


@numba.njit(_nrt=False)
def _draw_all(law: Any, designs: Any, streams: Any, counts: Any) -> float:
    total = 0.0
    for slot in range(counts.shape[0]):
        for episode in range(counts.shape[1]):
            for number in range(int(counts[slot, episode])):
                value, duration = draw(
                    law, designs[slot, episode], episode, streams[slot, episode], number
                )
                total += value + duration
    return total


def drawing(episodes: int) -> Work:
    """The floor: the very replications that OCBAS finishes, drawn and only added up."""
    batch = begin(settings_for(ENV_ID, {}), 0, range(episodes))
    Player(OCBAS(), batch).spend_budget()
    ledger = batch.ledger

    def work() -> int:
        _draw_all(
            ledger.law, ledger.running.design, ledger.running.stream, ledger.tally.replications
        )
        return episodes

    return work


def stepping(env_id: str, steps: int = 20_000, **options: Any) -> Work:
    env = gym.make(env_id, **options)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(1_000)]

    def work() -> int:
        env.reset(seed=0)
        for step in range(steps):
            _, _, terminated, truncated, _ = env.step(actions[step % len(actions)])
            if terminated or truncated:
                env.reset()
        return steps

    return work


def stepping_vector(env_id: str, steps: int = 960, **options: Any) -> Work:
    env = gym.make_vec(env_id, 1_024, **options)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(50)]

    def work() -> int:
        env.reset(seed=0)
        for step in range(steps):
            env.step(actions[step % len(actions)])
        return steps * env.num_envs

    return work


def rates(sides: tuple[Work, Work], turns: int) -> list[float]:
    seen: list[list[float]] = [[], []]
    for _ in range(turns + 1):
        for work, own in zip(sides, seen, strict=True):
            started = time.perf_counter()
            own.append(work() / (time.perf_counter() - started))
    ours, theirs = np.array(seen)[:, 1:]  # the first turn compiles
    return [statistics.median(figures) for figures in (ours, theirs, ours / theirs)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=9)
    turns = parser.parse_args().turns
    # Not at the top, since beside.py imports this file under releases that lack these.
    from ocbas_gym.support.compiling import thresholds

    thresholds.mode = "always"
    require_extra("sim_tools", "speed", "This script")
    ocbas, cart = evaluating("ocbas", 30_000), "CartPole-v1"
    pairs = {
        ("`evaluate` OCBAS, episodes/s", "sim-tools' OCBA"): (ocbas, sim_tools_ocba),
        ("`evaluate` OCBAS, episodes/s", "only drawing its replications"): (ocbas, drawing(30_000)),
        ("`evaluate` learned, episodes/s", "OCBAS"): (evaluating("learned", 10_000), ocbas),
        ("`evaluate` OCBAS on two cores", "on one"): (evaluating("ocbas", 60_000, 2), ocbas),
        ("`gym.make`, steps/s", cart): (stepping(ENV_ID), stepping(cart)),
        ("`gym.make_vec` of 1,024, steps/s", cart): (
            stepping_vector(ENV_ID),
            stepping_vector(cart),
        ),
    }
    for label, stepper in (("`gym.make`", stepping), ("`gym.make_vec` of 1,024", stepping_vector)):
        sides = stepper(ENV_ID, view="contenders"), stepper(ENV_ID)
        pairs[f"{label} with the contenders view", "without it"] = sides
    for policy in ("learned", "paired"):
        sides = evaluating(policy, 6_400, **SHARED), ocbas
        pairs[f"`evaluate` {policy} on common numbers", "OCBAS, independent"] = sides
    sides = evaluating("learned", 6_400, **limited()), ocbas
    pairs["`evaluate` learned with a constraint", "OCBAS, one output"] = sides
    for env_id in SUITES["models"]:
        sides = replicating(short(env_id)), replicating("Smoke")
        pairs[f"{short(env_id)}, replications/s", "Smoke"] = sides
    rows = []
    for labels, sides in pairs.items():
        ours, theirs, ratio = rates(sides, turns)
        rows.append([*labels, f"{ours:,.0f}", f"{theirs:,.0f}", f"{ratio:.3g}×"])
    print(markdown_table(["work", "beside", "ours", "theirs", "ratio"], rows, 2))


if __name__ == "__main__":
    main()
