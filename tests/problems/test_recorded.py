"""Learners and Tuning, the families of recorded tasks."""

import itertools

import gymnasium as gym
import numpy as np
import pytest

from ocbas_gym import InputError, TableObservation, evaluate
from ocbas_gym.problems.families import recorded

FAMILIES = {"OCBAS-Learners-v0": recorded.Learners, "OCBAS-Tuning-v0": recorded.Tuning}
SPLITS = "train", "validation", "test"


def played(env_id, instance, **options):
    split = next(x for x in SPLITS if instance in FAMILIES[env_id](x).instances)
    env = gym.make(env_id, split=split, truth=True, **options)
    return env, *env.reset(seed=0, options={"instance": instance})


def test_no_task_or_near_copy_is_in_two_splits():
    split_of = {}
    for family, alike in zip(FAMILIES.values(), (0.99, 0.95), strict=True):
        record = family().record
        listed = [family(split).instances for split in SPLITS]
        assert sorted(itertools.chain(*listed)) == record.tasks.tolist()
        for split, own in zip(SPLITS, listed, strict=True):  # nor in two, across the two families
            assert all(split_of.setdefault(task, split) == split for task in own)
        splits = np.array([split_of[task] for task in record.tasks])
        are_apart = splits[:, None] != splits
        are_alike = np.corrcoef(record.values.mean(axis=2)) > alike
        are_alike |= record.sizes[:, None] == record.sizes
        assert are_alike.sum() > 2 * len(splits) and not (are_alike & are_apart).any()
    for copies in ((36, 958, 40984), (28, 980), (60, 979), (991, 40975)):  # by OpenML's names
        assert len({split_of[task] for task in copies}) == 1


@pytest.mark.parametrize(
    ("env_id", "instance", "design", "mean", "seconds"),
    [
        ("OCBAS-Learners-v0", 54, "learner=SVC_rbf", 0.498184, 0.038064),
        ("OCBAS-Learners-v0", 6, "learner=RandomForestClassifier", 0.963492, 1.984512),
        ("OCBAS-Tuning-v0", 3, "algorithm=lSVM, C=4", 0.029056672, 0.97692537),
        ("OCBAS-Tuning-v0", 1121, "algorithm=KNN, n_neighbors=7, p=2", 0.0047619048, 0.0077996254),
    ],
)
def test_cells_are_those_of_the_sources(env_id, instance, design, mean, seconds):
    """The figures were read from the sources' CSV files. recorded_tasks.py checks every cell."""
    env, _, info = played(env_id, instance)
    family = env.unwrapped.settings.problem
    place = family.names.index(design)
    times = family.record.times[family.record.tasks == instance][0].mean(axis=1)
    assert info["true_means"][place] == pytest.approx(mean, rel=1e-6)
    assert times[place] * info["parameters"]["seconds"] == pytest.approx(seconds, rel=1e-6)
    assert times.sum() == pytest.approx(1)


@pytest.mark.parametrize("env_id", FAMILIES)
def test_run_times_differ_over_a_hundredfold_in_every_task(env_id):
    times = FAMILIES[env_id]().record.times.mean(axis=2)
    assert (times.max(axis=1) > 100 * times.min(axis=1)).all()


def test_a_long_run_can_be_paused_and_resumed():
    env, _, info = played("OCBAS-Tuning-v0", 3, view="table", action="design", budget=0.1)
    record = env.unwrapped.settings.problem.record
    times = record.times[record.tasks == 3][0, :, 0]
    slow, quick = np.abs(times - 0.005).argmin(), times.argmin()
    for design in (slow, slow, quick):
        table = TableObservation(env.step(design)[0], budget=0.1)
    assert (table.counts[slow], table.running[slow]) == (0, pytest.approx(0.004))
    table = TableObservation(env.step(slow)[0], budget=0.1)
    assert table.means[slow] == pytest.approx(info["true_means"][slow], abs=1e-6)
    assert table.times[slow] == pytest.approx(times[slow])


def test_under_common_all_learners_meet_the_same_splits_of_the_data():
    options = {"grant": "replications", "warmup_replications": 1, "budget": 9, "common": True}
    env, _, _ = played("OCBAS-Learners-v0", 54, **options)
    record = env.unwrapped.settings.problem.record
    runs = record.values[record.tasks == 54][0].T
    assert (runs == env.unwrapped.statistics.means).all(axis=1).any()
    with pytest.raises(InputError, match="common=True is not supported"):
        gym.make("OCBAS-Tuning-v0", common=True)


@pytest.mark.parametrize("env_id", FAMILIES)
def test_a_seed_plays_every_task_before_any_again(env_id):
    env = gym.make(env_id, split="validation", truth=True)
    listed = env.unwrapped.instances
    drawn = [env.reset(seed=None if turn else 7)[1]["instance"] for turn in range(len(listed))]
    assert sorted(drawn) == listed


@pytest.mark.compiled
def test_each_budget_has_fifty_steps_however_it_is_scored():
    options = {"split": "validation", "episodes": 28}
    together = evaluate("OCBAS-Learners-v0", "ocbas", budgets=[0.05, 1], **options)
    alone = evaluate("OCBAS-Learners-v0", "ocbas", budgets=0.05, **options)
    assert together.correct[0].tolist() == alone.correct[0].tolist()
    env = gym.make("OCBAS-Learners-v0", budget=0.05)
    env.reset(seed=0)
    assert [env.step(np.ones(18))[2] for _ in range(50)] == [False] * 49 + [True]
