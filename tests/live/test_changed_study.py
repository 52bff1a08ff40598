"""A study changes as it goes, and carries on from the same log."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from helpers import rows_of
from ocbas_gym import Experiment, InputError, plan, select_best
from ocbas_gym.errors import DataWarning

GOAL = {"objective": "price", "constraints": "wait <= 4"}


def simulate(design, rng):
    return rng.normal(design), 1


def test_a_narrower_list_keeps_the_log_and_each_designs_random_numbers(folder):
    select_best(simulate, range(5), 50, log="runs.csv", policy="ea")
    select_best(simulate, range(5), 500, log="whole.csv", policy="ea")
    before = rows_of("runs.csv")
    with pytest.warns(DataWarning, match="leaves out 2 designs, with 20 runs. One is '0'"):
        result = select_best(simulate, [1, 3, 4], 90, log="runs.csv", policy="ea")
    assert (result.best, result.replications.tolist()) == (1, [30] * 3)
    assert "narrower" in str(result)
    assert rows_of("runs.csv")[:50] == before
    assert all(row in rows_of("whole.csv") for row in rows_of("runs.csv"))
    with pytest.warns(DataWarning, match="narrower"):
        assert plan("runs.csv", 9, designs=[1, 3, 4]).pcs == result.pcs
    assert select_best(simulate, range(5), 110, log="runs.csv").best == 0


@pytest.mark.filterwarnings("ignore:The list of designs is narrower")
def test_a_run_that_was_cut_off_keeps_its_random_numbers_in_another_list(folder):
    experiment = Experiment(list("abc"), 99, log="runs.csv", seed=1)
    run = experiment.ask(3)[2]
    experiment.cut_off(run)
    (again,) = Experiment(list("cb"), 99, log="runs.csv").ask()
    assert again.rng.random() == run.rng.random()


@pytest.mark.parametrize("others", [["a", "b"], range(3, 9), [0, 7]])
def test_a_log_of_another_study_is_refused_and_left_alone(folder, others):
    select_best(simulate, range(5), 50, log="runs.csv")
    before = (folder / "runs.csv").read_bytes()
    for call in (
        lambda: select_best(simulate, others, 99, log="runs.csv"),
        lambda: Experiment(others, 99, log="runs.csv"),
        lambda: plan("runs.csv", 9, designs=others),
    ):
        with pytest.raises(InputError, match="a log of other designs"):
            call()
    assert (folder / "runs.csv").read_bytes() == before


@dataclasses.dataclass
class Offer:
    n: int
    price: float


def waiting(design, rng):
    n = design.n if isinstance(design, Offer) else design["n"]
    return {"wait": rng.normal(9 / n, 0.3), "time": 1}


FORMS = {
    "dicts": lambda rows: (rows, None),
    "named": lambda rows: (rows, ["a", "b"]),
    "table": lambda rows: (pd.DataFrame(rows), None),
    "dataclasses": lambda rows: ([Offer(**row) for row in rows], None),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_corrected_price_holds_for_everyone_who_reads_the_log(folder, form):
    def run(price):
        designs, names = form([{"n": 3, "price": price}, {"n": 4, "price": 20}])
        return select_best(waiting, designs, 40, names=names, log="runs.csv", **GOAL)

    first = run(10)
    assert first.best_index == 0
    with pytest.warns(DataWarning, match="'price' has been corrected from 10 to 30"):
        corrected = run(30)
    for result in (corrected, run(30), plan("runs.csv", 9, **GOAL)):
        assert (result.best_index, result.names) == (1, corrected.names)
        assert result.warnings == corrected.warnings != []
        np.testing.assert_array_equal(result.outputs["wait"], first.outputs["wait"])
    assert str(run(10)) == str(first)
    assert plan("runs.csv", 9, **GOAL).best == first.names[0]


def test_a_changed_setting_is_not_taken_for_a_corrected_price(folder):
    select_best(waiting, [{"n": 3, "price": 10}, {"n": 4, "price": 20}], 40, log="runs.csv", **GOAL)
    with pytest.raises(InputError, match="other designs"):
        designs = [{"n": 5, "price": 10}, {"n": 6, "price": 20}]
        select_best(waiting, designs, 40, log="runs.csv", **GOAL)


def test_plan_takes_a_price_that_the_log_lacks_or_has_wrong_and_writes_nothing(folder):
    designs = [{"n": 3, "price": 10}, {"n": 4, "price": 20}]
    select_best(waiting, designs, 40, names=["a", "b"], log="runs.csv", **GOAL)
    before = (folder / "runs.csv").read_bytes()
    offers = [{"price": 30, "rent": 1}, {"price": 20, "rent": 2}]
    given = {"designs": offers, "names": ["a", "b"], "constraints": "wait <= 4"}
    with pytest.warns(DataWarning, match="corrected"):
        assert plan("runs.csv", 9, objective="price", **given).best is offers[1]
    with pytest.warns(DataWarning, match="corrected"):
        assert plan("runs.csv", 9, objective="rent", **given).best is offers[0]
    assert (folder / "runs.csv").read_bytes() == before


@pytest.mark.filterwarnings("ignore:.*(corrected|fewer than two)")
def test_a_run_is_not_awaited_but_still_taken_once_its_design_is_priced_out(folder):
    def opened(price):
        designs = [{"price": price}, {"price": 1}, {"price": 2}]
        goal = {"objective": "wait", "constraints": "price <= 5"}
        return Experiment(designs, 9, names=list("abc"), log="runs.csv", **goal)

    (run,) = opened(3).ask()
    assert not opened(8).pending
    opened(8).tell(run, {"wait": 4})
    assert opened(3).result().outputs["wait"][0] == 4
