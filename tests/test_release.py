"""Programs written against a release, and models saved with it, keep working."""

import json

import gymnasium as gym
import numpy as np
import pytest

import release
import release_5d78f94
import release_81074c7
from ocbas_gym import evaluate, policies
from ocbas_gym.policies.lookup import as_policy

pytestmark = pytest.mark.compiled

RELEASES = {"5d78f94": release_5d78f94, "81074c7": release_81074c7}
BEHAVIOUR = {
    (commit, key): numbers
    for commit in ("5d78f94", "81074c7")
    for key, numbers in release_5d78f94.pinned(RELEASES[commit].PINS).items()
}
GROUPS = sorted({(commit, key.rpartition(":")[0]) for commit, key in BEHAVIOUR})
INTERFACE = json.loads((release.PINS / "interface.json").read_text())
TRAJECTORIES = dict(np.load(release.PINS / "trajectories.npz"))
ACTIONS = dict(np.load(release.PINS / "actions.npz"))


@pytest.mark.parametrize("key", TRAJECTORIES)
def test_a_released_id_plays_the_same_episodes(key):
    name, case = key.split("-")
    found = release.trajectory(name, int(case))
    np.testing.assert_allclose(found, TRAJECTORIES[key], rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(("commit", "group"), GROUPS)
def test_released_goals_views_and_policies_behave_as_they_did(commit, group):
    for (own, key), before in BEHAVIOUR.items():
        if own == commit and key.startswith(f"{group}:"):
            found = RELEASES[commit].CASES[key]()
            np.testing.assert_allclose(found, before, rtol=1e-6, atol=1e-7, err_msg=key)


@pytest.mark.torch
def test_every_documented_call_still_binds():
    now = release.signatures()
    for name, before in INTERFACE["signatures"].items():
        assert name in now
        by_name = {parameter[0]: parameter for parameter in now[name] or []}
        for place, (parameter, kind, default) in enumerate(before or []):
            assert by_name[parameter][1] == kind, (name, parameter)
            assert default in (None, by_name[parameter][2]), (name, parameter)
            assert kind != "POSITIONAL_OR_KEYWORD" or now[name][place][0] == parameter
            del by_name[parameter]
        assert before is None or all(p[2] or p[1].startswith("VAR") for p in by_name.values()), name


def test_every_released_flag_is_still_there():
    now = release.flags()
    for command, flags in INTERFACE["flags"].items():
        assert set(flags) <= set(now[command])


@pytest.mark.parametrize("name", ["EA", "OCBA", "OCBAS", "Learned"])
def test_the_papers_rules_and_the_released_weights_act_as_they_did(name):
    policy = as_policy("learned-v1")[1] if name == "Learned" else getattr(policies, name)()
    actions = policy.predict(ACTIONS["observations"])[0]
    np.testing.assert_allclose(actions, ACTIONS[name], atol=1e-6)


@pytest.mark.torch
def test_a_saved_shared_policy_loads_and_acts_as_it_did():
    from stable_baselines3 import PPO

    path = release.PINS / "shared-policy.zip"
    actions = PPO.load(path).predict(ACTIONS["observations"], deterministic=True)[0]
    np.testing.assert_allclose(actions, ACTIONS["shared"], atol=1e-5)
    assert evaluate("OCBAS-Uniform-v0", path, budget=1_000, episodes=50).pcs[0] > 0.2


def test_the_modules_that_stored_specs_name_still_import():
    spec = gym.spec("OCBAS-Smoke-v0")
    assert spec.entry_point == "ocbas_gym.env.single:AllocationEnv"
    assert spec.vector_entry_point == "ocbas_gym.env.vector:AllocationVectorEnv"
