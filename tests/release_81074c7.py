"""What release 81074c7 adds to the promises of the earlier ones: limits, Pareto sets and deadlines.

Each case is a function that returns an array. Run this file with that release installed to write
its pins to tests/data/release/81074c7.
"""

import functools
import itertools
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np

import ocbas_gym
import release
import release_5d78f94 as earlier
from ocbas_gym.policies.lookup import as_policy
from ocbas_gym.problems import Normal
from release_5d78f94 import MEANS, STDS, TIMES, flat, random_play

PINS = release.PINS / "81074c7"
WAITS = np.array([0.2, 1.9, -0.5, 0.6, 1.2, 0.0])
COST = {"objective": "cost"}
LIMITED = COST | {"constraints": "wait <= 1"}
BOTH = {"objective": ["cost", "wait"]}
SURE = {"tolerance": {"cost": 0.5, "wait": 0.5}, "confidence": 0.9}
GOALS = {
    "best": COST,
    "top": COST | {"top": 2, "tolerance": 0.2},
    "confidence": COST | {"tolerance": 0.5, "confidence": 0.9},
    "limited": LIMITED,
    "limited top": LIMITED | {"top": 2},
    "limited to a confidence": LIMITED | SURE,
    "pareto": BOTH | {"tolerance": 0.2},
    "pareto to a confidence": BOTH | SURE,
    "limited pareto": BOTH | {"constraints": "wait <= 1.5"},
}
POLICIES = "ea", "ocbas-capped", "eoc", "threats", "score", "mocba", "learned", "contenders-ea"
PROBLEM = Normal({"cost": MEANS, "wait": WAITS}, 1.0, TIMES, correlation=0.6)
CUSTOM = {"problem": PROBLEM, "budget": 1_200, "step_budget": 150}
IDS = "Ladder", "Pareto25", "ServiceLevel"


def policy_play(name, options):
    """The time that a policy gives each design in one episode, and how that ends."""
    policy = as_policy(name)[1]
    env = gym.make("OCBAS-Custom-v0", view=policy.view, **CUSTOM, **options)
    observation = env.reset(seed=1)[0]
    state = None
    over = False
    while not over:
        action, state = policy.predict(observation, state)
        observation, _, over, _, info = env.step(action)
    return flat([env.unwrapped.statistics.time_granted, *(info[key] for key in sorted(info))])


def simulate(design, rng):
    noise = rng.normal(size=(2, len(MEANS) + 1))
    cost, wait = 0.8 * noise[:, -1] + 0.6 * noise[:, design]
    outputs = {"cost": MEANS[design] + STDS[design] * cost, "wait": WAITS[design] + wait}
    return outputs | {"time": TIMES[design] * rng.uniform(0.5, 1.5)}


def failing(design, rng):
    """The last design always fails, and the others now and then."""
    result = simulate(design, rng)
    if design == 5 or rng.random() < 0.05:
        raise RuntimeError("no result")
    return result


def _answer(result):
    sure = [result.pcs, result.confident, np.array(result.candidates, int)]
    paired = () if result.differences is None else result.difference_high
    return [np.array(result.top, int), result.feasible, *result.outputs.values(), paired], sure


def live_run(model, name, options):
    """The allocation and the choice, and then how sure that is."""
    result = ocbas_gym.select_best(model, range(6), 700, policy=name, seed=3, **options)
    choice, sure = _answer(result)
    return [result.replications, result.failures, *choice], sure


def planned(options):
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "runs.csv")
        ocbas_gym.select_best(simulate, range(6), 300, log=log, common=options["common"], **COST)
        result = ocbas_gym.plan(log, 500, **options)
    choice, sure = _answer(result)
    return [result.time.round(2), *choice], sure


def _but_for_skew(function, options, *arguments):
    """The release made no allowance for skew in how sure it was of a limit, which was wrong."""
    choice, sure = function(*arguments, options)
    return flat(choice if "constraints" in options else [*choice, *sure])


def _cases():
    for (goal, asked), common in itertools.product(GOALS.items(), (False, True)):
        if goal == "limited to a confidence":  # which, for the same reason, stopped too soon
            continue
        options = asked | {"common": common}
        label = f"{goal}, common" if common else goal
        for deadline in (None, 400):
            timed = options | {"deadline": deadline}
            group = f"{label}, deadline" if deadline else label
            for view, action in itertools.product(("designs", "contenders"), ("shares", "design")):
                reward = "dense" if action == "shares" and goal != "top" else "opportunity_cost"
                kinds = {"view": view, "action": action, "reward": reward}
                arguments = "OCBAS-Custom-v0", CUSTOM | timed | kinds
                yield f"env: {group}: {view}, {action}", random_play, arguments
            for name in POLICIES:
                yield f"policy: {group}: {name}", policy_play, (name, timed)
        for name in POLICIES:
            yield f"live: {label}: {name}", _but_for_skew, (live_run, options, simulate, name)
        skipping = options | {"on_failure": "skip"}
        yield f"live: {label}: failures", _but_for_skew, (live_run, skipping, failing, "learned")
        yield f"live: {label}: plan", _but_for_skew, (planned, options)
    for name in IDS:
        yield f"id: {name}: dense", random_play, (f"OCBAS-{name}-v0", {"reward": "dense"})


CASES = {key: functools.partial(earlier.run, function, given) for key, function, given in _cases()}
signatures = earlier.signatures

if __name__ == "__main__":
    earlier.pin(PINS, CASES)
