"""How --factor, --start and --baseline are read."""

import ast
import re
from pathlib import Path

import pytest

from helpers import rows_of
from in_process import ocbas
from ocbas_gym import Grid, InputError, Space
from ocbas_gym.cli.factors import designs_from


@pytest.mark.parametrize(
    ("text", "levels", "reading"),
    [
        ("1..3", [1, 2, 3], "whole numbers from 1 to 3"),
        ("0..1:0.4", [0.0, 0.4, 0.8], "real numbers from 0.0 to 0.8 in steps of 0.4"),
        ("1e-3..3e-3:1e-3", [0.001, 0.002, 0.003], "in steps of 0.001"),
        ("1e-4,0.00001,0.50", [1e-4, 1e-5, 0.5], "the numbers 0.0001, 1e-05, 0.5"),
        ("scale,0.1,true", ["scale", 0.1, True], "categories 'scale', 0.1, True"),
        ("-2..-1,5", [-2, -1, 5], "the numbers -2, -1, 5"),
    ],
)
def test_listed_levels_make_a_grid(text, levels, reading, capsys):
    grid = designs_from([f"x={text}"], has_designs=False, as_text=False)
    assert isinstance(grid, Grid) and repr(list(grid.levels["x"])) == repr(levels)
    assert reading in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "dimension"),
    [
        ("0.1..0.9", "Real(0.1, 0.9)"),
        ("1e-5..1e-1:log", "Real(1e-05, 0.1, log=True)"),
        ("1..1000:log", "Integer(1, 1000, log=True)"),
        ("1..9000000", "Integer(1, 9000000)"),
        ("2..5 when k=a,b", "Integer(2, 5, when={'k': ['a', 'b']})"),
    ],
)
def test_ranges_and_conditions_make_a_space(text, dimension):
    space = designs_from(["k=a,b,c", f"x={text}"], has_designs=False, as_text=False)
    assert isinstance(space, Space) and repr(space.dimensions["x"]) == dimension


def test_a_program_gets_its_levels_as_they_were_typed():
    grid = designs_from(["x=3.10,1e-4,true,2"], has_designs=False, as_text=True)
    assert list(map(str, grid.levels["x"])) == ["3.10", "1e-4", "true", "2"]


@pytest.mark.parametrize(
    "text",
    ["1..", "3..1", "0..1:2", "0..1:0", "0..1:log", "1..2:lg", "0.1..0.9,2", "1,2 when k", ""],
)
def test_a_span_that_cannot_be_read_is_refused(text):
    with pytest.raises(InputError):
        designs_from([f"x={text}"], has_designs=False, as_text=False)


def test_select_and_plan_search_a_range_against_a_baseline(folder):
    Path("model.py").write_text(
        "def cost(d, rng):\n    return rng.normal(20 + d['n'] - 10 * d['share'], 0.1), 1\n"
    )
    flags = "--factor=share=0.1..0.9", "--factor=n=1..4", "--baseline=share=0.5,n=2", "--budget=60"
    done = ocbas("select", "model.py:cost", *flags, "--start", "n=4,share=0.2", "--log", "runs.csv")
    assert done.stdout.startswith("Factor share: real numbers from 0.1 to 0.9")
    first = [ast.literal_eval(row["design"]) for row in rows_of("runs.csv")[:2]]
    assert first == [{"share": 0.5, "n": 2}, {"share": 0.2, "n": 4}]
    for text in (done.stdout, ocbas("plan", "runs.csv", *flags).stdout):
        assert re.search(r"Best design: {'share': 0\.(9|89\d), 'n': 1}", text)
        assert "Gain of the choice over the baseline: " in text
