"""No warning that puts the choice in doubt leaves a study confident."""

import numpy as np
import pandas as pd
import pytest

from ocbas_gym import Experiment, plan, select_best

pytestmark = [pytest.mark.compiled, pytest.mark.filterwarnings("ignore::UserWarning")]
SURE = {"tolerance": 0.5, "confidence": 0.95}


def diverging(design, rng):
    """The wild design is the worse, but its worst runs give no value."""
    value = rng.normal(10, 1) if design == "steady" else rng.normal(11, 5)
    return (np.nan if design == "wild" and value > 12 else value), 1


def crashing(design, rng):
    """The better design crashes now and then."""
    return (np.nan if design == "wild" and rng.random() < 0.3 else rng.normal(len(design))), 1


@pytest.mark.parametrize(
    ("simulate", "on_failure", "cause"),
    [(diverging, "skip", "failed and were skipped"), (crashing, 99, "decides the choice")],
)
def test_failures_that_could_change_the_choice(folder, simulate, on_failure, cause):
    options = SURE | {"log": "runs.csv", "on_failure": on_failure, "warmup": 30}
    live = select_best(simulate, ["steady", "wild"], **options)
    for result in (
        live,
        Experiment(["steady", "wild"], **options).result(),
        plan("runs.csv", **SURE),
    ):
        assert cause in result.warnings[0]
        assert not result.confident and np.isnan(result.pcs)


def test_a_design_that_never_works_is_no_doubt():
    result = select_best(
        lambda d, rng: (rng.normal(3 * d) if d else np.nan, 1), range(3), on_failure="skip", **SURE
    )
    assert (result.best, result.confident) == (1, True)
    assert "failed in every run" in result.warnings[0]


def test_a_rule_that_starves_a_design_with_no_spread():
    rows = [(0, 5.0)] * 4 + [(1, each) for each in np.random.default_rng(0).random(60)]
    table = pd.DataFrame(rows, columns=["design", "value"]).assign(time=1)
    assert plan(table, **SURE).confident
    assert not plan(table, shrink=False, **SURE).confident


def test_a_winner_with_no_spread_runs_until_a_rare_outcome_could_not_overturn_it():
    def simulate(design, rng):
        return (0.0 if design == 0 else rng.normal(1, 0.1) + 40 * (design == 2) * rng.random()), 1

    result = select_best(simulate, range(3), **SURE)
    assert result.confident and result.replications[0] > 3 * 15 / 1.5


@pytest.mark.parametrize("batch", [None, 3])
@pytest.mark.parametrize("missing", ["masked", "NaT"])
def test_a_masked_value_or_a_missing_duration_is_a_failure(missing, batch):
    values = np.ma.masked_equal([-9999, 2, 4], -9999)
    if missing == "NaT":
        values = pd.to_timedelta(pd.Series([None, 2, 4]), unit="s").to_numpy()
    experiment = Experiment([0, 1], 99, batch=batch, policy="ea")
    runs = [run for run in experiment.ask(6) if run.design == 0]
    for run, result in zip(runs, [values] if batch else values, strict=False):
        experiment.tell(run, result)
    assert (experiment.result().means[0], experiment.result().failures[0]) == (3, 1)
