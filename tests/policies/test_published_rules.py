"""OCBA-EOC, SCORE and MOCBA, against their formulas written out plainly."""

import numpy as np
import pytest
from scipy.stats import norm

from helpers import observation_of
from ocbas_gym.env.observation.layout import ThreatColumns
from ocbas_gym.env.observation.unpack import unpack
from ocbas_gym.policies.rules.eoc import fall_per_time
from ocbas_gym.policies.rules.mocba import mocba_times
from ocbas_gym.policies.rules.score import score_times

pytestmark = pytest.mark.compiled


def test_eoc_gives_the_fall_in_its_bound_for_the_time():
    counts, times = np.array([9.0, 4, 12, 6]), np.array([1.0, 2, 3, 1])
    estimates = unpack(observation_of([0, 0.4, 0.5, 1], 1, counts, times).reshape(-1, 1))
    variance, gap = np.array([1, 2, 0.5, 1]), estimates.gap[1:, 0]

    def bound(n):
        s = np.sqrt(variance[1:] / n[1:] + variance[0] / n[0])
        return (s * (norm.pdf(gap / s) - gap / s * norm.sf(gap / s))).sum()

    wanted = np.array([bound(counts) - bound(counts + 2 * one) for one in np.eye(4)]) / times
    found = fall_per_time(estimates, variance[:, None], np.full((4, 1), 2.0))[:, 0]
    np.testing.assert_allclose(found / found.sum(), wanted / wanted.sum(), rtol=1e-5)


def test_score_by_hand():
    # Design 0 is chosen, and is 2 inside the limit. Design 1 is 1 behind, 2 is better but 2 past
    # the limit, and 3 is both. So S = 1, 4 and 5, and with τ = 1, 2, 1 the times are 1, ½ and ⅕.
    gap = np.array([[1, 2, 0, 2], [-2, -1, 2, 2]], np.float32)[..., None]
    chosen = np.array([[1], [0], [0], [0]], np.float32)
    parts = ThreatColumns(None, chosen, None, None, gap, np.ones_like(gap), None, np.zeros((2, 1)))
    found = score_times(parts, np.array([[1.0], [1], [2], [1]]))[:, 0]
    np.testing.assert_allclose(found, [(1 + 0.2**2) ** 0.5, 1, 0.5, 0.2])


def test_mocba_by_hand():
    # Design 0 dominates 1, by 1 at least, and 2, by 2 at least. Its own |z| is larger.
    gap = np.array([[0, 1, 4], [0, 3, 2]], np.float32)[..., None]
    found = mocba_times(gap, np.ones_like(gap), np.zeros((2, 1), np.float32), np.ones((3, 1)))
    np.testing.assert_allclose(found[:, 0], [(1 + 0.25**2) ** 0.5, 1, 0.25])
