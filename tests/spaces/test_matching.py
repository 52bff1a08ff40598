"""Runs are matched to designs by the values of their settings."""

import dataclasses
import enum
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import rows_of
from in_process import ocbas
from ocbas_gym import Experiment, Grid, InputError, Real, Space, plan, select_best
from ocbas_gym.errors import DataWarning

RATES = [0.1, 0.2, 0.3, 1000.0]
LINES = ["rate,cache,value,time"] + [
    f"{rate},{cache},{abs(rate - 0.3) + cache + run / 64},1"
    for rate in RATES
    for cache in (True, False)
    for run in range(3)
]
SPELLINGS = {
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "full width": lambda text: text.replace("True", "Ｔｒｕｅ", 1),
    "capitals": str.upper,
    "trailing zeros": lambda text: text.replace("\n0.1,True", "\n0.10,True", 1),
    "whole numbers": lambda text: text.replace("\n1000.0,", "\n1000,", 2),
    "thousands": lambda text: text.replace("\n1000.0,", '\n"1,000",'),
    "exponents": lambda text: text.replace("\n0.2,", "\n2.00E-01,"),
    "float32": lambda text: text.replace("\n0.3,", "\n0.30000001192092896,"),
}
DESIGNS = {
    "a grid": Grid(rate=[*np.arange(0.1, 0.35, 0.1), 1_000], cache=[True, False]),
    "a list": [{"cache": cache, "rate": rate} for rate in RATES for cache in (True, False)],
    "a space": Space(rate=Real(0.1, 1_000, log=True), cache=[True, False]),
}


def noisy(design, rng):
    return rng.normal(), 1


@pytest.mark.filterwarnings("ignore:.*single row", "ignore:.*predicted the runs badly")
@pytest.mark.parametrize("designs", DESIGNS)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_no_run_is_lost_to_another_tools_spelling(folder, spelling, designs):
    Path("log.csv").write_text(SPELLINGS[spelling]("\n".join(LINES)))
    result = plan("log.csv", 10, designs=DESIGNS[designs])
    assert result.statistics.replications.sum() == 24
    best = result.designs[np.nanargmin(result.means)]
    assert (best["rate"], best["cache"]) == (pytest.approx(0.3), False)


@pytest.mark.filterwarnings("ignore::ocbas_gym.errors.VerdictWarning")
def test_a_failed_match_names_the_column_and_the_nearest_level():
    runs = pd.DataFrame({"rule": ["fifo", "eddd"] * 2, "s": 1, "value": range(4), "time": 1})
    with pytest.warns(DataWarning, match="its 'rule' is 'eddd', and the nearest level is 'edd'"):
        plan(runs, 5, designs=Grid(rule=["fifo", "edd"], s=range(3)))
    with pytest.raises(InputError, match="has no setting for 'q'"):
        plan(runs, 5, designs=Grid(rule=["fifo", "eddd"], s=range(3), q=range(2)))


def test_remarks_row_numbers_and_a_lone_factor():
    designs = pd.DataFrame({"Dose": [1, 2, 3], "entry": [7, 8, 9], "remark": ["a", "b", "a"]})
    runs = pd.DataFrame({"dose": [1, 2, 3] * 2, "value": range(6), "time": 1})
    for listed in (designs, Grid(dose=[1, 2, 3])):
        assert plan(runs, 5, designs=listed).means.tolist() == [1.5, 2.5, 3.5]


def test_a_repeated_centre_point_shares_its_runs(folder):
    Path("designs.csv").write_text("a,b\n-1,-1\n1,1\n0,0\n0,0\n")
    rows = [f"{x},{x},{x + run / 7}" for run in range(2) for x in (-1, 1, 0, 0)]
    Path("runs.csv").write_text("\n".join(["a,b,value", *rows]))
    done = ocbas("plan", "runs.csv", "--designs", "designs.csv", "--budget", 8, "--out", "next.csv")
    assert done.returncode == 0, done.stderr
    assert [row["design"] for row in rows_of("next.csv")][2:] == ["a=0, b=0", "a=0, b=0 #2"]
    assert "fewer than two" not in done.stdout


@pytest.mark.filterwarnings("ignore:.*narrower")
def test_runs_between_the_levels_guide_the_first_plan():
    rng = np.random.default_rng(0)
    log = pd.DataFrame(rng.uniform(0, 10, (60, 2)), columns=["x", "y"]).assign(time=1)
    log["value"] = rng.normal((log.x - 3) ** 2 + (log.y - 7) ** 2)
    step = plan(log, 10, designs=Grid(x=range(11), y=range(11)))
    planned = [step.designs[at] for at in np.flatnonzero(step.replications)]
    assert planned and all(abs(d["x"] - 3) + abs(d["y"] - 7) <= 3 for d in planned)


@pytest.mark.filterwarnings("ignore:.*narrower", "ignore::ocbas_gym.errors.VerdictWarning")
def test_a_narrowed_grid_keeps_runs_whose_levels_differ_in_the_last_digit(folder):
    wide = Grid(x=np.arange(1, 30, 0.1))
    runs = select_best(noisy, wide, 40, log="runs.csv").replications
    narrow = Experiment(Grid(x=np.arange(5, 20, 0.1)), 40, log="runs.csv").result()
    assert narrow.replications.tolist() == runs[40:190].tolist()


Rule = enum.Enum("Rule", "FIFO EDD")


@dataclasses.dataclass
class Order:
    size: int
    rule: Rule


@pytest.mark.filterwarnings("ignore::ocbas_gym.errors.VerdictWarning")
def test_numpy_scalars_and_enums_come_back_from_a_log(folder):
    first, second = (
        [Order(size, rule) for size in sizes for rule in Rule] for sizes in (np.arange(4), range(4))
    )
    runs = select_best(noisy, first, 30, factors=True, log="runs.csv").replications
    assert Experiment(second, 30, log="runs.csv").result().replications.tolist() == runs.tolist()
    factors = plan("runs.csv", 9, factors=True).factors.each
    assert [(each.name, each.ordered) for each in factors] == [("size", True), ("rule", False)]


def test_a_renamed_design_keeps_its_runs_and_a_changed_one_is_refused(folder):
    designs = [{"rule": "fifo"}, {"rule": "edd"}]
    runs = select_best(noisy, designs, 20, names=["a", "b"], log="runs.csv").replications
    renamed = Experiment(designs[::-1], 20, names=["c", "d"], log="runs.csv").result()
    assert renamed.replications.tolist() == runs[::-1].tolist()
    with pytest.raises(InputError, match=r"'edd'.*'spt'.*new name"):
        Experiment([designs[0], {"rule": "spt"}], 20, names=["a", "b"], log="runs.csv")


def test_a_row_that_was_typed_in_needs_only_its_settings(folder):
    designs = [{"s": 1, "rule": "=a"}, {"s": 2.5, "rule": "b, c"}]
    select_best(noisy, designs, 20, log="runs.csv", policy="ea")
    assert rows_of("runs.csv")[0]["rule (setting)"] == "'=a"
    with Path("runs.csv").open("a") as file:
        file.write(',0.5,1,2.50,"b, c",11\n')
    assert Experiment(designs, 30, log="runs.csv").result().replications.tolist() == [10, 11]
    with Path("runs.csv").open("a") as file:
        file.write(f'"{designs[0]}",0.5,1,7,\'=a,11\n')
    with pytest.warns(DataWarning, match="7 differs from the design's name"):
        Experiment(designs, 30, log="runs.csv")


@pytest.mark.parametrize("inactive", [{}, {"size": None}], ids=str)
def test_a_list_may_have_a_setting_that_only_one_rule_reads(inactive):
    designs = [{"rule": "single", "staff": n} | inactive for n in (1, 2)]
    designs += [{"rule": "batch", "staff": n, "size": x} for n in (1, 2) for x in range(2, 62)]

    def cost(design, rng):
        return rng.normal(((design.get("size") or 1) - 20) ** 2 / 100 + design["staff"], 0.1), 1

    result = select_best(cost, designs, 80, factors=True)
    assert result.best["size"] == pytest.approx(20, abs=3)
    assert result.replications[:2].any()  # its branch is tried, though it has few designs


def test_a_branch_with_few_combinations_is_searched_like_an_equally_good_one_with_many():
    levels = {"kind": ["few", "many"], "x": range(15), "y": range(15), "z": range(20)}
    grid = Grid(levels, where=lambda d: d["kind"] == "many" or d["z"] == 0)

    def cost(design, rng):
        return rng.normal(((design["x"] - 4) ** 2 + (design["y"] - 9) ** 2) / 20, 0.5), 1

    runs = sum(select_best(cost, grid, 150, seed=seed).replications for seed in range(3))
    assert 0.3 < runs[grid.codes("kind") == 0].sum() / runs.sum() < 0.7
