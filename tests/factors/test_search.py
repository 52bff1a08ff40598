"""What the search does with few runs, with no noise, in many dimensions and with slow designs."""

import numpy as np
import pytest

from ocbas_gym import Grid, Real, Space, select_best

PLANE = Grid(x=range(30), y=range(30))
SQUARE = Space(x=Real(0, 30), y=Real(0, 30))


def bowl(design):
    return (design["x"] - 7) ** 2 + (design["y"] - 20) ** 2


def terraces(design):
    return design["x"] // 10 + design["y"] // 10


@pytest.mark.filterwarnings("ignore:No design has shown any spread")
@pytest.mark.parametrize("designs", [PLANE, SQUARE])
@pytest.mark.parametrize("cost", [bowl, terraces])
def test_with_no_noise_nearly_every_run_tries_a_new_design(designs, cost):
    result = select_best(lambda design, rng: (cost(design), 1), designs, 60, seed=0)
    assert np.count_nonzero(result.replications) >= 55
    assert cost(result.best) < 0.01


def test_results_that_agree_by_chance_are_not_taken_for_no_noise():
    def succeeds(design, rng):
        return float(rng.random() < 0.99 - bowl(design) / 2_000), 1

    for seed in range(3):
        result = select_best(succeeds, PLANE, 600, maximize=True, seed=seed)
        assert result.replications[result.best_index] >= 10
        assert bowl(result.best) / 2_000 < 0.06


def test_sixteen_runs_find_the_bottom_of_a_quiet_bowl():
    def simulate(design, rng):
        return rng.normal(bowl(design), 1), 1

    results = [select_best(simulate, PLANE, 16, seed=seed) for seed in range(9)]
    assert np.median([bowl(result.best) for result in results]) <= 2  # nine designs of 900 are
    assert all(result.time_spent == 16 for result in results)


def test_three_factors_that_matter_are_found_among_twenty():
    best = {"x3": 0.2, "x11": 0.75, "x17": 0.6}

    def loss(design):
        return sum(10 * (design[name] - value) ** 2 for name, value in best.items())

    space = Space({f"x{place}": Real(0, 1) for place in range(20)})
    result = select_best(lambda x, rng: (rng.normal(loss(x), 0.2), 1), space, 250, seed=0)
    assert loss(result.best) < 0.05  # which holds for one random design in 700


@pytest.mark.parametrize("slow_end", [0, 30])
def test_the_search_prefers_the_quick_end_of_a_factor_that_only_costs_time(slow_end):
    def simulate(design, rng):
        return rng.normal((design["y"] - 20) ** 2 / 30), 100 ** (
            1 - abs(design["x"] - slow_end) / 30
        )

    mean_time = 99 / np.log(100)  # of a random design
    results = [select_best(simulate, SQUARE, 40 * mean_time, seed=seed) for seed in range(11)]
    assert np.median([result.replications.sum() for result in results]) > 2 * 40
    assert all(abs(result.best["y"] - 20) < 3 for result in results)


def test_a_budget_that_can_spare_two_runs_of_every_design_gives_a_pcs():
    grid = Grid(x=range(0, 30, 5), y=range(0, 30, 5))
    result = select_best(lambda x, rng: (rng.normal(bowl(x), 3), 1), grid, 400, seed=0)
    assert result.replications.min() >= 2
    assert result.pcs > 0.5
