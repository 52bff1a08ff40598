"""Restock, Roster and Terrain."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from ocbas_gym import InputError
from ocbas_gym.engine.streams import episode_keys
from ocbas_gym.env.defaults import settings_for
from ocbas_gym.problems.families import restock, roster, terrain
from ocbas_gym.problems.models import shifts

IDS = ["OCBAS-Restock-v0", "OCBAS-Roster-v0", "OCBAS-Terrain-v0"]


def ample(env_id):
    return 1e4 * settings_for(env_id, {}).budget


def drawn(family, episodes):
    seeds, numbers = np.zeros(episodes, np.uint64), np.arange(episodes)
    return family.instances_of(seeds, numbers, episode_keys(seeds, numbers)).astype(int)


def true_means(family, instances):
    return family.set_up(family.law(len(instances)), np.arange(len(instances)), instances).T


@pytest.mark.compiled
@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("split", ["train", "shifted"])
def test_long_simulations_agree_with_the_exact_means(env_id, split):
    runs = 2_000 if "Restock" in env_id else 200
    envs = gym.make_vec(
        env_id,
        3,
        split=split,
        truth=True,
        budget=ample(env_id),
        warmup_replications=runs,
        shuffle=True,
    )
    true_means = envs.reset(seed=0)[1]["true_means"]
    seen = envs.unwrapped.statistics
    z = (seen.means - true_means) / np.sqrt(seen.variances / runs)
    assert np.abs(z).max() < 5
    assert abs(z.mean()) < 4 / np.sqrt(z.size) + 0.05  # skewed results pull a z below 0
    assert z.std() == pytest.approx(1, abs=0.1)


@pytest.mark.compiled
@pytest.mark.parametrize("env_id", IDS)
def test_the_budget_is_about_160_runs(env_id):
    envs = gym.make_vec(env_id, 40, budget=ample(env_id), warmup_replications=1)
    envs.reset(seed=0)
    runs = settings_for(env_id, {}).budget / envs.unwrapped.statistics.mean_times.mean()
    assert runs == pytest.approx(160, rel=0.07)


def test_restocks_renewal_formula_is_the_stationary_chain():
    demand, order_cost, shortage_cost = 23.5, 41, 7.25
    means = restock.exact_means(np.array([27]), np.array([order_cost]), np.array([shortage_cost]))
    designs = list(itertools.product(*restock.LEVELS.values()))
    wanted = np.arange(150)
    chances = stats.poisson.pmf(wanted, demand)
    for design in (0, 15, 100, 255):
        s, span = designs[design]
        moves, costs = np.zeros((span + 1, span + 1)), np.zeros(span + 1)
        for start in range(span + 1):
            end = s + start - wanted
            np.add.at(moves[start], np.where(end < s, span, end - s), chances)
            ordering = (end < s) * (order_cost + 3 * (s + span - end))
            costs[start] = chances @ (np.maximum(end, -shortage_cost * end) + ordering)
        stationary = np.linalg.matrix_power(moves, 2**14)[0]
        assert means[design, 0] == pytest.approx(stationary @ costs, rel=1e-8)


def test_rosters_means_are_those_that_shifts_finds_another_way():
    rates = [21.0, 9.5, 20.0]
    expected = shifts.exact_means(rates, [5, 8, 10])[0].reshape(3, 3, 3)
    found = roster.exact_means(rates).reshape(6, 7, 6)[np.ix_(*[[0, 3, 5]] * 3)]
    np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("family", "describe"),
    [
        (restock.Restock, lambda numbers: np.column_stack(restock.settings_of(numbers))),
        (
            roster.Roster,
            lambda numbers: np.column_stack([*roster.Roster().parameters(numbers).values()]),
        ),
        (terrain.Terrain, lambda numbers: [terrain.instance(n).mean[:3] for n in numbers[:100]]),
    ],
)
def test_no_test_instance_can_be_drawn_in_training(family, describe):
    train, test = (drawn(family(split), 20_000) for split in ("train", "test"))
    assert not (train % 2).any() and (test % 2).all()
    assert min(train.min(), test.min()) >= 0 and max(train.max(), test.max()) < family.usual
    assert abs(np.corrcoef(train, test)[0, 1]) < 0.03  # nor does a seed draw neighbours in the two
    every = np.arange(family.usual) if family.usual < 1e6 else np.append(train[:50], test)
    settings = describe(every)
    assert len(np.unique(settings, axis=0)) == len(settings)  # each number is another instance


@pytest.mark.compiled
@pytest.mark.parametrize("env_id", IDS)
def test_no_fixed_design_is_often_good(env_id):
    """Chosen with hindsight, so this flatters it."""
    losses = gym.make_vec(env_id, 200, split="test", truth=True).reset(seed=0)[1]["true_losses"]
    assert (losses < 1).mean(axis=0).max() < 0.15


@pytest.mark.compiled
@pytest.mark.parametrize("env_id", IDS)
def test_an_episode_is_the_same_alone_and_in_a_batch(env_id):
    options = {"truth": True, "view": "table", "warmup_replications": 1, "budget": 1e6}
    together, info = gym.make_vec(env_id, 3, **options).reset(seed=4)
    alone, own = gym.make(env_id, **options).reset(seed=6)
    np.testing.assert_array_equal(info["true_means"][2], own["true_means"])
    np.testing.assert_array_equal(together["designs"][2], alone["designs"])


def test_an_unknown_split_is_refused():
    with pytest.raises(InputError, match="split 'shifted'"):
        gym.make("OCBAS-Tuning-v0", split="shifted")


@pytest.mark.compiled
@pytest.mark.parametrize("env_id", IDS)
def test_the_nearest_training_instance_mostly_misleads_on_a_shifted_one(env_id):
    settings = settings_for(env_id, {})
    family = settings.problem
    numbers = [drawn(family.on_split(x), n) for x, n in (("train", 1_000), ("shifted", 100))]
    trained, shifted = (true_means(family, own) for own in numbers)
    nearest = np.square(shifted[:, None] - trained).sum(axis=2).argmin(axis=1)
    losses = shifted[np.arange(100), trained[nearest].argmin(axis=1)] - shifted.min(axis=1)
    assert np.mean(losses <= settings.tolerance) < 0.5
    usual, later = map(family.parameters, numbers)
    for name, own in later.items():
        assert ((own < usual[name].min()) | (own > usual[name].max())).all()


def test_validation_is_a_part_of_training_that_covers_every_level():
    validation = restock.Restock("validation")
    assert set(validation.instances) < set(restock.Restock().instances)
    for name, own in validation.parameters(np.array(validation.instances)).items():
        assert set(own) == set(restock.USUAL.levels[name])


def test_an_instance_can_be_played_again_and_is_named_with_its_parameters():
    env = gym.make("OCBAS-Restock-v0", split="test", truth=True)
    info = env.reset(seed=0)[1]
    again = env.reset(seed=1, options={"instance": info["instance"]})[1]
    demand, *costs = again["parameters"].values()
    place = np.flatnonzero(demand == restock.MEAN_DEMANDS)
    np.testing.assert_allclose(restock.exact_means(place, *costs)[:, 0], info["true_means"])
    assert env.reset()[1]["instance"] != info["instance"]
    envs = gym.wrappers.vector.DictInfoToList(gym.make_vec("OCBAS-Restock-v0", 2, truth=True))
    infos = envs.reset(options={"instance": [0, 2]})[1]
    assert [own["parameters"]["shortage_cost"] for own in infos] == [2, 2.5]


@pytest.mark.parametrize(
    ("env_id", "instance", "message"),
    [
        ("OCBAS-Restock-v0", 1, "not in the train split"),
        ("OCBAS-Restock-v0", 2.5, "must be a whole number"),
        ("OCBAS-Restock-v0", [0, 2], "must be a whole number"),
        ("OCBAS-Uniform-v0", 0, "is no family"),
    ],
)
def test_an_instance_that_is_not_there_is_refused(env_id, instance, message):
    with pytest.raises(InputError, match=message):
        gym.make(env_id).reset(options={"instance": instance})
