"""Section III against the engine's own simulation."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import optimize, special, stats

from helpers import standard_error
from ocbas_gym import InputError, allocate, evaluate, theory
from ocbas_gym.problems import Normal

pytestmark = pytest.mark.compiled

UNIFORM = np.full(19, 1 / 19)


def simulated(time, episodes=2_000):
    """Replication counts, and errors of the sample means, after this time on Uniform."""
    envs = gym.make_vec("OCBAS-Uniform-v0", episodes, warmup=time, budget=10 * time, shuffle=False)
    envs.reset(seed=0)
    raw = envs.statistics
    return raw.replications.ravel(), (raw.means - np.arange(10)).ravel()


def test_lemmas_1_and_2_by_hand():
    # Within 3 units: two runs unless both take 2, and three only if all take 1.
    np.testing.assert_allclose(theory.replications_tail([0.5, 0.5], 3), [1, 1, 0.75, 0.125, 0])
    np.testing.assert_allclose(theory.replications_pmf([0.5, 0.5], 3.9), [0, 0.25, 0.625, 0.125])
    assert theory.replications_pmf({10: 1}, 1_000).tolist() == [0] * 100 + [1]
    assert theory.replications_pmf({10: 1}, 0).tolist() == [1]


@pytest.mark.parametrize("time", [7, 50, 600])
def test_lemmas_1_and_2_match_the_engine(time):
    counts, _ = simulated(time)
    pmf, tail = theory.replications_pmf(UNIFORM, time), theory.replications_tail(UNIFORM, time)
    seen = np.bincount(counts, minlength=len(pmf)) / len(counts)
    assert (np.abs(seen - pmf) <= 4.5 * standard_error(pmf, len(counts)) + 2 / len(counts)).all()
    assert np.abs(seen[::-1].cumsum()[::-1] - tail[:-1]).max() < 2.2 / len(counts) ** 0.5


@pytest.mark.parametrize("time", [12, 40])
def test_theorem_1_matches_the_engine(time):
    counts, errors = simulated(time)
    prior = stats.norm(1, 20)
    errors = np.where(counts == 0, prior.rvs(len(errors), random_state=0), errors)
    mixture = stats.kstest(
        errors, lambda x: theory.posterior_cdf(x, 0, 6, UNIFORM, time, prior.cdf)
    )
    limit = stats.kstest(errors, lambda x: theory.gaussian_limit_cdf(x, 0, 6, UNIFORM, time))
    assert mixture.pvalue > 1e-3
    assert limit.statistic > mixture.statistic


def test_lemma_3_holds_for_a_long_time():
    _, errors = simulated(2_000)
    x = np.linspace(-2, 2, 41)
    limit = theory.gaussian_limit_cdf(x, 0, 6, UNIFORM, 2_000)
    np.testing.assert_allclose(theory.posterior_cdf(x, 0, 6, UNIFORM, 2_000), limit, atol=1e-3)
    assert (
        stats.kstest(errors, lambda x: theory.gaussian_limit_cdf(x, 0, 6, UNIFORM, 2_000)).pvalue
        > 1e-3
    )


@pytest.mark.parametrize(("means", "slack"), [([0, 1], 0), ([0, 1, 1.2, 2], 0.03)])
def test_the_apcs_is_a_tight_lower_bound_on_the_engines_pcs(means, slack):
    times, episodes = np.array([4, 10, 6, 8])[: len(means)], 40_000
    options = {
        "problem": Normal(means, 6, times),
        "budget": 1_500 * len(means),
        "episodes": episodes,
    }
    pcs = evaluate("OCBAS-Custom-v0", "ea", **options).pcs[0]
    bound, noise = theory.apcs(means, 36, times, 1_500), 4 * standard_error(pcs, episodes)
    assert bound - noise < pcs < bound + slack + noise


def log_miss(shares, means, variances, times, budget):
    """log(1 - APCS) with the first design best, in a form that does not round to log 0."""
    errors = np.multiply(variances, times) / (budget * shares)
    gaps = np.subtract(means[1:], means[0])
    return special.logsumexp(special.log_ndtr(-gaps / np.sqrt(errors[0] + errors[1:])))


def best_shares(*problem):
    found = optimize.minimize(
        lambda x: log_miss(special.softmax(x), *problem), np.zeros(len(problem[0]))
    )
    return special.softmax(found.x)


def test_theorem_2_maximises_the_apcs_at_a_large_budget():
    # Equation (3) drops the best design's standard error, so it needs that to be the small one.
    problem = np.arange(8), [0.01, 1, 9, 4, 16, 9, 25, 36], [1, 10, 5, 20, 3, 8, 12, 6]
    shares = allocate(*problem, 1)
    assert np.exp(log_miss(shares, *problem, 500)) == pytest.approx(
        1 - theory.apcs(*problem, 500 * shares)
    )
    np.testing.assert_allclose(best_shares(*problem, 100_000), shares, rtol=0.02)


def test_theorem_2_is_exact_for_two_designs():
    problem = [0, 1], [4, 1], [2, 10]
    np.testing.assert_allclose(best_shares(*problem, 1_000), allocate(*problem, 1), atol=1e-4)


def test_theorem_2_is_only_an_approximation_on_the_papers_own_designs():
    problem = np.arange(10), np.full(10, 36), np.full(10, 10)
    shares = allocate(*problem, 1)
    for budget in (1e6, 1e7):
        best = best_shares(*problem, budget)
        efficiency = log_miss(shares, *problem, budget) / log_miss(best, *problem, budget)
        assert 0.85 < efficiency < 0.92


def test_bad_input_is_named():
    with pytest.raises(InputError, match="sum to 1"):
        theory.replications_pmf([0.5, 0.2], 10)
    with pytest.raises(InputError, match="A time must be"):
        theory.replications_pmf({0: 1}, 10)
    with pytest.raises(InputError, match="needs prior_cdf"):
        theory.posterior_cdf(0, 0, 1, UNIFORM, 5)
