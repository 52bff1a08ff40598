"""The verdict's figures allow for the luck of the design that came first."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ocbas_gym import plan, select_best
from ocbas_gym.engine.tally import Statistics
from ocbas_gym.inference.beliefs.selection import intervals_after_selection, widening


def statistics_of(values):
    counts = np.full(len(values), values.shape[1])
    return Statistics(counts, values.mean(axis=1), values.var(axis=1, ddof=1), counts, counts)


@pytest.mark.parametrize(("rivals", "freedom"), [(0, 5), (4, 30), (99, 30), (9, 1_000)])
def test_the_widening_is_bonferronis(rivals, freedom):
    exact = stats.t.isf(0.025 / (1 + rivals), freedom) / stats.t.isf(0.025, freedom)
    assert widening(rivals, freedom) == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(
    ("draw", "mean"),
    [
        (lambda rng: rng.normal(size=(100, 15)), 0),
        (lambda rng: rng.lognormal(0, 0.8, (10, 30)), np.exp(0.32)),
        (lambda rng: 1.0 * (rng.random((10, 50)) < 0.04), 0.04),
    ],
)
def test_the_interval_of_the_winner_among_ties_covers_its_mean(draw, mean):
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(300):
        found = statistics_of(draw(rng))
        best = found.means.argmin()
        margin = intervals_after_selection(found, np.array([best]))[best]
        covered.append(abs(found.means[best] - mean) <= margin)
    assert np.mean(covered) >= 0.92


def test_a_clear_winner_keeps_students_interval():
    values = np.random.default_rng(0).normal([[0], [9], [9]], 1, (3, 12))
    low, high = stats.ttest_1samp(values[0], 0).confidence_interval()
    margin = intervals_after_selection(statistics_of(values), np.array([0]))[0]
    assert margin == pytest.approx((high - low) / 2)


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("goal", "chance"),
    [({}, 1 / 3), ({"top": 2}, 1 / 3), ({"constraints": "wait <= 9"}, 1 / 3)],
    ids=str,
)
def test_among_three_ties_the_pcs_is_near_that_of_a_guess(goal, chance):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"design": np.arange(90) % 3, "time": 1, "wait": rng.normal(size=90)})
    found = [plan(table.assign(value=rng.normal(size=90)), 1, **goal).pcs for _ in range(80)]
    assert chance <= np.mean(found) < chance + 0.13


def test_a_confident_verdict_has_a_pcs_of_at_least_its_confidence():
    for seed in range(5):
        sure = {"tolerance": 0.5, "confidence": 0.9, "seed": seed}
        result = select_best(lambda d, rng: (rng.normal(d / 9), 1), range(4), **sure)
        assert result.confident and result.pcs >= 0.9
