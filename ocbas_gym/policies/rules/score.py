"""SCORE (Pasupathy, Hunter and others), in time. docs/methods/rules.md has the formula."""

import numpy as np

from ocbas_gym.env.observation.layout import ThreatColumns
from ocbas_gym.inference.beliefs.one_output.estimates import TINY, Estimates
from ocbas_gym.policies.rules.baselines import ShrunkOCBAS
from ocbas_gym.policies.targets import toward
from ocbas_gym.support.arrays import Floats

_LEAST_SCORE = 1e-12
_HOPELESS = 1e60  # the score of a design that a known value rules out


def _squared(distance: Floats, variance: Floats) -> Floats:
    """Return distance² / variance where the distance is positive. For a known value that is
    huge."""
    known = np.where(distance > 0, _HOPELESS, 0.0)
    return np.where(
        variance > 0, np.maximum(distance, 0) ** 2 / np.maximum(variance, TINY**2), known
    )


def score_times(parts: ThreatColumns, mean_time: Floats) -> Floats:
    """Return the ratios of the times. With b the choice, and g the means that have limits c:

    T_i = τ_i / S_i, where S_i = (m_i - m_b)₊² / σ_i² + Σ_h (g_ih - c_h)₊² / σ_ih².

    b gets the larger of Theorem 2's share and what its own closest limit asks. Of several chosen
    designs, b is the worst.
    """
    gap = parts.gap.astype(np.float64)
    variance = parts.std.astype(np.float64) ** 2
    tolerance = parts.tolerance[:, None]
    chosen = parts.chosen > 0
    to_beat = np.where(chosen, gap[0], -np.inf).max(axis=0)
    behind = np.where(chosen.any(axis=0), gap[0] - to_beat + tolerance[0] + TINY, 0.0)
    score = _squared(behind, variance[0])
    score += _squared(gap[1:] + tolerance[1:], variance[1:]).sum(axis=0)
    time = mean_time / np.maximum(score, _LEAST_SCORE)

    cost = np.maximum(variance[0], TINY**2) * mean_time
    rivals = np.where(~chosen & (behind > 0), time**2 / cost, 0.0).sum(axis=0)
    against_rivals = np.where(gap[0] == to_beat, np.sqrt(variance[0] * mean_time * rivals), 0.0)
    closest_limit = _squared(tolerance[1:] - gap[1:] + TINY, variance[1:]).min(axis=0)
    own = np.maximum(against_rivals, mean_time / np.maximum(closest_limit, _LEAST_SCORE))
    return np.where(chosen, own, time)


class SCORE(ShrunkOCBAS):
    """The rule for one objective under constraints. Without any, it is `ocbas-shrunk`."""

    name = "score"
    summary = "SCORE: the published rule for one objective under constraints"
    _rule_without_threats = "ocbas-shrunk"

    def _threat_refusal(self, objectives: int, limits: int) -> str | None:
        if objectives == 1 and limits:
            return None
        return "score is for one objective under constraints. For this goal, use threats."

    def _against_threats(self, estimates: Estimates, parts: ThreatColumns) -> Floats:
        return toward(score_times(parts, estimates.mean_time), estimates)
