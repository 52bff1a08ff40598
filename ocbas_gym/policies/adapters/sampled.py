"""A policy that samples its actions, as it did in training, instead of taking the most likely."""

import contextlib
import copy
import random
import sys
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from ocbas_gym.policies.adapters.agent import Agent
from ocbas_gym.support.generators import global_generators_kept

_ONE_AT_A_TIME = threading.RLock()  # the generators are the whole process's


class _Sampled:
    """A model that samples its actions. Its other attributes are the model's."""

    is_sampled = True

    def __init__(self, model: Any) -> None:
        self._model = model

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._model, name)

    def predict(self, observation: Any, **keywords: Any) -> Any:
        return self._model.predict(observation, **keywords | {"deterministic": False})


def sampled(policy: Any) -> Any:
    if not isinstance(policy, Agent):
        return _Sampled(policy)
    duplicate = copy.copy(policy)
    duplicate.is_sampled = True
    return duplicate


def is_sampled(policy: Any) -> bool:
    return getattr(policy, "is_sampled", False) is True


@contextlib.contextmanager
def seeded_draws(policy: Any, seed: int, first_episode: int) -> Iterator[None]:
    """Seed the global generators of Python, NumPy and torch for a sampled policy, and then restore
    them."""
    if not is_sampled(policy):
        yield
        return
    start = int(np.random.SeedSequence([seed, first_episode]).generate_state(1)[0])
    with _ONE_AT_A_TIME, global_generators_kept(), contextlib.ExitStack() as stack:
        random.seed(start)
        np.random.seed(start)
        if torch := sys.modules.get("torch"):
            stack.enter_context(torch.random.fork_rng())
            torch.manual_seed(start)
        yield
