"""What select_best and plan answer under each goal, and how they say it."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from helpers import SimulatedExecutor, rows_of, standard_error
from ocbas_gym import InputError, plan, select_best


def noisy(design, rng):
    return rng.normal(design), 1


def shared(design, rng):
    """Nine tenths of the noise is the same for every design."""
    common = rng.normal(0, 3)
    return design + common + np.random.default_rng(
        [rng.integers(2**62), int(design * 100)]
    ).normal(), 1


def test_with_tied_means_the_winner_is_the_first_row_and_no_spread_is_said():
    for seed in range(4):
        result = select_best(
            lambda d, rng: (max(0.0, rng.normal(d - 6)), 1), [0, 1, 2, 7], 99, seed=seed
        )
        first = str(result).splitlines()[2].split()
        assert first[:4] == [str(result.best), "chosen", "0.00", "±"]  # by its rivals' spread
        assert "no spread" in str(result).splitlines()[3]
        assert np.isnan(result.mean_low[result.candidates[1]])
        assert "± 0 " not in str(result)


def test_a_confident_verdict_on_a_design_with_no_spread_carries_a_warning():
    calls = itertools.count(1)

    def simulate(design, rng):  # the first has a rare loss, which has not come yet
        luck = rng.random()
        return (1e4 * (luck < 1e-6) if design == 0 else 0.28 + 9 * (next(calls) % 50 == 0)), 1

    with pytest.warns(UserWarning, match="'0' has shown no spread in 60 runs"):
        result = select_best(simulate, [0, 1], 120, policy="ea")
    assert "Warning: Design '0'" in str(result)


def test_a_deterministic_design_among_noisy_ones_raises_no_warning():
    for constant in (0, 2):
        result = select_best(
            lambda d, rng, constant=constant: (d if d == constant else rng.normal(d), 1),
            range(3),
            600,
        )
        assert (result.best, bool(result.warnings)) == (0, constant == 0)


def test_a_rule_that_starves_a_design_with_no_spread_says_so(folder):
    def simulate(design, rng):
        return (1.0 if design == 0 else rng.normal(design - 1.0)), 1

    with pytest.warns(UserWarning, match="ocbas gives such a design no more time"):
        select_best(simulate, range(3), 300, policy="ocbas", log="runs.csv")
    with pytest.warns(UserWarning, match="--no-shrink gives such"):
        assert plan("runs.csv", 9_000, shrink=False).time[0] == 0
    assert plan("runs.csv", 9_000).time[0] > 0


@pytest.mark.compiled
def test_the_candidates_hold_the_best_on_near_ties_and_shrink_to_it_when_it_is_clear():
    runs = [select_best(noisy, [0, 0.01, 0.02, 1, 2], 150, seed=seed) for seed in range(200)]
    assert np.mean([0 in run.candidates for run in runs]) > 0.95
    assert all(run.candidates[0] == run.best for run in runs)
    assert "could be worse than the best by up to" in str(runs[0])
    assert select_best(noisy, [0, 0.5, 1], 2_000).candidates == [0]


@pytest.mark.compiled
def test_the_possible_loss_is_a_bound():
    runs = [select_best(noisy, [0, 0.2, 0.4], 40, seed=seed) for seed in range(200)]
    assert np.mean([run.best <= run.verdict.possible_loss for run in runs]) > 0.95


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("policy", "common"), [("learned", False), ("learned", True), ("kn", False)]
)
def test_a_run_stops_at_its_confidence_with_no_budget(policy, common):
    options = {"tolerance": 1, "confidence": 0.9, "policy": policy, "common": common}
    runs = [select_best(shared, [0, 1, 1.01], seed=seed, **options) for seed in range(60)]
    assert np.mean([run.best == 0 for run in runs]) > 0.9 - 3 * standard_error(0.9, 60)
    assert all(run.confident for run in runs)
    assert "stopped on reaching a confidence of 90%, to within 1." in str(runs[0])


@pytest.mark.parametrize("policy", ["learned", "kn"])
def test_a_cap_costs_nothing_until_it_is_hit_and_the_run_carries_on_from_there(folder, policy):
    def run(budget, log=None):
        return select_best(
            noisy, [0, 0.2, 0.3], budget, tolerance=0.15, confidence=0.95, log=log, policy=policy
        )

    assert run(None).time_spent == run(1e6).time_spent == run(1e30).time_spent
    capped = run(40, "runs.csv")
    assert (capped.confident, capped.time_spent) == (False, 40)
    assert "budget ran out before" in str(capped)
    finished = run(1e6, "runs.csv")
    assert finished.confident
    assert run(1e6, "runs.csv").time_spent == finished.time_spent == len(rows_of("runs.csv"))


def test_a_parallel_run_does_not_stop_on_the_quick_replications_alone(monkeypatch):
    def simulate(design, rng):  # the first design's disasters are slow to report
        disaster = design == 0 and rng.random() < 0.3
        executor.sleep(1 + 50 * disaster)
        return rng.normal(design + 10 * disaster, 0.3), 1

    for seed in range(8):
        executor = SimulatedExecutor(24, monkeypatch)
        options = {"tolerance": 0.5, "confidence": 0.9, "seed": seed, "executor": executor}
        assert select_best(simulate, [0, 1], **options).best == 1


def test_the_top_designs_come_best_first():
    result = select_best(noisy, [3, 0, 9, 1.5, 6], 600, top=3)
    assert result.top == result.candidates == [0, 1.5, 3]
    assert result.pcs > 0.99
    assert "Best 3 designs: 0; 1.5; 3" in str(result)


def test_paired_differences_are_students_at_equal_counts(folder):
    result = select_best(shared, [0, 2], 60, common=True, policy="ea", log="runs.csv")
    first, second = (
        [float(r["value"]) for r in rows_of("runs.csv") if r["design"] == d] for d in "02"
    )
    interval = stats.ttest_rel(second, first).confidence_interval()
    np.testing.assert_allclose(
        (result.difference_low[1], result.difference_high[1]), interval, rtol=1e-3
    )
    saving = (np.var(first) + np.var(second)) / np.var(np.subtract(second, first))
    assert f"closest comparison {saving:.1f}-fold" in str(result)


@pytest.mark.compiled
def test_paired_intervals_cover_under_adaptive_sampling():
    designs, covered = np.array([0, 0.2, 0.5, 2]), []
    for seed in range(100):
        result = select_best(shared, designs, 150, common=True, seed=seed)
        inside = (result.difference_low < designs - result.best) & (
            designs - result.best < result.difference_high
        )
        covered += np.delete(inside, result.best_index).tolist()
    assert np.mean(covered) > 0.9


def test_pairs_are_matched_by_number_whatever_the_order_and_the_gaps(folder):
    def exact(design, rng):
        return design + rng.normal(0, 50), 1

    with ThreadPoolExecutor(4) as executor:
        select_best(exact, [0, 1, 2], 90, common=True, executor=executor, log="runs.csv")
    header, *rows = (folder / "runs.csv").read_text().splitlines(keepends=True)
    (folder / "runs.csv").write_text(header + "".join(rows[::-1][::2]))
    result = select_best(exact, [0, 1, 2], 120, common=True, log="runs.csv")
    np.testing.assert_allclose(result.differences, [0, 1, 2], atol=1e-9)
    assert len({(row["design"], row["replication"]) for row in rows_of("runs.csv")}) == 120


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ({}, {"common": True}, "independent"),
        ({"common": True}, {}, "common=True"),
        ({"common": True}, {"common": True, "seed": 1}, "seed=0"),
    ],
)
def test_a_log_is_not_resumed_under_the_other_setting(folder, first, second, cause):
    select_best(shared, [0, 1], 20, log="runs.csv", **first)
    before = (folder / "runs.csv").read_bytes()
    with pytest.raises(InputError, match=cause):
        select_best(shared, [0, 1], 40, log="runs.csv", **second)
    assert (folder / "runs.csv").read_bytes() == before


def test_following_plans_reaches_the_confidence_with_no_number_run_twice(folder):
    designs, rows = [0, 0.3, 0.6, 5], ["design,value,time,replication"]
    wanted = [[range(1, 6)]] * 4
    for _ in range(60):
        for design, spans in zip(designs, wanted, strict=True):
            rows += [
                f"{design},{shared(design, np.random.default_rng(n))[0]},1,{n}"
                for n in itertools.chain(*spans)
            ]
        (folder / "runs.csv").write_text("\n".join(rows))
        result = plan("runs.csv", common=True, tolerance=0.2, confidence=0.95)
        wanted = result.numbers
        assert [sum(map(len, spans)) for spans in wanted] == result.replications.tolist()
        if result.confident:
            break
    assert (result.confident, result.best, result.time.sum()) == (True, "0", 0)
    assert result.statistics.replications[0] >= 0.9 * result.statistics.replications.max()


def test_a_plan_for_the_best_two_goes_to_the_line_between_them_and_the_rest(folder):
    select_best(noisy, [0, 5, 5.2, 11], 80, policy="ea", log="runs.csv")
    assert plan("runs.csv", 100, top=2).time[1:3].sum() == pytest.approx(100)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "Give a budget"),
        ({"confidence": 0.9}, "might never stop"),
        ({"budget": 9, "top": 2}, "below the number"),
    ],
)
def test_a_run_that_could_never_stop_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        select_best(noisy, [0, 1], **options)
