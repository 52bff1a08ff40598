"""What release 5d78f94 adds to the promises of release.py: goals, views and models.

Each case is a function that returns an array. Run this file with that release installed to write
its pins to tests/data/release/5d78f94.
"""

import functools
import itertools
import warnings

import gymnasium as gym
import numpy as np

import ocbas_gym
import release
from ocbas_gym.policies.lookup import as_policy
from ocbas_gym.problems import Normal

PINS = release.PINS / "5d78f94"
GOALS = {
    "best": {},
    "tolerance": {"tolerance": 0.3},
    "top": {"top": 2},
    "confidence": {"tolerance": 0.4, "confidence": 0.9},
    "top to a confidence": {"top": 3, "tolerance": 0.4, "confidence": 0.9},
}
POLICIES = [
    *("ea", "ocba", "ocbas", "ocbas-shrunk", "kg", "aoap", "ttts", "halving", "paired", "ocba-m"),
    *("learned", "learned-v1", "contenders-ea", "kn"),
]
IDS = "Inventory", "FlowLine", "Queue", "Reliability", "Classifiers", "Train", "Smoke"
MEANS = np.array([0.6, 0.0, 1.4, 0.9, 0.3, 2.5])
STDS = np.array([1.0, 1.3, 0.7, 2.0, 1.0, 1.5])
TIMES = np.array([4.0, 6.0, 3.0, 5.0, 8.0, 2.0])
CUSTOM = {"problem": Normal(MEANS, STDS, TIMES, correlation=0.6), "budget": 3_000}
REFUSED = np.array([-1.0])


def flat(parts):
    return np.concatenate([np.ravel(part).astype(float) for part in parts])


def random_play(env_id, options):
    """The first observations and rewards of an episode under random actions, and the last."""
    env = gym.make(env_id, **options)
    rng = np.random.default_rng(0)
    seen = [env.reset(seed=5)[0], env.observation_space.low, env.observation_space.high]
    step = 0
    while True:
        shares = env.action_space.shape
        action = rng.uniform(-1, 1, shares) if shares else rng.integers(env.action_space.n)
        observation, reward, over, _, info = env.step(action)
        if step < 2 or over:
            seen += [observation, reward]
        if over:
            return flat([*seen, step, *(info[key] for key in sorted(info))])
        step += 1


def policy_play(name, options):
    """The replications that a policy gives each design, and what `evaluate` makes of them."""
    result = ocbas_gym.evaluate("OCBAS-Custom-v0", name, episodes=6, workers=1, **CUSTOM, **options)
    seen = [result.correct, result.opportunity_cost, () if result.times is None else result.times]
    policy = as_policy(name)[1]
    if hasattr(policy, "predict"):
        env = gym.make("OCBAS-Custom-v0", grant=result.grant, view=result.view, **CUSTOM, **options)
        observation = env.reset(seed=1)[0]
        state = None
        over = False
        while not over:
            action, state = policy.predict(observation, state)
            observation, _, over, _, _ = env.step(action)
        seen.append(env.unwrapped.statistics.replications)
    return flat(seen)


def _cases():
    for (goal, asked), common in itertools.product(GOALS.items(), (False, True)):
        options = asked | {"common": common}
        label = f"{goal}, common" if common else goal
        rewards = ["opportunity_cost", "correct", "correct" if "top" in asked else "dense"]
        rewards.append("time" if "confidence" in asked else "correct")
        for view, ((grant, action), reward) in itertools.product(
            ("designs", "contenders"), zip(release.OPTIONS, rewards, strict=True)
        ):
            kinds = {"view": view, "grant": grant, "action": action, "reward": reward}
            arguments = "OCBAS-Custom-v0", CUSTOM | options | kinds
            yield f"env: {label}: {view}, {grant}, {action}", random_play, arguments
        for name in POLICIES:
            yield f"policy: {label}: {name}", policy_play, (name, options)
    for name, common in itertools.product(IDS, (False, True)):
        options = {"common": common, "reward": "informed" if name == "Train" else "dense"}
        yield f"id: {name}: common={common}", random_play, (f"OCBAS-{name}-v0", options)


def run(function, arguments):
    with warnings.catch_warnings(action="ignore"):
        try:
            return function(*arguments)
        except ocbas_gym.InputError:
            return REFUSED


CASES = {key: functools.partial(run, function, given) for key, function, given in _cases()}


def pin(folder, cases):
    folder.mkdir(exist_ok=True)
    arrays = {key: case().astype(np.float32) for key, case in cases.items()}
    np.savez_compressed(
        folder / "behaviour.npz",
        keys=list(arrays),
        ends=np.cumsum(list(map(len, arrays.values()))),
        numbers=np.concatenate(list(arrays.values())),
    )


def pinned(folder):
    with np.load(folder / "behaviour.npz") as stored:
        arrays = np.split(stored["numbers"], stored["ends"][:-1])
        return dict(zip(stored["keys"].tolist(), arrays, strict=True))


if __name__ == "__main__":
    pin(PINS, CASES)
