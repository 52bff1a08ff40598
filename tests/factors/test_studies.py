"""Live studies that learn from factors, with each of the other options."""

import sys
import time
import warnings

import numpy as np
import pandas as pd
import pytest

from helpers import rows_of
from in_process import ocbas
from ocbas_gym import Command, Experiment, Grid, InputError, SimulatorError, plan, select_best
from ocbas_gym.errors import DataWarning, SimulatorWarning, VerdictWarning

GRID = Grid(x=range(20), y=range(20))
SURE = {"confidence": 0.95, "tolerance": 0.5}


def truth(design):
    return ((design["x"] - 7) ** 2 + (design["y"] - 12) ** 2) / 10


def bowl(design, rng):
    return rng.normal(truth(design), 0.5), 1


def outputs(design, rng):
    """The cheapest that waits 4 at most has x + y = 16, and x = 8 if the cost is simulated."""
    x, y = design["x"], design["y"]
    cost, wait = x + y + (x - y) ** 2 / 20, 12.2 - (x + y) * 0.53
    return {"cost": rng.normal(cost, 0.5), "wait": rng.normal(wait, 0.5), "time": 1}


def finish(experiment, simulate=bowl, width=1):
    while not experiment.done:
        for run in experiment.ask(width):
            experiment.tell(run, simulate(run.design, run.rng))
    return experiment.result()


def test_it_finds_the_best_on_fewer_runs_than_designs_and_says_what_that_rests_on(folder):
    result = select_best(bowl, GRID, 200, tolerance=0.3)
    assert truth(result.best) < 0.3
    assert (result.time_spent, result.policy) == (200, "surface")
    assert result.replications[result.best_index] >= 2
    unrun = np.count_nonzero(result.replications == 0)
    assert f"{unrun} designs were not tried." in " ".join(str(result).split())
    assert {"x": 7, "y": 12} in result.candidates and np.isnan(result.pcs)
    frame = result.to_frame()
    assert frame.candidate[frame.tried == 0].tolist() == [1] * unrun
    assert 0 < frame.candidate[frame.tried == 1].mean() < 1
    means = np.array(list(map(truth, GRID)))
    assert ((frame.predicted_low < means) & (means < frame.predicted_high)).mean() > 0.8
    np.testing.assert_array_equal(frame.predicted, result.predictions["value"])
    assert all(path.stat().st_size for path in result.save(folder))


@pytest.mark.parametrize("scale", [1e-60, -1e60])
def test_the_unit_and_the_direction_do_not_matter(scale):
    def scaled(design, rng):
        return scale * (1e3 + bowl(design, rng)[0]), 1

    assert truth(select_best(scaled, GRID, 120, maximize=scale < 0).best) < 0.6


def test_a_table_with_a_category_twins_and_a_constant():
    rows = [{"x": x, "rule": rule, "site": 1} for x in range(60) for rule in "abc"]
    table = pd.DataFrame([*rows, rows[61], rows[61]])

    def simulate(design, rng):
        return rng.normal((design.x - 20) ** 2 / 50 + 2 * (design.rule != "b"), 0.3), 1

    result = select_best(simulate, table, 150, factors=True)
    assert result.best.rule == "b" and abs(result.best.x - 20) < 4
    assert "x, rule (a category)" in " ".join(str(result).split())


def test_dozens_of_factors():
    settings = np.random.default_rng(0).integers(0, 2, (300, 36))
    means = settings[:, :4] @ [4, 3, 2, 1]
    designs = list(map(tuple, settings.tolist()))
    result = select_best(
        lambda d, rng: (rng.normal(np.dot(d[:4], [4, 3, 2, 1]), 0.2), 1), designs, 200, factors=True
    )
    assert means[result.best_index] == 0


def test_the_top_few():
    result = select_best(bowl, GRID, 200, top=3, tolerance=0.3)
    assert len(result.top) == 3 and max(map(truth, result.top)) < 0.5


def test_a_limit_with_a_known_value_that_excludes_designs():
    result = select_best(
        outputs,
        GRID,
        300,
        objective="cost",
        constraints=["wait <= 4", "x <= 6"],
        tolerance={"cost": 0.5, "wait": 0.1},
    )
    assert result.best["x"] + result.best["y"] == 16 and result.best["x"] in (5, 6)
    assert not result.replications[[design["x"] > 6 for design in GRID]].any()
    frame = result.to_frame()
    assert (frame.standing[frame["x (known)"] > 6] == "infeasible").all()
    assert frame["x (known)"].tolist() == [design["x"] for design in GRID]


def test_a_known_objective():
    result = select_best(outputs, GRID, 300, objective="x", constraints=["wait <= 4", "y <= 10"])
    assert result.best == {"x": 6, "y": 10}


def test_nothing_is_chosen_if_nothing_is_feasible():
    result = select_best(outputs, GRID, 80, objective="cost", constraints="wait <= -99")
    assert result.best is None
    assert "No design that ran seems feasible. The nearest is {'x': 19, 'y': 19}" in str(result)


def test_a_pareto_set_covers_the_front():
    tolerance = {"cost": 2, "wait": 1}
    grid = Grid(x=range(0, 20, 2), y=range(20))
    result = select_best(outputs, grid, 120, objective=["cost", "wait"], tolerance=tolerance)
    sums = sorted(design["x"] + design["y"] for design in result.pareto)
    assert sums[0] <= 1 and sums[-1] >= 36 and np.diff(sums).max() <= 4
    assert (result.replications[result.verdict.chosen] > 0).all()


ROUGH = np.random.default_rng(0).permutation(100) / 4


def rough(design, rng):
    return rng.normal(ROUGH[10 * design["x"] + design["y"]], 0.2), 1


@pytest.mark.parametrize("options", [{"budget": 320}, SURE, SURE | {"common": True}], ids=str)
def test_a_rough_surface_has_every_design_run_and_judged_by_its_own(options):
    result = select_best(rough, Grid(x=range(10), y=range(10)), **options)
    assert ROUGH[result.best_index] < 0.5 and result.replications.min() >= 2
    assert result.confident == ("confidence" in options)
    assert result.predictions == {} and "judged by its own runs" in str(result)


def test_a_rough_surface_that_the_budget_cannot_cover_is_named():
    with pytest.warns(VerdictWarning, match="predicted the runs badly"):
        result = select_best(rough, Grid(x=range(10), y=range(10)), 70)
    assert result.verdict.candidates[result.replications == 0].all() and np.isnan(result.pcs)


@pytest.mark.parametrize("size", [2, 3, 5])
@pytest.mark.parametrize("options", [{"budget": 60}, SURE], ids=str)
def test_a_tiny_grid(size, options):
    result = select_best(lambda d, rng: (rng.normal(3 * d["x"]), 1), Grid(x=range(size)), **options)
    assert result.best == {"x": 0} and result.confident == ("confidence" in options)


def test_a_budget_of_a_few_runs_says_that_it_is_too_little():
    with pytest.warns(VerdictWarning, match="fewer than two replications"):
        assert select_best(bowl, GRID, 5).time_spent == 5


def test_a_simulator_with_no_noise_is_never_called_sure():
    with pytest.warns(VerdictWarning, match="exact, among the designs that ran"):
        result = select_best(lambda design, rng: (truth(design), 1), GRID, 300, tolerance=0.5)
    assert truth(result.best) < 0.5 and np.isnan(result.pcs)


@pytest.mark.parametrize("on_failure", ["skip", 50])
def test_failures_steer_the_search_away(on_failure):
    """The bottom of the bowl fails, and so do the first designs in the list."""

    def simulate(design, rng):
        if design["x"] < 9:
            raise ValueError("overflow")
        return bowl(design, rng)

    with warnings.catch_warnings(action="ignore", category=VerdictWarning):
        result = select_best(simulate, GRID, 400, on_failure=on_failure)
    assert result.time_spent >= 400
    assert result.best["x"] in (9, 10) and abs(result.best["y"] - 12) < 3
    assert result.failures.sum() < 0.25 * 400  # though 45% of the designs fail


def test_runs_that_fail_by_chance_rule_no_design_out():
    def flaky(design, rng):
        return (np.nan, 1) if rng.random() < 0.25 else bowl(design, rng)

    with warnings.catch_warnings(action="ignore", category=VerdictWarning):
        result = select_best(flaky, GRID, 400, on_failure="skip")
    assert truth(result.best) < 0.5 and {"x": 7, "y": 12} in result.candidates


def test_a_simulator_that_always_fails_is_given_up():
    with pytest.raises(SimulatorError, match="Too few designs have any run"):
        select_best(lambda *_: 1 / 0, Grid(x=range(300), y=range(300)), 99, on_failure="skip")


def test_batches():
    def many(design, rng):
        return rng.normal(truth(design), 2, 20), np.ones(20)

    result = select_best(many, GRID, 3_000, batch=20)
    assert truth(result.best) < 0.6 and not (result.replications % 20).any()


def slow(design, rng):
    time.sleep(0.002)
    return bowl(design, rng)


def test_workers_and_a_deadline():
    with warnings.catch_warnings(action="ignore", category=VerdictWarning):
        result = select_best(slow, GRID, 200, workers=2, deadline="1h")
    assert truth(result.best) < 0.6 and 200 <= result.time_spent <= 202


def test_an_experiment_decides_as_select_best_does():
    ours = finish(Experiment(GRID, 120, seed=3))
    assert str(ours) == str(select_best(bowl, GRID, 120, seed=3))


def test_a_wide_round_waits_for_its_first_results_and_then_counts_on_those_under_way():
    experiment = Experiment(GRID, 400)
    first = experiment.ask(1_000)
    assert len(first) == 8 and experiment.ask() == []
    assert experiment.result().best is None
    for run in first:
        experiment.tell(run, bowl(run.design, run.rng))
    second = experiment.ask(1_000)
    assert len(second) == 392 and len({run.name for run in second}) > 30
    assert experiment.result().pending.sum() == 392


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.filterwarnings("ignore:The factors have predicted")  # the finer grid is all but flat
def test_it_resumes_and_the_grid_may_be_narrowed_to_designs_that_never_ran(common, folder):
    options = {"log": "runs.csv", "common": common}
    select_best(bowl, GRID, 30, **options)
    resumed = select_best(bowl, GRID, 100, **options)
    assert resumed.time_spent == len(rows_of("runs.csv")) == 100
    finer = Grid(x=np.arange(4.5, 10), y=np.arange(9.5, 15))
    with pytest.warns(DataWarning, match="narrower"):
        assert select_best(bowl, finer, 60, **options).time_spent == 60
    with pytest.raises(InputError, match="log of other designs"):
        select_best(bowl, Grid(a=range(9), b=range(9)), 60, **options)


def test_a_cut_off_run_is_allowed_for_by_the_surface():
    experiment = Experiment(GRID, 400, tolerance=0.5)
    for _ in range(150):
        (run,) = experiment.ask()
        experiment.tell(run, bowl(run.design, run.rng))
    experiment.cut_off(experiment.ask()[0], time=0.5)
    assert experiment.result().warnings == []  # though lucky designs have better means


def add_to_the_log(planned, rng):
    runs = [
        (name, design)
        for name, design, count in zip(
            planned.names, planned.designs, planned.replications, strict=True
        )
        for _ in range(count)
    ]
    return [{"design": name, "value": bowl(design, rng)[0], "time": 1} for name, design in runs]


def test_plans_from_nothing_to_an_answer():
    rows, rng = [], np.random.default_rng(0)
    for _ in range(3):
        planned = plan(pd.DataFrame(rows), 60, designs=GRID, min_runs=3)
        assert 55 <= planned.replications.sum() <= 60 and planned.time.sum() <= 60
        assert planned.replications[planned.replications > 0].min() >= 3
        rows += add_to_the_log(planned, rng)
    by_names = plan(pd.DataFrame(rows), 20, factors=True)
    assert by_names.best == str(plan(pd.DataFrame(rows), 20, designs=GRID).best)
    assert truth(eval(by_names.best)) < 0.6


def test_a_plan_on_common_numbers_gives_each_run_new_ones(folder):
    select_best(bowl, GRID, 60, log="runs.csv", common=True)
    numbers = [n for spans in plan("runs.csv", 40, designs=GRID).numbers for s in spans for n in s]
    assert sorted(numbers) == list(range(61, 61 + len(numbers))) and len(numbers) >= 39


def test_many_designs_on_the_same_two_seeds_are_not_many_confirmations():
    """Both seeds happen to favour the same wrong side."""
    rows = [
        {"design": str(d), "replication": seed, "value": truth(d) - tilt * d["x"], "time": 1}
        for d in GRID[::3]
        for seed, tilt in ((1, 0.9), (2, 0.7))
    ]
    planned = plan(pd.DataFrame(rows), 100, designs=GRID, common=True, tolerance=0.5)
    assert planned.best["x"] > 9 and np.isnan(planned.pcs)
    assert {"x": 7, "y": 12} in planned.candidates


def test_a_thin_budget_is_named_before_it_is_spent():
    calls = []

    def counted(design, rng):
        calls.append(design)
        return bowl(design, rng)

    with pytest.raises(SimulatorWarning, match=r"about 300 runs, but 400 designs.*factors=True"):
        select_best(counted, list(GRID), 300)
    assert len(calls) == 3
    with pytest.raises(SimulatorWarning, match="factors=True"):
        Experiment(list(GRID), 300).ask(300)
    with pytest.raises(SimulatorWarning, match="factors=True"):
        plan(None, 300, designs=list(GRID))
    for designs, factors in (list(GRID), False), ([f"no. {n}" for n in range(400)], None):
        assert len(Experiment(designs, 300, factors=factors).ask(300)) == 300


def test_another_policy_may_allocate_while_the_verdict_learns():
    grid = Grid(x=range(0, 20, 2), y=range(0, 20, 2))
    result = select_best(bowl, grid, 200, policy="ea")
    assert (result.replications == 2).all() and truth(result.best) < 0.6 and result.predictions
    assert select_best(bowl, grid, policy="kn", **SURE).predictions == {}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"policy": "surface", "factors": False}, "does not go with factors=False"),
        ({"policy": "ocbas", "factors": True, **SURE}, "stops by each design's own runs"),
        ({"warmup": 1}, "no warmup"),
        ({"top": 101}, "at most 100"),
    ],
)
def test_what_does_not_go_together_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        select_best(bowl, GRID, 1_000, **options)


def test_a_large_grid_needs_factors_and_a_pareto_set_a_smaller_one():
    large = Grid(x=range(400), y=range(400))
    for options in {"factors": False}, {"policy": "ea"}, {"objective": ["cost", "wait"]}:
        with pytest.raises(InputError, match="100,000"):
            select_best(outputs, large, 1_000, **options)


def test_a_program_must_be_given_every_factor():
    program = Command(f"{sys.executable} -c 'print({{y}})'")
    with pytest.raises(InputError, match="same command"):
        select_best(program, Grid(x=range(3), y=range(5_000)), 100)


def test_the_commands(folder):
    (folder / "model.py").write_text(
        "def run(d, rng):\n"
        "    return rng.normal((d['x'] - 30) ** 2 / 90 + 3 * (d['rule'] == 'edd'), 0.3), 1\n"
    )
    flags = "--factor", "x=1..60", "--factor", "rule=fifo,edd"
    done = ocbas("select", "model.py:run", *flags, "--budget", "90", "--log", "runs.csv")
    assert done.returncode == 0, done.stderr
    (best,) = (row for row in rows_of("results/selection/designs.csv") if row["selected"] == "1")
    assert abs(eval(best["design"])["x"] - 30) < 5 and "fifo" in best["design"]
    for given in flags, ("--factors",):
        planned = ocbas("plan", "runs.csv", *given, "--budget", "20")
        assert f"Best design: {best['design']}" in planned.stdout
    rows = "".join(f"{x},{rule}\n" for x in range(60) for rule in ("fifo", "edd"))
    (folder / "designs.csv").write_text(f"x,rule\n{rows}")
    table = "select", "model.py:run", "--designs", "designs.csv", "--budget", "90"
    assert "(--factors)" in ocbas(*table).stderr
    assert "allocated by surface" in ocbas(*table, "--factor", "x", "--factor", "rule").stdout
