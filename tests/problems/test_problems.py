"""Each law against its definition."""

import itertools

import numpy as np
import pytest
from scipy import stats

from helpers import DATA, draws, rows_of
from ocbas_gym.engine.streams import episode_keys
from ocbas_gym.problems import Normal
from ocbas_gym.problems.models import smoke
from ocbas_gym.problems.synthetic import paper, stress
from ocbas_gym.problems.synthetic.random_instances import Random

pytestmark = pytest.mark.compiled

LEVEL = 1e-4


def fits(times, pmf):
    """The p-value of times 1, 2, … under a pmf, with its rare tail pooled."""
    counts = np.bincount(times.astype(int) - 1, minlength=len(pmf))
    expected = np.asarray(pmf) * len(times)
    assert not counts[expected == 0].any()
    common = expected >= 10
    observed = [*counts[common], counts[~common].sum()]
    expected = np.array([*expected[common], expected[~common].sum()])
    return stats.chi2.sf(((observed - expected) ** 2 / (expected + 1e-9)).sum(), common.sum())


def test_smoke_means_and_names_match_the_reference():
    rows, problem = rows_of(DATA / "smoke_means.csv"), smoke.Smoke()
    assert list(problem.names) == [row["sensors"] for row in rows]
    np.testing.assert_allclose(
        problem.true_means, [float(r["exact_mean"]) for r in rows], atol=1e-4
    )
    pmf = smoke.response_pmf()
    stds = np.sqrt(pmf @ np.arange(1, pmf.shape[1] + 1) ** 2 - problem.true_means**2)
    np.testing.assert_allclose(stds, [float(row["exact_std"]) for row in rows], atol=1e-4)


def test_the_sixteen_layouts_cover_the_84_triples_once():
    def orbit(layout):
        points = [(r - 1, c - 1) for r, c in (divmod(p - 1, 3) for p in layout)]
        for swap, up, left in itertools.product((1, -1), repeat=3):
            moved = ((up * r, left * c)[::swap] for r, c in points)
            yield tuple(sorted(3 * (r + 1) + c + 2 for r, c in moved))

    orbits = [set(orbit(layout)) for layout in smoke.layouts()]
    assert [min(each) for each in orbits] == smoke.layouts()
    assert sorted(itertools.chain(*orbits)) == list(itertools.combinations(range(1, 10), 3))


@pytest.mark.parametrize("simulator", ["exact", "particles"])
def test_smoke_simulators_follow_the_exact_law(simulator):
    problem = smoke.Smoke(simulator)
    for design, pmf in enumerate(smoke.response_pmf()):
        values, times = draws(problem, design, 50_000, stream=design)
        assert (values == times).all()
        assert fits(times, pmf) > LEVEL


def test_noise_is_normal_into_the_tails_and_uncorrelated():
    values, times = draws(Normal([0, 1], 1), 0, 4_000_000)
    assert stats.kstest(values, "norm").pvalue > LEVEL
    for edge in (3.0, 3.7, 4.2):
        beyond = int((np.abs(values) > edge).sum())
        assert stats.binomtest(beyond, len(values), 2 * stats.norm.sf(edge)).pvalue > LEVEL
    for first, second in ((values[1:], values[:-1]), (values, times), (values[1:], times[:-1])):
        assert abs(np.corrcoef(first, second)[0, 1]) < 4 / len(values) ** 0.5


@pytest.mark.parametrize("spread", [1, 4, 10])
def test_uniform_times(spread):
    pmf = stats.randint(11 - spread, 10 + spread).pmf(np.arange(1, 20))
    values, times = draws(paper.Uniform(spread), 3, 100_000)
    assert fits(times, pmf) > LEVEL
    assert stats.kstest(values, stats.norm(3, 6).cdf).pvalue > LEVEL


@pytest.mark.parametrize(("i", "j"), [(1, 1), (6, 1), (10, 3), (2, 10)])
def test_gaussian_times_follow_the_papers_formula(i, j):
    x = np.arange(1, 20)
    pmf = stats.norm.cdf((x - i + 1.5) / j) - stats.norm.cdf((x - i + 0.5) / j)
    assert fits(draws(paper.Gaussian(j), i - 1, 100_000)[1], pmf / pmf.sum()) > LEVEL


@pytest.mark.parametrize("p", [0, 0.3, 1])
def test_correlated_times(p):
    values, times = draws(paper.Correlated(p), 2, 100_000)
    assert set(times) == {5, 15}
    for side, chance in ((values >= 2, p), (values < 2, 1 - p)):
        assert (
            stats.binomtest(int((times[side] == 15).sum()), int(side.sum()), chance).pvalue > LEVEL
        )


@pytest.mark.parametrize(
    ("law", "expected"),
    [("exponential", stats.expon(scale=3)), ("lognormal", stats.lognorm(1, scale=3 / np.exp(0.5)))],
)
def test_continuous_time_laws(law, expected):
    values, times = draws(Normal([0, 5], 2, [1, 3], time_law=law), 1, 100_000)
    assert stats.kstest(times, expected.cdf).pvalue > LEVEL
    assert stats.kstest(values, stats.norm(5, 2).cdf).pvalue > LEVEL


def test_heavy_tail_noise_is_a_standardised_lognormal():
    values, times = draws(stress.HeavyTail(), 4, 100_000)
    shape = stats.lognorm(0.8)
    assert stats.kstest((values - 4) / 6 * shape.std() + shape.mean(), shape.cdf).pvalue > LEVEL
    assert stats.kstest(times, stats.lognorm(1, scale=10 / np.exp(0.5)).cdf).pvalue > LEVEL


def test_random_instances():
    problem, episodes = Random(4), np.arange(5_000)
    law = problem.law(len(episodes))
    keys = episode_keys(episodes.astype(np.uint64), 0 * episodes)  # neighbouring seeds
    means = problem.new_instances(law, episodes, keys)
    assert stats.kstest(means.ravel(), stats.norm(0, 3).cdf).pvalue > LEVEL
    assert stats.kstest(np.log(law.std / 6).ravel(), stats.uniform(-0.7, 1.4).cdf).pvalue > LEVEL
    assert stats.kstest(np.log(law.times.tick).ravel(), stats.uniform(-1, 1.5).cdf).pvalue > LEVEL
    parts = np.vstack(
        [part for a in (means, law.std, law.times.tick) for part in (a[:, 1:], a[:, :-1])]
    )
    assert np.abs(np.corrcoef(parts) - np.eye(len(parts))).max() < 4.5 / len(episodes) ** 0.5
