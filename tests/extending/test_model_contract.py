"""The contract of every model. A new one needs only a line in `MODELS`."""

import pickle

import numpy as np
import pytest
from kernel_smoother import KernelSmoother

from ocbas_gym import Experiment, Grid, evaluate, select_best
from ocbas_gym.inference.models.base import Data, Points
from ocbas_gym.inference.models.gaussian_process import GaussianProcess
from ocbas_gym.policies import Surface
from ocbas_gym.problems import Normal

MODELS = GaussianProcess, KernelSmoother
pytestmark = pytest.mark.parametrize("kind", MODELS)

X = np.linspace(0, 1, 61)
TRUTH = 8 * (X - 0.3) ** 2
EVERY = Points(X[:, None], np.arange(61))
TRIED = np.arange(0, 41, 2)


def data_of(runs=4, unit=1.0, seed=0):
    values = unit * np.random.default_rng(seed).normal(TRUTH[TRIED, None], 0.3, (len(TRIED), runs))
    counts = np.full(len(TRIED), float(runs))
    scatter = runs * values.var(axis=1)
    return Data(EVERY.only(TRIED), counts, values.mean(1), scatter, np.zeros(1, int), values.size)


def test_it_predicts_between_the_designs_better_than_one_run_would(kind):
    model = kind().fitted_to(data_of())
    mean, variance = model.posterior(EVERY)
    assert mean.shape == variance.shape == (61,)
    assert (variance > 0).all()
    assert np.sqrt(np.mean((model.to_costs(mean) - TRUTH)[1:40:2] ** 2)) < 0.15


def test_its_intervals_cover_the_true_means(kind):
    covered = []
    for seed in range(10):
        model = kind().fitted_to(data_of(seed=seed))
        mean, variance = model.posterior(EVERY.only(slice(41)))
        margin = 1.96 * model.error_inflation * np.sqrt(variance)
        low, high = model.to_costs(mean - margin), model.to_costs(mean + margin)
        covered += list((low < TRUTH[:41]) & (TRUTH[:41] < high))
    assert np.mean(covered) > 0.9


def test_it_is_surer_with_more_runs_and_near_them(kind):
    few, many = (kind().fitted_to(data_of(runs)).posterior(EVERY)[1] for runs in (2, 200))
    assert many[18] < few[18] < few[60]


def test_its_covariance_and_noise_agree_with_its_posterior_and_the_data(kind):
    model = kind().fitted_to(data_of(runs=50))
    mean, variance = model.posterior(EVERY)
    covariance = model.scale**2 * model.relative_covariance(EVERY)
    np.testing.assert_allclose(covariance.diagonal(), variance, rtol=1e-6)
    assert np.linalg.eigvalsh(covariance).min() > -1e-9
    slope = model.slope_at(model.to_costs(mean))
    np.testing.assert_allclose((model.noise_at(mean) / slope**2)[:41], 0.3**2, rtol=0.4)
    assert not model.is_rough


def test_it_follows_a_change_of_unit(kind):
    mean, variance = kind().fitted_to(data_of()).posterior(EVERY)
    scaled = kind().fitted_to(data_of(unit=1e6)).posterior(EVERY)
    np.testing.assert_allclose(scaled, [1e6 * mean, 1e12 * variance], rtol=1e-4)


def test_a_later_fit_leaves_an_earlier_one_unchanged_and_both_can_be_pickled(kind):
    first = kind().fitted_to(data_of())
    before = first.posterior(EVERY)
    first.fitted_to(data_of(runs=9, seed=1))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(first)).posterior(EVERY), before)


def bowl(design, rng):
    return rng.normal((design["x"] - 14) ** 2 / 20 + (design["y"] - 6) ** 2 / 20, 0.5), 1


def test_it_guides_a_live_search_and_gives_the_predictions(kind):
    result = select_best(bowl, Grid(x=range(30), y=range(30)), 300, policy=Surface(kind()))
    assert np.hypot(result.best["x"] - 14, result.best["y"] - 6) < 3
    assert type(result.verdict.modelled.models["value"]) is kind
    assert np.isfinite(result.predictions["value"]).all()


def test_it_runs_in_an_experiment_and_in_an_environment(kind):
    experiment = Experiment(Grid(x=range(30), y=[6]), 60, policy=Surface(kind()))
    while not experiment.done:
        for run in experiment.ask(4):
            experiment.tell(run, bowl(run.design, run.rng))
    assert abs(experiment.result().best["x"] - 14) < 4
    problem = Normal(TRUTH, 0.1, 1, factors=X)
    options = {"problem": problem, "budget": 40, "tolerance": 0.2, "episodes": 2}
    assert evaluate("OCBAS-Custom-v0", Surface(kind()), **options).pcs[0] == 1
