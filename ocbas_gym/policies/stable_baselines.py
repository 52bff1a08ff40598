"""Loading the policy from a Stable-Baselines3 .zip, whichever algorithm saved it."""

import zipfile
from pathlib import Path
from typing import Any

from ocbas_gym.errors import InputError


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
    return policy
