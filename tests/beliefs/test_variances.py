"""Wild designs, rare events and ties."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from helpers import observation_of, paired_gain
from ocbas_gym import compare, evaluate, select_best
from ocbas_gym.env.observation.unpack import unpack
from ocbas_gym.inference.beliefs.one_output.posterior import chance_that_best
from ocbas_gym.inference.beliefs.one_output.variances import steady_variances
from ocbas_gym.problems import Normal, Replay
from ocbas_gym.support.compiling import fast_math

pytestmark = pytest.mark.compiled

CUSTOM = "OCBAS-Custom-v0"


def steady(means, variances, counts):
    """In the values' own unit."""
    estimates = unpack(observation_of(means, variances, counts).reshape(-1, 1))
    unit = np.max(variances) / estimates.variance[np.argmax(variances), 0]
    return steady_variances(estimates).steady.ravel() * unit


def zero_one(rates, maximize):
    values = np.concatenate([np.arange(1_000) < 1_000 * rate for rate in rates]).astype(float)
    design = np.repeat(range(len(rates)), 1_000)
    return Replay(list(map(str, range(len(rates)))), design, values, np.ones(len(values)), maximize)


@pytest.mark.parametrize("size", [1e3, 1e9])
def test_wild_designs_leave_the_others_variances_alone(size):
    tame = steady([0, 0.2, 0.5], [1, 3, 2], 8)
    found = steady([0, 0.2, 0.5, *[size] * 5], [1, 3, 2, *[size**2] * 5], 8)
    np.testing.assert_allclose(found[:3], tame, rtol=1e-3)


def test_no_spread_is_not_taken_for_certainty():
    assert steady([0, 0.02], [0, 0.02], 500)[0] == pytest.approx(0.02, rel=1e-5)
    assert steady([0, 1, 1.1], [1e-9, 1, 1], [2, 50, 50])[0] > 0.5  # two results close by chance


@pytest.mark.parametrize("name", ["learned", "kg", "ttts"])
def test_wild_designs_cost_a_policy_no_more_than_tame_poor_ones(name):
    def correct(mean, std):
        problem = Normal([0, 0.3, 1, 2, 3, mean, mean], [2] * 5 + [std] * 2, 1)
        return evaluate(CUSTOM, name, problem=problem, budget=700, episodes=2_000).pcs[0]

    assert correct(2e9, 2e9) > correct(11, 2) - 0.02


def test_a_wild_design_leaves_the_reported_pcs_alone():
    def pcs(penalty):
        def simulate(design, rng):
            return rng.normal(design / 4) + penalty * (design == 3) * rng.exponential(), 1

        return select_best(simulate, range(4), 400, policy="ea").pcs

    assert pcs(1e9) == pytest.approx(pcs(9), abs=0.01)


@pytest.mark.parametrize("maximize", [True, False])
def test_rare_events_are_no_trap(maximize):
    problem = zero_one([0.01, 0.02, 0.03, 0.04, 0.05], maximize)
    names = ["ea", "learned", "aoap"]
    result = compare(CUSTOM, names, problem=problem, budgets=[400, 3_000], episodes=2_000)
    for name in names[1:]:
        gain, error = paired_gain(result, name, "ea")
        assert gain[0] > -3 * error[0]
        assert gain[1] > 3 * error[1]


@given(st.integers(2, 8), st.integers(0, 1_000))
def test_one_designs_chance_agrees_with_quadrature_however_unlike_the_errors(designs, seed):
    rng = np.random.default_rng(seed)
    means, errors = rng.normal(size=(designs, 1)), 10 ** rng.uniform(-2, 1, (designs, 1))
    x = np.linspace(-7, 7, 40_001)
    above = stats.norm.sf(means[0] + errors[0] * x, means[1:], errors[1:]).prod(axis=0)
    exact = integrate.trapezoid(stats.norm.pdf(x) * above, x)
    assert chance_that_best(means, errors, np.array([0]))[0] == pytest.approx(exact, abs=0.005)


def test_the_fast_log_and_exp_have_float32s_precision():
    both = numba.njit(lambda x: (fast_math.log(x), fast_math.exp(x)))
    for x in np.geomspace(1e-30, 79, 300):
        np.testing.assert_allclose(both(x), (np.log(x), np.exp(x)), rtol=1e-5, atol=2e-7)


def test_the_fast_log_and_exp_give_the_same_bits_plain_and_compiled():
    def both(x):
        return fast_math.log(x), fast_math.exp(x)

    rng = np.random.default_rng(0)
    edges = [0, 1, np.inf, -np.inf, np.nan, 2**0.5, 2**-0.5, np.nextafter(np.float32(2**-0.5), 0)]
    values = np.array([*np.exp(rng.normal(0, 40, 500)), *rng.normal(0, 30, 500), *edges])
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(list(map(both, values)), list(map(numba.njit(both), values)))
