"""`plan`, when it is given the designs."""

import numpy as np
import pandas as pd
import pytest

from helpers import rows_of
from in_process import ocbas
from ocbas_gym import Command, Experiment, InputError, plan, select_best

pytestmark = pytest.mark.filterwarnings("ignore:There are fewer than two")

DESIGNS = [{"servers": n, "rule": "fifo"} for n in range(1, 5)]
GOALS = [
    {"objective": "wait", "tolerance": 0.3},
    {"objective": "wait", "top": 2, "tolerance": 0.3},
    {"objective": "servers", "constraints": "wait <= 2.5", "tolerance": {"wait": 0.2}},
    {"objective": ["servers", "wait"], "tolerance": {"wait": 0.5}},
]
ANSWERS = [[4], [4, 3], [3], [1, 2, 3, 4]]


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize(("goal", "answer"), list(zip(GOALS, ANSWERS, strict=True)))
def test_rounds_go_from_nothing_to_a_confident_answer(goal, answer, common):
    rng = np.random.default_rng(0)
    rows = []
    for _ in range(40):
        found = plan(
            pd.DataFrame(rows), designs=DESIGNS, confidence=0.9, min_runs=4, common=common,
            design_column=["rule", "servers"], **goal,
        )  # fmt: skip
        assert all(runs == 0 or runs >= 4 for runs in found.replications)
        for design, runs in zip(DESIGNS, found.replications, strict=True):
            waits = rng.normal(6 / design["servers"], 0.5, runs)
            rows += [design | {"wait": wait, "time": 2} for wait in waits]
    assert found.confident
    assert [design["servers"] for design in found.top] == answer
    assert any(found.best is design for design in DESIGNS)


@pytest.mark.parametrize("log", [None, "not yet.csv", "empty.csv", "header.csv", ["job-1.csv"]])
def test_from_nothing_it_plans_a_first_round(folder, log):
    (folder / "empty.csv").touch()
    (folder / "header.csv").write_text("design,value,time\n")
    found = plan(log, 600, designs=["a", "b", "c"], common=True)
    assert (found.best, found.replications.tolist()) == (None, [5] * 3)
    assert found.numbers == [[range(1, 6)]] * 3
    assert "first round" in str(found)
    assert plan(log, 5, designs=["a", "b", "c"]).replications.tolist() == [2, 2, 1]


def logged(designs, runs=3):
    rng = np.random.default_rng(0)
    design = np.arange(designs).repeat(runs)
    values = rng.normal(design / designs * 6)
    return pd.DataFrame({"design": design, "value": values, "time": 1 + design % 3})


def test_a_design_that_has_not_run_comes_first_unless_a_known_value_rules_it_out():
    found = plan(logged(3), 60, designs=range(5), constraints="design <= 3")
    assert found.replications[3:].tolist() == [5, 0]
    assert found.time.sum() == pytest.approx(60)
    assert 3 in found.candidates
    assert not plan(logged(3, 300), designs=range(4), tolerance=1, confidence=0.9).confident


@pytest.mark.parametrize("least", [2, 10, 100])
def test_no_job_is_smaller_than_min_runs_and_the_budget_holds(least):
    free, kept = plan(logged(400), 3_000), plan(logged(400), 3_000, min_runs=least)
    assert (free.replications == 1).sum() > 10
    assert kept.replications[kept.replications > 0].min() >= least
    assert kept.time.sum() == pytest.approx(3_000)
    assert kept.replications[free.replications.argmax()] == kept.replications.max()


def test_a_budget_too_small_for_one_job_is_refused():
    with pytest.raises(InputError, match="does not cover min_runs=50"):
        plan(logged(3), 20, min_runs=50)


def test_pending_runs_are_not_planned_again_and_cut_off_ones_are(folder):
    experiment = Experiment([0, 9], 99, log="runs.csv", common=True)
    *told, pending, cut_off = experiment.ask(10)
    for run in told:
        experiment.tell(run, run.rng.normal(run.design) * (1 + run.design))
    experiment.cut_off(cut_off)
    found = plan("runs.csv", 6)
    assert (pending.number, cut_off.number) == (5, 5)
    assert [any(5 in span for span in spans) for spans in found.numbers] == [False, True]
    assert found.seeds[1][0] == cut_off.seed


@pytest.mark.parametrize("kind", ["library", "program", "wrapped program"])
def test_the_listed_seeds_are_those_that_the_model_gets(folder, kind):
    program = Command("sh -c 'echo $1' {design} {seed}")
    model = {
        "library": lambda design, rng: (int(rng.integers(2**31)), 1),
        "program": program,
        "wrapped program": lambda design, rng: (program(design, rng), 1),
    }[kind]
    select_best(model, [0, 1], 1e-9, log="runs.csv", common=True)
    found = plan("runs.csv", confidence=0.9, designs=[0, 1], min_runs=8)
    wanted = np.random.default_rng([0, 2**32 - 1, 0])
    assert (
        float(rows_of("runs.csv")[0]["value"]) == found.seeds[1][0] == np.ravel(model(1, wanted))[0]
    )
    for number, seed in enumerate(found.seeds[1]):
        assert seed == np.ravel(model(1, np.random.default_rng([0, 2**32 - 1, number])))[0]


@pytest.mark.parametrize("log", [None, logged(4)])
def test_a_plan_is_drawn_and_saved(folder, log):
    found = plan(log, 40, designs=range(4))
    bars = sorted(bar.get_width() for bar in found.plot().axes[1].patches)
    assert bars == sorted(found.time)
    picture, table = found.save("next")
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert [int(row["replications"]) for row in rows_of(table)] == found.replications.tolist()


def test_the_command_starts_from_a_table_of_designs(folder):
    (folder / "designs.csv").write_text("cranes,berths\n2,1\n3,1\n")
    flags = "--designs=designs.csv", "--budget=40", "--min-runs=8", "--out=next.csv"
    assert "first round" in ocbas("plan", "job-*.csv", *flags).stdout
    assert [row["replications"] for row in rows_of("next.csv")] == ["8", "8"]
    rows = "".join(f"1,{cranes},{cranes + n % 3},1\n" for cranes in (2, 3) for n in range(8))
    (folder / "job-1.csv").write_text("berths,cranes,value,time\n" + rows)
    done = ocbas("plan", "job-*.csv", "--design-column=berths,cranes", *flags)
    assert "Best design: cranes=2, berths=1" in done.stdout
