"""Grids, and reading the designs' settings as factors."""

import dataclasses
import itertools
import pickle
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from ocbas_gym import Experiment, Grid, InputError, limits
from ocbas_gym.cli.factors import designs_from
from ocbas_gym.space.designs import Designs
from ocbas_gym.space.factors import checked_factors
from ocbas_gym.space.settings import known_values


def factors(designs, wanted=True):
    listed = Designs(designs)
    return checked_factors(listed.items, listed.names, wanted)


def test_a_grid_is_the_list_of_its_dicts_and_has_that_lists_names_and_factors():
    levels = {"s": np.arange(1, 6), "rule": ["fifo", "it's\n"], "x": [0.5, 2.0], "site": "north"}
    grid = Grid(**levels, where=lambda d: d["s"] * d["x"] != 2)
    rows = itertools.product(range(1, 6), levels["rule"], levels["x"], ["north"])
    plain = [dict(zip(levels, row, strict=True)) for row in rows if row[0] * row[2] != 2]
    assert list(grid) == plain == list(pickle.loads(pickle.dumps(grid)))
    assert (grid[-1], grid[2:4]) == (plain[-1], plain[2:4])
    names = Designs(grid).names
    assert list(names) == [names[at] for at in range(len(grid))] == Designs(plain).names
    np.testing.assert_array_equal(factors(grid).table(), factors(plain).table())
    assert factors(grid).names == ["s", "rule", "x"]
    np.testing.assert_equal(known_values(grid), known_values(plain))


def test_a_grid_of_a_million_builds_only_the_designs_that_run(monkeypatch):
    built, plain = [], Grid.codes_at
    monkeypatch.setattr(Grid, "codes_at", lambda *given: built.append(1) or plain(*given))
    experiment = Experiment(Grid(a=range(100), b=range(100), c=range(100)), 500)
    for run in experiment.ask(6):
        experiment.tell(run, run.design["a"])
    assert 0 < len(built) < 30


@pytest.mark.parametrize(
    ("levels", "cause"),
    [
        ({}, "needs a factor"),
        ({"s": []}, "'s' has no levels"),
        ({"s": {1, 2}}, "a list or a range"),
        ({"s": [1, 2, 1]}, "'s': 1 twice"),
        ({"s": [1]}, "number of designs"),
        ({"s": [1, 2], "where": [1, 2]}, "where must be a function"),
        ({"s": [1, 2], "where": lambda d: False}, "true of 0"),
        ({"s": range(2_000), "q": range(1_001)}, "limit is 2,000,000"),
        ({"s": range(20_000), "q": range(1_001), "where": bool}, "limit is 20,000,000"),
    ],
)
def test_a_bad_grid_is_refused(levels, cause):
    with pytest.raises(InputError, match=cause):
        Designs(Grid(**levels))


class Rule(NamedTuple):
    s: int
    kind: str


@dataclasses.dataclass
class Plant:
    s: int
    kind: str


ROWS = [(3, "b"), (1, "a"), (2, "b"), (3, "a")]


@pytest.mark.parametrize(
    "designs",
    [
        ROWS,
        [list(row) for row in ROWS],
        [Rule(*row) for row in ROWS],
        [Plant(*row) for row in ROWS],
        [{"s": s, "kind": kind, "constant": 7, "name": f"{kind}{s}"} for s, kind in ROWS],
        [{"s": f"{s}.0", "kind": kind} for s, kind in ROWS],
        pd.DataFrame(ROWS, columns=["s", "kind"]),
        [f"s={s}, kind={kind}" for s, kind in ROWS],
        list(map(str, ROWS)),
    ],
    ids=lambda designs: type(next(iter(designs))).__name__,
)
def test_every_form_of_design_gives_the_same_factors(designs):
    """A constant says nothing, and nor does a name."""
    assert factors(designs).table().tolist() == [[1, -1], [0, -2], [0.5, -1], [1, -2]]


@pytest.mark.parametrize(
    ("levels", "positions"),
    [
        ([10, 20, 30, 50], [0, 0.25, 0.5, 1]),
        ([1e-4, 1e-3, 1e-2, 1], [0, 0.25, 0.5, 1]),
        ([-1e99, 0, 1e99], [0, 0.5, 1]),
        ([0, 1, 3, 7, 15], [0, 0.25, 0.5, 0.75, 1]),
        ([None, 5, 10], [-1, -2, -3]),
        ([True, False], [-1, -2]),
    ],
)
def test_levels_are_evenly_spaced_or_geometric_or_a_category(levels, positions):
    np.testing.assert_allclose(factors(Grid(x=levels)).table()[:, 0], positions)


def test_named_factors_are_the_only_ones():
    designs = [{"id": at, "s": at % 3, "note": None if at else ""} for at in range(9)]
    assert factors(designs, ["s"]).names == factors(designs, "s").names == ["s"]
    assert factors([(at, at % 3) for at in range(9)], [1]).names == ["1"]


def test_an_accent_is_one_level_however_it_was_typed():
    (rule,) = factors([{"rule": rule} for rule in ("\u00e9dd", "e\u0301dd", "fifo")], True).each
    assert rule.codes.tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("designs", "wanted", "cause"),
    [
        (["a", "b", "c"], True, "no factors to learn from"),
        ([{"s": 1}, {"s": 1}], True, "no factors to learn from"),
        ([{"s": 1, "q": 2}, {"s": 2}], True, "{'s': 2}\" has no setting for the factor 'q'"),
        (pd.DataFrame({"s": [1, 2, None]}), True, "no setting for the factor 's'"),
        ([{"s": "1"}, {"s": "2"}, {"s": "NaN"}], True, "no setting for the factor 's'"),
        ([{"s": "1"}, {"s": "2"}, {"s": "#DIV/0!"}], True, "no setting for the factor 's'"),
        ([{"s": 1}, {"s": 2}], ["ss"], "Did you mean 's'"),
        ([{"s": 1}, {"s": 2}], 3, "True, False or a list"),
        ([{"s": 1}, {"s": 2}], [], "True, False or a list"),
        (np.eye(limits.FACTORS + 1), True, "41 factors; the limit is 40"),
        (
            [{"s": s, "t": t} for s in [*range(50), "n/a"] for t in "ab"],
            True,
            "'n/a' is not a number",
        ),
    ],
)
def test_settings_that_cannot_be_factors_are_refused(designs, wanted, cause):
    with pytest.raises(InputError, match=cause):
        factors(designs, wanted)


@pytest.mark.parametrize(
    ("text", "levels"),
    [
        ("1..4", [1, 2, 3, 4]),
        ("-2..4:3", [-2, 1, 4]),
        ("0..0.3:0.1", [0.0, 0.1, 0.2, 0.3]),
        ("0, 5..7", [0, 5, 6, 7]),
        ("fifo,edd", ["fifo", "edd"]),
        ("007,8", ["007", "8"]),
        ("../a,../b", ["../a", "../b"]),
    ],
)
def test_the_flag_spells_out_levels(text, levels):
    found = designs_from([f"x={text}"], has_designs=False, as_text=False).levels["x"]
    assert repr(found) == repr(levels)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["x=5..1"], "must rise"),
        (["x=1..5:0"], "must rise"),
        (["x=1..ten"], "Cannot read the span"),
        (["x="], "no levels"),
        (["x=1,2", "x=3"], "given twice"),
        (["x=1,2", "y"], "Give every --factor its levels"),
    ],
)
def test_a_bad_flag_is_refused(flags, cause):
    with pytest.raises(InputError, match=cause):
        designs_from(flags, has_designs=False, as_text=False)
