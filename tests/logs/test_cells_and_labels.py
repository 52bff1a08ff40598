"""Nothing in a log vanishes or is paired wrongly without a word."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from in_process import ocbas
from ocbas_gym import InputError, plan
from ocbas_gym.problems import Replay

pytestmark = pytest.mark.usefixtures("folder")
ROWS = "a,1,1\na,2,1\nb,3,1\nb,5,1\n"


def saved(text, name="runs.csv"):
    Path(name).write_text(text, "utf-8")
    return name


@pytest.fixture
def instances():
    """Two designs on the same 30 maps, in the order in which the runs finished."""
    rng = np.random.default_rng(0)
    hardness = rng.normal(100, 30, 30)
    rows = [
        {"design": design, "instance": f"map_{i}", "value": rng.normal(h + extra), "time": 1}
        for design, extra in (("a", 0), ("b", 3))
        for i, h in enumerate(hardness)
    ]
    return pd.DataFrame(rows).sample(frac=1, random_state=1)


@pytest.mark.parametrize("files", [1, 2])
def test_replications_are_paired_by_their_names(instances, files):
    parts = [instances[start::files].to_csv(index=False) for start in range(files)]
    logs = [saved(text, f"{n}.csv") for n, text in enumerate(parts)]
    result = plan(logs, 10, common=True, replication_column="instance")
    wide = instances.pivot(index="instance", columns="design", values="value")
    gap = wide.b - wide.a
    assert result.candidates == ["a"]
    assert f"{gap.mean():.2f} ± {stats.t.ppf(0.975, 29) * gap.sem():.2f}" in str(result)


def test_a_plan_names_the_instances_that_a_design_lacks(instances):
    lacking = instances[(instances.design == "a") | (instances.instance != "map_7")]
    assert "map_7" in str(plan(lacking, 10, common=True, replication_column="instance"))


def test_rows_in_different_orders_are_not_paired_by_their_places(instances):
    with pytest.raises(InputError, match=r"different orders.*--replication-column"):
        plan(instances, 10, common=True)
    assert plan(instances.sort_values("instance"), 10, common=True).candidates == ["a"]


@pytest.mark.parametrize("heading", ["trial", "run", "seed", "rep", "iteration"])
def test_a_design_may_have_the_name_of_a_numbering(heading):
    results = saved(f"{heading},control\n11.3,14.1\n10.2,15.3\n11.9,14.8\n")
    with pytest.warns(UserWarning, match="no column of times"):
        assert plan(results, 5, wide=True).best == heading
    numbering = saved(f"{heading},a,b\n1,14.1,9\n2,15.3,8\n3,14.8,9.5\n")
    with pytest.warns(UserWarning, match="no column of times"):
        assert plan(numbering, 5, wide=True).names == ["a", "b"]


@pytest.mark.parametrize("word", ["n/a", "N/A", "NA", "#N/A", "null", "None"])
@pytest.mark.parametrize("first", [True, False])
def test_a_row_with_no_value_is_a_failed_run_wherever_it_stands(word, first):
    row = f"baseline,{word},{word}\n"
    with pytest.warns(UserWarning, match="failed"):
        result = plan(saved("design,value,time\n" + (row + ROWS if first else ROWS + row)), 5)
    assert result.failures[result.names.index("baseline")] == 1
    assert result.best == "a"


def test_a_design_that_only_failed_cannot_be_replayed():
    with pytest.warns(UserWarning, match="failed"), pytest.raises(InputError, match="'c' failed"):
        Replay.from_csv(saved(f"design,value,time\n{ROWS}c,N/A,1\n"))


def test_known_units_are_left_out_and_a_guess_at_others_is_said():
    assert plan(saved(f"design,value,time\n,EUR,s\n{ROWS}"), 5).means.tolist() == [1.5, 4]
    with pytest.warns(UserWarning, match=r"line 2.*left out as a row of units"):
        assert plan(saved(f"design,value,time\nc,oops,slow\n{ROWS}"), 5).names == ["a", "b"]


@pytest.mark.parametrize("asked", [{}, {"objective": "value", "constraints": "value <= 9"}])
def test_a_table_in_another_shape_is_named(asked):
    lines = f"design,value,time\n{ROWS}".splitlines()
    with Path("runs.csv").open("w", newline="") as file:
        csv.writer(file).writerows([line] for line in ["My study", *lines])
    with pytest.raises(InputError, match="the whole line is in one cell"):
        plan("runs.csv", 5, **asked)
    columns = zip(*(line.split(",") for line in lines), strict=True)
    with pytest.raises(InputError, match="Transpose it"):
        plan(saved("\n".join(map(",".join, columns))), 5, **asked)


def test_the_command_expands_a_pattern_as_windows_does_not():
    saved(f"design,value,time\n{ROWS}", "job-1.csv")
    saved("design,value,time\nc,0.1,1\nc,0.3,1\n", "job-2.csv")
    assert "Best design: c" in ocbas("plan", "job-*.csv", "--budget=9").stdout
    assert "none-*.csv" in ocbas("plan", "none-*.csv", "--budget=9").stderr
