"""Stable-Baselines3 as people use it: stock networks, VecNormalize and policy arguments."""

import importlib
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from cases import simulated_clock as simulated
from helpers import EVERY_ID, ROOT, custom, loop_outcomes, standard_error
from in_process import python_script
from ocbas_gym import InputError, compare, evaluate, select_best
from ocbas_gym.policies import Agent
from ocbas_gym.problems import Normal
from ocbas_gym.training import AllocationVecEnv, SharedPolicy

# These networks have hardly been trained.
pytestmark = [pytest.mark.compiled, pytest.mark.filterwarnings("ignore:.* starves designs")]

UNIFORM = "OCBAS-Uniform-v0"
RESTOCK = "OCBAS-Restock-v0"


@pytest.mark.parametrize(("env_id", "options"), EVERY_ID)
def test_stock_ppo_takes_every_id_with_no_wrapper(env_id, options):
    model = PPO("MlpPolicy", gym.make(env_id, **options), n_steps=128, n_epochs=1, seed=0)
    before = model.policy.parameters_to_vector()
    after = model.learn(128).policy.parameters_to_vector()
    assert np.isfinite(after).all()
    assert (after != before).any()


def test_stock_ppo_learns_with_no_wrapper():
    """Only two of the designs are close, so time given to the others is wasted."""
    problem = Normal([0, 0.25, *[9] * 6], 1, mean_times=1, time_law="constant")
    options = {"problem": problem, "budget": 176, "warmup": 2, "step_budget": 40, "shuffle": False}
    options |= {"action": "design"}
    env = AllocationVecEnv("OCBAS-Custom-v0", 256, **options)
    model = PPO(
        "MlpPolicy", env, n_steps=16, batch_size=1_024, n_epochs=4, learning_rate=0.003, seed=0
    )

    def sampled_pcs():
        observation, wins = env.reset(), []
        for _ in range(4 * 16):
            observation, _, _, infos = env.step(model.predict(observation)[0])
            wins += [info["is_success"] for info in infos if info]
        return np.mean(wins), standard_error(0.75, len(wins))

    before, error = sampled_pcs()
    model.learn(60_000)
    assert sampled_pcs()[0] > before + 4 * 2**0.5 * error


def test_sb3s_make_vec_env_works():
    assert make_vec_env(UNIFORM, 2, seed=0).reset().shape == (2, 55)


def outcomes(policy):
    return evaluate(UNIFORM, policy, budget=2_000, episodes=300, workers=1).correct.tolist()


def test_a_model_is_scored_behind_its_normalisation(folder):
    env = VecNormalize(AllocationVecEnv(UNIFORM, 8, budget=2_000))
    model = PPO("MlpPolicy", env, n_steps=16, learning_rate=0.01, seed=0).learn(256)
    expected = outcomes(lambda row: model.predict(env.normalize_obs(row), deterministic=True)[0])
    assert outcomes(model) == expected != outcomes(model.policy)
    model.save("model.zip")
    for stripped in ("model.zip", PPO.load("model.zip")):
        with pytest.raises(InputError, match="normalised by VecNormalize"):
            outcomes(stripped)
    env.save("model.pkl")
    assert outcomes("model.zip") == expected


@pytest.mark.parametrize(("view", "algorithm"), [("designs", PPO), ("contenders", DQN)])
@pytest.mark.parametrize("norm_obs", [False, True])
def test_loading_with_an_env_does_not_hide_the_normalisation(folder, view, algorithm, norm_obs):
    def make():
        return AllocationVecEnv(UNIFORM, 4, budget=2_000, view=view, action="design")

    env = VecNormalize(make(), norm_obs=norm_obs)
    small = {"n_steps": 16} if algorithm is PPO else {"buffer_size": 99, "learning_starts": 8}
    model = algorithm("MlpPolicy", env, seed=0, **small).learn(128)
    model.save("model.zip")
    loaded = algorithm.load("model.zip", env=make())
    loaded.save("again.zip")
    for policy in (loaded, "again.zip", algorithm.load("model.zip", env=VecNormalize(make()))):
        with pytest.raises(InputError, match="may have been trained on observations normalised"):
            outcomes(policy)
    env.save("again.pkl")
    assert outcomes("again.zip") == outcomes(model)


@pytest.mark.parametrize("keys", [["factors"], ["last"], ["designs"], ["episode"]], ids=str)
def test_a_table_with_only_some_parts_normalised_needs_its_statistics(folder, keys):
    env_id = "OCBAS-Restock-v0"
    env = AllocationVecEnv(env_id, 2, view="table", answer="agent", action="design")
    env = VecNormalize(env, norm_obs_keys=keys)
    model = PPO("MultiInputPolicy", env, n_steps=8, batch_size=16, n_epochs=1, seed=0).learn(16)
    model.save("model.zip")
    with pytest.raises(InputError, match="was trained on observations normalised"):
        evaluate(env_id, "model.zip", episodes=2)
    env.save("model.pkl")
    in_memory, from_file = (evaluate(env_id, each, episodes=2) for each in (model, "model.zip"))
    assert in_memory.opportunity_cost == from_file.opportunity_cost


def test_the_zoos_best_model_and_checkpoints_find_its_statistics(folder):
    env = VecNormalize(AllocationVecEnv(UNIFORM, 4, budget=2_000))
    model = PPO("MlpPolicy", env, n_steps=16, seed=0).learn(64)
    (folder / UNIFORM).mkdir()
    env.save(f"{UNIFORM}/vecnormalize.pkl")
    for name in (f"{UNIFORM}.zip", "best_model.zip", "rl_model_64_steps.zip"):
        model.save(name)
        assert outcomes(name) == outcomes(model)


@pytest.mark.parametrize("view", ["designs", "contenders"])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: gym.wrappers.FrameStackObservation(env, 2),
        gym.wrappers.NormalizeObservation,
        lambda env: gym.wrappers.TransformObservation(env, lambda x: -x, env.observation_space),
        lambda env: gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
    ],
)
def test_a_model_behind_a_wrapper_is_scored_only_behind_it(folder, view, wrap):
    def make():
        return wrap(gym.make(UNIFORM, view=view, budget=800))

    model = PPO("MlpPolicy", make(), n_steps=8, batch_size=8, n_epochs=1, seed=0).learn(8)
    model.save("model.zip")
    for policy in (model, "model.zip"):
        with pytest.raises(InputError, match=r"trained behind.*Agent\(model, wrap="):
            outcomes(policy)
    expected = loop_outcomes(make(), lambda x: model.predict(x, deterministic=True)[0], 25, 0)
    found = evaluate(UNIFORM, Agent(model, wrap=wrap), budget=800, episodes=25)
    assert found.correct[0].tolist() == expected


@pytest.mark.parametrize(
    ("width", "options"), [(55, {}), (55, {"action": "design"}), (42, {"action": "design"})]
)
def test_a_bare_torch_module_scores_as_in_a_loop(width, options):
    torch.manual_seed(0)
    network = torch.nn.Linear(width, 10 if width == 55 else 5)

    def act(observation):
        outputs = network(torch.as_tensor(observation)).detach().numpy()
        return outputs.argmax() if options else outputs

    env = gym.make(UNIFORM, budget=900, view="designs" if width == 55 else "contenders", **options)
    found = evaluate(UNIFORM, network, budget=900, budgets=[600, 900], episodes=60, **options)
    assert found.correct[1].tolist() == loop_outcomes(env, act, 60, 0)
    with pytest.raises(InputError, match="Give Agent a function"):
        outcomes(torch.nn.Module())


@pytest.mark.parametrize("network", ["LinearPolicy", "MlpPolicy"])
def test_an_ars_model_loads(folder, network):
    model = pytest.importorskip("sb3_contrib").ARS(network, gym.make(UNIFORM), zero_policy=False)
    model.save("model.zip")
    assert outcomes("model.zip") == outcomes(model)


@pytest.mark.parametrize("view", ["designs", "table"])
def test_an_agent_keeps_its_models_statistics(folder, view):
    options = {"view": view, "action": "design", "budget": 1_500}
    normaliser = VecNormalize(AllocationVecEnv(UNIFORM, 8, **options))
    network = "MultiInputPolicy" if view == "table" else "MlpPolicy"
    model = PPO(network, normaliser, n_steps=8, n_epochs=1, seed=0).learn(64)
    model.save("model.zip")
    with pytest.raises(InputError, match="normalised by VecNormalize"):
        evaluate(UNIFORM, "model.zip")
    normaliser.save("model.pkl")

    def by_hand(env):
        return gym.wrappers.TransformObservation(
            env, normaliser.normalize_obs, env.observation_space
        )

    def costs(policy):
        return evaluate(UNIFORM, policy, episodes=19, **options).opportunity_cost.item()

    expected = costs(
        lambda seen: model.predict(normaliser.normalize_obs(seen), deterministic=True)[0]
    )
    assert costs(model.policy) != expected
    same = (
        model,
        "model.zip",
        Agent(model),
        Agent(model, wrap=lambda env: env),
        Agent(model, wrap=by_hand),
    )
    assert [costs(policy) for policy in same] == [expected] * len(same)


def test_a_zip_loads_without_the_module_of_its_schedule(folder, monkeypatch):
    (folder / "my_schedules.py").write_text("def falling(left): return 3e-3 * left")
    monkeypatch.syspath_prepend(folder)
    falling = importlib.import_module("my_schedules").falling
    model = PPO("MlpPolicy", gym.make(UNIFORM), falling, clip_range=falling, seed=0)
    model.save("model.zip")
    del sys.modules["my_schedules"]
    (folder / "my_schedules.py").unlink()
    importlib.invalidate_caches()
    assert outcomes("model.zip") == outcomes(model)


def test_a_sampled_model_repeats_and_leaves_torchs_generator_alone():
    model = PPO("MlpPolicy", gym.make(UNIFORM), seed=0)
    before = torch.get_rng_state()
    options = {"budget": 3_000, "episodes": 300}
    first, again = (evaluate(UNIFORM, model, deterministic=False, **options) for _ in range(2))
    assert (first.correct == again.correct).all() and torch.equal(torch.get_rng_state(), before)
    assert abs(first.pcs - evaluate(UNIFORM, "ea", **options).pcs) < 3 * standard_error(0.5, 300)


def test_every_info_of_a_vec_env_has_the_truth():
    env = AllocationVecEnv(UNIFORM, 2, truth=True, budget=700)
    env.reset()
    first = env.reset_infos[0]
    during, last = (env.step(np.ones((2, 10)))[3][0] for _ in range(2))
    assert first.keys() == during.keys() < last.keys()
    assert (first["true_means"] == last["true_means"]).all()
    assert (env.reset_infos[0]["true_means"] != last["true_means"]).any()


def test_normalised_rewards_alone_need_no_statistics(folder):
    env = VecNormalize(AllocationVecEnv(UNIFORM, 8, budget=2_000), norm_obs=False)
    model = PPO(SharedPolicy, env, n_steps=16, seed=0).learn(128)
    model.save("model.zip")
    assert outcomes("model.zip") == outcomes(model) == outcomes(model.policy)


def test_the_shared_policy_refuses_normalised_observations_and_exports_no_nan(folder):
    model = PPO(SharedPolicy, VecNormalize(AllocationVecEnv(UNIFORM, 8)), n_steps=16)
    with pytest.raises(InputError, match="norm_obs=False"):
        model.learn(128)
    torch.nn.init.constant_(model.policy.actor[0].weight, np.nan)
    with pytest.raises(InputError, match="diverged"):
        model.policy.export("weights.json", [])
    assert not list(folder.iterdir())


@pytest.mark.parametrize("net_arch", [[7, 3], {"pi": [7, 3], "vf": []}])
def test_the_shared_policy_follows_net_arch_and_owns_up_to_what_it_ignores(folder, net_arch):
    model = PPO(SharedPolicy, gym.make(UNIFORM), policy_kwargs={"net_arch": net_arch})
    assert [len(layer.bias) for layer in model.policy.layers()] == [7, 3, 1]
    model.policy_kwargs = {"net_arch": [64, 64]}  # as a model stored when that had no effect
    model.save("model.zip")
    np.testing.assert_equal(PPO.load("model.zip").policy.layers(), model.policy.layers())
    with pytest.warns(UserWarning, match="ignores activation_fn"):
        PPO(SharedPolicy, gym.make(UNIFORM), policy_kwargs={"activation_fn": torch.nn.Tanh})


def test_the_vec_env_renders_text():
    env = AllocationVecEnv(UNIFORM, 2, render_mode="ansi")
    env.reset()
    assert env.render().count("budget left: 9500 of 10000") == 2


def test_a_model_that_does_not_fit_is_refused_before_any_replication():
    calls = []
    with pytest.raises(InputError, match="3 designs"):
        select_best(
            lambda *a: calls.append(a), range(3), 99, policy=PPO("MlpPolicy", gym.make(UNIFORM))
        )
    assert calls == []


@pytest.mark.parametrize(
    ("algorithm", "action"), [(PPO, "design"), (DQN, "design"), (SAC, "shares")]
)
@pytest.mark.parametrize("norm_obs", [False, True])
def test_a_model_trained_under_the_view_is_recognised_and_serves_any_size(
    folder, algorithm, action, norm_obs
):
    env = AllocationVecEnv("OCBAS-Train-v0", 4, view="contenders", action=action, reward="informed")
    env = VecNormalize(env, norm_obs=norm_obs)
    small = {"n_steps": 16} if algorithm is PPO else {"buffer_size": 99}
    model = algorithm("MlpPolicy", env, seed=0, **small).learn(64)
    model.save("model.zip")
    if norm_obs:
        env.save("model.pkl")
    live, saved = compare(
        "OCBAS-Random-v0", [model, "model.zip"], designs=23, budget=2_000, episodes=50
    ).values()
    assert (saved.view, saved.action) == ("contenders", action)
    np.testing.assert_array_equal(live.correct, saved.correct)
    assert select_best(lambda d, rng: (rng.normal(d), 1), [9, 0], 30, policy="model.zip").best == 0


def test_the_single_file_ppo_learns(folder):
    output = python_script(ROOT / "baselines/single_file_ppo.py", "--rounds=12", "--episodes=500")
    scores = dict(line.split()[:2] for line in output.splitlines()[-2:])
    assert float(scores["mine"]) > float(scores["contenders-ea"])


@pytest.mark.filterwarnings("ignore:The runs that were cut off")
@pytest.mark.parametrize(
    ("network", "view", "designs", "deadline"),
    [
        *(("MlpPolicy", "designs", 3, deadline) for deadline in (None, 900)),
        *(("MlpPolicy", "contenders", 7, deadline) for deadline in (None, 900)),
        (SharedPolicy, "designs", 7, None),
    ],
)
def test_a_stored_model_runs_live_under_a_deadline_whether_or_not_it_had_one(
    folder, network, view, designs, deadline
):
    env = custom(Normal([0, 1, 2], 1), view=view, deadline=deadline)
    PPO(network, env, n_steps=64, device="cpu").save("model.zip")
    workers = simulated.Workers(simulated.unrelated, 2)
    with simulated.simulated(workers):
        result = select_best(print, range(designs), 900, deadline=1e4, policy="model.zip")
    assert result.time_spent >= 900
