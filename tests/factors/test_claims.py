"""With factors, the model proposes and the designs' own runs decide."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from in_process import ocbas
from ocbas_gym import Experiment, Grid, InputError, plan, select_best
from ocbas_gym.errors import SimulatorWarning, VerdictWarning

pytestmark = pytest.mark.compiled

GRID = Grid(x=range(12), y=range(12))
SURE = {"confidence": 0.95, "tolerance": 0.5}
TRIED = SURE | {"among": "tried"}


def truth(design):
    return ((design["x"] - 4) ** 2 + (design["y"] - 7) ** 2) / 5


def bowl(design, rng):
    shared, own = rng.normal(), rng.normal(size=12)[design["x"]]
    return truth(design) + 0.4 * shared + 0.3 * own, 1


def with_a_wait(design, rng):
    return {"value": bowl(design, rng)[0], "wait": rng.normal(design["x"], 0.5), "time": 1}


def said(result):
    return " ".join(str(result).split())


def spiked(design, rng):
    return rng.normal(-9 if design == {"x": 10, "y": 2} else truth(design)), 1


@pytest.mark.parametrize("common", [False, True])
def test_a_confidence_covers_every_design_and_so_finds_a_lone_spike(common):
    result = select_best(spiked, GRID, common=common, **SURE)
    assert result.confident and result.best == {"x": 10, "y": 2}
    assert result.replications.min() >= 2 and result.pcs >= 0.95


def test_the_claims_are_those_that_the_same_runs_give_without_factors(folder):
    result = select_best(bowl, GRID, log="runs.csv", **SURE)
    plain = plan("runs.csv", designs=GRID, factors=False, **SURE)
    assert (plain.best, plain.pcs, plain.confident) == (result.best, result.pcs, True)
    assert plain.candidates == result.candidates


@pytest.mark.parametrize("common", [False, True])
def test_among_the_tried_they_are_those_of_a_study_of_only_those_designs(folder, common):
    options = TRIED | {"log": "runs.csv", "common": common}
    result = select_best(bowl, GRID, **options)
    tried = np.count_nonzero(result.replications)
    assert result.confident and truth(result.best) < 0.5 and tried < 100
    assert f"among the {tried} designs tried)" in said(result)
    assert f"among the {tried} designs tried is x=" in result.html()
    plain = plan("runs.csv", **SURE)
    assert plain.confident and plain.pcs == pytest.approx(result.pcs)
    assert plain.candidates == list(map(str, result.candidates))
    reopened, planned = Experiment(GRID, **options), plan("runs.csv", designs=GRID, **TRIED)
    assert reopened.done and not planned.replications.any()
    for other in (reopened.result(), planned):
        assert (other.best, other.pcs, other.confident) == (result.best, result.pcs, True)
        assert other.candidates == result.candidates
    assert (pd.read_csv("runs.csv").replication.value_counts()[1] > 1) and (
        result.differences is not None
    ) == common
    assert not plan("runs.csv", designs=GRID, **SURE).confident


def test_a_clear_winner_among_the_first_designs_does_not_end_the_search():
    rows = [(str(d), 9 * truth(d) + n / 9, 1) for d in GRID[::13] for n in range(9)]
    planned = plan(pd.DataFrame(rows, columns=["design", "value", "time"]), designs=GRID, **TRIED)
    assert planned.pcs > 0.95 and not planned.confident
    assert planned.replications[planned.statistics.replications == 0].any()


def test_plans_reach_a_confidence_among_the_tried():
    rows, rng = [], np.random.default_rng(0)
    while not (planned := plan(pd.DataFrame(rows), 200, designs=GRID, **TRIED)).confident:
        runs = rng.permutation(np.repeat(np.arange(len(GRID)), planned.replications))
        rows += [
            {"design": str(GRID[at]), "value": bowl(GRID[at], rng)[0], "time": 1} for at in runs
        ]
        assert len(rows) < 3_000
    assert truth(planned.best) < 0.5 and not planned.statistics.replications.all()


@pytest.mark.parametrize(
    ("options", "is_right"),
    [
        ({"top": 2}, lambda top: len(top) == 2 and max(map(truth, top)) < 0.7),
        ({"constraints": ["wait <= 2.5", "y <= 9"]}, lambda top: top[0]["x"] == 2),
        ({"objective": ["value", "wait"]}, lambda top: {0, 1, 2} <= {each["x"] for each in top}),
    ],
)
def test_among_the_tried_with_other_goals(options, is_right):
    simulate = bowl if "top" in options else with_a_wait
    tolerance = 0.5 if "top" in options else {"value": 0.7, "wait": 0.4}
    result = select_best(simulate, GRID, **TRIED | options | {"tolerance": tolerance})
    assert result.confident and is_right(result.top) and not result.replications.all()


def test_among_the_tried_with_batches_workers_and_invalid_designs():
    def simulate(design, rng):
        if design["y"] > 9:
            raise ValueError("no such design")
        return rng.normal(truth(design), 1, 4), 4

    with ThreadPoolExecutor(3) as executor, warnings.catch_warnings(action="ignore"):
        result = select_best(simulate, GRID, batch=4, executor=executor, on_failure="skip", **TRIED)
    assert result.confident and truth(result.best) < 1 and not result.replications.all()


def test_without_factors_every_design_is_tried():
    result = select_best(lambda d, rng: (rng.normal(d), 1), range(4), **TRIED)
    assert (result.best, result.confident) == (0, True)
    assert "among the 4 designs tried" in said(result)


def test_a_budget_that_cannot_cover_the_designs_is_named_at_once_and_spent_on_a_search():
    calls = []
    with pytest.raises(SimulatorWarning, match="among='tried'"):
        select_best(lambda d, rng: calls.append(d) or bowl(d, rng), GRID, 200, **SURE)
    assert len(calls) == 3
    with pytest.warns(SimulatorWarning):
        result = select_best(bowl, GRID, 200, **SURE)
    np.testing.assert_array_equal(
        result.replications, select_best(bowl, GRID, 200, tolerance=0.5).replications
    )
    assert not result.confident and "among='tried'" in result.warnings[0]


@pytest.mark.parametrize(
    ("size", "options", "cause"),
    [
        (400, {}, "100,000 designs.*among='tried'"),
        (80, {"objective": ["value", "wait"]}, "5,000 designs.*among='tried'"),
        (5, {"among": "some"}, "Unknown among"),
    ],
)
def test_what_could_never_be_claimed_is_refused_at_once(size, options, cause):
    with pytest.raises(InputError, match=cause):
        select_best(lambda *_: 1 / 0, Grid(x=range(size), y=range(size)), **SURE | options)


def test_a_search_of_designs_with_no_pattern_ends():
    means = np.random.default_rng(0).normal(0, 3, (400, 400))
    grid = Grid(x=range(400), y=range(400))
    result = select_best(lambda d, rng: (rng.normal(means[d["x"], d["y"]]), 1), grid, **TRIED)
    assert result.confident and "predicted the runs badly" in result.warnings[0]
    tried = means.ravel()[result.replications > 0]
    assert means.ravel()[result.best_index] < tried.min() + 0.5


@pytest.mark.parametrize("options", [SURE, TRIED], ids=str)
def test_a_new_level_is_run_before_anything_is_claimed(folder, options):
    def simulate(design, rng):
        return rng.normal((design["x"] - 9) ** 2 / 20 - 3 * (design["rule"] == "c")), 1

    select_best(simulate, Grid(x=range(30), rule=["a", "b"]), log="runs.csv", **options)
    wider = Grid(x=range(30), rule=["a", "b", "c"])
    planned = plan("runs.csv", designs=wider, **options)
    assert not planned.confident and planned.replications[2::3].any()
    result = select_best(simulate, wider, log="runs.csv", **options)
    assert result.confident and result.best["rule"] == "c"


def test_the_last_part_of_a_budget_gives_the_choice_runs_of_its_own():
    def cost(design, rng):
        sold = min(design["stock"], rng.poisson(90 - 8 * design["price"]))
        return 2 * design["stock"] - design["price"] * sold, 1

    designs = Grid(stock=range(1, 101), price=[dimes / 10 for dimes in range(20, 110)])
    for seed, budget in enumerate((300, 500, 500)):
        result = select_best(cost, designs, budget, tolerance=3, seed=seed)
        assert result.replications[result.best_index] >= 10


def test_one_run_of_each_design_is_not_taken_as_free_of_noise():
    table = pd.DataFrame(list(GRID[::2])).assign(time=1)
    means = np.array([truth(design) for design in GRID[::2]])
    table["value"] = np.random.default_rng(0).normal(means)
    with pytest.warns(VerdictWarning, match="fewer than two"):
        planned = plan(table, 10, design_column=["x", "y"], factors=True)
    assert np.isnan(planned.pcs) and len(planned.candidates) == len(table)
    frame = planned.to_frame()
    assert ((frame.predicted_low < means) & (means < frame.predicted_high)).mean() > 0.85


def test_a_rare_success_is_found_where_most_designs_never_succeed():
    def rate(design):
        return 0.5 * np.exp(-((design["x"] - 9) ** 2 + (design["y"] - 20) ** 2) / 20)

    grid = Grid(x=range(30), y=range(30))
    for seed in range(3):
        with warnings.catch_warnings(action="ignore"):
            result = select_best(
                lambda d, rng: (rng.random() < rate(d), 1), grid, 1_500, maximize=True, seed=seed
            )
        assert rate(result.best) > 0.35


def test_an_output_that_never_varies_within_a_design_is_judged_exactly():
    def simulate(design, rng):
        return {"value": bowl(design, rng)[0], "size": 20.01 - design["x"] - design["y"], "time": 1}

    result = select_best(simulate, GRID, 80, constraints="size <= 8.02")
    assert "The choice meets size <= 8.02, at 95%." in said(result)


def test_results_too_small_for_a_variance_are_refused():
    assert truth(select_best(lambda *run: (1e-140 * bowl(*run)[0], 1), GRID, 80).best) < 1
    with pytest.raises(InputError, match="take logarithms"):
        select_best(lambda *run: (1e-160 * bowl(*run)[0], 1), GRID, 80)


def test_the_flag(folder):
    (folder / "model.py").write_text(
        "def run(d, rng):\n    return rng.normal((d['x'] - 30) ** 2 / 50, 0.3), 1\n"
    )
    flags = "--factor", "x=1..200", "--confidence", "0.9", "--tolerance", "1", "--among", "tried"
    done = ocbas("select", "model.py:run", *flags, "--log", "runs.csv")
    assert "designs tried)" in done.stdout and "on reaching a confidence of 90%" in done.stdout
    assert "no more runs are needed" in ocbas("plan", "runs.csv", *flags).stdout
