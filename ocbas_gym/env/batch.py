"""A batch of episodes. Environments, `evaluate` and training all step this."""

from typing import Any

import numpy as np

from ocbas_gym.beliefs.history import Redrawn
from ocbas_gym.beliefs.measured import nothing_measured
from ocbas_gym.beliefs.one_output.codec import room_for
from ocbas_gym.beliefs.one_output.posterior import chance_that_best, conjugate_update
from ocbas_gym.engine.grants import REFUSED
from ocbas_gym.engine.kernels import patience
from ocbas_gym.engine.kernels.jit import Bound
from ocbas_gym.engine.ledger import Ledger
from ocbas_gym.engine.streams import episode_keys
from ocbas_gym.engine.tally import Statistics, statistics
from ocbas_gym.env.deadline import Deadline, NoDeadline
from ocbas_gym.env.further_outputs import FurtherOutput
from ocbas_gym.env.settings import Settings
from ocbas_gym.observation.columns import write_plain
from ocbas_gym.observation.encoding import encode
from ocbas_gym.study.endings import Progress
from ocbas_gym.study.snapshot import Snapshot
from ocbas_gym.study.study import Study
from ocbas_gym.system.arrays import Array, Bools, Floats, Floats32, Ints, Words


class Batch:
    snapshot: Snapshot  # that was last observed. The paper's question needs none

    def __init__(self, settings: Settings, size: int) -> None:
        problem = settings.problem
        question = settings.question
        whole = settings.whole_replications
        self.settings = settings
        self.size = size
        patience.expect(size * problem.size * settings.steps)
        self.view = settings.new_view(size)
        outputs = question.goal.outputs
        to_spend = question.ending.budget_to_spend(settings.budget)
        self._draws = problem.draws([output.name for output in outputs], size, to_spend)
        self._signs = [output.sign for output in outputs]
        self.ledger = Ledger(
            self._draws[0].law,
            designs=problem.size,
            episodes=size,
            budget=settings.budget,
            warmup=float(settings.warmup_replications if whole else settings.warmup),
            step=float(settings.step_replications if whole else settings.step_budget),
            whole_replications=whole,
            sign=self._signs[0],
            shuffle=settings.shuffle,
            common=question.common,
        )
        self._further = [
            FurtherOutput(draws, sign, self.ledger)
            for draws, sign in zip(self._draws[1:], self._signs[1:], strict=True)
        ]
        first = nothing_measured(0, size)._replace(
            tally=self.ledger.tally, exact=self._draws[0].exact
        )
        self.study = Study(question, [first, *(each.measured for each in self._further)])
        running = self.ledger.running
        self._histories = [
            Redrawn(draws.law, running.design, running.stream, sign)
            for draws, sign in zip(self._draws, self._signs, strict=True)
        ]
        self._deadline: Deadline | NoDeadline = NoDeadline(size)
        if question.deadline:
            self._deadline = Deadline(self.ledger, question.deadline)
        self._true_costs = np.zeros((len(outputs), problem.size, size))
        # The paper's question needs nothing of the study, so its step is two kernels alone.
        self._alone = question.plain
        self._shape = self.view.layout.width, size
        self._bind()

    def reset(self, episodes: Ints, seeds: Words, numbers: Ints) -> None:
        """Make each of `episodes` the `numbers`-th episode of its seed."""
        keys = episode_keys(seeds, numbers)
        for draws, sign, costs in zip(self._draws, self._signs, self._true_costs, strict=True):
            true_means = draws.new_instances(episodes, keys)
            if true_means is not None:
                costs[:, episodes] = sign * true_means
        self.ledger.reset(episodes, keys)
        self._deadline.reset(episodes)
        for output in self._further:
            output.reset(episodes)
        self.study.estimator.restart(episodes)
        self._update_study(episodes)

    def extend(self, budget: float) -> None:
        """Raise the budget, and finish the step that the old one cut short."""
        if budget != self.ledger.budget:
            self.ledger.extend(budget)
            self._bind()
            self._update_study(np.arange(self.size))

    def _update_study(self, episodes: Ints) -> None:
        ledger = self.ledger
        for output in self._further:
            output.catch_up()
        # A step that the budget cut short leaves no trace, so a larger budget carries on the same.
        whole_step = episodes[ledger.grant.spent[episodes] < ledger.budget]
        self.study.update(self._histories, episodes, lasting=whole_step)

    def step(self, actions: Any, batch_shape: tuple[int, ...]) -> tuple[Floats32, int]:
        """The ordinary observations, and how many episodes are over. Those ignore their action."""
        shares = self.view.shares(actions, batch_shape, False)
        if self._alone:
            over = self.ledger.step.run(shares)
            columns = self.observe()
        else:
            columns, over = self._step_with_study(shares)
        if over == REFUSED:
            self.view.shares(actions, batch_shape)  # which names the fault
        return columns, over

    def _bind(self) -> None:
        """Under the ledger's present budget."""
        spent, step, budget, whole_replications, single_design, _ = self.progress
        settings = budget, step, whole_replications, single_design
        self._write_plain = Bound(
            write_plain, self.ledger.tally, spent, *settings, room_for(self.size)
        )

    def _step_with_study(self, shares: Floats32) -> tuple[Floats32, int]:
        ledger = self.ledger
        running = np.flatnonzero(~self.finished())
        with self._deadline.step(shares):
            if ledger.step.run(shares) == REFUSED:
                return shares, REFUSED
        self._update_study(running)
        done = ledger.grant.spent
        if ledger.whole_replications:
            done = ledger.tally.replications.sum(axis=0)
        self.snapshot = self.study.next_step(self.progress, done)
        columns = encode(self.snapshot, self.view.layout)
        ledger.grant.size[self.snapshot.reached] = 0
        self._deadline.stop_the_late()
        return columns, int(np.count_nonzero(self.finished()))

    @property
    def progress(self) -> Progress:
        ledger = self.ledger
        single = self.settings.action == "design"
        grant = ledger.grant
        return Progress(
            grant.spent,
            grant.size,
            ledger.budget,
            ledger.whole_replications,
            single,
            self._deadline.left,
        )

    def observe(self) -> Floats32:
        """A new array of ordinary observations, [column, episode]."""
        if not self._alone:
            self.snapshot = self.study.snapshot(self.progress)
            return encode(self.snapshot, self.view.layout)
        columns = np.empty(self._shape, np.float32)
        self._write_plain.run(columns)
        return columns

    def finished(self) -> Bools:
        return self.ledger.finished()

    def confident(self) -> Bools:
        """Whether each episode has stopped by itself, and not at the deadline."""
        return (self.ledger.grant.size == 0) & ~self._deadline.ended

    def statistics(self, episode: int) -> Statistics:
        return statistics(self.ledger.tally, episode, self.ledger.sign)

    def informed_pcs(self, slots: Ints) -> Floats:
        """The chance that each episode's design in `slots` is correct, under the true prior."""
        ledger = self.ledger
        episodes = np.arange(self.size)
        problem = self.settings.problem
        prior = problem.prior(ledger.law)
        counts = ledger.tally.replications
        assert prior is not None
        totals = counts * ledger.tally.anchor + ledger.tally.total
        totals -= problem.shared_noise(ledger.law, ledger.running, counts)
        means, errors = conjugate_update(counts, totals, ledger.running.design, prior)
        chosen = prior.twin[ledger.running.design[slots, episodes], episodes]
        means[chosen, episodes] -= self.settings.question.goal.tolerance
        return chance_that_best(means, errors, chosen)

    def choice(self) -> Ints:
        """[rank, episode], padded with -1: the slots that would be chosen now."""
        snapshot = self.study.snapshot(self.progress)
        return self.settings.question.goal.choose(snapshot, self.ledger.keys)

    def outcome(self, choice: Ints | None = None) -> dict[str, Array]:
        """What the last step's info holds, for each episode. The truth leaves by this door only.

        `choice` [rank, episode] is for a procedure that makes its own.
        """
        question = self.settings.question
        grant = self.ledger.grant
        seated = self.ledger.running.design
        episodes = np.arange(self.size)
        if choice is None:
            choice = self.choice()
        selected = choice[0]
        outcome: dict[str, Array] = {
            "selected": selected,
            "selected_design": np.where(selected >= 0, seated[selected, episodes], selected),
            **question.goal.describe(choice, len(seated)),
            **question.ending.describe(self.confident(), grant.spent),
            **self._deadline.describe(),
        }
        if self.settings.has_truth:
            outcome |= question.goal.judge(self._true_costs[:, seated, episodes], choice)
        return outcome
