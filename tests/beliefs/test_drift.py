"""Correlation between successive runs: the method against dense linear algebra, and live."""

import warnings

import numpy as np
import pandas as pd
import pytest

from ocbas_gym import plan, select_best
from ocbas_gym.inference.beliefs import drift
from ocbas_gym.inference.beliefs.drift import RunSequence


def dense_covariance(runs, correlation, ratio):
    lags = np.abs(np.subtract.outer(np.arange(runs), np.arange(runs)))
    return np.eye(runs) + ratio * correlation**lags


def test_the_banded_algebra_is_generalised_least_squares():
    rng = np.random.default_rng(0)
    design, residuals = rng.integers(5, size=80), rng.normal(size=80)
    dense, ours = dense_covariance(80, 0.9, 2.5), drift._Covariance(80, 0.9, 2.5)
    inverse, indicators = np.linalg.inv(dense), np.eye(5)[design]
    normal = indicators.T @ inverse @ indicators
    precision = drift._precisions(design, ours)
    np.testing.assert_allclose(precision, normal.diagonal())
    np.testing.assert_allclose(
        drift._shifts(design, residuals, ours, precision),
        np.linalg.solve(normal, indicators.T @ inverse @ residuals),
        atol=1e-4,
    )
    deviance = 80 * np.log(residuals @ inverse @ residuals) + np.linalg.slogdet(dense)[1]
    assert ours.deviance(residuals) == pytest.approx(deviance)


@pytest.mark.parametrize("in_blocks", [False, True])
def test_the_pseudo_values_errors_cover_a_difference(in_blocks):
    rng = np.random.default_rng(0)
    root = np.linalg.cholesky(dense_covariance(300, 0.95, 9))
    z = {"plain": [], "adjusted": []}
    for _ in range(60):
        design = np.arange(300) // 100 if in_blocks else rng.integers(3, size=300)
        series = RunSequence(design, np.arange(300), design + root @ rng.normal(size=300))
        for kind, values in zip(z, (series.cost, drift.without_drift(series, False)), strict=True):
            each = pd.Series(values).groupby(design)
            z[kind].append((each.mean()[1] - each.mean()[0] - 1) / np.hypot(*each.sem()[:2]))
    assert np.std(z["adjusted"]) < 1.2
    assert not in_blocks or np.std(z["plain"]) > 3


def test_independent_results_are_seldom_suspected():
    rng = np.random.default_rng(0)
    found = []
    for trial in range(400):
        design = np.sort(rng.integers(9, size=200)) if trial % 2 else rng.integers(9, size=200)
        cost = design + (1 + design) * rng.lognormal(size=200)
        found.append(drift.evidence_of_drift(RunSequence(design, np.arange(200), cost), False).z)
    assert np.mean(np.array(found) > drift.SUSPECTED) < 0.05
    assert max(found) < drift.ESTABLISHED


def machine(seed, means):
    """Every run is 25% slower during a spell, and spells last about 40 runs."""
    luck, state = np.random.default_rng(seed), {"slow": seed % 2 == 1}

    def timing(design, _):
        state["slow"] ^= luck.random() < 1 / 40
        return means[design] * (1 + state["slow"] / 4) + luck.normal(0, 2), 1

    return timing


@pytest.mark.compiled
@pytest.mark.parametrize("common", [False, True])
def test_slow_spells_do_not_make_a_study_confident_and_wrong(common):
    wrong = 0
    for seed in range(40):
        means = np.random.default_rng(seed).permutation(range(100, 116, 2))
        sure = {"tolerance": 1, "confidence": 0.95, "common": common}
        result = select_best(machine(seed, means), range(8), 3_000, **sure)
        assert result.confident
        wrong += means[result.best] != 100
    assert wrong <= 2


def test_designs_of_very_different_sizes_are_adjusted_in_proportion(folder):
    means = np.array([100, 104, 5_000])
    result = select_best(machine(0, means), range(3), 500, log="runs.csv")
    assert "Successive runs are correlated" in str(result)
    np.testing.assert_allclose(result.means / result.means[0], means / 100, rtol=0.015)
    assert result.mean_low[0] < 112.5 < result.mean_high[0]
    np.testing.assert_allclose(plan("runs.csv", 9).means, result.means)


@pytest.mark.parametrize("numbered", [False, True])
def test_a_table_that_is_sorted_by_its_values_has_no_drift(numbered):
    table = pd.DataFrame({"design": np.arange(300) % 3, "time": 1})
    table["value"] = np.random.default_rng(0).normal(table.design)
    table = table[["design", "value", "time"]]
    table = table.assign(replication=table.index // 3 + 1) if numbered else table
    planned = plan(table.sort_values(["design", "value"]), 9)
    np.testing.assert_allclose(planned.means, table.groupby("design").value.mean())


@pytest.mark.compiled
def test_repeating_the_lucky_designs_of_a_large_study_is_no_drift():
    with warnings.catch_warnings(action="ignore"):
        result = select_best(lambda _, rng: (rng.normal(), 1), range(400), 2_400, step_budget=40)
    assert not result.verdict.drifts


def test_one_outlier_is_not_taken_for_drift():
    values = np.append(np.random.default_rng(0).normal(size=80), 300)
    series = drift.RunSequence(np.repeat([0, 1, 0], [40, 40, 1]), np.arange(81), values)
    assert drift.evidence_of_drift(series, False).z < drift.SUSPECTED


@pytest.mark.parametrize("skew", [0.1, 2])
def test_an_unchanged_model_is_not_said_to_have_changed(skew):
    rng = np.random.default_rng(0)
    for _ in range(500):
        design = rng.choice(5, 400, p=[0.4, 0.4, 0.1, 0.05, 0.05])
        series = drift.RunSequence(design, np.arange(400), design + rng.lognormal(0, skew, 400))
        assert drift.uneven_change(series, False, 0) is None
