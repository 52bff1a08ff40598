"""What release 81074c7 adds to the promises of the earlier ones: limits, Pareto sets and deadlines.

Each case is a function that returns an array. Run this file with that release installed to write
its pins to tests/data/release/81074c7.
"""

import functools
import itertools

import gymnasium as gym
import numpy as np

import release
import release_5d78f94 as earlier
from ocbas_gym.policies.lookup import as_policy
from ocbas_gym.problems import Normal
from release_5d78f94 import MEANS, TIMES, flat, random_play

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
    for name in IDS:
        yield f"id: {name}: dense", random_play, (f"OCBAS-{name}-v0", {"reward": "dense"})


CASES = {key: functools.partial(earlier.run, function, given) for key, function, given in _cases()}

if __name__ == "__main__":
    earlier.pin(PINS, CASES)
