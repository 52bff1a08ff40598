"""Studies on a `Space`, with each of the other options."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from helpers import rows_of
from ocbas_gym import Command, Experiment, InputError, Integer, Real, Space, plan, select_best

SPACE = Space(
    x=Real(0, 10),
    kernel=["rbf", "poly"],
    degree=Integer(2, 5, when={"kernel": "poly"}),
    known={"price": lambda d: 3 * d["x"]},
)
TODAY = {"x": 8, "kernel": "rbf"}


def true_cost(design):
    return 10 + (design["x"] - 3) ** 2 / 4 + abs(design.get("degree", 2) - 4) / 2


def simulate(design, rng):
    return rng.normal(true_cost(design), 0.2), 1


def with_outputs(design, rng):
    cost, wait = rng.normal([true_cost(design), 10 - design["x"]], 0.2)
    return {"cost": cost, "wait": wait, "time": 1}


def test_it_finds_the_best_and_claims_nothing_about_the_rest():
    result = select_best(simulate, SPACE, 150)
    assert true_cost(result.best) < 10.1
    assert math.isnan(result.pcs) and result.replications.all()
    assert "Only a sample of the space was tried" in str(result)


@pytest.mark.compiled
@pytest.mark.parametrize("common", [False, True])
def test_a_confidence_among_the_tried_designs(common):
    options = {"tolerance": 0.3, "confidence": 0.9, "common": common, "baseline": TODAY}
    result = select_best(simulate, SPACE, among="tried", **options)
    assert result.confident and true_cost(result.best) < 10.3
    assert f"among the {len(result.designs)} designs tried" in " ".join(str(result).split())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confidence": 0.9, "tolerance": 1}, "among='tried'"),
        ({"factors": False}, "every design must run"),
        ({"policy": "ocba"}, "needs a list of every design"),
        ({"factors": ["x"]}, "learns from all its factors"),
        ({"names": ["a", "b"]}, "leave names out"),
        ({"start": {"x": 11, "kernel": "rbf"}}, "its 'x' is 11, and the nearest level is 10"),
        ({"baseline": {"x": 1, "kernal": "rbf"}}, "Did you mean 'kernel'"),
        ({"objective": "cost", "constraints": "price <= -1"}, "the limit on 'price'"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_runs(options, message):
    with pytest.raises(InputError, match=message):
        select_best(pytest.fail, SPACE, 100, **options)


@pytest.mark.parametrize("x", [Real(0, 1), Integer(1, 9)], ids=repr)
def test_a_condition_that_excludes_everything_is_refused(x):
    with pytest.raises(InputError, match="where"):
        Experiment(Space(x=x, where=lambda d: False), 100)


@pytest.mark.parametrize("ending", [{"budget": 60}, {"confidence": 0.9, "among": "tried"}], ids=str)
def test_a_huge_space_that_allows_three_designs_compares_those(ending):
    space = Space(x=Integer(1, 10**6, log=True), where=lambda d: d["x"] <= 3)
    result = select_best(lambda d, rng: (rng.normal(-d["x"]), 1), space, tolerance=0.5, **ending)
    assert result.best == {"x": 3}
    assert result.confident or result.time_spent == 60


def test_a_small_space_is_listed_so_any_policy_and_a_confidence_about_all_work():
    space = Space(x=[1, 3], kernel=["rbf", "poly"], degree=Integer(3, 4, when={"kernel": "poly"}))
    for options in ({"policy": "ocba"}, {"confidence": 0.9, "tolerance": 0.2}, {"factors": False}):
        result = select_best(simulate, space, 90, **options)
        assert (len(result.designs), result.best) == (6, {"x": 3, "kernel": "poly", "degree": 4})


def test_a_limit_on_a_known_value_is_never_broken_but_by_the_baseline():
    goal = {"objective": "cost", "constraints": "price <= 6", "baseline": TODAY}
    result = select_best(with_outputs, SPACE, 120, **goal)
    assert [design for design in result.designs if design["x"] > 2] == [TODAY]
    assert result.best["x"] > 1.7
    assert result.gain_low < true_cost(TODAY) - true_cost(result.best) < result.gain_high
    assert "the baseline does not meet price <= 6" in str(result)


def test_the_cheapest_design_within_a_simulated_limit():
    result = select_best(with_outputs, SPACE, 150, objective="price", constraints="wait <= 4")
    assert result.best["x"] == pytest.approx(6, abs=0.3)


def test_a_pareto_set_spans_the_front_and_a_top_three_are_all_good():
    goal = {"objective": ["cost", "wait"], "tolerance": 0.5, "baseline": TODAY}
    result = select_best(with_outputs, SPACE, 200, **goal)
    places = [design["x"] for design in result.pareto]
    assert min(places) < 4 and max(places) > 9 and result.gains.keys() == {"cost", "wait"}
    top = select_best(simulate, SPACE, 120, top=3).top
    assert len(top) == 3 and max(map(true_cost, top)) < 10.3


def test_a_batch():
    result = select_best(
        lambda d, rng: (rng.normal(true_cost(d), 1, 20), 1), SPACE, 1_500, batch=20
    )
    assert true_cost(result.best) < 10.3 and not (result.replications % 20).any()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_branch_that_always_fails_is_given_up():
    def fragile(design, rng):
        return (math.nan, 1) if design["kernel"] == "rbf" else simulate(design, rng)

    for seed in range(2):
        result = select_best(fragile, SPACE, 150, on_failure="skip", seed=seed)
        assert true_cost(result.best) < 10.3 and result.failures.sum() < 50


def test_a_designs_runs_are_the_same_wherever_and_whenever_they_are_made(folder):
    with ThreadPoolExecutor(2) as executor:
        places = [{}, {"workers": 2}, {"executor": executor}, {"deadline": 600}]
        for index, options in enumerate(places):
            others = [{"x": x + 1, "kernel": "rbf"} for x in range(index)]
            select_best(simulate, SPACE, 30, start=[*others, TODAY], log=f"{index}.csv", **options)
    logs = [rows_of(f"{index}.csv") for index in range(len(places))]
    for row in (row for log in logs for row in log):
        settings = {"x": float(row["x (setting)"]), "degree": int(row["degree (setting)"] or 2)}
        assert abs(float(row["value"]) - true_cost(settings)) < 1
    first_runs = [
        [row["value"] for row in log if (row["x (setting)"], row["replication"]) == ("8.0", "1")]
        for log in logs
    ]
    assert first_runs == first_runs[:1] * len(places) and first_runs[0]


def test_a_program_gets_no_argument_for_a_setting_that_does_not_apply(folder):
    (folder / "model.sh").write_text('echo "$@" >> lines.txt; echo "0.$2"')
    model = Command("sh model.sh --seed {seed} -x {x} --kernel={kernel} --degree {degree} -v")
    with pytest.warns(UserWarning):
        select_best(model, SPACE, 1e-9, start=TODAY)
        select_best(model, SPACE, 1e-9, start={"x": 1, "kernel": "poly", "degree": 3})
        select_best(model, SPACE, 1e-9, baseline="defaults")
    lines = [line.split(" ", 2)[2] for line in (folder / "lines.txt").read_text().splitlines()]
    assert lines == ["-x 8.0 --kernel=rbf -v", "-x 1.0 --kernel=poly --degree 3 -v", "-v"]


def test_a_template_loses_the_line_of_a_setting_that_does_not_apply(folder):
    (folder / "model").mkdir()
    (folder / "model/input.template").write_text("{x}\ndegree = {degree}\n")
    model = Command("env kernel={kernel} cat input", folder="model")
    with pytest.warns(UserWarning):
        assert np.nanmax(select_best(model, SPACE, 1e-9, start=TODAY).means) == 8


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_rounds_of_plans_find_the_best(folder):
    rng = np.random.default_rng(0)
    lines = ["X,Kernel,Degree,value,time"]
    for _ in range(5):
        step = plan("runs.csv", 40, designs=SPACE, baseline=TODAY)
        assert 36 <= step.replications.sum() <= 40
        for design, runs in zip(step.designs, step.replications, strict=True):
            cells = f"{design['x']},{design['kernel']},{design.get('degree', '')}"
            lines += [f"{cells},{simulate(design, rng)[0]},1" for _ in range(runs)]
        (folder / "runs.csv").write_text("\n".join(lines))
    last = plan("runs.csv", 0.1, designs=SPACE, baseline=TODAY)
    assert last.statistics.replications.sum() == len(lines) - 1
    assert true_cost(last.best) < 10.2
    assert last.gain_low < true_cost(TODAY) - true_cost(last.best) < last.gain_high


def test_the_page_shows_the_gain_and_only_the_settings_that_apply():
    space = Space(x=Real(0, 10), kernel=["rbf", "poly"], shift=Real(0, 1, when={"kernel": "poly"}))

    def rbf_is_best(design, rng):
        return simulate(design, rng)[0] + 3 * (design["kernel"] == "poly"), 1

    result = select_best(rbf_is_best, space, 80, baseline=TODAY)
    page = result.html()
    assert f"is x={result.best['x']:g}, kernel=rbf." in page.replace("seems to be", "is")
    assert "Gain of the choice over the baseline" in page and "Of the 3 settings" not in page
