"""Stable-Baselines3 models as policies: loading a .zip, and normalising as in training."""

import pickle
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ocbas_gym.env import contenders
from ocbas_gym.errors import InputError
from ocbas_gym.system.arrays import Array

_LOST_STATISTICS = (
    "was trained on observations normalised by VecNormalize, and would score wrongly on raw ones."
)


class _Normalised:
    """A model behind the observation statistics of the VecNormalize that it was trained in."""

    def __init__(self, model: Any, normaliser: Any) -> None:
        self._model, self._clip = getattr(model, "policy", model), normaliser.clip_obs
        self._mean = normaliser.obs_rms.mean.copy()
        self._std = np.sqrt(normaliser.obs_rms.var + normaliser.epsilon)
        self.observation_space, self.action_space = model.observation_space, model.action_space
        for declared in ("grant", "view", "ignores_budget", "trained_on"):
            if hasattr(model, declared):
                setattr(self, declared, getattr(model, declared))

    def predict(self, observation: Array, **keywords: Any) -> Any:
        scaled = np.clip((observation - self._mean) / self._std, -self._clip, self._clip)
        return self._model.predict(scaled.astype(np.float32), **keywords)


def _saw_normalised(attributes: dict[str, Any]) -> bool:
    """A model keeps its last observation, and under VecNormalize a raw one beside it.

    Centring takes an observation outside its space, or spoils the contenders' flags. With
    `norm_obs=False` it does neither.
    """
    last, raw = attributes.get("_last_obs"), attributes.get("_last_original_obs")
    if last is None or raw is None:
        return False
    if attributes["observation_space"] == contenders.SPACE:
        return bool((last[:, contenders.PRESENT] != 1).any())
    return not all(attributes["observation_space"].contains(row) for row in last)


def as_trained(model: Any) -> Any:
    """The model, behind its VecNormalize if it has one. Anything else is returned as it is."""
    if not hasattr(model, "get_vec_normalize_env"):
        return model
    normaliser = model.get_vec_normalize_env()
    if normaliser is not None:
        return _Normalised(model, normaliser) if normaliser.norm_obs else model
    if _saw_normalised(vars(model)):
        raise InputError(
            f"This model {_LOST_STATISTICS} Load it with env=VecNormalize.load(path, env)."
        )
    return model


def load_policy(path: Path) -> Any:
    """This unpickles the file, and so runs any code in it."""
    from stable_baselines3.common.save_util import load_from_zip_file

    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    if not zipfile.is_zipfile(path):
        raise InputError(f"{path} is truncated, or is not a zip file.")
    try:
        data, parameters, _ = load_from_zip_file(path, device="cpu")
        if not data or "policy" not in parameters:
            raise ValueError("it holds no policy")
        spaces = data["observation_space"], data["action_space"]
        sde = {"use_sde": True} if data.get("use_sde") else {}
        policy = data["policy_class"](*spaces, lambda _: 0.0, **sde | data["policy_kwargs"])
        policy.load_state_dict(parameters["policy"])
    except Exception as error:
        raise InputError(f"{path} is not a Stable-Baselines3 model that loads: {error}") from error
    if "trained_on" in data:
        policy.trained_on = data["trained_on"]
    return _Normalised(policy, _statistics_beside(path)) if _saw_normalised(data) else policy


def _statistics_beside(path: Path) -> Any:
    """Where we ask for them, where CheckpointCallback puts them, and where the Zoo does."""
    checkpoint = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", path.stem)
    for place in (path.with_name(f"{checkpoint}.pkl"), path.with_suffix("") / "vecnormalize.pkl"):
        if place.is_file():
            try:
                normaliser = pickle.loads(place.read_bytes())
                normaliser.obs_rms  # noqa: B018
            except Exception as error:
                raise InputError(f"{place} is not a saved VecNormalize: {error}") from error
            return normaliser
    raise InputError(
        f"{path} {_LOST_STATISTICS} Save its statistics beside it, with "
        f"env.save({str(path.with_name(f'{checkpoint}.pkl'))!r})."
    )
