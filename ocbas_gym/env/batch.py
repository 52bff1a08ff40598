"""A batch of episodes. Environments, `evaluate` and training all step this."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ocbas_gym.engine.jit import specialised
from ocbas_gym.engine.ledger import Ledger
from ocbas_gym.engine.streams import episode_keys
from ocbas_gym.engine.tally import Statistics, select, statistics
from ocbas_gym.env.actions import all_finite, shares_of
from ocbas_gym.env.advance import REFUSED, advance
from ocbas_gym.env.observation import observe
from ocbas_gym.env.settings import Settings
from ocbas_gym.inference.posterior import chance_that_best, conjugate_update
from ocbas_gym.system.arrays import Array, Bools, Floats, Floats32, Ints, Words

_FLOAT32 = np.dtype(np.float32)


class Batch:
    def __init__(self, settings: Settings, size: int) -> None:
        self.settings, self.size = settings, size
        problem, whole = settings.problem, settings.whole_replications
        self.ledger = Ledger(
            problem.law(size),
            designs=problem.size,
            episodes=size,
            budget=settings.budget,
            warmup=float(settings.warmup_replications if whole else settings.warmup),
            step=float(settings.step_replications if whole else settings.step_budget),
            whole_replications=whole,
            sign=-1.0 if problem.maximize else 1.0,
            shuffle=settings.shuffle,
        )
        self._true_costs = np.zeros((problem.size, size))
        self._advance: Callable[[Floats32], tuple[Floats32, int]] | None = None
        # The shape of an action that needs no conversion: one episode's float32 shares.
        self._ready_shape = (problem.size,) if settings.action == "shares" else None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_advance": None}  # it is bound to this batch's own arrays

    def reset(self, episodes: Ints, seeds: Words, numbers: Ints) -> None:
        """Make each of `episodes` the `numbers`-th episode of its seed."""
        keys = episode_keys(seeds, numbers)
        true_means = self.settings.problem.new_instances(self.ledger.law, episodes, keys)
        if true_means is not None:
            self._true_costs[:, episodes] = self.ledger.sign * true_means
        self.ledger.reset(episodes, keys)

    def extend(self, budget: float) -> None:
        """Raise the budget, and finish the step that the old one cut short."""
        if budget != self.ledger.budget:
            self.ledger.extend(budget)
            self._advance = None

    def step(self, actions: Any, batch_shape: tuple[int, ...]) -> tuple[Floats32, int]:
        """The observations, and how many episodes are over. Such episodes ignore their action."""
        if self._advance is None:
            self._advance = self._bound_advance()
        ready = type(actions) is np.ndarray and actions.shape == self._ready_shape
        if ready and not batch_shape and actions.dtype is _FLOAT32:
            result = self._advance(actions.copy()[:, None])
            if result[1] != REFUSED:
                return result
        kind, designs = self.settings.action, self.settings.problem.size
        return self._advance(shares_of(actions, kind, designs, batch_shape))

    def _advance_in_python(self, shares: Floats32) -> tuple[Floats32, int]:
        if not all_finite(shares):
            return shares, REFUSED
        self.ledger.step_uncompiled(shares)
        return self.observe(), int(np.count_nonzero(self.finished()))

    def _bound_advance(self) -> Callable[[Floats32], tuple[Floats32, int]]:
        if not self.settings.problem.compiled:
            return self._advance_in_python
        ledger, single = self.ledger, self.settings.action == "design"
        arguments: list[Any] = [ledger.law, ledger.tally, ledger.running, ledger.grant, ledger.sign]
        arguments += ledger.budget, ledger.step_size, ledger.whole_replications, single
        compiled = specialised(advance, *arguments, np.empty((2, 2), np.float32))
        return functools.partial(compiled, *arguments)

    def observe(self) -> Floats32:
        """A new array, [column, episode]."""
        ledger = self.ledger
        return observe(
            ledger.tally,
            ledger.grant.spent,
            ledger.budget,
            ledger.step_size,
            ledger.whole_replications,
            self.settings.action == "design",
        )

    def finished(self) -> Bools:
        return self.ledger.grant.spent >= self.ledger.budget

    def statistics(self, episode: int) -> Statistics:
        return statistics(self.ledger.tally, episode, self.ledger.sign)

    def informed_pcs(self, slots: Ints) -> Floats:
        """The chance that each episode's design in `slots` is the best, under the true prior."""
        tally, seated, episodes = (
            self.ledger.tally,
            self.ledger.running.design,
            np.arange(self.size),
        )
        prior = self.settings.problem.prior(self.ledger.law)
        assert prior is not None
        totals = tally.replications * tally.anchor + tally.total
        means, errors = conjugate_update(tally.replications, totals, seated, prior)
        chosen = prior.twin[seated[slots, episodes], episodes]
        return chance_that_best(means, errors, chosen)

    def outcome(self) -> dict[str, Array]:
        """What the last step's info holds, for each episode. The truth leaves by this door only."""
        selected, episodes = select(self.ledger.tally, self.ledger.keys), np.arange(self.size)
        seated = self.ledger.running.design
        outcome: dict[str, Array] = {
            "selected": selected,
            "selected_design": seated[selected, episodes],
        }
        if self.settings.problem.true_means is not None:
            costs = self._true_costs[seated, episodes]
            regret = costs[selected, episodes] - costs.min(axis=0)
            outcome["best"] = np.where(regret == 0, selected, costs.argmin(axis=0))
            outcome["is_success"] = regret == 0
            outcome["opportunity_cost"] = regret
        return outcome
