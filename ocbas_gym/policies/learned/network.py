"""The learned allocators' network without torch: a score for each design, from its features.

Every design passes through the same layers, so their order and number do not matter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ocbas_gym.inference.beliefs.one_output.estimates import Estimates
from ocbas_gym.policies.learned import features, features_v1
from ocbas_gym.support.arrays import Floats, Floats32
from ocbas_gym.support.compiling.jit import kernel, lean_kernel
from ocbas_gym.support.compiling.same_math import exp32

INPUTS = {1: features_v1.FEATURES, 2: features.FEATURES}  # by the weights' format version
FEATURES_FOR = {module.FEATURES: module.features for module in (features_v1, features)}
_CHUNK = 512  # columns at a time, so that a layer's input stays in the fastest cache


class Layer(NamedTuple):
    weight: Floats32  # [output, input]
    bias: Floats32


@lean_kernel
def _apply(
    weight: Floats32,
    bias: Floats32,
    inputs: Floats32,
    floor: np.float32,
    outputs: Floats32,
    total: Floats32,
) -> None:
    """Compute max(weight @ inputs + bias, floor). BLAS would round differently for each batch
    size."""
    columns = inputs.shape[1]
    for start in range(0, columns, _CHUNK):
        width = min(_CHUNK, columns - start)
        for unit in range(len(bias)):
            for column in range(width):
                total[column] = bias[unit]
            fours = len(inputs) - len(inputs) % 4
            for i in range(0, fours, 4):  # added in the same order, with a quarter of the stores
                a = weight[unit, i]
                b = weight[unit, i + 1]
                c = weight[unit, i + 2]
                d = weight[unit, i + 3]
                w = inputs[i, start:]
                x = inputs[i + 1, start:]
                y = inputs[i + 2, start:]
                z = inputs[i + 3, start:]
                for j in range(width):
                    total[j] = total[j] + a * w[j] + b * x[j] + c * y[j] + d * z[j]
            for source in range(fours, len(inputs)):
                factor = weight[unit, source]
                values = inputs[source, start:]
                for column in range(width):
                    total[column] += factor * values[column]
            result = outputs[unit, start:]
            for column in range(width):
                result[column] = max(total[column], floor)


def _through(layer: Layer, inputs: Floats32, floor: float) -> Floats32:
    outputs = np.empty((len(layer.bias), inputs.shape[1]), np.float32)
    _apply(*layer, inputs, np.float32(floor), outputs, np.empty(_CHUNK, np.float32))
    return outputs


@kernel
def _softmax(scores: Floats32) -> Floats:
    designs, episodes = scores.shape
    highest = np.full(episodes, -np.inf, np.float32)
    for i in range(designs):
        for episode in range(episodes):
            highest[episode] = max(highest[episode], scores[i, episode])
    shares = np.empty((designs, episodes))
    for i in range(designs):
        for episode in range(episodes):
            shares[i, episode] = exp32(max(scores[i, episode] - highest[episode], np.float32(-60)))
    return shares


def time_shares(layers: Sequence[Layer], estimates: Estimates) -> Floats:
    """Return the unnormalised softmax of the scores that the ReLU layers give each design."""
    inputs = layers[0].weight.shape[1]
    values = FEATURES_FOR[inputs](estimates).reshape(inputs, -1)
    for layer in layers[:-1]:
        values = _through(layer, values, 0)
    scores = _through(layers[-1], values, -np.inf)
    return _softmax(scores.reshape(estimates.gap.shape))
