"""Names, per cent and settings are read as the user meant them, or the doubt is said."""

import numpy as np
import pandas as pd
import pytest

from helpers import rows_of
from in_process import ocbas
from ocbas_gym import Command, InputError, evaluate, plan, select_best
from ocbas_gym.problems import Normal

pytestmark = pytest.mark.usefixtures("folder")


def simulator(means):
    """`means` gives each output's, by design."""
    return lambda d, rng: {name: rng.normal(m[d], 0.1) for name, m in means.items()} | {"time": 1}


def log_of(means, runs=5):
    rng, simulate = np.random.default_rng(0), simulator(means)
    designs = range(len(next(iter(means.values()))))
    return pd.DataFrame([{"design": d} | simulate(d, rng) for d in designs for _ in range(runs)])


def live(means, **asked):
    return select_best(simulator(means), range(3), 30, **asked).best


def resumed(means, **asked):
    select_best(simulator(means), range(3), 15, log="runs.csv", **asked)
    result = select_best(simulator(means), range(3), 30, log="runs.csv", **asked)
    assert len(rows_of("runs.csv")) == 30
    return result.best


def planned(means, **asked):
    return int(plan(log_of(means), 9, **asked).best)


ROUTES = pytest.mark.parametrize("best_by", [live, resumed, planned])
WAITS = {"wait": [1, 2, 3], "max wait": [6, 4, 5]}


@ROUTES
@pytest.mark.parametrize(
    ("outputs", "asked", "best"),
    [
        (["max wait"], {"objective": "max wait"}, 1),
        (["max wait"], {"objective": "Max Wait"}, 1),
        (["max wait"], {"objective": "max wait", "maximize": True}, 0),
        (["max wait"], {"objective": "max wait", "tolerance": {"max wait": 0.1}}, 1),
        (["wait"], {"objective": "max wait"}, 2),
        (WAITS, {"objective": "min max wait"}, 1),
        (WAITS, {"objective": "max max wait"}, 0),
        (WAITS, {"objective": "maximize wait"}, 2),
        (WAITS, {"objective": "wait", "constraints": "max wait <= 5.5"}, 1),
    ],
)
def test_an_outputs_name_is_matched_before_a_direction_is(best_by, outputs, asked, best):
    assert best_by({name: WAITS[name] for name in outputs}, **asked) == best


@ROUTES
def test_two_readings_are_refused_with_the_way_to_write_each(best_by):
    with pytest.raises(InputError, match=r"two readings.*'min max wait'.*'maximize wait'"):
        best_by(WAITS, objective="max wait")


def test_an_environment_reads_names_in_the_same_way():
    options = {"budget": 300, "episodes": 2, "objective": "max wait"}
    with pytest.raises(InputError, match="two readings"):
        evaluate("OCBAS-Custom-v0", "ea", problem=Normal(WAITS, 0.1), **options)


@ROUTES
@pytest.mark.parametrize("limit", ["cars with [delay > 5] <= 7", "7 >= cars with [delay > 5]"])
def test_a_name_may_hold_a_comparison(best_by, limit):
    means = {"cost": [1, 2, 3], "cars with [delay > 5]": [9, 6, 3]}
    assert best_by(means, objective="cost", constraints=limit) == 1


def total_cost(design, rng):
    return {"cost": design["Cost"] + rng.normal(500 / design["Cost"]), "time": 1}


@pytest.mark.parametrize(("limit", "best"), [([], 20), (["Cost <= 10"], 10)])
def test_a_key_does_not_hide_an_output_that_differs_in_case(limit, best):
    asked = {"objective": "cost", "constraints": limit}
    designs = [{"Cost": cost} for cost in (5, 10, 20, 40)]
    for budget in (30, 60):
        result = select_best(total_cost, designs, budget, log="runs.csv", **asked)
        assert result.best == {"Cost": best}
    assert plan("runs.csv", 9, **asked).best == str({"Cost": best})


def test_a_name_that_matches_two_only_by_case_is_refused():
    with pytest.raises(InputError, match="It could be 'Cost' or 'cost'"):
        select_best(total_cost, [{"Cost": 5}, {"Cost": 9}], 30, objective="COST")


def test_an_output_with_a_keys_name_is_refused_even_if_its_first_values_agree():
    def simulate(design, rng):
        return {"overtime": min(design["overtime"], rng.random()), "wait": rng.random(), "time": 1}

    designs = [{"overtime": hours} for hours in (0, 2, 4)]
    with pytest.raises(InputError, match="both a known value of the designs and an output"):
        select_best(simulate, designs, 60, objective="wait", constraints="overtime <= 3")


SERVICE = {"cost": [1, 2, 3], "service": [89, 92, 95]}


@ROUTES
def test_a_limit_in_per_cent_on_results_from_0_to_100_is_pointed_out(best_by):
    with pytest.warns(UserWarning, match="write the limit as 94, with no % sign"):
        best_by(SERVICE, objective="cost", constraints="service >= 94%")


def test_such_an_answer_is_never_sure_and_the_advice_gives_the_right_one():
    asked = {"objective": "cost", "confidence": 0.95}
    with pytest.warns(UserWarning, match="94%"):
        assert not plan(log_of(SERVICE), constraints="service >= 94%", **asked).confident
    assert plan(log_of(SERVICE), constraints="service >= 94", **asked).best == "2"


def test_results_with_a_per_cent_sign_are_fractions():
    log = log_of(SERVICE).assign(service=lambda t: t.service.round(1).astype(str) + "%")
    result = plan(log, 9, objective="cost", constraints="service >= 94%")
    assert result.best == "2"
    np.testing.assert_allclose(result.outputs["service"], [0.89, 0.92, 0.95], atol=0.002)
    with pytest.warns(UserWarning, match="Write 94% if that is meant"):
        plan(log, 9, objective="cost", constraints="service >= 94")
    log.loc[3, "service"] = "88"
    with pytest.raises(InputError, match="'88' has no % sign"):
        plan(log, 9, objective="cost", constraints="service >= 94%")


def test_a_programs_per_cent_sign_is_read_in_the_same_way():
    script = "echo served {design}.{seed}% in 1"
    model = Command(script, pattern=r"served (?P<served>\S+) in (?P<time>\S+)")
    asked = {"objective": "design", "policy": "ea"}
    assert select_best(model, [89, 95], 12, constraints="served >= 94%", **asked).best == 95
    with pytest.warns(UserWarning, match="Write 94% if that is meant"):
        select_best(model, [89, 95], 12, constraints="served >= 94", **asked)


def test_a_setting_in_a_log_is_pointed_out_and_is_exact_once_it_is_marked():
    log = log_of({"profit": [1, 2, 3]}).assign(seed=range(900, 915), horizon=365)
    log = log.assign(**{"run number": range(15), "rate": np.repeat([60, 125, 153], 5)})
    asked = {"objective": "max profit", "constraints": "rate <= 150"}
    with pytest.warns(UserWarning, match=r"head its column 'rate \(known\)'.*--design-column"):
        table = str(plan(log, 9, **asked))
    table, _, left_out = table.partition("Not shown:")
    assert all(name in left_out and name not in table for name in ("seed", "horizon", "run number"))
    for marked in (
        plan(log.rename(columns={"rate": "rate (known)"}), 9, **asked),
        plan(log, 9, design_column=["design", "rate"], **asked),
    ):
        assert (marked.best_index, marked.replications[2], marked.warnings) == (1, 0, [])
        assert "The choice meets rate <= 150" in str(marked)


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ("cost + wait <= 25", "Work this one out in the simulator"),
        ("wait <= 1.05 * baseline", "measure the baseline first"),
        ("wait <= 5 and cost <= 9", "a constraint of its own"),
        ("1 <= wait <= 5", "a constraint of its own"),
    ],
)
def test_a_limit_that_cannot_be_read_is_refused_with_the_way_to_say_it(limit, cause):
    with pytest.raises(InputError, match=cause):
        planned({"cost": [1, 2], "wait": [2, 1]}, objective="cost", constraints=limit)


def test_a_plain_pair_is_not_taken_for_two_objectives():
    with pytest.raises(InputError, match="Return a dict"):
        select_best(lambda d, rng: (rng.random(), 1), [1, 2], 9, objective=["cost", "wait"])


def test_a_plain_tolerance_goes_with_an_objective_that_begins_with_max():
    log_of({"max wait": [6, 4, 5], "cost": [1, 2, 3]}).to_csv("runs.csv", index=False)
    flags = "--budget=9", "--constraint=cost <= 9", "--tolerance=0.1", "--tolerance=cost=0.2"
    done = ocbas("plan", "runs.csv", "--objective=max wait", *flags)
    assert "Best feasible design: 1" in done.stdout
