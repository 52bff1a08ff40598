"""What every kind of belief must keep to. A new kind needs only a line in `KINDS`."""

import numpy as np
import pytest

from helpers import standard_error
from ocbas_gym.inference.beliefs.estimators import Independent, InPairs
from ocbas_gym.inference.beliefs.history import Recorded
from ocbas_gym.inference.beliefs.measured import measure, nothing_measured
from ocbas_gym.inference.beliefs.output import Output
from ocbas_gym.inference.goals.pareto import Pareto
from ocbas_gym.inference.surface.belief import SurfaceBelief
from ocbas_gym.inference.surface.search_data import SearchData, known_in
from ocbas_gym.inference.surface.surrogate import Surrogate
from ocbas_gym.space.search_space import ListedSpace

# Each estimator, and the correlation between designs that it is made for.
KINDS = {"independent": (Independent, 0.0), "paired": (InPairs, 0.8), "surface": (None, 0.0)}
OUTPUTS = Output("cost", compared=True), Output("wait", limit=1.0), Output("price", compared=True)
TRUTH = np.array([[0.0, 0.4, 1.0, 0.7], [0.8, 1.3, 0.2, 1.0], [4.0, 3.0, 2.0, 1.0]])
COUNTS = 40, 30, 20, 25
EVERY = np.ones(4, bool)

every_kind = pytest.mark.parametrize("kind", KINDS)
# A surface predicts the designs that have no results, and is never given one that is counted out.
# No claim rests on its errors. The models' contract checks the intervals that it shows.
by_own_results = pytest.mark.parametrize("kind", ["independent", "paired"])


def least_cost(costs):
    return np.arange(costs.shape[1])[:, None] == costs[0].argmin(axis=0)


def results(kind, seed=0, counts=COUNTS):
    """Each row's design and number, and the costs [output, row]. The price is a known value."""
    rng, shared = np.random.default_rng(seed), KINDS[kind][1]
    design = np.arange(4).repeat(counts)
    number = np.concatenate([np.arange(count) for count in counts])
    noise = shared**0.5 * rng.normal(size=(3, max(counts)))[:, number]
    noise += (1 - shared) ** 0.5 * rng.normal(size=noise.shape)
    return design, number, TRUTH[:, design] + noise * [[1], [1], [0]]


def surface_belief(measured):
    """The four designs are levels of a category, and all of them are in the Pareto set."""
    space = ListedSpace(-np.arange(1.0, 5)[:, None], EVERY, seed=0)
    known = np.where([[False], [True], [False]], TRUTH[2], np.nan)
    in_the_goals_order = [measured[0], measured[2], measured[1]]
    counts = measured[0].tally.replications[:, 0]
    data = SearchData(space, in_the_goals_order, known_in(known), counts, np.zeros(4))
    goal = Pareto(objective=["cost", "price"], constraints="wait <= 1")
    models = Surrogate(goal, data).models
    data = SearchData(space, measured, known_in(known[[0, 2, 1]]), counts, np.zeros(4))
    return SurfaceBelief({0: models[0], 1: models[2]}, data, np.arange(4))


def belief_in(kind, design, number, costs, usable=EVERY, watched=False):
    measured = [nothing_measured(4, 1) for _ in OUTPUTS]
    measured[2].exact[:] = True
    for each, own in zip(measured, costs, strict=True):
        for i, cost in zip(design, own, strict=True):
            measure(each, i, 0, cost, 1.0)
    if kind == "surface":
        return surface_belief(measured)
    estimator = KINDS[kind][0](OUTPUTS, measured, least_cost)
    episodes = np.zeros(1, np.int64)
    estimator.restart(episodes)
    has_results = usable & (np.bincount(design, minlength=4) > 0)
    histories = [Recorded(design, number, own) for own in costs]
    estimator.update(histories, episodes, episodes, has_results)
    return estimator.belief(usable, watched)


@every_kind
def test_its_arrays_have_their_shapes_and_only_a_known_value_has_no_error(kind):
    belief = belief_in(kind, *results(kind))
    assert belief.mean.shape == belief.variance.shape == (3, 4, 1)
    assert belief.dof.shape == belief.known.shape == (4, 1)
    assert belief.known.all()
    assert (belief.dof >= 1).all()
    assert (belief.variance[:2] > 0).all()
    assert (belief.mean[2, :, 0].tolist(), belief.variance[2].any()) == (TRUTH[2].tolist(), False)


@by_own_results
def test_it_says_where_nothing_is_known(kind):
    belief = belief_in(kind, *results(kind, counts=(9, 1, 0, 9)))
    assert belief.known[:, 0].tolist() == [True, False, False, True]
    assert np.isinf(belief.mean[:, 2]).all()
    assert np.isfinite(belief.variance).all()


@by_own_results
def test_a_design_that_is_counted_out_cannot_lead_and_needs_no_results(kind):
    belief = belief_in(kind, *results(kind, counts=(1, 9, 9, 9)), usable=np.arange(4) > 0)
    assert np.isinf(belief.mean[:, 0]).all()
    assert belief.known.all()


@by_own_results
def test_its_errors_cover_the_gaps_and_the_limited_means(kind):
    """Gaps are from the leader, since a belief may leave out what all the designs share."""
    trials, z = 150, []
    for seed in range(trials):
        belief = belief_in(kind, *results(kind, seed))
        mean, error = belief.mean[..., 0], belief.variance[..., 0]
        leader = mean[0].argmin()
        rival = 2 if leader != 2 else 0
        covariance = belief.covariance(0, np.array([leader]))[0, rival, 0]
        gap = (mean[0] - TRUTH[0])[rival] - (mean[0] - TRUTH[0])[leader]
        gap_error = error[0, rival] + error[0, leader] - 2 * covariance
        z.append([gap / gap_error**0.5, (mean[1, 3] - TRUTH[1, 3]) / error[1, 3] ** 0.5])
    assert (np.mean(np.abs(z) < 1.96, axis=0) > 0.95 - 3 * standard_error(0.95, trials)).all()
    assert (np.std(z, axis=0) > 0.7).all()  # nor are they needlessly wide


@every_kind
def test_its_draws_have_its_means_and_covariances(kind):
    belief, count = belief_in(kind, *results(kind)), 40_000
    draws = belief.draws(np.random.default_rng(0).normal(size=(3, 4, 1, count)))[:, :, 0]
    few = np.array([2, 0])
    for output in range(3):
        largest = belief.variance[output].max()
        covariance = belief.covariance(output, few)[..., 0]
        np.testing.assert_allclose(covariance[[0, 1], few], belief.variance[output, few, 0])
        margin = 4 * (largest / count) ** 0.5 + 1e-12
        np.testing.assert_allclose(draws[output].mean(1), belief.mean[output, :, 0], atol=margin)
        margin = 4 * largest * (2 / count) ** 0.5 + 1e-12
        np.testing.assert_allclose(np.cov(draws[output])[few], covariance, atol=margin)


@every_kind
def test_it_follows_a_change_of_unit_and_not_the_order_of_the_results(kind):
    design, number, costs = results(kind)
    first = belief_in(kind, design, number, costs)
    order = np.random.default_rng(0).permutation(len(design))
    costs = costs * [[1e3], [1], [1]] + [[50], [0], [0]]
    second = belief_in(kind, design[order], number[order], costs[:, order])
    np.testing.assert_allclose(second.mean[0], 1e3 * first.mean[0] + 50)
    np.testing.assert_allclose(second.variance, first.variance * [[[1e6]], [[1]], [[1]]])


@every_kind
def test_more_results_narrow_it_and_being_watched_does_not(kind):
    few = belief_in(kind, *results(kind))
    many = belief_in(kind, *results(kind, counts=[16 * count for count in COUNTS]))
    assert (many.variance[:2] < few.variance[:2] / 4).all()
    assert (belief_in(kind, *results(kind), watched=True).variance >= few.variance).all()
