"""Stable-Baselines3 models as policies: loading a .zip, and showing it what it saw in training."""

import inspect
import json
import pickle
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from ocbas_gym.env.observation import columns, contenders, table
from ocbas_gym.env.observation.actions import action_space
from ocbas_gym.env.observation.layout import Layout
from ocbas_gym.errors import InputError

_NORMALISED = (
    "was trained on observations normalised by VecNormalize, and would score wrongly on raw ones."
)
_PERHAPS_NORMALISED = (
    "may have been trained on observations normalised by VecNormalize: loading it with env= erased "
    "what would show that. If it had norm_obs=False, score ocbas_gym.policies.Agent(model)."
)
_DECLARED = "grant", "view", "ignores_budget", "trained_on"  # attributes that a model may be given
# What is read of a .zip. The rest, such as a schedule, may need modules that only training had.
_NEEDED = (
    *("policy_class", "policy_kwargs", "use_sde", "observation_space", "action_space"),
    *("_last_obs", "_last_original_obs", *_DECLARED),
)
_WRAPPED = (
    "Score it as ocbas_gym.policies.Agent(model, wrap=...), where wrap puts an environment inside "
    "the same wrappers."
)


class _Normalised:
    """A model behind the observation statistics of the VecNormalize that it was trained in."""

    def __init__(self, model: Any, normaliser: Any) -> None:
        self._model = getattr(model, "policy", model)
        self._clip = normaliser.clip_obs
        self._scales = {
            key: (own.mean.copy(), np.sqrt(own.var + normaliser.epsilon))
            for key, own in _by_key(normaliser.obs_rms).items()
        }
        self.observation_space = model.observation_space
        self.action_space = model.action_space
        for declared in _DECLARED:
            if hasattr(model, declared):
                setattr(self, declared, getattr(model, declared))

    def predict(self, observation: Any, **keywords: Any) -> Any:
        parts = _by_key(observation)
        for key, (mean, std) in self._scales.items():
            scaled = np.clip((parts[key] - mean) / std, -self._clip, self._clip)
            parts[key] = scaled.astype(np.float32)
        return self._model.predict(parts.get(None, parts), **keywords)


def _by_key(parts: Any) -> dict[str | None, Any]:
    """Return the parts of an observation. A flat one is a single part under the key None."""
    return dict(parts) if isinstance(parts, Mapping) else {None: parts}


def _is_raw(observations: Any, space: Any) -> bool:
    """Return whether an environment could have given these observations. Scaling spoils their
    flags."""
    if isinstance(space, gym.spaces.Dict):
        counts = np.append(observations["designs"][..., 0], observations["last"][..., 0])
        return _is_raw(observations["episode"], space["episode"]) and not (counts % 1).any()
    if contenders.is_its_space(space):
        return bool((observations[:, contenders.PRESENT] == 1).all())
    return all(space.contains(row.astype(np.float32)) for row in observations)


def _lost_statistics(attributes: dict[str, Any]) -> str | None:
    """Return why a model needs the statistics of a VecNormalize, or None if it does not.

    A model stores its last observation. Under VecNormalize it also stores an earlier, raw one.
    """
    original = attributes.get("_last_original_obs")
    any_size = getattr(attributes["policy_class"], "serves_any_size", False)  # never normalised
    if original is None or any_size:
        return None
    last = attributes.get("_last_obs")
    if last is None:
        return _PERHAPS_NORMALISED
    is_raw = _is_raw(last, attributes["observation_space"])
    if isinstance(last, Mapping):  # an environment's factors are the same in all its episodes
        is_raw &= np.array_equal(last["factors"], original["factors"])
    return None if is_raw else _NORMALISED


def _check_unwrapped(label: str, attributes: dict[str, Any]) -> None:
    """Refuse a model whose spaces or last observation are not those of a bare environment."""
    seen = attributes["observation_space"]
    acts = attributes["action_space"]
    first = Layout(2).space().high[: columns.PER_DESIGN]
    is_box = isinstance(seen, gym.spaces.Box) and len(seen.shape) == 1
    ordinary = is_box and np.array_equal(seen.high[: len(first)], first)
    ordinary = ordinary and not seen.low[: len(first)].any()
    raw = attributes.get("_last_original_obs")
    raw = attributes.get("_last_obs") if raw is None else raw
    is_flat = (ordinary or contenders.is_its_space(seen)) and (raw is None or _is_raw(raw, seen))
    if not (is_flat or table.is_its_space(seen)):
        raise InputError(
            f"{label} was trained behind a wrapper that changes the observation, such as "
            f"NormalizeObservation or FrameStackObservation. {_WRAPPED}"
        )
    if not isinstance(acts, gym.spaces.Discrete) and acts != action_space("shares", acts.shape[0]):
        raise InputError(
            f"{label} was trained behind a wrapper that changes the action, such as RescaleAction "
            f"or ClipAction: it gives {acts!s:.80}. {_WRAPPED}"
        )


def _check_own_wrappers(model: Any) -> None:
    """Refuse a model in memory whose environment has a wrapper of observations or actions."""
    for env in getattr(getattr(model.get_env(), "unwrapped", None), "envs", [])[:1]:
        for wrapper in _wrappers_of(env):
            if isinstance(wrapper, gym.ObservationWrapper | gym.ActionWrapper):
                name = type(wrapper).__name__
                raise InputError(f"This model was trained behind {name}. {_WRAPPED}")


def as_trained(model: Any) -> Any:
    """Return the model behind its VecNormalize, if it has one. Anything else is returned as it
    is."""
    if not hasattr(model, "get_vec_normalize_env"):
        if hasattr(model, "set_training_mode") and hasattr(model, "observation_space"):
            _check_unwrapped("This policy", vars(model))
        return model
    _check_own_wrappers(model)
    _check_unwrapped("This model", vars(model))
    normaliser = model.get_vec_normalize_env()
    lost = _lost_statistics(vars(model))
    if normaliser is not None and not normaliser.norm_obs:
        return model
    if _has_statistics(model):
        return _Normalised(model, normaliser)
    if lost:
        raise InputError(
            f"This model {lost} For its statistics, load it with env=VecNormalize.load(path, env)."
        )
    return model


def _has_statistics(model: Any) -> bool:
    """Return whether the model still has the VecNormalize that normalised its observations."""
    normaliser = getattr(model, "get_vec_normalize_env", lambda: None)()
    if normaliser is None or not normaliser.norm_obs:
        return False
    has_counted = all(own.count >= 1 for own in _by_key(normaliser.obs_rms).values())
    return has_counted or not model.num_timesteps


def behind_its_statistics(model: Any, env: gym.Env[Any, Any] | None = None) -> Any:
    """Return the model as an `Agent` is to play it in `env`. If `env` has an observation wrapper
    that the model's own environment lacks, that wrapper is assumed to do the normalising."""
    if not _has_statistics(model):
        return model
    trained_in = getattr(model.get_env().unwrapped, "envs", [None])[0]
    kinds = [type(each) for each in _wrappers_of(trained_in)]
    for wrapper in _wrappers_of(env):
        if isinstance(wrapper, gym.ObservationWrapper) and type(wrapper) not in kinds:
            return model
    return _Normalised(model, model.get_vec_normalize_env())


def _wrappers_of(env: Any) -> list[gym.Wrapper[Any, Any, Any, Any]]:
    return [env, *_wrappers_of(env.env)] if isinstance(env, gym.Wrapper) else []


def load_policy(path: Path) -> Any:
    """Load the policy from a .zip file. This unpickles the file, and so runs any code in it."""
    from stable_baselines3.common.save_util import load_from_zip_file

    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    if not zipfile.is_zipfile(path):
        raise InputError(f"{path} is truncated, or is not a zip file.")
    try:
        with zipfile.ZipFile(path) as archive:
            stored = json.loads(archive.read("data")) if "data" in archive.namelist() else {}
        unread = dict.fromkeys(key for key in stored if key not in _NEEDED)
        data, parameters, _ = load_from_zip_file(path, custom_objects=unread, device="cpu")
        if not data or "policy" not in parameters:
            raise ValueError("it holds no policy")
        options = ({"use_sde": True} if data.get("use_sde") else {}) | data["policy_kwargs"]
        arguments = [data["observation_space"], data["action_space"]]
        takes = inspect.signature(data["policy_class"]).parameters.values()
        if any(each.name == "lr_schedule" or each.kind is each.VAR_POSITIONAL for each in takes):
            arguments.append(lambda _: 0.0)  # ARS's policies have no learning rate
        policy = data["policy_class"](*arguments, **options)
        policy.load_state_dict(parameters["policy"])
    except Exception as error:
        raise InputError(f"{path} is not a Stable-Baselines3 model that loads: {error}") from error
    _check_unwrapped(str(path), data)
    for declared in _DECLARED:
        if declared in data:
            setattr(policy, declared, data[declared])
    if not (lost := _lost_statistics(data)):
        return policy
    normaliser = _statistics_beside(path, lost)
    return _Normalised(policy, normaliser) if normaliser.norm_obs else policy


def _statistics_beside(path: Path, lost: str) -> Any:
    """Load the VecNormalize from where we ask for it, or where CheckpointCallback or the Zoo saves
    it."""
    asked = path.with_name(re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", path.stem) + ".pkl")
    candidates = [asked, path.with_suffix("") / "vecnormalize.pkl"]
    of_the_zoo = list(path.parent.glob("*/vecnormalize.pkl"))  # in a folder named for the id
    if len(of_the_zoo) == 1 and re.fullmatch(r"best_model|rl_model_\d+_steps", path.stem):
        candidates += of_the_zoo
    for candidate in filter(Path.is_file, candidates):
        try:
            normaliser = pickle.loads(candidate.read_bytes())
            normaliser.norm_obs  # noqa: B018
        except Exception as error:
            raise InputError(f"{candidate} is not a saved VecNormalize: {error}") from error
        return normaliser
    raise InputError(f"{path} {lost} Save its statistics beside it, with env.save({str(asked)!r}).")
