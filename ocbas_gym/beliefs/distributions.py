"""The few values of distributions that every verdict needs.

SciPy has them all, but to import it would be a third of the time of a small command.
"""

import functools
import math
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from ocbas_gym.system.arrays import Floats

normal_quantile = NormalDist().inv_cdf
Z_975 = normal_quantile(0.975)

_FEW = 300  # degrees of freedom, above which the expansion is right to 12 digits
_NEWTON_STEPS = 12
_erfc = np.vectorize(math.erfc, otypes=[float])


def normal_cdf(z: ArrayLike) -> Floats:
    return 0.5 * _erfc(np.divide(z, -math.sqrt(2)))


def student_975(freedom: ArrayLike) -> Floats:
    """The 97.5% point of Student's t, for whole degrees of freedom."""
    return np.vectorize(_student_975, otypes=[float])(np.asarray(freedom, np.int64))


@functools.lru_cache(maxsize=4_096)
def _student_975(freedom: int) -> float:
    """Abramowitz and Stegun's expansion 26.7.5, which Newton's method mends for few results."""
    z = Z_975
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92_160,
    )
    t = z + sum(term / float(freedom) ** power for power, term in enumerate(terms, 1))
    scale = math.exp(math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2))
    for _ in range(_NEWTON_STEPS if freedom <= _FEW else 0):
        density = (
            scale / math.sqrt(freedom * math.pi) * (1 + t * t / freedom) ** (-(freedom + 1) / 2)
        )
        step = (0.95 - _chance_within(t, int(freedom))) / (2 * density)
        t += step
        if abs(step) < 1e-9:  # so the next would be below the rounding
            break
    return t


def _chance_within(t: float, freedom: int) -> float:
    """P(|T| < t), by their finite series 26.7.3 and 26.7.4."""
    angle = math.atan(t / math.sqrt(freedom))
    odd = freedom % 2
    term = math.cos(angle) if odd else 1.0
    total = 0.0
    for power in range(odd, freedom - 1, 2):
        total += term
        term *= math.cos(angle) ** 2 * (power + 1) / (power + 2)
    total *= math.sin(angle)
    return (angle + total) * 2 / math.pi if odd else total
