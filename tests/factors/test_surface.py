"""The surface's mathematics, against plain versions of it."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

from helpers import standard_error
from ocbas_gym.beliefs.measured import nothing_measured
from ocbas_gym.beliefs.surface import process
from ocbas_gym.beliefs.surface.findings import Findings
from ocbas_gym.beliefs.surface.process import Data, Process, Shape, fitted_shape
from ocbas_gym.beliefs.surface.space import Space
from ocbas_gym.beliefs.surface.squeeze import Squeeze
from ocbas_gym.goals.constrained import Constrained
from ocbas_gym.policies.surface.worth import Step, _Errors, worthiest
from ocbas_gym.study.predictions import predictions_of
from ocbas_gym.study.survey import Survey

SIDE = 20
X, Y = (each.ravel() for each in np.meshgrid(*[np.linspace(0, 1, SIDE)] * 2, indexing="ij"))
BOWL = 20 * ((X - 0.4) ** 2 + (Y - 0.6) ** 2)
PLANE = Space(np.column_stack((X, Y)), np.ones(SIDE**2, bool), seed=0)
SHAPE = Shape(np.array([0.3, 0.8, 2.0]), smooth=1.5, own=0.02)


def mixed_space():
    rng = np.random.default_rng(0)
    table = np.column_stack((rng.random((30, 2)), -rng.integers(1, 4, 30)))
    table[1] = table[0]  # two designs with the same settings
    return table, Space(table, np.ones(30, bool), seed=0)


def plain_prior(table, shape):
    steps = np.abs(table[:, None] - table)
    steps[..., 2] = steps[..., 2] > 0
    r = 3**0.5 * np.linalg.norm(steps / shape.lengths, axis=-1)
    return 4 + shape.smooth * (1 + r) * np.exp(-r) + shape.own * np.eye(len(table))


def some_data():
    rng = np.random.default_rng(1)
    return Data(np.arange(0, 30, 2), rng.normal(size=15), rng.uniform(0.01, 0.3, 15))


def test_the_posterior_is_the_textbooks():
    (table, space), data = mixed_space(), some_data()
    prior = plain_prior(table, SHAPE)
    seen = prior[np.ix_(data.designs, data.designs)] + np.diag(data.noise)
    gain = np.linalg.solve(seen, prior[data.designs]).T
    covariance = prior - gain @ prior[data.designs]
    found = Process(space, SHAPE, data)
    mean, variance = found.at(np.arange(30))
    np.testing.assert_allclose(mean, gain @ data.values, atol=1e-5)
    np.testing.assert_allclose(variance, covariance.diagonal(), atol=1e-5)
    np.testing.assert_allclose(found.covariance(np.arange(30)), covariance, atol=1e-5)
    np.testing.assert_allclose(found.smoothed(), mean[data.designs], atol=1e-5)


def test_each_datum_left_out_is_as_if_it_were_fitted_without():
    space, data = mixed_space()[1], some_data()
    misses, variances = Process(space, SHAPE, data).left_out()
    for at in range(15):
        rest = Data._make(np.delete(column, at) for column in data)
        mean, variance = Process(space, SHAPE, rest).at(data.designs[[at]])
        assert misses[at] == pytest.approx(data.values[at] - mean[0], abs=1e-5)
        assert variances[at] == pytest.approx(variance[0] + data.noise[at], abs=1e-5)


def test_the_misfit_is_the_normal_density_and_has_its_slope():
    table, data = mixed_space()[0], some_data()
    steps = np.abs(table[data.designs, None] - table[data.designs])
    steps[..., 2] = steps[..., 2] > 0
    apart = (steps**2).reshape(-1, 3).T

    def plain(logs):
        prior = plain_prior(table[data.designs], process._shape_of(logs))
        density = multivariate_normal(cov=prior + np.diag(data.noise)).logpdf(data.values)
        return -density - 7.5 * np.log(2 * np.pi)

    logs = np.log([*SHAPE.lengths, SHAPE.smooth, SHAPE.own])
    value, slope = process._misfit(SHAPE, apart, data)
    assert value == pytest.approx(plain(logs), abs=1e-4)
    np.testing.assert_allclose(slope, approx_fprime(logs, plain, 1e-6), atol=1e-3)


def test_the_fit_finds_the_factor_that_matters_and_the_designs_own_terms():
    rng = np.random.default_rng(0)
    designs = rng.choice(SIDE**2, 150, replace=False)
    values = np.sin(7 * X[designs]) + rng.normal(0, 0.2, 150)
    data = Data(designs, values, np.full(150, 0.1**2))
    shape = fitted_shape(PLANE, data, None)
    assert shape.lengths[1] > 5 * shape.lengths[0]
    assert shape.own == pytest.approx(0.2**2 - 0.1**2, rel=0.5)


def test_a_squeeze_keeps_the_order_and_the_near_costs_and_can_be_undone():
    squeeze, costs = Squeeze(-1.0, 2.0, 0.5), np.linspace(-50, 900, 2_000)
    assert (np.diff(squeeze.of(costs)) > 0).all()
    assert squeeze.of(np.array([-1, 0.3, 2])).tolist() == [-1, 0.3, 2]
    np.testing.assert_allclose(squeeze.undone(squeeze.of(costs)), costs)
    slope = (squeeze.of(costs + 1e-6) - squeeze.of(costs)) / 1e-6
    np.testing.assert_allclose(squeeze.slope(costs), slope, rtol=1e-4)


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
    return Findings(PLANE, [measured], unknown, measured.tally.replications[:, 0], failures)


def survey_of(*given, **options):
    return Survey(Constrained(), findings_of(*given, **options))


def test_its_intervals_cover_the_truth_of_designs_that_never_ran():
    trials, covered = 40, []
    for seed in range(trials):
        survey = survey_of(BOWL, seed)
        unrun = np.setdiff1d(np.flatnonzero(BOWL < 2), survey.findings.tried)
        _, low, high = (own[unrun] for own in predictions_of(survey, True)[0].predictions["value"])
        covered.append(np.mean((low < BOWL[unrun]) & (BOWL[unrun] < high)))
        assert (high - low).max() < 2 * 1.96 * 0.5  # which four runs of its own would give
    assert np.mean(covered) > 0.95 - 3 * standard_error(0.95, trials)


def test_its_draws_have_its_means_and_covariances():
    survey, count = survey_of(BOWL, 0), 40_000
    belief = survey.belief(np.array([170, 171, 0, 399]))
    draws = belief.draws(np.random.default_rng(0).normal(size=(1, 4, 1, count)))[0, :, 0]
    covariance = belief.covariance(0, np.arange(4))[..., 0]
    np.testing.assert_allclose(covariance.diagonal(), belief.error.ravel(), rtol=1e-6)
    largest = covariance.max()
    np.testing.assert_allclose(
        draws.mean(1), belief.mean.ravel(), atol=4 * (largest / count) ** 0.5
    )
    np.testing.assert_allclose(np.cov(draws), covariance, atol=4 * largest * (2 / count) ** 0.5)


def test_a_cliff_does_not_blur_the_designs_near_the_best():
    cliff = BOWL + 1e6 * np.maximum(X - 0.7, 0)
    near = np.flatnonzero(BOWL < 0.5)
    assert np.abs(survey_of(cliff, 0).belief(near).mean.ravel() - BOWL[near]).max() < 1


def test_only_a_surface_that_predicts_badly_is_rough():
    assert not survey_of(BOWL, 0).is_rough
    assert not survey_of(0 * BOWL, 0).is_rough
    assert survey_of(np.random.default_rng(0).permutation(BOWL), 0).is_rough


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

    errors = _Errors(covariance.copy(), noise, weight, against_the_choice=True)
    errors.count_on(2, 4)
    now = after(covariance, 2, 4)
    falls = [(gaps(now) - gaps(after(now, at, 3))) / gaps(covariance) for at in range(5)]
    np.testing.assert_allclose(errors.worth(np.full(5, 3.0)), np.dot(falls, weight[1:]))


def test_worth_is_divided_by_time():
    def share_on_the_left(times):
        survey = survey_of(20 * (Y - 0.6) ** 2, 0, times=times)
        runs = worthiest(survey, survey.rivals, Step(600, 30, 2, np.zeros(SIDE**2)))
        return np.average([X[design] < 0.5 for design, _ in runs], weights=[n for _, n in runs])

    assert share_on_the_left(np.where(X < 0.5, 1, 10)) > 0.8
    assert share_on_the_left(np.where(X < 0.5, 10, 1)) < 0.2
