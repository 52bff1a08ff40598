"""`log` and `exp` at float32 precision, in plain arithmetic so that loops over them vectorise."""

import math
from typing import Any

import numpy as np

from ocbas_gym.support.compiling.jit import compiled_as, inline

_F = np.float32
_ROOT_HALF = float(_F(math.sqrt(0.5)))
_BITS_OF_ROOT_HALF = 0x3F3504F3
_LOG_2 = _F(0.6931471805599453)
# Made once, since as plain Python it takes longer to make a float32 than to multiply by one.
_ONE = _F(1)
_LEAST = _F(1e-37)
_MOST = _F(1e37)
_FURTHEST = _F(80)
_PER_LOG_2 = _F(1.4426950408889634)
_ARTANH = _F(2), _F(2 / 3), _F(2 / 5), _F(2 / 7)
_EXP = _F(1), _F(1 / 2), _F(1 / 6), _F(1 / 24), _F(1 / 120), _F(1 / 720)


def _split_by_bits(value: np.float32) -> tuple[np.float32, np.float32]:
    bits = _F(value).view(np.int32)
    exponent = np.int32(bits - _BITS_OF_ROOT_HALF) >> 23
    return np.int32(bits - (exponent << 23)).view(np.float32), _F(np.int32(exponent))


@compiled_as(_split_by_bits)
def _split(value: np.float32) -> tuple[np.float32, np.float32]:
    """Return m and e such that the value is m·2^e and √½ ≤ m < √2.

    Bit operations are slow in plain Python, so only the compiled form uses them.
    """
    if math.isnan(value):
        return _split_by_bits(value)
    mantissa, exponent = math.frexp(value)
    if mantissa < _ROOT_HALF:
        return _F(2 * mantissa), _F(exponent - 1)
    return _F(mantissa), _F(exponent)


@compiled_as(lambda twos: np.int32((np.int32(twos) + 127) << 23).view(np.float32))
def _power_of_two(twos: np.float32) -> np.float32:
    return _F(2 ** float(twos))


@inline
def log(value: float | np.floating[Any]) -> np.float32:
    """Return the logarithm of the value, clipped to 1e±37. It uses log m = 2 artanh((m - 1) / (m +
    1))."""
    mantissa, exponent = _split(min(max(_F(value), _LEAST), _MOST))
    s = (mantissa - _ONE) / (mantissa + _ONE)
    series = _ARTANH[0] + s * s * (_ARTANH[1] + s * s * (_ARTANH[2] + s * s * _ARTANH[3]))
    return exponent * _LOG_2 + s * series


@inline
def exp(value: float | np.floating[Any]) -> np.float32:
    """Return the exponential of the value, clipped to ±80."""
    x = min(max(_F(value), -_FURTHEST), _FURTHEST)
    twos = np.floor(x * _PER_LOG_2 + _F(0.5))
    r = x - twos * _LOG_2
    tail = _EXP[2] + r * (_EXP[3] + r * (_EXP[4] + r * _EXP[5]))
    return _power_of_two(twos) * (_ONE + r * (_EXP[0] + r * (_EXP[1] + r * tail)))
