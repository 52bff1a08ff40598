"""Stable-Baselines3 on our policies and VecEnv, and `ocbas train`."""

import dataclasses
import shutil
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

from helpers import DATA, ROOT, rows_of
from in_process import ocbas
from ocbas_gym import InputError, compare, evaluate, limits
from ocbas_gym.benchmark.episodes import Player, begin
from ocbas_gym.policies import OCBAS, Learned
from ocbas_gym.policies.learned.weights import Weights, load_weights
from ocbas_gym.policies.lookup import POLICIES
from ocbas_gym.training import AllocationVecEnv, SharedPolicy
from ocbas_gym.training.checkpoint import resume
from ocbas_gym.training.curriculum import VALIDATION_SEED, draw_settings, training_seed
from ocbas_gym.training.ppo import PPOTrainer
from ocbas_gym.training.recipe import PPOStage, Recipe, SearchStage, load_recipe
from ocbas_gym.training.run import TrainingRun
from ocbas_gym.training.search import SearchTrainer, fitness

pytestmark = pytest.mark.compiled

RANDOM = "OCBAS-Random-v0"
TINY_RECIPE = """
checkpoint_every = 2
validation_episodes = 50
instances = { designs = [2, 6], replications = [20, 40] }
ppo = { rounds = 12, cells = 200 }
search = { rounds = 12, pairs = 4, cells = 500 }
"""


def test_the_vec_env_behaves_like_sb3s_own_over_single_environments():
    options = {"budget": 1_000, "grant": "replications", "reward": "dense"}
    ours = AllocationVecEnv(RANDOM, 3, **options)
    theirs = DummyVecEnv([lambda: gym.make(RANDOM, **options)] * 3)
    for env in (ours, theirs):
        env.seed(5)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).uniform(-1, 1, (30, 3, 10)):
        (*found, infos), (*expected, their_infos) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(found, expected)
        for info, theirs_info, done in zip(infos, their_infos, found[2], strict=True):
            np.testing.assert_equal(info, theirs_info if done else {})


@pytest.mark.parametrize("name", POLICIES)
def test_evaluate_policy_takes_our_policies(name):
    policy = POLICIES[name]()
    options = {"budget": 1_200, "grant": policy.grant}
    expected = evaluate(RANDOM, name, episodes=20, seed=3, **options).pcs[0]
    single = DummyVecEnv([lambda: Monitor(gym.make(RANDOM, **options))])
    for env in (single, VecMonitor(AllocationVecEnv(RANDOM, 1, **options))):
        env.seed(3)
        assert evaluate_policy(policy, env, 20)[0] == pytest.approx(expected)


@pytest.mark.parametrize("action", ["shares", "design"])
def test_eval_callback_and_a_saved_shared_policy(tmp_path, action):
    def env():
        return VecMonitor(AllocationVecEnv(RANDOM, 8, budget=1_000, action=action))

    model = PPO(SharedPolicy, env(), n_steps=16, policy_kwargs={"hidden": [8]}, seed=0)
    paths = {"log_path": tmp_path, "best_model_save_path": tmp_path}
    model.learn(256, EvalCallback(env(), n_eval_episodes=16, eval_freq=16, **paths))
    log = np.load(tmp_path / "evaluations.npz")
    np.testing.assert_array_equal(log["successes"], log["results"])
    assert log["results"].shape == (2, 16)
    model.save(tmp_path / "model.zip")
    model.policy.export(tmp_path / "weights.json", RANDOM)
    policies = [model, tmp_path / "model.zip", tmp_path / "weights.json"]
    live, saved, exported = compare(
        RANDOM, policies, designs=4, episodes=50, action=action
    ).values()
    np.testing.assert_array_equal(live.correct, saved.correct)
    assert (live.correct == exported.correct).mean() > 0.9
    assert exported.held_out is False


@pytest.mark.parametrize("grant", ["time", "replications"])
@pytest.mark.parametrize("designs", [2, 10, 77])
def test_torch_and_torch_free_outputs_agree(designs, grant):
    policy = PPOTrainer(Recipe(hidden=(9, 5))).policy
    torch.nn.init.normal_(policy.actor[-1].weight)
    twin = Learned(Weights(policy.layers(), (), {}))
    envs = gym.make_vec(RANDOM, 20, designs=designs, grant=grant, warmup=20, warmup_replications=1)
    observations, _ = envs.reset(seed=0)
    for _ in range(15):
        actions = twin.predict(observations)[0]
        np.testing.assert_allclose(
            policy.predict(observations, deterministic=True)[0], actions, atol=1e-5
        )
        observations = envs.step(actions)[0]


def test_exploration_draws_designs_in_proportion_to_their_shares():
    policy = PPOTrainer(Recipe()).policy
    torch.nn.init.normal_(policy.actor[-1].weight)
    observation = gym.make(RANDOM).reset(seed=0)[0]
    drawn = policy.predict(np.tile(observation, (10_000, 1)))[0].mean(axis=0)
    np.testing.assert_allclose(drawn, policy.predict(observation, deterministic=True)[0], atol=0.02)


def test_other_sb3_models_load_from_a_zip_and_a_mismatch_is_named(tmp_path):
    model = DQN("MlpPolicy", gym.make(RANDOM, action="design"), buffer_size=10, seed=0)
    model.save(tmp_path / "dqn.zip")
    result = compare(RANDOM, [model, tmp_path / "dqn.zip"], budget=1_000, episodes=50)
    assert [each.action for each in result.values()] == ["design"] * 2
    assert not result.difference(str(tmp_path / "dqn.zip")).mean.any()
    with pytest.raises(InputError, match="16 designs"):
        evaluate("OCBAS-Smoke-v0", model)
    (tmp_path / "cut.zip").write_bytes((tmp_path / "dqn.zip").read_bytes()[:999])
    with pytest.raises(InputError, match="truncated"):
        evaluate(RANDOM, tmp_path / "cut.zip")


def test_training_seeds_are_out_of_reach_of_evaluation():
    rng = np.random.default_rng(0)
    assert limits.SEED < VALIDATION_SEED < min(training_seed(rng) for _ in range(100))


def test_the_training_fitness_estimates_the_pcs():
    errors = []
    for seed in range(10):
        batch = begin(draw_settings(Recipe(), np.random.default_rng(seed)), seed, range(1_000))
        Player(OCBAS(), batch).spend_budget()
        errors += list(fitness(batch) - batch.outcome()["is_success"])
    assert abs(np.mean(errors)) < 4 * np.std(errors) / len(errors) ** 0.5


@pytest.mark.parametrize("stage", ["ppo", "search"])
def test_each_stage_learns(stage):
    search = SearchStage(rounds=12, pairs=12, cells=500, noise=0.2, learning_rate=0.2)
    recipe = Recipe(ppo=PPOStage(rounds=12), search=search)
    trainer = PPOTrainer(recipe)
    if stage == "search":
        trainer = SearchTrainer(recipe, trainer.layers(), workers=2)
    before = Learned(Weights(trainer.layers(), (), {}))
    for number in range(trainer.rounds):
        trainer.train_round(number)
    policies = {"before": before, "after": Learned(Weights(trainer.layers(), (), {}))}
    assert compare(RANDOM, policies, episodes=4_000).difference("after").low[0] > 0.01


# The command, killed once the curve has so many points but before their checkpoint is written.
# That happens once in each stage, to forks of a process that has done the slow imports.
KILLED_TWICE = """
import os, signal, matplotlib.figure, numba, torch._dynamo, ocbas_gym.training.run
from ocbas_gym.__main__ import main
from ocbas_gym.training.checkpoint import Checkpoint
save = Checkpoint.save
def save_or_die(own, path):
    save(own, path) if len(own.curve) < points else os.kill(os.getpid(), signal.SIGKILL)
Checkpoint.save = save_or_die
for points in (3, 9):
    if not os.fork():
        main()
        os._exit(0)
    assert os.waitstatus_to_exitcode(os.wait()[1]) == -signal.SIGKILL
os._exit(0)
"""


def test_a_killed_run_resumes_to_the_same_weights(folder):
    (folder / "tiny.toml").write_text(TINY_RECIPE)
    assert ocbas("train", "tiny.toml", "--out", "whole", "--workers", 1).returncode == 0
    subprocess.run(
        [sys.executable, "-c", KILLED_TWICE, "train", "tiny.toml", "--out=cut"], check=True
    )
    resumed = ocbas("train", "tiny.toml", "--out", "cut")
    assert resumed.returncode == 0
    assert "Resuming after round" in resumed.stdout
    for name in ("ppo.json", "weights.json"):
        whole, cut = (load_weights(folder / run / name).layers for run in ("whole", "cut"))
        np.testing.assert_equal(cut, whole)
    whole, cut = ([row["pcs"] for row in rows_of(f"{run}/curve.csv")] for run in ("whole", "cut"))
    assert cut == whole
    assert (folder / "cut" / "curve.png").exists()
    refused = ocbas("train", "tiny.toml", "--out", "cut", "--seed", 1)
    assert refused.returncode != 0
    assert "differs in: seed" in refused.stderr


def test_the_first_learned_recipe_starts_with_the_ppo_recipe():
    assert dataclasses.replace(load_recipe("learned-v1"), search=SearchStage()) == load_recipe(
        "ppo"
    )
    assert load_recipe("starter") == load_recipe(str(ROOT / "baselines" / "starter.toml"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[ppo]\nround = 3", "Did you mean 'ppo.rounds'"),
        ("[ppo]\nrounds = 0", "ppo.rounds must be"),
        ("hidden = 4", "hidden must be a list"),
        ("ppo = 4", "ppo must be a table"),
        ("[instances]\ndesigns = [9, 3]", r"\[lowest, highest\]"),
        ("env = 'OCBAS-Smok-v0'", "Unknown environment"),
        ("seed = = 3", "not valid TOML.*line 1"),
    ],
)
def test_a_bad_recipe_is_named(tmp_path, text, cause):
    (tmp_path / "recipe.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_recipe(str(tmp_path / "recipe.toml"))


def test_a_version_1_checkpoint_resumes(tmp_path):
    shutil.copy(DATA / "formats" / "checkpoint-1.npz", tmp_path / "checkpoint.npz")
    run = TrainingRun(load_recipe(str(DATA / "formats" / "recipe-1.toml")), tmp_path, workers=1)
    assert run.checkpoint.rounds == {"ppo": 4, "search": 2}
    run.train()
    assert [row["round"] for row in rows_of(tmp_path / "curve.csv")] == list("02424")
    assert load_weights(tmp_path / "weights.json").layers[0].weight.shape[1] == 12


def test_a_version_2_checkpoint_resumes(tmp_path):
    shutil.copy(DATA / "formats" / "checkpoint-2.npz", tmp_path / "checkpoint.npz")
    run = TrainingRun(load_recipe(str(DATA / "formats" / "recipe-2.toml")), tmp_path, workers=1)
    assert run.checkpoint.rounds == {"search": 2}
    run.train()
    assert [row["round"] for row in rows_of(tmp_path / "curve.csv")] == list("024")


def test_a_run_begun_when_learned_was_the_first_recipe_carries_on_under_that_name(tmp_path):
    resume(tmp_path / "checkpoint.npz", load_recipe("learned-v1"))[1].save(
        tmp_path / "checkpoint.npz"
    )
    assert resume(tmp_path / "checkpoint.npz", load_recipe("learned"))[0] == load_recipe(
        "learned-v1"
    )
