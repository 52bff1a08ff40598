"""The weights file: versioned JSON, with no pickle in it. See docs/reference/formats.md."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError
from ocbas_gym.policies.learned.network import INPUTS, Layer
from ocbas_gym.support.files import read_text, write_files

FORMAT = "ocbas-gym-weights"
_LARGEST_WEIGHT = 1e4


class Weights(NamedTuple):
    layers: Sequence[Layer]
    trained_on: tuple[str, ...]
    training: dict[str, Any]  # the recipe, and what the run cost


def save_weights(path: Path, weights: Weights) -> None:
    inputs = weights.layers[0].weight.shape[1]
    document = {
        "format": FORMAT,
        "version": next(version for version in INPUTS if INPUTS[version] == inputs),
        "trained_on": weights.trained_on,
        "training": weights.training,
        "layers": [{"weight": w.tolist(), "bias": b.tolist()} for w, b in weights.layers],
    }
    try:
        _layers(document["layers"], inputs)
    except ValueError as error:
        raise InputError(f"Training has diverged, so {path} is not written: {error}.") from None
    write_files({path: json.dumps(document, indent=1) + "\n"})


def load_weights(path: Path) -> Weights:
    try:
        text = read_text(path, limits.WEIGHTS_BYTES)
        document = json.loads(text)
    except UnicodeError:
        raise InputError(f"{path} is not an ocbas-gym weights file: it is not text.") from None
    except (json.JSONDecodeError, RecursionError) as error:
        ours = FORMAT in text[:200] or not text.strip()
        what = "is truncated or damaged" if ours else "is not an ocbas-gym weights file"
        raise InputError(f"{path} {what}: it is not complete JSON ({error}).") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path} is not an ocbas-gym weights file: its format is not {FORMAT!r}.")
    if document.get("version") not in list(INPUTS):
        raise InputError(
            f"{path} has weights format version {document.get('version')!r}, and this release "
            f"reads versions up to {max(INPUTS)}. Upgrade ocbas-gym."
        )
    try:
        trained_on = tuple(map(str, document["trained_on"]))
        layers = _layers(document["layers"], INPUTS[document["version"]])
        return Weights(layers, trained_on, dict(document["training"]))
    except KeyError as error:
        raise InputError(f"The weights file {path} is damaged: {error} is missing.") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The weights file {path} is damaged: {error}.") from None


def _layers(stored: Any, inputs: int) -> list[Layer]:
    layers = []
    for number, layer in enumerate(stored, 1):
        weight = np.array(layer["weight"], np.float64)
        bias = np.array(layer["bias"], np.float64)
        if bias.ndim != 1 or weight.shape != (len(bias), inputs):
            raise ValueError(f"layer {number} has shape {weight.shape} but {inputs} inputs")
        if not (np.abs(np.append(weight, bias)) <= _LARGEST_WEIGHT).all():
            raise ValueError(f"layer {number} holds NaN or a weight beyond ±{_LARGEST_WEIGHT:g}")
        layers.append(Layer(weight.astype(np.float32), bias.astype(np.float32)))
        inputs = len(bias)
    if inputs != 1:
        raise ValueError(f"the last layer gives {inputs} scores a design, not 1")
    return layers
