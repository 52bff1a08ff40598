"""A deadline in the environments, and Theorem 2 under one."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import optimize

from helpers import paired_gain, play
from ocbas_gym import InputError, Observation, allocate, compare, evaluate, theory
from ocbas_gym.policies import OCBAS, CappedOCBAS, Learned, Rule

pytestmark = pytest.mark.compiled

UNIFORM = "OCBAS-Uniform-v0"


def test_a_step_lasts_as_long_as_its_largest_grant():
    env = gym.make(UNIFORM, deadline=200, shuffle=False)
    seen = Observation(env.reset(seed=0)[0])
    assert (seen.deadline_left, seen.cap) == pytest.approx((150 / 500, 150 / 9_500))
    shares = [0.6, 0.4] + [0] * 8
    assert [env.step(shares)[2] for _ in range(2)] == [False, False]
    *_, over, _, info = env.step(shares)  # 30 are left of the 60 that it would take
    assert (over, info["elapsed"], info["time_spent"]) == (True, 200, pytest.approx(750))
    assert env.unwrapped.statistics.time_granted[:3] == pytest.approx([200, 150, 50])


@pytest.mark.parametrize("policy", [OCBAS(), CappedOCBAS(), Learned()], ids=repr)
@pytest.mark.parametrize("options", [{}, {"top": 2, "tolerance": 1, "confidence": 0.8}])
def test_a_deadline_that_never_binds_changes_nothing(policy, options):
    with_one, without = (
        play(gym.make(UNIFORM, budget=3_000, deadline=deadline, **options), policy, seed=3)
        for deadline in (3_000, None)
    )
    np.testing.assert_array_equal(with_one[0], without[0])
    assert with_one[2]["selected"] == without[2]["selected"]


@pytest.mark.parametrize(
    ("env_id", "policy"),
    [
        (UNIFORM, Learned()),
        (UNIFORM, CappedOCBAS()),
        (UNIFORM, Rule(lambda seen: seen.leads)),
        ("OCBAS-Ladder-v0", Learned()),
    ],
)
def test_a_policy_that_heeds_it_spends_the_whole_budget_in_time(env_id, policy):
    info = play(gym.make(env_id, budget=3_000, deadline=600), policy, seed=0)[2]
    assert info["time_spent"] == pytest.approx(3_000, rel=1e-4)
    assert info["elapsed"] <= 600


def test_the_default_beats_equal_allocation_and_ocbas():
    options = {"budgets": [5_000], "deadline": 1_000, "episodes": 2_000}
    result = compare(UNIFORM, ["ea", "ocbas", "learned"], **options)
    for rule in ("ea", "ocbas"):
        gain, error = paired_gain(result, "learned", rule)
        assert gain > 0.04 - 3 * error > 0


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # older SciPy's optimiser
@pytest.mark.parametrize("part", [1 / 4, 1 / 5, 1 / 6, 1 / 8])
def test_the_capped_split_is_as_good_as_a_numerical_optimum(part):
    means, budget = np.arange(10.0), 5_000

    def apcs(shares):
        return theory.apcs(means, 36, 10, budget * shares)

    best = optimize.minimize(
        lambda shares: -apcs(shares),
        np.full(10, 0.1),
        bounds=[(1e-6, part)] * 10,
        constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1},
        tol=1e-12,
    )
    capped = allocate(means, 36, 10, budget, deadline=part * budget)
    assert (capped.sum(), capped.max()) == pytest.approx((budget, part * budget))
    assert -best.fun - 0.001 < apcs(capped / budget) <= -best.fun + 1e-9


def test_the_contenders_view_shows_the_cap():
    env = gym.make(UNIFORM, deadline=2_000, view="contenders")
    assert env.reset(seed=0)[0][42] == pytest.approx(1_950 / 9_500)


@pytest.mark.parametrize(
    ("policy", "deadline", "message"),
    [
        ("ocba", 2_000, "does not work with"),
        ("ea", 40, "nothing after the warm-up"),
        ("ea", -1, "deadline"),
    ],
)
def test_a_deadline_that_cannot_serve_is_refused(policy, deadline, message):
    with pytest.raises(InputError, match=message):
        evaluate(UNIFORM, policy, deadline=deadline)
