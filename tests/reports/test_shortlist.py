"""Who stays a candidate among many designs, and when a PCS is given."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from made_up import planned, true_means
from scipy.stats import t

from helpers import standard_error
from ocbas_gym import plan


def planned_from(runs, **options):
    """`runs` has each design's results, by output."""
    log = pd.concat(pd.DataFrame(own).assign(design=n, time=1) for n, own in enumerate(runs))
    with warnings.catch_warnings(action="ignore"):
        return plan(log, 10, **options)


@pytest.mark.parametrize("factors", [False, True])
@pytest.mark.parametrize("goal", ["limit", "pareto"])
def test_no_rival_has_its_whole_interval_past_a_limit(goal, factors):
    result = planned(120, goal, factors, constraints="wait <= 5")
    frame = result.to_frame()
    is_past = frame["mean wait"] - frame["margin of wait"] > 5
    assert frame.candidate[frame.standing == "not tried"].all()  # whatever is predicted of it
    assert is_past.sum() > 10
    assert not frame.candidate[is_past].any()
    cost, wait = true_means(120)
    assert frame.candidate[np.where(wait <= 5, cost, np.inf).argmin()]


def test_a_best_design_that_lies_on_its_limit_stays_a_candidate():
    rng, trials = np.random.default_rng(0), 200
    kept = 0
    for _ in range(trials):
        runs = [
            {"cost": rng.normal(9 * n, 1, 5), "wait": rng.normal(5 - 9 * n, 1, 5)} for n in (0, 1)
        ]
        kept += planned_from(runs, objective="cost", constraints="wait <= 5").verdict.candidates[0]
    assert 0.95 - 2 * standard_error(0.95, trials) < kept / trials < 1


def test_a_long_tail_toward_the_limit_widens_an_interval_and_does_not_rule_out():
    """Each serves 5 on average, and often seems by Student's interval to serve less."""
    served = 4 + np.random.default_rng(0).lognormal(-0.72, 1.2, (300, 12))
    runs = [{"price (known)": n, "served": own} for n, own in enumerate(served)]
    frame = planned_from(runs, objective="price", constraints="served >= 5").to_frame()
    student = t.ppf(0.975, 11) * served.std(axis=1, ddof=1) / 12**0.5
    seems_to_fail = served.mean(axis=1) + student < 5
    assert seems_to_fail.mean() > 0.12 and frame.candidate.mean() > 0.95
    highest = frame["mean served"] + frame["margin of served"]
    assert (highest[frame.candidate == 1] >= 5).all()
    is_plain = ~seems_to_fail & (frame.standing != "chosen")
    np.testing.assert_allclose(frame["margin of served"][is_plain], student[is_plain])


def test_a_large_study_needs_a_tolerance_on_an_undecided_limit_to_have_a_pcs():
    spread = np.linspace(-1, 1, 20)
    waits = [5.1, *[3] * 110]
    runs = [{"cost": 9 * n + spread, "wait": wait + spread} for n, wait in enumerate(waits)]
    asked = {"objective": "cost", "constraints": "wait <= 5"}
    exact = planned_from(runs, **asked)
    assert math.isnan(exact.pcs) and "Give that limit a tolerance." in " ".join(str(exact).split())
    assert "lie almost exactly on a limit" in exact.html()
    assert planned_from(runs, **asked, tolerance={"wait": 0.5}).pcs > 0.99
    assert planned_from(runs[:9], **asked).pcs == pytest.approx(0.5, abs=0.03)  # as for a tie


def test_a_pcs_is_not_near_one_while_a_limit_is_undecided():
    """By its own three runs the choice is far inside, but forty others are as near by luck."""
    spread = np.array([-1.0, 0, 1])
    runs = [{"cost": 9 * n + spread, "wait": 3.4 + spread} for n in range(41)]
    result = planned_from(runs, objective="cost", constraints="wait <= 5")
    assert "Whether the choice meets wait <= 5 is undecided" in str(result)
    assert result.pcs <= 0.95


def crowd(size, behind):
    """One design has had many runs, ten are far behind it, and the rest have had two each."""
    rng = np.random.default_rng(0)
    well_run = [{"value": rng.normal(2.0 * (n > 0), 1, 60)} for n in range(11)]
    return well_run + [{"value": behind + np.array([-0.7, 0.7])} for _ in range(size)]


def test_there_is_no_pcs_where_a_crowd_of_little_run_designs_would_decide_it():
    result = planned_from(crowd(200, behind=1.5))
    assert result.best == "0" and math.isnan(result.pcs) and math.isnan(result.expected_loss)
    assert "No probability is given" in " ".join(str(result).split())
    assert "most designs have too few runs" in result.html()


def test_a_crowd_that_is_far_behind_or_a_small_study_has_its_pcs():
    assert planned_from(crowd(200, behind=900)).pcs > 0.9
    assert 0 < planned_from(crowd(50, behind=1.5)).pcs < 0.5


def test_a_low_pcs_is_given_where_the_main_rivals_are_the_reason():
    spread = np.linspace(-1, 1, 50)
    tied = [{"value": spread + n / 1e6} for n in range(4)]
    far = [{"value": 900 + spread[::49]} for _ in range(200)]
    assert planned_from(tied + far).pcs == pytest.approx(1 / 4, abs=0.02)
