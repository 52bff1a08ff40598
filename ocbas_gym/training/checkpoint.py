"""The checkpoint of a training run: arrays and a JSON record in one .npz, with no pickle."""

import dataclasses
import io
import json
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ocbas_gym.errors import InputError
from ocbas_gym.support.arrays import Array
from ocbas_gym.support.files import write_files
from ocbas_gym.training.recipe import Recipe, load_recipe

FORMAT = "ocbas-gym-checkpoint"
VERSION = 2


@dataclass
class Checkpoint:
    recipe: dict[str, Any]
    rounds: dict[str, int] = field(default_factory=dict)  # finished, by stage
    steps: int = 0
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    curve: list[dict[str, Any]] = field(default_factory=list)
    states: dict[str, dict[str, Array]] = field(default_factory=dict)  # by stage

    def save(self, path: Path) -> None:
        record = {"format": FORMAT, "version": VERSION, **dataclasses.asdict(self)}
        del record["states"]
        arrays: dict[str, Any] = {
            f"{stage}:{name}": array
            for stage, state in self.states.items()
            for name, array in state.items()
        }
        buffer = io.BytesIO()
        np.savez(buffer, record=json.dumps(record), **arrays)
        write_files({path: buffer.getvalue()})


def _load(path: Path) -> Checkpoint:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        record = json.loads(arrays.pop("record").item())
        found = record.pop("format"), record.pop("version")
        if found == (FORMAT, 1):  # its networks keep their version 1 features, by their shape
            record["recipe"]["start"] = ""
        elif found != (FORMAT, VERSION):
            raise ValueError(f"it is {found[0]} version {found[1]}, not {FORMAT} version {VERSION}")
        checkpoint = Checkpoint(**record)
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot resume from {path}: {error}. Choose another --out.") from None
    for key, array in arrays.items():
        stage, name = key.split(":")
        checkpoint.states.setdefault(stage, {})[name] = array
    return checkpoint


def _plain(recipe: Recipe) -> dict[str, Any]:
    return json.loads(json.dumps(dataclasses.asdict(recipe)))


def resume(path: Path, recipe: Recipe) -> tuple[Recipe, Checkpoint]:
    """Return the recipe to follow, and the checkpoint at `path` or else a new one.

    A stored run that began when "learned" named today's "learned-v1" continues with that recipe.
    """
    if not path.exists():
        return recipe, Checkpoint(_plain(recipe))
    checkpoint = _load(path)
    if not checkpoint.recipe["start"] and recipe == load_recipe("learned", recipe.seed):
        recipe = load_recipe("learned-v1", recipe.seed)
    if changed := [k for k, value in _plain(recipe).items() if value != checkpoint.recipe.get(k)]:
        raise InputError(
            f"{path.parent} holds a run whose recipe differs in: {', '.join(changed)}. "
            "Choose another --out, or resume with that run's recipe and seed."
        )
    return recipe, checkpoint
