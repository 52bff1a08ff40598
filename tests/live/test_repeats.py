"""Exact repeats of a noisy run are no evidence. Those of a discrete output are."""

import itertools
import warnings

import numpy as np
import pytest

from ocbas_gym import plan, select_best

DISCRETE = {
    "0 or 1": lambda rng: rng.integers(2),
    "rare": lambda rng: 17 / 7 * (rng.random() < 0.05),
    "thirds": lambda rng: rng.integers(3) / 3,
    "counts": lambda rng: rng.poisson(9) * 1.2345,
    "scenarios": lambda rng: np.sqrt(rng.integers(30)),
}


def clock_seeded(runs_a_tick, late=0):
    calls = itertools.count(late)
    return lambda d, rng: (d + np.random.default_rng([next(calls) // runs_a_tick, d]).normal(), 1)


@pytest.mark.parametrize(("runs_a_tick", "late"), [(8, 0), (8, 5), (40, 28), (14, 0)])
def test_a_clocks_seed_gives_a_warning_and_no_confidence(runs_a_tick, late):
    with pytest.warns(UserWarning, match=r"seeded from the clock\. Seed it from rng"):
        result = select_best(
            clock_seeded(runs_a_tick, late), [0, 3, 6], tolerance=1, confidence=0.9
        )
    assert not result.confident


def test_a_clock_seeded_log_counts_each_value_once(folder):
    with pytest.warns(UserWarning, match="from the clock"):
        select_best(clock_seeded(20), [0, 1], 200, log="runs.csv", policy="ea")
    with pytest.warns(UserWarning, match="180 runs repeat"):
        assert plan("runs.csv", 9).statistics.replications.tolist() == [10, 10]


@pytest.mark.compiled
@pytest.mark.parametrize("draw", DISCRETE.values(), ids=DISCRETE)
@pytest.mark.parametrize("own_generator", [False, True])
def test_a_discrete_output_gets_no_warning_of_repeats(draw, own_generator):
    own = np.random.default_rng(0)
    for seed, budget in itertools.product(range(12), (18, 90)):
        with warnings.catch_warnings(record=True, action="always") as seen:
            simulate = lambda d, rng: (d / 7 + draw(own if own_generator else rng), 1)  # noqa: E731
            result = select_best(simulate, range(3), budget, seed=seed, common=seed % 2 == 1)
        assert not [each for each in seen if "repeat earlier" in str(each.message)]
        assert result.replications.sum() == budget


def joined(folder, seeds, draw, runs=12, numbered=True):
    """Each job has its own times, and ran a little further than the one before."""
    clock, lines = np.random.default_rng(99), []
    for job, seed in enumerate(seeds):
        lines.append("design,value,time" + ",replication" * numbered)
        for number, design in itertools.product(range(1, runs + job + 1), range(2)):
            value = design + draw(np.random.default_rng([seed, design, number]))
            lines.append(f"{design},{value},{clock.random()}" + f",{number}" * numbered)
    (folder / "all.csv").write_text("\n".join(lines) + "\n")
    return "all.csv"


@pytest.mark.parametrize(
    ("seeds", "draw", "distinct"),
    [
        ([0, 0, 0], lambda rng: rng.normal(), 14),
        ([0, 1, 0, 1], lambda rng: rng.normal(), 14 + 15),
        ([0, 0, 0], DISCRETE["0 or 1"], 14),
    ],
)
def test_joined_logs_of_one_seed_count_once(folder, seeds, draw, distinct):
    with pytest.warns(UserWarning, match="own seed"):
        result = plan(joined(folder, seeds, draw), 9)
    assert result.statistics.replications.tolist() == [distinct] * 2
    assert "--seed" in result.warnings[0]
    with pytest.warns(UserWarning, match="own seed"):
        resumed = select_best(lambda *_: 1 / 0, [0, 1], 1, log="all.csv")
    np.testing.assert_allclose(resumed.means, result.means)


def test_joined_logs_with_no_numbers_are_pointed_out(folder):
    with pytest.warns(UserWarning, match="same seeds"):
        plan(joined(folder, [0, 0], lambda rng: rng.normal(), numbered=False), 9)


@pytest.mark.parametrize("draw", DISCRETE.values(), ids=DISCRETE)
def test_joined_logs_of_different_seeds_all_count(folder, recwarn, draw):
    result = plan(joined(folder, range(6), draw), 9)
    assert result.statistics.replications.tolist() == [sum(range(12, 18))] * 2
    assert not [each for each in recwarn if "repeat earlier" in str(each.message)]
