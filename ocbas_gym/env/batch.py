"""A batch of episodes. Environments, `evaluate` and training all step this."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ocbas_gym.engine.jit import specialised
from ocbas_gym.engine.ledger import Ledger
from ocbas_gym.engine.streams import episode_keys
from ocbas_gym.engine.tally import Statistics, Tally, select, statistics
from ocbas_gym.env import columns as column
from ocbas_gym.env.actions import all_finite
from ocbas_gym.env.advance import REFUSED, advance
from ocbas_gym.env.goal_columns import with_goal
from ocbas_gym.env.paired_episodes import PairedEpisodes
from ocbas_gym.env.settings import Settings
from ocbas_gym.inference.posterior import chance_that_best, conjugate_update
from ocbas_gym.system.arrays import Array, Bools, Floats, Floats32, Ints, Words


class Batch:
    def __init__(self, settings: Settings, size: int) -> None:
        self.settings, self.size, self.view = settings, size, settings.new_view(size)
        problem, whole = settings.problem, settings.whole_replications
        self.ledger = Ledger(
            problem.law_within(size, 0.0 if settings.confidence else settings.budget),
            designs=problem.size,
            episodes=size,
            budget=settings.budget,
            warmup=float(settings.warmup_replications if whole else settings.warmup),
            step=float(settings.step_replications if whole else settings.step_budget),
            whole_replications=whole,
            sign=-1.0 if problem.maximize else 1.0,
            shuffle=settings.shuffle,
            common=settings.common,
        )
        self._goal, self._plain = settings.goal, settings.goal.plain
        self._paired = PairedEpisodes(self.ledger, settings.top) if settings.common else None
        self._true_costs = np.zeros((problem.size, size))
        self._advance: Callable[[Floats32], tuple[Floats32, int]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_advance": None}  # it is bound to this batch's own arrays

    def reset(self, episodes: Ints, seeds: Words, numbers: Ints) -> None:
        """Make each of `episodes` the `numbers`-th episode of its seed."""
        keys = episode_keys(seeds, numbers)
        true_means = self.settings.problem.new_instances(self.ledger.law, episodes, keys)
        if true_means is not None:
            self._true_costs[:, episodes] = self.ledger.sign * true_means
        self.ledger.reset(episodes, keys)
        if self._paired:
            self._paired.reset(episodes)

    def extend(self, budget: float) -> None:
        """Raise the budget, and finish the step that the old one cut short."""
        if budget != self.ledger.budget:
            self.ledger.extend(budget)
            self._advance = None
            if self._paired:
                self._paired.update(np.arange(self.size))

    def step(self, actions: Any, batch_shape: tuple[int, ...]) -> tuple[Floats32, int]:
        """The ordinary observations, and how many episodes are over. Those ignore their action."""
        if self._advance is None:
            self._advance = self._bound_advance()
        result = self._advance(self.view.shares(actions, batch_shape, False))
        if result[1] == REFUSED:
            self.view.shares(actions, batch_shape)  # which names the fault
        return result

    def _bound_advance(self) -> Callable[[Floats32], tuple[Floats32, int]]:
        step: Callable[[Floats32], tuple[Floats32, int]] = self._advance_in_python
        if self.settings.problem.compiled:
            ledger, single = self.ledger, self.settings.action == "design"
            arguments: list[Any] = [ledger.law, ledger.tally, ledger.running, ledger.grant]
            arguments += ledger.sign, ledger.budget, ledger.whole_replications, single, self._plain
            compiled = specialised(advance, *arguments, np.empty((2, 2), np.float32))
            step = functools.partial(compiled, *arguments)
        return step if self._plain else functools.partial(self._advance_to_goal, step)

    def _advance_in_python(self, shares: Floats32) -> tuple[Floats32, int]:
        if not all_finite(shares):
            return shares, REFUSED
        self.ledger.step_uncompiled(shares)
        return self.observe() if self._plain else shares, int(np.count_nonzero(self.finished()))

    def _advance_to_goal(
        self, step: Callable[[Floats32], tuple[Floats32, int]], shares: Floats32
    ) -> tuple[Floats32, int]:
        running = ~self.finished()
        if step(shares)[1] == REFUSED:
            return shares, REFUSED
        if self._paired:
            self._paired.update(np.flatnonzero(running))
        if not self._goal.confidence:
            return self.observe(), int(np.count_nonzero(self.finished()))
        ledger, size = self.ledger, self.ledger.grant.size
        done = (
            ledger.tally.replications.sum(axis=0)
            if ledger.whole_replications
            else ledger.grant.spent
        )
        grown = self.settings.growth * done
        size[:] = np.maximum(size, np.floor(grown) if ledger.whole_replications else grown) * (
            size > 0
        )
        columns = self.observe()
        size[columns[column.RISK] <= 1 - self._goal.confidence] = 0
        return columns, int(np.count_nonzero(self.finished()))

    @property
    def _estimated(self) -> Tally:
        return self._paired.tally if self._paired else self.ledger.tally

    def observe(self) -> Floats32:
        """A new array of ordinary observations, [column, episode]."""
        ledger, paired = self.ledger, self._paired
        columns, per_unit = column.observe(
            self._estimated,
            ledger.grant.spent,
            ledger.budget,
            ledger.grant.size,
            ledger.whole_replications,
            self.settings.action == "design",
        )
        if self._plain:
            return columns
        return with_goal(
            columns, per_unit, self._goal, (paired.partner, paired.lead) if paired else None
        )

    def finished(self) -> Bools:
        return self.ledger.finished()

    def statistics(self, episode: int) -> Statistics:
        return statistics(self.ledger.tally, episode, self.ledger.sign)

    def informed_pcs(self, slots: Ints) -> Floats:
        """The chance that each episode's design in `slots` is correct, under the true prior."""
        ledger, episodes, problem = self.ledger, np.arange(self.size), self.settings.problem
        prior, counts = problem.prior(ledger.law), ledger.tally.replications
        assert prior is not None
        totals = counts * ledger.tally.anchor + ledger.tally.total
        totals -= problem.shared_noise(ledger.law, ledger.running, counts)
        means, errors = conjugate_update(counts, totals, ledger.running.design, prior)
        chosen = prior.twin[ledger.running.design[slots, episodes], episodes]
        means[chosen, episodes] -= self._goal.tolerance
        return chance_that_best(means, errors, chosen)

    def outcome(self, chosen: Ints | None = None) -> dict[str, Array]:
        """What the last step's info holds, for each episode. The truth leaves by this door only.

        `chosen` [place, episode] is for a procedure that makes its own selection.
        """
        if chosen is None:
            chosen = select(self._estimated, self.ledger.keys, self._goal.top)
        selected, episodes, seated = chosen[0], np.arange(self.size), self.ledger.running.design
        outcome: dict[str, Array] = {
            "selected": selected,
            "selected_design": seated[selected, episodes],
        }
        if self._goal.top > 1:
            outcome["top"] = chosen.T
        if self._goal.confidence:
            outcome["confident"] = self.ledger.grant.size == 0
            outcome["time_spent"] = self.ledger.grant.spent.copy()
        if self.settings.problem.true_means is not None:
            costs = self._true_costs[seated, episodes]
            shortfall, least = self._goal.shortfall(costs, chosen), costs.min(axis=0)
            outcome["best"] = np.where(
                costs[selected, episodes] == least, selected, costs.argmin(axis=0)
            )
            outcome["is_success"] = self._goal.accepts(shortfall)
            outcome["opportunity_cost"] = shortfall
        return outcome
