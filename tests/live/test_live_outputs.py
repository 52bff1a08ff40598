"""Several outputs in live runs, programs, logs and plans."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from helpers import rows_of
from in_process import ocbas
from ocbas_gym import Command, InputError, SimulatorError, evaluate, plan, select_best
from ocbas_gym.problems import Replay

DESIGNS = [{"servers": n} for n in range(2, 8)]
LIMITED = {"objective": "cost", "constraints": ["wait <= 5"]}


def simulate(design, rng):
    """Five servers are the fewest that wait under 5."""
    n = design["servers"]
    return {"cost": rng.normal(3 * n), "wait": rng.normal(22 / n), "idle": n - 1.0, "time": 1}


def never(design, rng):
    raise AssertionError("it was run")


def test_a_plot_names_the_tolerances_that_its_pcs_rests_on():
    result = select_best(simulate, DESIGNS, 600, **LIMITED | {"tolerance": {"wait": 0.25}})
    answer, assurance = result.plot().get_suptitle().splitlines()
    assert answer == "Best feasible design: servers=5"
    assert assurance.endswith("to within 0.25 in wait")


def test_the_best_feasible_design_and_its_verdict():
    result = select_best(simulate, DESIGNS, 600, **LIMITED)
    assert result.best == {"servers": 5}
    assert result.feasible.tolist() == [False] * 3 + [True] * 3
    assert list(result.outputs) == ["cost", "wait", "idle", "time"]
    np.testing.assert_allclose(result.outputs["wait"], 22 / np.arange(2, 8), atol=4 / 5**0.5)
    assert "The choice meets wait <= 5, at 95%." in str(result)
    (axes,) = result.plot().axes
    assert any(list(line.get_xdata()) == [5, 5] for line in axes.lines)


def test_an_undecided_limit_names_the_best_that_surely_meets_it():
    result = select_best(
        simulate, DESIGNS, 400, objective="servers", constraints="wait <= 4.45", warmup=40
    )
    assert result.best == {"servers": 5}
    assert "Whether the choice meets wait <= 4.45 is undecided" in str(result)
    assert "The best that surely meets the limits: {'servers': 6}" in str(result)


def test_nothing_feasible_names_the_nearest():
    result = select_best(simulate, DESIGNS, 200, objective="cost", constraints="wait <= 1")
    assert (result.best, result.top, result.feasible.any()) == (None, [], False)
    assert "No design seems feasible. The nearest is {'servers': 7}" in str(result)


@pytest.mark.parametrize("common", [False, True])
def test_it_stops_at_a_confidence(common):
    goal = LIMITED | {"tolerance": {"cost": 1, "wait": 0.2}, "confidence": 0.95}
    result = select_best(simulate, DESIGNS, common=common, **goal)
    assert (result.best, result.confident) == ({"servers": 5}, True)


def test_the_pareto_set_is_listed_in_order_and_marked():
    def three(design, rng):
        means = {"a": (2, 0, 1), "b": (0, 2, 1), "c": (3, 3, 3), "d": (1, 1, 0)}[design]
        return dict(zip("xyz", rng.normal(means, 0.2), strict=True)) | {"time": 1}

    result = select_best(three, list("abcd"), 200, objective=["x", "y", "z"])
    assert result.pareto == ["b", "d", "a"]
    assert result.to_frame()["standing"].tolist() == ["surely in"] * 2 + ["surely out", "surely in"]
    assert len(result.plot().axes) == 3
    assert select_best(three, list("abcd"), 200, objective=["max x", "max y"]).pareto == ["c"]


def test_another_question_carries_on_from_the_log_with_nothing_run_again(folder):
    select_best(simulate, DESIGNS, 300, objective="cost", log="runs.csv")
    logged = rows_of("runs.csv")
    assert list(logged[0]) == [
        "design",
        "cost",
        "wait",
        "idle",
        "time",
        "servers (known)",
        "servers (setting)",
        "replication",
    ]
    assert select_best(never, DESIGNS, 300, objective="wait", log="runs.csv").best["servers"] > 5
    more = select_best(simulate, DESIGNS, 900, log="runs.csv", **LIMITED)
    assert (more.best, more.time_spent) == ({"servers": 5}, 900)
    assert rows_of("runs.csv")[:300] == logged
    looser = plan("runs.csv", 9, objective="servers", constraints="wait <= 6.4")
    assert looser.best == "{'servers': 4}"
    means = pd.read_csv("runs.csv").groupby("design")["wait"].mean()
    np.testing.assert_allclose(more.outputs["wait"], means)
    problem = Replay.from_csv("runs.csv", outputs=["cost", "wait"])
    options = {"problem": problem, "budget": 2_000, "episodes": 9}
    assert evaluate("OCBAS-Custom-v0", "learned", **options, **LIMITED).pcs[0] == 1


def test_a_plan_spends_on_the_designs_near_the_limit():
    rng = np.random.default_rng(0)
    rows = [{"design": str(d)} | simulate(d, rng) for d in DESIGNS for _ in range(6)]
    found = plan(pd.DataFrame(rows), 100, **LIMITED)
    assert found.time.sum() == pytest.approx(100)
    assert found.time[2:4].sum() > 80


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ({"objective": "cots"}, "cots.*cost, wait, idle"),
        ({"objective": "cost", "constraints": "wait => 5"}, "Cannot read.*cost, wait, idle"),
        ({"objective": "cost", "constraints": "queue <= 5"}, "queue.*cost, wait, idle"),
    ],
)
def test_a_bad_name_lists_the_outputs_before_the_budget_is_spent(goal, message):
    calls = []
    with pytest.raises(InputError, match=message):
        select_best(lambda d, rng: calls.append(d) or simulate(d, rng), DESIGNS, 999, **goal)
    assert len(calls) == 1


def test_a_later_result_that_lacks_an_output_has_failed():
    def forgetful(design, rng):
        return {"cost": 1, "time": 1} if design["servers"] == 4 else simulate(design, rng)

    with pytest.raises(SimulatorError, match=r"4}.*no finite number for 'wait'.*cost"):
        select_best(forgetful, DESIGNS, 99, **LIMITED)


AWK = (
    "awk -v n={servers} -v s={seed} "
    "'BEGIN {{ srand(s); printf \"%s\", 3 * n + rand(), 22 / n + rand() - .5 }}'"
)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (r"{{\"cost\": %f, \"wait\": %f}}", {}),
        ("costs %f and waits %f", {"pattern": r"costs (?P<cost>\S+) and waits (?P<wait>\S+)"}),
    ],
)
def test_a_programs_outputs_are_its_json_fields_or_named_groups(text, options):
    program = Command(AWK % text, **options)
    goal = LIMITED | {"confidence": 0.9, "tolerance": {"cost": 1, "wait": 0.3}}
    assert select_best(program, DESIGNS, **goal).best == {"servers": 5}


def test_the_commands_take_the_flags(folder):
    flags = "--objective", "design", "--constraint", "wait <= 5", "--tolerance", "wait=0.2"
    (folder / "model.py").write_text(
        "def f(n, rng):\n    return {'wait': rng.normal(22 / n), 'time': 1}\n"
    )
    done = ocbas("select", "model:f", "--designs=3,4,5,6", "--budget=200", "--log=runs.csv", *flags)
    assert "Best feasible design: 5" in done.stdout
    assert [row["feasible"] for row in rows_of("results/selection/designs.csv")] == list("0011")
    assert "Best feasible design: 5" in ocbas("plan", "runs.csv", "--budget=9", *flags).stdout


def test_many_designs_print_on_one_screen():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"design": np.arange(60).repeat(5), "time": 1})
    table = table.assign(cost=rng.normal(table.design), wait=rng.normal(9 - table.design / 6))
    assert len(str(plan(table, 50, **LIMITED)).splitlines()) < 30


def test_the_expected_loss_of_two_designs_has_its_closed_form():
    values = np.random.default_rng(0).normal(size=400)
    values = (values - values.mean()) / values.std(ddof=1)
    table = pd.DataFrame({"design": ["a"] * 400 + ["b"] * 400, "value": [*values, *values + 0.05]})
    found = plan(table.assign(time=1, value=7 * table.value), 1)
    z = 0.05 / (2 / 400) ** 0.5
    exact = 7 * (2 / 400) ** 0.5 * (stats.norm.pdf(z) - z * stats.norm.sf(z))
    assert found.expected_loss == pytest.approx(exact, rel=0.01)
    assert f"The expected loss is {exact:.2f}." in str(found)


def test_a_known_value_is_known_in_any_letter_case():
    table = {"DESIGN": list("aabb"), "WAIT": [6, 7, 1, 2], "SIZE (KNOWN)": [1, 1, 2, 2], "TIME": 1}
    assert plan(pd.DataFrame(table), 9, objective="size", constraints="wait <= 5").known == ["size"]


def test_on_common_numbers_the_set_is_the_front_of_the_estimates_that_are_shown():
    def lucky(design, rng):
        luck, own = rng.normal(0, 10, 2), rng.normal(0, 0.3, (6, 2))[design]
        x, y = luck + own + [(0, 3), (1, 2), (2, 2.1), (3, 0), (4, 4), (2.1, 1.9)][design]
        return {"x": x, "y": -y, "time": 1}

    def front(x, y):
        return [i for i in np.argsort(x) if not ((x < x[i]) & (y > y[i])).any()]

    result = select_best(lucky, range(6), 200, objective=["x", "max y"], common=True)
    frame = result.to_frame()
    assert front(frame["paired x"].values, frame["paired y"].values) == result.pareto
    assert front(result.outputs["x"], result.outputs["y"]) != result.pareto
    assert "paired x" in str(result)
    drawn = frame.loc[result.pareto, ["paired x", "paired y"]].values
    lines = result.plot().axes[0].lines
    assert any(np.array_equal(line.get_xydata(), drawn) for line in lines)
