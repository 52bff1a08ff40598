"""The priors of a family, and the policies, forks and live studies that use them."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import integrate, stats

from ocbas_gym import Grid, InputError, compare, evaluate, select_best
from ocbas_gym.errors import DataWarning
from ocbas_gym.inference.family.gaussian import Gaussian
from ocbas_gym.inference.family.sample import compression_for
from ocbas_gym.inference.family.times import RunTimes
from ocbas_gym.policies import Lookup, Prior
from ocbas_gym.policies.family.knowledge_gradient import Lookahead
from ocbas_gym.problems import Family, Normal

CUSTOM = "OCBAS-Custom-v0"
GRID = Grid(x=range(8), y=range(10, 90, 10))


def random_gaussian(rng, designs=6):
    return Gaussian(rng.normal(size=designs), rng.normal(size=(designs, 3)), rng.random(designs))


def dense(root, own):
    return root @ root.T + np.diag(own)


def test_the_posterior_is_that_of_plain_linear_algebra():
    rng = np.random.default_rng(0)
    prior = random_gaussian(rng)
    values, noise = rng.normal(size=6), np.array([0.5, np.inf, 0, 2, np.inf, np.inf])
    found = prior.given(values[None], noise[None])
    seen, covariance = noise < np.inf, dense(prior.basis, prior.own)
    of_the_seen = covariance[np.ix_(seen, seen)] + np.diag(noise[seen])
    gain = covariance[:, seen] @ np.linalg.inv(of_the_seen)
    np.testing.assert_allclose(found.mean[0], prior.mean + gain @ (values - prior.mean)[seen])
    expected = covariance - gain @ covariance[seen]
    np.testing.assert_allclose(found.covariance_with(np.arange(6)[None])[0], expected, atol=1e-12)
    density = stats.multivariate_normal(prior.mean[seen], of_the_seen).logpdf(values[seen])
    assert prior.log_likelihood(values, noise) == pytest.approx(density + 1.5 * np.log(2 * np.pi))


def test_a_fit_recovers_the_covariance_though_values_are_missing():
    rng = np.random.default_rng(1)
    basis = rng.normal(size=(12, 2))
    values = rng.normal(size=(2_000, 2)) @ basis.T + 0.05 * rng.normal(size=(2_000, 12))
    values[rng.random(values.shape) < 0.2] = np.nan
    fitted = Gaussian.fitted(values, np.full(2_000, 1 / 2_000), rank=2)
    np.testing.assert_allclose(dense(fitted.basis, fitted.own), basis @ basis.T, atol=0.2)


def test_lognormal_costs_are_compressed_and_gaussian_ones_are_not():
    values = np.random.default_rng(2).normal(size=(400, 20))
    for costs in (values, np.exp(values)):
        assert abs(stats.skew(compression_for(costs).forward(costs).ravel())) < 1
    assert compression_for(values).radius > np.ptp(values)


def test_the_knowledge_gradient_of_two_designs_is_exact_also_after_an_assumed_run():
    prior = random_gaussian(np.random.default_rng(3), designs=2)
    noise = np.array([[0.7, 0.2]])
    posterior = prior.given(np.zeros((1, 2)), np.full((1, 2), np.inf))
    lookahead = Lookahead(posterior, noise, np.ones((1, 2), bool))
    covariance = dense(prior.basis, prior.own)
    for _ in range(2):
        for design, value in enumerate(lookahead.values()[0]):
            slopes = covariance[design] / np.sqrt(covariance[design, design] + noise[0, design])
            z = np.linspace(-9, 9, 20_001)
            least = (prior.mean + z[:, None] * slopes).min(axis=1)
            gain = prior.mean.min() - integrate.trapezoid(least * stats.norm.pdf(z), z)
            assert value == pytest.approx(gain, rel=1e-3, abs=1e-9)
        lookahead.assume(np.array([1]))
        covariance -= np.outer(slopes, slopes)


def test_a_run_under_way_has_a_truncated_lognormal_time():
    runs = RunTimes(np.array([-1.0]), np.array([0.8]), np.array([0.6]))
    logs = stats.truncnorm((np.log(0.6) + 1) / 0.8, np.inf, -1, 0.8)
    assert runs.remaining(0.6) == pytest.approx(np.exp(logs.ppf(0.6)) - 0.6)
    assert runs.chance_to_end(np.array([0.3])) == pytest.approx(logs.cdf(np.log(0.9)))
    assert np.ravel(runs.likely_logs()) == pytest.approx([logs.mean(), logs.var()])


@pytest.mark.compiled
def test_prior_gains_from_reading_the_times_and_from_its_training():
    policies = ["prior", "prior-blind", "ocbas"]
    found = compare("OCBAS-Tuning-v0", policies, split="validation", budgets=0.1, episodes=44)
    assert found["prior"].pcs > max(found[name].pcs for name in policies[1:]) + 0.1
    assert (
        found["prior"].held_out
        and evaluate("OCBAS-Learners-v0", "fixed", episodes=2).held_out is False
    )


def bowl(centre):
    return np.array(
        [
            (x - centre[0]) ** 2 + (y / 10 - 1 - centre[1]) ** 2 / 4
            for x, y in map(dict.values, GRID)
        ]
    )


@pytest.fixture(scope="module")
def family():
    centres = np.random.default_rng(0).uniform(0, 7, (600, 2))
    tasks = [Normal(bowl(centre), 0.3, 1, time_law="constant", factors=GRID) for centre in centres]
    return Family(tasks, budget=12, tolerance=0.3)


@pytest.mark.compiled
@pytest.mark.parametrize("policy", [Prior, Lookup])
@pytest.mark.parametrize("options", [{}, {"action": "design"}, {"grant": "time"}, {"common": True}])
def test_twelve_runs_of_64_designs_find_the_best_of_a_known_kind(family, policy, options):
    result = evaluate(CUSTOM, policy(family), problem=family, split="test", episodes=40, **options)
    assert result.pcs[0] > 0.7 and result.held_out


@pytest.mark.compiled
def test_a_prior_knows_only_the_instances_that_it_is_given():
    """Even tasks are best in their first design, and odd ones in their last."""
    rng = np.random.default_rng(0)
    slopes = [np.arange(6.0)[:: (-1) ** task] + rng.normal(0, 0.1, 6) for task in range(20)]
    tasks = Family([Normal(each, 0.3, 1) for each in slopes], budget=6, splits=["train"] * 20)
    for first, best in ((0, 0), (1, 5)):
        assert Prior(tasks, instances=range(first, 20, 2)).costs.gaussian.mean.argmin() == best
    with pytest.raises(InputError, match="instances must list"):
        Prior(tasks, instances=[3, 20])


@pytest.mark.compiled
def test_an_agent_is_about_as_often_right_in_forks_as_in_the_episodes(family):
    agent = Lookup(family)
    env = gym.make(CUSTOM, problem=family, split="test", view="table", answer="agent")

    def right_in(forks):
        table, over = forks.reset()[0], np.zeros(1, bool)
        while not over.all():
            table, rewards, over, _, _ = forks.step(agent.predict(table)[0])
        return rewards.mean()

    shares = []
    for seed in range(12):
        table = env.reset(seed=seed)[0]
        for _ in range(5):
            table = env.step(agent.predict(table)[0])[0]
        shares.append([right_in(env.unwrapped.fork(20, seed, prior)) for prior in (None, False)])
    with_the_prior, flat = np.mean(shares, axis=0)
    in_episodes = evaluate(CUSTOM, agent, problem=family, split="test", episodes=200).pcs[0]
    assert with_the_prior == pytest.approx(in_episodes, abs=0.15) and flat < in_episodes - 0.3


@pytest.mark.compiled
def test_a_fork_takes_a_prior_from_its_caller_in_any_order_of_the_designs(family):
    truth = bowl([2, 5])
    problem = Normal(truth, 0.3, 1, time_law="constant", factors=GRID)
    env = gym.make(CUSTOM, problem=problem, budget=30, step_replications=12, truth=True)
    env.reset(seed=0)
    info = env.step(np.ones(64))[4]
    drawn = env.unwrapped.fork(50, 0, prior=family).reset()[1]["true_means"]
    assert np.abs(drawn.mean(axis=0) - info["true_means"]).max() < 0.1 * truth.max()
    with pytest.raises(InputError, match="a family with this problem's designs"):
        env.unwrapped.fork(2, prior="OCBAS-Learners-v0")


def simulate(design, rng):
    return rng.normal((design["x"] - 5) ** 2 + (design["y"] / 10 - 3) ** 2 / 4, 0.3), 1


@pytest.mark.compiled
@pytest.mark.filterwarnings("ignore:There are fewer than two")
@pytest.mark.parametrize(
    "grid",
    [GRID, Grid(y=range(10, 90, 10), x=range(8)), Grid(x=range(7, -1, -1), y=range(10, 90, 10))],
)
def test_live_its_answer_runs_whatever_the_order_of_the_factors(family, grid):
    """Lookup runs the corners, which tell the instances apart, and never its own answer."""
    for seed in range(3):
        result = select_best(simulate, grid, 20, policy=Lookup(family), tolerance=0.3, seed=seed)
        assert result.best["x"] == 5 and abs(result.best["y"] - 30) <= 10
        assert result.replications[result.best_index] and result.time_spent == 20


@pytest.mark.compiled
@pytest.mark.filterwarnings("ignore:There are fewer than two")
def test_live_other_levels_are_warned_of(family):
    with pytest.warns(DataWarning, match="trained on other designs"):
        select_best(simulate, Grid(x=range(8), y=range(8)), 12, policy=Lookup(family))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: evaluate("OCBAS-Uniform-v0", "prior"), "is no family"),
        (lambda: evaluate("OCBAS-Learners-v0", "prior", shuffle=True), "Leave shuffle out"),
        (lambda: evaluate("OCBAS-Learners-v0", "lookup", top=2), "the one best design"),
        (lambda: evaluate("OCBAS-Tuning-v0", Prior("OCBAS-Learners-v0")), "other designs"),
        (lambda: select_best(simulate, GRID, 20, policy="prior"), "fitted to a family first"),
    ],
)
def test_what_a_fitted_policy_cannot_do_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
