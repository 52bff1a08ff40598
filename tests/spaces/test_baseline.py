"""The `start` designs, the `baseline`, and the gain over it."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cases.gain import trial
from helpers import rows_of, standard_error
from ocbas_gym import Experiment, Grid, plan, select_best

GRID = Grid(x=range(30), y=range(30))


def true_cost(design):
    return 20 + ((design["x"] - 9) ** 2 + (design["y"] - 20) ** 2) / 50


def simulate(design, rng):
    return rng.normal(true_cost(design), 0.3), 1


def table(values, **options):
    rows = [(name, x, 1, n) for name, own in values.items() for n, x in enumerate(own, 1)]
    frame = pd.DataFrame(rows, columns=["design", "value", "time", "replication"])
    return plan(frame, 10, baseline="old", **options)


@pytest.mark.parametrize("maximize", [False, True])
def test_a_clear_gain_has_the_textbook_interval(maximize):
    old, new = np.random.default_rng(0).normal([[50], [60 if maximize else 40]], 2, (2, 200))
    result = table({"old": old, "new": new}, maximize=maximize)
    expected = stats.ttest_ind(*((new, old) if maximize else (old, new))).confidence_interval()
    assert (result.gain_low, result.gain_high) == pytest.approx(expected, abs=0.005)
    assert result.gain_percent == pytest.approx(100 * abs(old.mean() - new.mean()) / old.mean())


def test_on_common_numbers_it_is_the_paired_interval():
    rng = np.random.default_rng(0)
    old, new = rng.normal([[50], [40]], 0.2, (2, 50)) + rng.normal(0, 2, 50)
    result = table({"old": old, "new": new}, common=True)
    expected = stats.ttest_rel(old, new).confidence_interval()
    assert (result.gain_low, result.gain_high) == pytest.approx(expected, abs=0.002)


def test_no_percentage_is_given_of_a_mean_that_may_be_zero():
    old, new = np.random.default_rng(0).normal([[0.1], [-5]], 1, (2, 20))
    result = table({"old": old, "new": new})
    assert result.gain_low > 4 and math.isnan(result.gain_percent)


def test_the_luck_of_the_best_of_many_ties_is_no_gain():
    errors, covers = [], []
    for values in np.random.default_rng(0).normal(10, 1, (40, 30, 8)):
        result = table(dict(zip(["old", *range(29)], values, strict=True)))
        errors.append([result.gain, values[0].mean() - values.mean(axis=1).min()])
        covers.append(result.gain_low <= 0 <= result.gain_high)
    corrected, plain = np.mean(errors, axis=0)
    assert corrected < plain / 2 and np.mean(covers) >= 0.9


@pytest.mark.compiled
@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize("name", ["the baseline is best of 10", "a Space, on 80 runs"])
def test_the_interval_covers_in_a_live_study(name, common):
    covers = np.mean([trial(name, common, seed)[:2] for seed in range(15)], axis=0)
    assert covers.min() > 0.95 - 2.5 * standard_error(0.95, 15)


@pytest.mark.parametrize("seed", [63, 67])
def test_finals_that_change_their_leader_still_give_the_gain_an_interval(seed):
    """In these trials no design completes its ten runs, and one with a single run leads."""
    *_, width = trial("a Space, on 80 runs", False, seed)
    assert width > 0


def test_start_designs_run_first_and_not_again_on_resuming(folder):
    start = [{"x": 3, "y": 4}, {"y": 1.0, "x": 28}]
    runs = Experiment(GRID, 100, start=start, log="runs.csv").ask(5)
    assert [run.design for run in runs[:4]] == start * 2
    assert runs[4].design not in start
    assert Experiment(GRID, 100, start=start, log="runs.csv").ask()[0].design not in start
    first = plan(None, 30, designs=GRID, start=start)
    assert all(first.replications[GRID.index(design)] >= 2 for design in start)


@pytest.mark.parametrize("common", [False, True])
def test_a_poor_baseline_keeps_level_with_the_choice_within_a_tenth_of_the_time(folder, common):
    today = {"x": 25, "y": 5}
    result = select_best(simulate, GRID, 300, baseline=today, common=common, log="runs.csv")
    runs = result.replications[result.baseline_index]
    assert result.baseline == today
    assert min(result.replications[result.best_index], 30) - 1 <= runs <= 30
    assert "baseline" in str(result).partition("Best design")[0]
    if common:
        numbers = [
            {row["replication"] for row in rows_of("runs.csv") if row["design"] == str(design)}
            for design in (today, result.best)
        ]
        assert len(set.intersection(*numbers)) >= 6


def test_a_baseline_outside_the_grid_is_compared_but_never_chosen():
    today = {"x": 9, "y": 20}
    result = select_best(simulate, Grid(x=range(20, 30), y=range(10)), 100, baseline=today)
    assert result.best == {"x": 20, "y": 9} and today not in result.candidates
    assert result.gain_high < 0 and "The baseline is better" in " ".join(str(result).split())
    assert result.to_frame().iloc[-1][["x", "y", "baseline"]].tolist() == [9, 20, 1]
    assert "The baseline is better" in result.html()


@pytest.mark.parametrize("policy", ["learned", "kn"])
def test_without_factors_a_new_baseline_joins_the_designs_and_may_win(policy):
    sure = {"confidence": 0.9, "tolerance": 0.5, "policy": policy}
    result = select_best(lambda d, rng: (rng.normal(d), 1), [3, 4], baseline=1, **sure)
    assert (result.designs, result.best, result.gain) == ([3, 4, 1], 1, 0)
    assert result.confident and "The baseline is itself the best" in str(result)


def test_a_design_that_is_named_defaults_is_that_baseline():
    designs = Grid(preset=["fast", "defaults"])
    assert Experiment(designs, 20, baseline="defaults").ask()[0].design == {"preset": "defaults"}
    assert Experiment(GRID, 20, baseline="defaults").ask()[0].design == {}


def test_the_chart_shows_the_own_mean_of_a_baseline_that_has_no_prediction():
    def with_defaults(design, rng):
        return simulate(design, rng) if design else (rng.normal(20.2, 0.3), 1)

    result = select_best(with_defaults, GRID, 80, baseline="defaults", seed=0)
    axes = result.plot().axes[0]
    labels = [label.get_text() for label in axes.get_yticklabels()]
    assert "the defaults (baseline, own mean)" in labels
    drawn = np.concatenate([np.ravel(line.get_xdata()) for line in axes.lines])
    assert result.means[result.baseline_index] in drawn
