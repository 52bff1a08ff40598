"""Train stock Stable-Baselines3 algorithms from the settings in baselines/zoo, on one core.

The Zoo itself steps one environment at a time. This reads the same settings and trains on the
batched AllocationVecEnv, which plays the same episodes far faster. It keeps the last model.
"""

import argparse
import ast
import itertools
import json
import time
from pathlib import Path
from typing import Any

import stable_baselines3
import torch
import yaml
from stable_baselines3.common.callbacks import ConvertCallback
from stable_baselines3.common.vec_env import VecNormalize

from ocbas_gym.benchmark.scheduling import run_episodes
from ocbas_gym.benchmark.suites import short
from ocbas_gym.env.catalogue import TRAIN
from ocbas_gym.env.defaults import settings_for
from ocbas_gym.env.settings import Settings
from ocbas_gym.policies.lookup import as_policy
from ocbas_gym.training import AllocationVecEnv
from ocbas_gym.training.curriculum import VALIDATION_SEED

ZOO = Path(__file__).resolve().parents[2] / "baselines" / "zoo"
SEEDS = {
    "ppo": (1, 2, 3),
    "a2c": (1, 2, 3),
    "dqn": (1, 2, 3),
    "sac": (1, 2, 3),
    "ppo-designs": (1,),
    "ppo-constraints": (1, 2, 3),
    "ppo-pareto": (1,),
    "ppo-deadline": (1,),
    "ppo-families": (1,),
    "ppo-recorded": (1, 2, 3),
}
POINTS, VALIDATION_EPISODES = 10, 10_000
FAMILY_EPISODES = 200  # their networks are far larger


def _keywords(text: str) -> dict[str, Any]:
    """The Zoo writes them as "dict(name=value)"."""
    call = ast.parse(text, mode="eval").body
    assert isinstance(call, ast.Call)
    return {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in call.keywords}


def recipes(name: str) -> dict[str, dict[str, Any]]:
    """By id."""
    return yaml.safe_load((ZOO / f"{name}.yml").read_text())


def validation_pcs(settings: Settings, policy: Any) -> float:
    episodes = FAMILY_EPISODES if settings.view == "table" else VALIDATION_EPISODES
    played = run_episodes(settings, policy, [settings.budget], episodes, VALIDATION_SEED, 1)
    return float(played.correct.mean())


def train(name: str, env_id: str, seed: int, path: Path) -> None:
    """The model, its statistics and its curve are saved under `path`, each with its own suffix."""
    settings = recipes(name)[env_id].copy()
    env = AllocationVecEnv(env_id, settings.pop("n_envs"), **settings.pop("env_kwargs"))
    normalised = VecNormalize(env, gamma=settings["gamma"], **_keywords(settings.pop("normalize")))
    steps, rate = settings.pop("n_timesteps"), float(settings["learning_rate"].removeprefix("lin_"))
    settings["learning_rate"] = lambda left: rate * left
    settings["policy_kwargs"] = _keywords(settings.get("policy_kwargs", "dict()"))
    algorithm = getattr(stable_baselines3, name.split("-")[0].upper())
    model = algorithm(env=normalised, seed=1_000 * seed, device="cpu", **settings)
    model.trained_on = (TRAIN, "OCBAS-Random-v0") if env_id == TRAIN else (env_id,)
    curve: list[dict[str, float]] = []
    started = time.process_time()

    def validate(last: bool = False) -> bool:
        nonlocal started
        if last or len(curve) <= min(model.num_timesteps * POINTS / steps, POINTS - 1):
            paused = time.process_time()
            point = {"steps": model.num_timesteps, "cpu_seconds": round(paused - started, 1)}
            curve.append(point | {"pcs": validation_pcs(env.settings, as_policy(model)[1])})
            started += time.process_time() - paused
        return True

    model.learn(steps, ConvertCallback(lambda *_: validate()))
    validate(last=True)
    path.parent.mkdir(parents=True, exist_ok=True)
    model.save(path.with_suffix(".zip"))
    normalised.save(str(path.with_suffix(".pkl")))
    path.with_suffix(".json").write_text(json.dumps(curve))
    print(path.name, curve[-1]["cpu_seconds"], *(point["pcs"] for point in curve), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(SEEDS), help="files in baselines/zoo")
    parser.add_argument("--runs", type=Path, default=Path("runs/stock"), help="for the models")
    given = parser.parse_args()
    torch.set_num_threads(1)
    for name in given.names:
        for env_id, seed in itertools.product(recipes(name), SEEDS[name]):
            stem = name if env_id == TRAIN else f"{name}-{short(env_id)}"
            if not (given.runs / f"{stem}-{seed}.json").exists():
                train(name, env_id, seed, given.runs / f"{stem}-{seed}")
    rules = {}
    for name in ("contenders-ea", "ocbas"):  # to draw beside the curves
        rule = as_policy(name)[1]
        rules[name] = validation_pcs(settings_for(TRAIN, {"view": rule.view}), rule)
    (given.runs / "rules.json").write_text(json.dumps(rules))


if __name__ == "__main__":
    main()
