"""What a release promises, in a form that can be stored and compared.

`python tests/release.py` writes the pins of the installed version to tests/data/release. The
interface.json there lists the calls and flags that the docs of release ed5ff7c show.
"""

import importlib
import inspect
import itertools

import gymnasium as gym
import numpy as np
import typer

import ocbas_gym
from helpers import DATA
from ocbas_gym.cli import app
from ocbas_gym.problems import Normal

PINS = DATA / "release"
IDS = ["Smoke", "Uniform", "Gaussian", "Correlated", "Random", "Slippage", "Costly", "HeavyTail"]
OPTIONS = list(itertools.product(["time", "replications"], ["shares", "design"]))
REWARDS = "dense", "correct", "opportunity_cost", "dense"
MODULES = "", ".policies", ".problems", ".theory", ".training"


def trajectory(name, case):
    """Every observation, reward and last info of two short episodes, as one array."""
    grant, action = OPTIONS[case]
    options = {"grant": grant, "action": action, "reward": REWARDS[case], "budget": 4_500}
    if name == "Custom":
        options["problem"] = Normal([3, 1, 2], [1, 2, 0], [5, 9, 20], maximize=True)
    env = gym.make(f"OCBAS-{name}-v0", step_budget=900, step_replications=90, **options)
    rng, seen, designs = np.random.default_rng(case), [], env.unwrapped.settings.problem.size
    for seed in (11, None):
        seen.append(env.reset(seed=seed)[0])
        over = False
        while not over:
            step = rng.uniform(-1, 1, designs) if action == "shares" else rng.integers(designs)
            observation, reward, over, _, info = env.step(step)
            seen += [observation, [reward], [info[key] for key in sorted(info)]]
    return np.concatenate(seen).astype(np.float32)


def _parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def signatures():
    """Each public function's, class's and method's parameters; None for other attributes."""
    found = {}
    things = {
        f"{suffix}.{name}": getattr(module, name)
        for suffix in MODULES
        for module in [importlib.import_module(f"ocbas_gym{suffix}")]
        for name in module.__all__
    }
    comparison = ocbas_gym.compare("OCBAS-Uniform-v0", ["ea"], budget=500, episodes=1)
    results = (
        *(comparison, comparison["ea"], ocbas_gym.score("ea", "stress", episodes=2)),
        ocbas_gym.select_best(lambda d, rng: (rng.normal(d), 1), [0, 1], 20, policy="ea"),
        ocbas_gym.plan(None, 20, designs=[0, 1]),
        *(gym.make("OCBAS-Uniform-v0").unwrapped, gym.make_vec("OCBAS-Uniform-v0", 2)),
    )
    for result in results:
        things[type(result).__name__] = result
    for label, thing in things.items():
        if isinstance(thing, type) and issubclass(thing, Exception):
            found[label] = None
            continue
        if label.startswith("."):
            found[label] = _parameters(thing)
        kind = thing if isinstance(thing, type) else type(thing)
        ours = [base for base in kind.__mro__ if base.__module__.startswith("ocbas_gym")]
        for name in {name for owner in (thing, *ours) for name in vars(owner)} if ours else ():
            if not name.startswith("_"):
                member = inspect.getattr_static(thing, name)
                found[f"{label}.{name}"] = (
                    _parameters(member) if inspect.isfunction(member) else None
                )
    return found


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(flag for p in command.params for flag in (*p.opts, *p.secondary_opts))
        for name, command in commands.items()
    }


def _pin():
    from stable_baselines3 import PPO

    from ocbas_gym.training import AllocationVecEnv, SharedPolicy

    cases = itertools.product([*IDS, "Custom"], range(len(OPTIONS)))
    np.savez_compressed(
        PINS / "trajectories.npz", **{f"{n}-{c}": trajectory(n, c) for n, c in cases}
    )
    env = AllocationVecEnv("OCBAS-Random-v0", 8, designs=3, reward="dense")
    model = PPO(SharedPolicy, env, n_steps=16, learning_rate=0.05, seed=0).learn(512)
    model.save(PINS / "shared-policy.zip")
    observations = gym.make_vec("OCBAS-Random-v0", 6).reset(seed=0)[0]
    np.savez_compressed(
        PINS / "actions.npz",
        observations=observations,
        shared=model.predict(observations, deterministic=True)[0],
        **{
            name: getattr(ocbas_gym.policies, name)().predict(observations)[0]
            for name in ("EA", "OCBA", "OCBAS", "Learned")
        },
    )


if __name__ == "__main__":
    _pin()
