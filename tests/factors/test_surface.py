"""The surface's mathematics, against plain versions of it."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.special import eval_legendre
from scipy.stats import chi2, multivariate_normal

from helpers import standard_error
from ocbas_gym.inference.beliefs.base import Means
from ocbas_gym.inference.beliefs.measured import nothing_measured
from ocbas_gym.inference.goals.constrained import Constrained
from ocbas_gym.inference.models.base import Points
from ocbas_gym.inference.models.kernel import Hyperparameters, Kernel
from ocbas_gym.inference.models.likelihood import Likelihood, Repeats, fit_hyperparameters
from ocbas_gym.inference.models.output_transform import OutputTransform
from ocbas_gym.inference.models.regression import Regression, TrainingSet
from ocbas_gym.inference.pending import Pending
from ocbas_gym.inference.surface.array_goal import for_a_search
from ocbas_gym.inference.surface.predictions import predictions_of
from ocbas_gym.inference.surface.search_data import SearchData, known_in
from ocbas_gym.inference.surface.surrogate import Surrogate
from ocbas_gym.policies.surface.acquisition import Step, VarianceReduction, best_runs
from ocbas_gym.space.search_space import ListedSpace

SIDE = 20
X, Y = (each.ravel() for each in np.meshgrid(*[np.linspace(0, 1, SIDE)] * 2, indexing="ij"))
BOWL = 20 * ((X - 0.4) ** 2 + (Y - 0.6) ** 2)
PLANE = ListedSpace(np.column_stack((X, Y)), np.ones(SIDE**2, bool), seed=0)
FITTED = Hyperparameters(np.array([0.3, 0.8, 2.0]), np.array([0.4, -0.2]), 1.5, 0.1, 0.6, 0.02, 0.3)


def mixed_space():
    rng = np.random.default_rng(0)
    table = np.column_stack((rng.random((30, 2)), -rng.integers(1, 4, 30)))
    table[1] = table[0]  # two designs with the same settings
    return table, ListedSpace(table, np.ones(30, bool), seed=0)


def plain_prior(table, fitted):
    x, y, level = (np.subtract.outer(column, column) for column in table.T)
    steps = [x + fitted.shears[1] * y, y + fitted.shears[0] * x, level != 0]
    r = 5**0.5 * np.linalg.norm(np.stack(steps, axis=-1) / fitted.lengthscales, axis=-1)
    matern, finer = ((1 + own + own**2 / 3) * np.exp(-own) for own in (r, 4 * r))
    additive = (level == 0).astype(float)
    for degree, weight in enumerate([1, 1, 0.5, 0.25], 1):
        values = eval_legendre(degree, 2 * table[:, :2] - 1)
        additive += (2 * degree + 1) * (weight / 1.5) ** 2 * values @ values.T
    smooth = fitted.signal * matern + fitted.detail * finer + fitted.additive * additive / 3
    return 4 + smooth + fitted.nugget * np.eye(len(table))


def noise_of(data, fitted):
    return data.measured_noise + fitted.noise * data.noise_multiple


def points_of(space, designs):
    return Points(space.encode(designs), designs)


def some_data():
    rng = np.random.default_rng(1)
    return TrainingSet(
        points_of(mixed_space()[1], np.arange(0, 30, 2)),
        rng.normal(size=15),
        rng.uniform(0.01, 0.3, 15),
        rng.uniform(0, 1, 15),
    )


def test_the_posterior_is_the_textbooks():
    (table, space), data = mixed_space(), some_data()
    prior = plain_prior(table, FITTED)
    seen = prior[np.ix_(data.points.keys, data.points.keys)] + np.diag(noise_of(data, FITTED))
    gain = np.linalg.solve(seen, prior[data.points.keys]).T
    covariance = prior - gain @ prior[data.points.keys]
    found = Regression(data, Kernel(FITTED, space.factor_of))
    mean, variance = found.predict(points_of(space, np.arange(30)))
    np.testing.assert_allclose(mean, gain @ data.values, atol=1e-5)
    np.testing.assert_allclose(variance, covariance.diagonal(), atol=1e-5)
    np.testing.assert_allclose(
        found.covariance(points_of(space, np.arange(30))), covariance, atol=1e-5
    )
    np.testing.assert_allclose(found.smoothed(), mean[data.points.keys], atol=1e-5)


def test_each_datum_left_out_is_as_if_it_were_fitted_without():
    space, data = mixed_space()[1], some_data()
    kernel = Kernel(FITTED, space.factor_of)
    misses, variances = Regression(data, kernel).leave_one_out()
    for at in range(15):
        rest = data.only(np.delete(np.arange(15), at))
        mean, variance = Regression(rest, kernel).predict(data.points.only([at]))
        assert misses[at] == pytest.approx(data.values[at] - mean[0], abs=1e-5)
        assert variances[at] == pytest.approx(variance[0] + noise_of(data, FITTED)[at], abs=1e-5)


def test_the_likelihood_is_that_of_the_means_and_the_repeats_and_has_its_gradient():
    (table, space), data, repeats = mixed_space(), some_data(), Repeats(dof=7, variance=0.5)

    def plain(logs):
        fitted = Hyperparameters(np.exp(logs[:3]), logs[3:5], *np.exp(logs[5:]))
        prior = plain_prior(table[data.points.keys], fitted) + np.diag(noise_of(data, fitted))
        of_repeats = chi2(7, scale=fitted.noise / 7).logpdf(0.5)
        return -multivariate_normal(cov=prior).logpdf(data.values) - of_repeats

    logs = np.concatenate((np.log(FITTED.lengthscales), FITTED.shears, np.log(FITTED[2:])))
    likelihood = Likelihood(data, space.factor_of, repeats)
    value, slope = likelihood.at(FITTED)
    others = Hyperparameters(np.ones(3), np.ones(2) * 0, *np.ones(5))
    assert value - likelihood.at(others)[0] == pytest.approx(
        plain(logs) - plain(0 * logs), abs=1e-4
    )
    np.testing.assert_allclose(slope, approx_fprime(logs, plain, 1e-6), atol=1e-3)


def test_the_fit_measures_the_noise_of_designs_that_have_one_run_each():
    rng = np.random.default_rng(0)
    designs = rng.choice(SIDE**2, 150, replace=False)
    values = np.sin(4 * X[designs]) + Y[designs] + rng.normal(0, 0.5, 150)
    data = TrainingSet(points_of(PLANE, designs), values, np.zeros(150), np.ones(150))
    fitted = fit_hyperparameters(data, PLANE.factor_of, Repeats(), None)
    assert fitted.noise == pytest.approx(0.5**2, rel=0.25)


@pytest.mark.parametrize("top", [1, 3, 40])
@pytest.mark.parametrize("limits", [0, 1, 2])
@pytest.mark.parametrize("known", [None, 0, -1])
def test_a_searchs_threats_are_those_of_the_goals_kernels(top, limits, known):
    rng = np.random.default_rng([top, limits])
    constraints = [f"{name} <= 0.3" for name in "bc"[:limits]]
    tolerance = dict(zip("abc"[: 1 + limits], (0.2, 0.1, 0.0), strict=False))
    goal = Constrained(objective="a", constraints=constraints, tolerance=tolerance, top=top)
    mean = rng.normal(size=(1 + limits, 50, 1))
    variance = rng.uniform(0.05, 1, mean.shape)
    if known is not None:
        variance[known] = 0
    chosen = goal.includes(mean)
    assert np.array_equal(for_a_search(goal).includes(mean), chosen)
    for costs in (mean, mean + rng.normal(0, 0.3, mean.shape) * (variance > 0)):
        means = Means(costs, variance, np.full((50, 1), 2e4), np.ones((50, 1), bool), False)
        found, plain = for_a_search(goal).threats(means, chosen), goal.threats(means, chosen)
        for own, expected in zip(found[1:3], plain[1:3], strict=True):
            np.testing.assert_allclose(own.clip(max=1e9), expected.clip(max=1e9), 2e-2, 1e-2)
        np.testing.assert_allclose(found.part, plain.part, 5e-2, 1e-2)


def test_the_fit_finds_the_factor_that_matters_and_the_designs_own_terms():
    rng = np.random.default_rng(0)
    designs = rng.choice(SIDE**2, 150, replace=False)
    values = np.sin(7 * X[designs]) + rng.normal(0, 0.2, 150)
    data = TrainingSet(points_of(PLANE, designs), values, np.full(150, 0.1**2), np.zeros(150))
    fitted = fit_hyperparameters(data, PLANE.factor_of, Repeats(), None)
    assert fitted.lengthscales[1] > 3 * fitted.lengthscales[0]
    assert fitted.nugget == pytest.approx(0.2**2 - 0.1**2, rel=0.5)


def test_the_transform_keeps_the_order_and_the_near_costs_and_can_be_undone():
    transform, costs = OutputTransform(-1.0, 2.0, 0.5), np.linspace(-50, 900, 2_000)
    assert (np.diff(transform.forward(costs)) > 0).all()
    assert transform.forward(np.array([-1, 0.3, 2])).tolist() == [-1, 0.3, 2]
    np.testing.assert_allclose(transform.inverse(transform.forward(costs)), costs)
    slope = (transform.forward(costs + 1e-6) - transform.forward(costs)) / 1e-6
    np.testing.assert_allclose(transform.slope(costs), slope, rtol=1e-4)


def findings_of(truth, seed, tried=100, runs=4, times=1.0, failing=None):
    rng = np.random.default_rng(seed)
    designs = PLANE.spread(tried, np.zeros(0, int), of=4)
    failures = np.zeros(SIDE**2)
    if failing is not None:
        failures[designs] = runs * failing[designs]
    sound = designs[failures[designs] == 0]
    values = rng.normal(truth[sound, None], 1, (len(sound), runs))
    measured = nothing_measured(SIDE**2, 1)
    measured.tally.replications[sound, 0] = runs
    measured.tally.total[sound, 0] = values.sum(axis=1)
    measured.tally.squares[sound, 0] = (values**2).sum(axis=1)
    measured.tally.busy[designs, 0] = runs * np.broadcast_to(times, SIDE**2)[designs]
    unknown = np.full((1, SIDE**2), np.nan)
    return SearchData(
        PLANE, [measured], known_in(unknown), measured.tally.replications[:, 0], failures
    )


def surrogate_of(*given, **options):
    return Surrogate(Constrained(), findings_of(*given, **options))


def test_its_intervals_cover_the_truth_of_designs_that_never_ran():
    trials, covered = 40, []
    for seed in range(trials):
        surrogate = surrogate_of(BOWL, seed)
        unrun = np.setdiff1d(np.flatnonzero(BOWL < 2), surrogate.data.tried)
        _, low, high = (
            own[unrun]
            for own in predictions_of(surrogate, np.ones(SIDE**2, bool), True)[0].predictions[
                "value"
            ]
        )
        covered.append(np.mean((low < BOWL[unrun]) & (BOWL[unrun] < high)))
        assert (high - low).max() < 2 * 1.96 * 0.5  # which four runs of its own would give
    assert np.mean(covered) > 0.95 - 3 * standard_error(0.95, trials)


def test_a_cliff_does_not_blur_the_designs_near_the_best():
    cliff = BOWL + 1e6 * np.maximum(X - 0.7, 0)
    near = np.flatnonzero(BOWL < 0.5)
    assert np.abs(surrogate_of(cliff, 0).belief(near).mean.ravel() - BOWL[near]).max() < 1


def test_only_a_surface_that_predicts_badly_is_rough():
    assert not surrogate_of(BOWL, 0).is_rough
    assert not surrogate_of(0 * BOWL, 0).is_rough
    assert surrogate_of(np.random.default_rng(0).permutation(BOWL), 0).is_rough


def test_an_unrun_designs_time_and_failures_come_from_its_neighbours():
    findings = findings_of(BOWL, 0, times=1 + 9 * X, failing=Y > 0.7)
    every = np.arange(SIDE**2)
    np.testing.assert_allclose(findings.times_of(every), 1 + 9 * X, atol=1.2)
    assert findings.hopeless(every)[Y > 0.9].all()
    assert not findings.hopeless(every)[Y < 0.6].any()


def test_a_run_is_worth_the_fall_in_the_targets_variances():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(5, 5))
    covariance, noise, weight = root @ root.T, rng.uniform(1, 2, 5), rng.random(5)

    def gaps(given):
        return (given.diagonal() + given[0, 0] - 2 * given[0])[1:]

    def after(given, design, results):
        precision = np.linalg.inv(given)
        precision[design, design] += results / noise[design]
        return np.linalg.inv(precision)

    errors = VarianceReduction(covariance.copy(), noise, weight, as_gaps=True)
    errors.assume(2, 4)
    now = after(covariance, 2, 4)
    falls = [(gaps(now) - gaps(after(now, at, 3))) / gaps(covariance) for at in range(5)]
    np.testing.assert_allclose(errors.value(np.full(5, 3.0)), np.dot(falls, weight[1:]))


def test_worth_is_divided_by_time():
    def share_on_the_left(times):
        runs = []
        for seed in range(4):
            surrogate = surrogate_of(20 * (Y - 0.6) ** 2, seed, times=times)
            runs += best_runs(surrogate, Step(600, 30, 2, Pending(), greed=3))
        return np.average([X[design] < 0.5 for design, _ in runs], weights=[n for _, n in runs])

    assert share_on_the_left(np.where(X < 0.5, 1, 10)) > 0.8
    assert share_on_the_left(np.where(X < 0.5, 10, 1)) < 0.2
