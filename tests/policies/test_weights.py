"""The torch-free network and its file."""

import json
import pickle
import tomllib

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import ROOT
from ocbas_gym import InputError, compare
from ocbas_gym.policies import Learned
from ocbas_gym.policies.learned.policy import SHIPPED
from ocbas_gym.policies.learned.weights import load_weights

pytestmark = pytest.mark.compiled


@given(st.integers(2, 60), st.integers(0, 1_000))
def test_the_network_ignores_the_order_of_designs(designs, seed):
    observation = gym.make("OCBAS-Random-v0", designs=designs, warmup=100).reset(seed=seed)[0]
    order = np.random.default_rng(seed).permutation(designs)
    permuted = np.append(observation[:-5].reshape(designs, 5)[order], observation[-5:])
    policy = Learned()
    expected = policy.predict(observation)[0][order]
    np.testing.assert_allclose(policy.predict(permuted)[0], expected, atol=1e-5)


def test_the_shipped_weights_are_small_and_come_from_the_recorded_recipe():
    assert SHIPPED.stat().st_size < 200_000
    training = load_weights(SHIPPED).training
    recipe = tomllib.loads((ROOT / "baselines" / "learned.toml").read_text())
    assert (training["stage"], training["round"]) == ("search", recipe["search"]["rounds"])
    assert training["recipe"]["env"] == ""
    for name, value in recipe.items():
        used = training["recipe"][name]
        assert used | value == used if isinstance(value, dict) else used == value


@pytest.mark.parametrize(("env_id", "options"), [("Uniform", {}), ("Random", {"designs": 30})])
def test_the_shipped_allocator_beats_ocbas(env_id, options):
    result = compare(f"OCBAS-{env_id}-v0", ["ocbas", "learned"], episodes=4_000, **options)
    assert result.difference("learned").low[0] > 0


def edited(**changes):
    return json.dumps(json.loads(SHIPPED.read_text()) | changes).encode()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: SHIPPED.read_bytes()[:5_000], "truncated or damaged"),
        (lambda: b"", "truncated or damaged"),
        (lambda: pickle.dumps(np.arange(9.0)), "not an ocbas-gym weights file"),
        (lambda: b"design,value,time\n", "not an ocbas-gym weights file"),
        (lambda: b'{"weights": [1]}', "not an ocbas-gym weights file"),
        (lambda: b"[" * 100_000, "not an ocbas-gym weights file"),
        (lambda: edited(version=3), "version 3.*Upgrade"),
        (lambda: edited(layers=[]), "gives 16 scores"),
        (lambda: edited(layers=[{"bias": [0]}]), "'weight' is missing"),
        (lambda: edited(layers=[{"weight": [[1, 2]], "bias": [0]}]), "shape"),
        (lambda: edited(layers=[{"weight": [[np.nan] * 16], "bias": [0]}]), "NaN"),
        (lambda: b" " * 20_000_001, "larger than the limit"),
    ],
)
def test_a_truncated_or_foreign_file_gets_a_clear_error(tmp_path, content, cause):
    (tmp_path / "weights.json").write_bytes(content())
    with pytest.raises(InputError, match=cause):
        Learned(tmp_path / "weights.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_an_editor_loads(tmp_path, encoding):
    (tmp_path / "w.json").write_text(SHIPPED.read_text(), encoding, newline="\r\n")
    np.testing.assert_equal(load_weights(tmp_path / "w.json"), load_weights(SHIPPED))
