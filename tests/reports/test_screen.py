"""The printed verdict, and the table's columns."""

import re

import numpy as np
import pytest
from made_up import GOALS, planned
from rich.cells import cell_len

from helpers import rows_of
from in_process import ocbas
from ocbas_gym import Grid, select_best
from ocbas_gym.support.display.text import told_apart


def assert_fits(text, width):
    lines = text.splitlines()
    assert len(lines) <= 60
    assert max(map(cell_len, lines)) <= width


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize(("size", "factors"), [(2, False), (26, False), (64, False), (130, True)])
def test_a_verdict_fits_one_screen_and_counts_what_it_leaves_out(goal, size, factors, monkeypatch):
    result = planned(size, goal, factors)
    for width in (40, 80, 160):
        monkeypatch.setenv("COLUMNS", str(width))
        assert_fits(text := str(result), width)
    table = text[: text.index("So far.")]
    shown = len(re.findall(r"(?m)^.*\d$", table.partition("─\n")[2]))
    more = re.search(r"and ([\d,]+) more:", table)
    assert (int(more[1].replace(",", "")) if more else 0) + shown == size


@pytest.mark.parametrize("width", [60, 120])
def test_a_command_fits_one_screen_too(folder, monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    model = "def run(design, rng):\n    return rng.normal(design['x'] + design['y']), 1\n"
    (folder / "model.py").write_text(model)
    grid = "--factor", "x=1..100", "--factor", "y=1..100"
    done = ocbas("select", "model.py:run", *grid, "--budget", 80, "--out", "out")
    assert done.returncode == 0, done.stderr
    assert_fits(done.stdout, width)
    assert "report.html" in done.stdout and (folder / "out" / "report.html").exists()


def test_wide_letters_and_many_outputs_fit(monkeypatch):
    monkeypatch.setenv("COLUMNS", "70")
    names = [f"{'配置' * 30}{n}" for n in range(30)]

    def simulate(design, rng):
        return {f"output number {n}": rng.normal(1e6 * design) for n in range(12)} | {"time": 1}

    limits = [f"output number {n} <= 9000000" for n in range(1, 12)]
    options = {"objective": "output number 0", "constraints": limits, "step_budget": 30}
    assert_fits(str(select_best(simulate, range(30), 120, names=names, **options)), 70)


def test_under_a_limit_the_designs_that_ran_most_are_shown():
    def simulate(design, rng):
        return {"wait": (5 + 900 / (design["cost"] + 20)) * rng.lognormal(0, 0.25), "time": 1}

    designs = [{"cost": cost} for cost in range(1, 121)]
    options = {"objective": "cost", "constraints": "wait <= 15", "step_budget": 40}
    result = select_best(simulate, designs, 900, **options)
    busiest = np.argsort(-result.replications)[:8]
    assert all(str(designs[n]) in str(result) for n in busiest)


def test_shortened_names_keep_what_differs():
    names = [f"north wing, {n} beds in bays, and nurses on the usual shifts" for n in (8, 12)]
    assert [("8" in x, "12" in x, len(x) <= 24) for x in told_apart(names, 24)] == [
        (True, False, True),
        (False, True, True),
    ]


def noisy(design, rng):
    return rng.normal(), 1


@pytest.mark.parametrize("kind", [lambda grid: grid, list])
def test_files_have_a_column_for_each_setting_and_logs_keep_their_names(folder, kind):
    grid = Grid(s=[150, 160], mean=[0.5, 2.0], rule=["=1+1", "fifo"], site=["same"])
    result = select_best(noisy, kind(grid), 40, factors=False, log="runs.csv")
    result.save("out")
    rows = rows_of("out/designs.csv")
    assert list(rows[0])[:2] == ["design", "mean"]
    assert list(rows[0])[-3:] == ["s", "mean (setting)", "rule"]
    assert [row["rule"] for row in rows[:2]] == ["'=1+1", "fifo"]
    frame = result.to_frame()
    assert frame[["s", "mean (setting)", "rule"]].to_numpy().tolist() == [
        [design["s"], design["mean"], design["rule"]] for design in grid
    ]
    assert {row["design"] for row in rows_of("runs.csv")} == set(result.names)


def test_a_tuple_has_a_column_for_each_place_and_a_plain_name_has_none():
    frame = select_best(noisy, [(1, "a"), (2, "b")], 10).to_frame()
    assert frame[["factor 0", "factor 1"]].to_numpy().tolist() == [[1, "a"], [2, "b"]]
    assert select_best(noisy, ["a", "b"], 10).to_frame().columns[-1] == "failures"
