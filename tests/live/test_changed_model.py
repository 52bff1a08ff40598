"""Resuming a log after the simulator has changed, and after it has not."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ocbas_gym import Experiment, InputError, plan, select_best
from ocbas_gym.errors import VerdictWarning

pytestmark = pytest.mark.compiled
DESIGNS = range(2, 8)


def shop(demand, noise=1.0):
    return lambda size, rng: (noise * rng.normal() + (size - demand) ** 2 / 2, 1)


def with_outputs(demand):
    clock = np.random.default_rng(int(100 * demand))
    return lambda size, rng: {"cost": shop(demand)(size, rng)[0], "ms": clock.normal(), "time": 1}


def in_batches(demand):
    return lambda size, rng: (rng.normal((size - demand) ** 2 / 2, 1, 5), 5)


def other_draws(size, rng):
    return rng.normal(size=2)[1] + (size - 7) ** 2 / 2, 1


@pytest.mark.filterwarnings("ignore:No design has shown", "ignore:Every design has given")
@pytest.mark.parametrize(
    ("old", "new", "options"),
    [
        (shop(4), shop(6), {}),
        (shop(4), shop(4.2), {"common": True}),
        (shop(4), shop(4, noise=3), {}),
        (shop(4), other_draws, {}),
        (shop(4, noise=0), shop(5, noise=0), {}),
        (shop(4), shop(6), {"confidence": 0.9, "tolerance": 1}),
        (with_outputs(4), with_outputs(5), {"objective": "cost", "constraints": "ms <= 9"}),
        (in_batches(4), in_batches(5), {"batch": 5}),
    ],
)
def test_a_changed_model_is_refused_and_its_log_is_left_alone(folder, old, new, options):
    select_best(old, DESIGNS, 150, log="runs.csv", **options)
    before = Path("runs.csv").read_bytes()
    with pytest.raises(InputError, match="simulator has changed"):
        select_best(new, DESIGNS, 200, log="runs.csv", **options)
    assert Path("runs.csv").read_bytes() == before
    select_best(old, DESIGNS, 200, log="runs.csv", **options)


def test_the_same_model_costs_a_few_runs_which_are_neither_logged_nor_charged(folder):
    calls = itertools.count()

    def counted(size, rng):
        next(calls)
        return shop(4)(size, rng)

    select_best(shop(4), DESIGNS, 150, log="runs.csv")
    assert select_best(counted, DESIGNS, 200, log="runs.csv").time_spent == 200
    assert (next(calls), len(pd.read_csv("runs.csv"))) == (50 + 3, 200)


def coin(size, rng):
    return float(rng.random() < size / 10), 1


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("simulate", [shop(4), coin])
def test_another_seed_or_a_longer_list_is_no_change(folder, simulate):
    for seed in range(6):
        log = f"{seed}.csv"
        select_best(simulate, DESIGNS, 100, log=log, seed=seed)
        select_best(simulate, DESIGNS, 110, log=log, seed=99)
        assert select_best(simulate, range(1, 8), 120, log=log, seed=seed).time_spent == 120


def test_a_log_that_a_spreadsheet_has_rounded_resumes(folder):
    select_best(shop(4), DESIGNS, 150, log="runs.csv")
    pd.read_csv("runs.csv").round(1).to_csv("runs.csv", index=False)
    assert select_best(shop(4), DESIGNS, 200, log="runs.csv").time_spent == 200


def unseeded(mean_of, seed):
    """Its noise comes from outside, as a timing's does."""
    noise = iter(np.random.default_rng(seed).normal(size=9_999).tolist())
    return lambda size, _: (mean_of(size) + next(noise), 1)


def test_timings_resume_on_a_slower_day_and_are_adjusted_for_it(folder):
    select_best(unseeded(lambda size: 50 + size, 0), DESIGNS, 100, log="runs.csv")
    slower = unseeded(lambda size: 1.3 * (50 + size), 1)
    result = select_best(slower, DESIGNS, 300, log="runs.csv")
    assert (result.best, result.warnings) == (2, [])
    assert (np.diff(result.means) > 0).all()


def test_a_change_that_cannot_be_seen_on_resuming_is_seen_in_the_log(folder):
    for demand, budget in (4, 200), (6, 400):
        experiment = Experiment(DESIGNS, budget, log="runs.csv")
        while not experiment.done:
            for run in experiment.ask(4):
                experiment.tell(run, shop(demand)(run.design, run.rng))
    with pytest.warns(VerdictWarning, match="moved by clearly different amounts"):
        planned = plan("runs.csv", 9)
    assert np.isnan(planned.pcs)
