"""log and exp to float32's precision, in plain arithmetic, so that loops over them vectorise."""

from typing import Any

import numpy as np

from ocbas_gym.engine.jit import inline

_F = np.float32
_ROOT_HALF = 0x3F3504F3  # the bits of √½
_LOG_2 = _F(0.6931471805599453)


@inline
def log(value: float | np.floating[Any]) -> np.float32:
    """The value is clipped to 1e±37. With m·2^e and s = (m - 1) / (m + 1), log m = 2 artanh s."""
    bits = _F(min(max(_F(value), _F(1e-37)), _F(1e37))).view(np.int32)
    exponent = np.int32(bits - _ROOT_HALF) >> 23
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    s = (mantissa - _F(1)) / (mantissa + _F(1))
    series = _F(2) + s * s * (_F(2 / 3) + s * s * (_F(2 / 5) + s * s * _F(2 / 7)))
    return _F(np.int32(exponent)) * _LOG_2 + s * series


@inline
def exp(value: float | np.floating[Any]) -> np.float32:
    """The value is clipped to ±80."""
    x = min(max(_F(value), _F(-80)), _F(80))
    twos = np.floor(x * _F(1.4426950408889634) + _F(0.5))
    r = x - twos * _LOG_2
    tail = _F(1 / 6) + r * (_F(1 / 24) + r * (_F(1 / 120) + r * _F(1 / 720)))
    power = np.int32((np.int32(twos) + 127) << 23).view(np.float32)
    return power * (_F(1) + r * (_F(1) + r * (_F(0.5) + r * tail)))
