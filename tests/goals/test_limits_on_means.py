"""Limits on skewed, fixed and known outputs: no answer may be sure and wrong."""

from collections import Counter

import numpy as np
import pytest

from cases import skewed
from helpers import SimulatedExecutor, rows_of, standard_error
from ocbas_gym import plan, select_best
from ocbas_gym.inference.beliefs.measured import measure, measure_afresh, nothing_measured
from ocbas_gym.inference.beliefs.skew import allow_for_skew, has_a_low_tail


@pytest.mark.compiled
@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize("law", skewed.LAWS)
def test_a_confidence_holds_under_a_limit_however_skewed_the_output(law, common):
    wrong, _ = skewed.in_the_environment(skewed.TWO, law, common, 500)
    assert float(wrong) <= 0.05 + 2 * standard_error(0.05, 500)


@pytest.mark.compiled
def test_gaussian_outputs_pay_at_most_a_fifth_for_that():
    _, runs = skewed.in_the_environment(skewed.FIVE, "Gaussian", False, 2_000)
    assert float(runs) <= 1.2 * 94  # with no allowance for skew


def test_sums_that_are_made_afresh_are_those_of_one_result_after_another():
    rng = np.random.default_rng(0)
    design, cost, time = rng.integers(0, 5, 99), rng.lognormal(9, 1, 99), rng.random(99)
    one_by_one, afresh = nothing_measured(6, 1), nothing_measured(6, 1)
    for row in range(99):
        measure(one_by_one, design[row], 0, cost[row], time[row])
    measure_afresh(afresh, design, cost, time)
    np.testing.assert_equal(afresh, one_by_one)


@pytest.mark.parametrize(("designs", "runs"), [(4, 30), (300, 3)])
def test_a_long_tail_is_seen_across_the_designs_and_only_on_its_own_side(designs, runs):
    rng, design = np.random.default_rng(0), np.arange(designs).repeat(runs)

    def share_seen(noise):
        seen = 0
        for _ in range(200):
            measure_afresh(own := nothing_measured(designs, 1), design, design + noise(), design)
            seen += has_a_low_tail(own)
        return seen / 200

    assert share_seen(lambda: -rng.lognormal(size=len(design))) > 0.95
    assert share_seen(lambda: rng.lognormal(size=len(design))) == 0
    by_chance = share_seen(lambda: rng.normal(size=len(design)))
    assert by_chance < 0.023 + 3 * standard_error(0.023, 200)


def error_with_allowance(results, limit):
    measured = nothing_measured(1, 1)
    for result in results:
        measure(measured, 0, 0, result, 1.0)
    error = np.ones((1, 1))
    allow_for_skew(measured, limit, 0.0, np.full((1, 1), np.mean(results)), error)
    return error.item()


def test_only_a_tail_that_points_toward_the_limit_widens_an_error():
    skewed = np.array([-3.0] * 9 + [7])  # its mean is -2, its deviation 3 and its skewness 8/3
    assert error_with_allowance(skewed, 4) == pytest.approx(1 + 2 * 1.5 * (8 / 3) * (6 / 3))
    assert error_with_allowance(skewed, -4) == 1
    assert error_with_allowance([-1.0, 0, 1], 4) == 1
    assert error_with_allowance([0.0] * 9 + [1], 0.5) == 1  # an event's error is exact


@pytest.mark.compiled
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize("law", ["Gaussian", "lognormal, σ = 1.5"])
def test_a_design_that_may_be_infeasible_puts_no_other_surely_out(law, common):
    marks = [skewed.wrongly_marked(law, common, seed) for seed in range(60)]
    assert np.mean(marks, axis=0).max() <= 0.05 + 2 * standard_error(0.05, 60)


@pytest.mark.parametrize("price", [100, 1e4, 1e6])
@pytest.mark.parametrize("hopeless_in", ["cost", "wait"])
def test_a_design_with_a_fixed_and_hopeless_result_costs_few_runs(price, hopeless_in):
    def simulate(n, rng):
        result = {"cost": 10 + n, "wait": rng.normal(12 / n), "time": 1}
        return result | {"cost": 5, hopeless_in: price} if n == 9 else result

    asked = {"objective": "cost", "constraints": "wait <= 5", "confidence": 0.95}
    result = select_best(
        simulate, [2, 3, 4, 5, 9], 2_000, tolerance={"cost": 0.5, "wait": 0.3}, **asked
    )
    assert (result.best, result.confident) == (3, True)
    assert result.time_spent <= 150


WARDS = [{"beds": n} for n in range(1, 9)]
BEDS = {"objective": "wait", "constraints": "beds <= 4"}


def ward(design, rng):
    assert design["beds"] <= 4, "it was run"
    own = rng.normal(size=9)[design["beds"]]
    return {"wait": 20 / design["beds"] + own, "cost": design["beds"] + own, "time": 1}


@pytest.mark.compiled
@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"policy": "ea"},
        {"policy": "score"},
        {"top": 2},
        {"objective": ["wait", "cost"]},
        {"confidence": 0.9},
        {"on_failure": 99, "retries": 1},
        {"warmup": 20},
        {"executor": None},
    ],
    ids=str,
)
def test_a_design_that_breaks_a_limit_on_a_known_value_never_runs(
    folder, monkeypatch, options, common
):
    if "executor" in options:
        options = {"executor": SimulatedExecutor(3, monkeypatch), "deadline": 1e4}
    asked = BEDS | options | {"common": common, "log": "runs.csv"}
    for budget in (90, 120):
        result = select_best(ward, WARDS, budget, **asked)
        assert {"beds": 4} in result.top
        assert result.replications[4:].sum() == result.failures.sum() == 0
        assert not any(design["beds"] > 4 for design in result.candidates)
        assert result.warnings == []
        assert result.confident or result.time_spent == budget


def test_a_tighter_limit_leaves_the_runs_that_are_logged_and_adds_none_to_them(folder):
    select_best(ward, WARDS, 60, log="runs.csv", **BEDS)
    before = Counter(row["design"] for row in rows_of("runs.csv"))
    tighter = BEDS | {"constraints": "beds <= 2"}
    planned = plan("runs.csv", 30, **tighter)
    assert planned.replications.tolist()[2:] == [0, 0]
    assert planned.time.sum() == pytest.approx(30)
    assert select_best(ward, WARDS, 90, log="runs.csv", **tighter).best == {"beds": 2}
    added = Counter(row["design"] for row in rows_of("runs.csv")) - before
    assert added.total() == 30
    assert set(added) <= {str({"beds": n}) for n in (1, 2)}


def test_if_known_values_rule_out_every_design_nothing_runs():
    result = select_best(ward, WARDS[4:], 60, **BEDS)
    assert (result.best, result.time_spent) == (None, 0)


@pytest.mark.parametrize(
    ("limit", "beds"), [("beds < 4", 3), ("4 > beds", 3), ("beds <= 4", 4), ("beds ≤ 4", 4)]
)
def test_a_strict_limit_is_strict(limit, beds):
    assert select_best(ward, WARDS, 60, objective="wait", constraints=limit).best == {"beds": beds}


@pytest.mark.parametrize(("limit", "least"), [("design > 0", 1), ("design >= 0", 0)])
def test_a_strict_limit_of_zero_is_strict_too(limit, least):
    def simulate(design, rng):
        return {"cost": rng.normal(9 * design), "time": 1}

    assert select_best(simulate, [0, 1, 2], 30, objective="cost", constraints=limit).best == least
