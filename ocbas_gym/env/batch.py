"""A batch of episodes. Environments, `evaluate` and training all step this."""

from collections.abc import Sequence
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
from ocbas_gym.env.showing import Showing
from ocbas_gym.observation.columns import write_plain
from ocbas_gym.observation.encoding import encode
from ocbas_gym.observation.layout import layout_for
from ocbas_gym.observation.table import TableView
from ocbas_gym.study.endings import Progress
from ocbas_gym.study.snapshot import Snapshot
from ocbas_gym.study.study import Study
from ocbas_gym.system.arrays import Array, Bools, Floats, Floats32, Ints, Words


class Batch:
    snapshot: Snapshot  # that was last observed. The paper's question needs none

    def __init__(self, settings: Settings, size: int, past: Sequence[Array] = ()) -> None:
        """Every episode starts from the `past`, if there is one: see `history`."""
        problem = settings.problem
        question = settings.question
        whole = settings.whole_replications
        self.settings = settings
        self.size = size
        self._past = past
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
        self.measured = [first, *(each.measured for each in self._further)]
        self.study = Study(question, self.measured)
        running = self.ledger.running
        self._histories = [
            Redrawn(draws.law, running.design, running.stream, sign)
            for draws, sign in zip(self._draws, self._signs, strict=True)
        ]
        self._deadline: Deadline | NoDeadline = NoDeadline(size)
        if question.deadline:
            self._deadline = Deadline(self.ledger, question.deadline)
        # [output, slot, episode]: for outcomes, rewards and `truth=True`, and nothing else.
        self.true_costs = np.zeros((len(outputs), problem.size, size))
        # The paper's question needs nothing of the study, so its step is two kernels alone.
        self._alone = question.plain
        self.layout = layout_for(question, problem.size)
        self._shape = self.layout.width, size
        self._showing = None
        if isinstance(self.view, TableView):
            self._showing = Showing(settings, [each.tally for each in self.measured])
        # Under `answer="agent"`: each episode's choice, and whether it has been given.
        self._asks = settings.asks
        self._answers = np.zeros((question.goal.most_chosen(problem.size) * self._asks, size), int)
        self._answered = np.zeros(size, bool)
        self._is_released_form = not (self._showing or self._asks)
        self._bind()

    def reset(self, episodes: Ints, seeds: Words, numbers: Ints) -> None:
        """Make each of `episodes` the `numbers`-th episode of its seed."""
        keys = episode_keys(seeds, numbers)
        truths = [draws.new_instances(episodes, keys) for draws in self._draws]
        self.ledger.reset(episodes, keys)
        seated = self.ledger.running.design[:, episodes]
        for costs, sign, means in zip(self.true_costs, self._signs, truths, strict=True):
            if means is not None:
                costs[:, episodes] = sign * means[seated, np.arange(means.shape[1])]
        self._deadline.reset(episodes)
        self._answered[episodes] = False
        if self._showing:
            self._showing.reset(episodes, seated)
        for output in self._further:
            output.reset(episodes)
        if self._past:
            for own, past in zip(self.history(), self._past, strict=True):
                own[..., episodes] = past
            self.ledger.begin_runs(episodes)
        self.study.estimator.restart(episodes)
        self._update_study(episodes)

    def history(self) -> list[Array]:
        """All that an experimenter would have kept of independent runs. The last axis of each array
        is the episode."""
        arrays: list[Array] = [*self.ledger.tally, *self.ledger.grant]
        for further in self.measured[1:]:
            arrays += [*further.tally, further.cubes, further.low, further.high]
        if self._showing:
            arrays += [sums for tally in self._showing.shown.before for sums in tally]
        if self._deadline.left is not None:
            arrays += [self._deadline.left, self._deadline.ended]
        return arrays

    def extend(self, budget: float) -> None:
        """Raise the budget, and finish the step that the old one cut short."""
        if budget != self.ledger.budget:
            self.ledger.extend(budget)
            self._answered[:] = False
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
        """The observations as columns, and how many episodes are over. Those ignore the action."""
        if not self._is_released_form:
            return self._step_and_show(self.view.shares(actions, batch_shape))
        shares = self.view.shares(actions, batch_shape, False)
        over = self.ledger.step.run(shares) if self._alone else self._step_with_study(shares)
        if over == REFUSED:
            self.view.shares(actions, batch_shape)  # which names the fault
        return self._ordinary(), over

    def _step_and_show(self, shares: Floats32) -> tuple[Floats32, int]:
        if self._asks and (due := self.ledger.finished() & ~self._answered).any():
            self._answers[:, due] = self.settings.question.goal.named_by(shares[:, due])
            self._answered |= due
        if self._showing:
            self._showing.begin_step()
        if self._alone:
            self.ledger.step.run(shares)
        else:
            self._step_with_study(shares)
        return self.observe(), int(np.count_nonzero(self.finished()))

    def _bind(self) -> None:
        """Under the ledger's present budget."""
        spent, step, budget, whole_replications, single_design, _ = self.progress
        settings = budget, step, whole_replications, single_design
        self._write_plain = Bound(
            write_plain, self.ledger.tally, spent, *settings, room_for(self.size)
        )

    def _step_with_study(self, shares: Floats32) -> int:
        ledger = self.ledger
        running = np.flatnonzero(~ledger.finished())
        with self._deadline.step(shares):
            if ledger.step.run(shares) == REFUSED:
                return REFUSED
        self._update_study(running)
        done = ledger.grant.spent
        if ledger.whole_replications:
            done = ledger.tally.replications.sum(axis=0)
        self.snapshot = self.study.next_step(self.progress, done)
        # The last observation still shows the size of the step that would have come.
        self.snapshot.progress = self.progress._replace(step=ledger.grant.size.copy())
        ledger.grant.size[self.snapshot.reached] = 0
        self._deadline.stop_the_late()
        return int(np.count_nonzero(ledger.finished()))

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
        """A new array of observations, [column, episode], from which the view takes its rows."""
        if self._showing or not self._alone:
            self.snapshot = self.study.snapshot(self.progress)
        if self._showing:
            assert isinstance(self.view, TableView)
            columns = self.view.encode(self.snapshot, self._showing.shown)
        else:
            columns = self._ordinary()
            columns = np.vstack((columns, columns[:1])) if self._asks else columns
        if self._asks:
            columns[-1] = self.ledger.finished()
        return columns

    def ordinary(self, columns: Floats32) -> Floats32:
        """Those of the ordinary view, given the ones that were last observed."""
        return self._ordinary() if self._showing else columns

    def _ordinary(self) -> Floats32:
        if not self._alone:
            return encode(self.snapshot, self.layout)
        columns = np.empty(self._shape, np.float32)
        self._write_plain.run(columns)
        return columns

    def finished(self) -> Bools:
        return self._answered.copy() if self._asks else self.ledger.finished()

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
        """What the last step's info holds, for each episode.

        `choice` [rank, episode] is for a procedure that makes its own.
        """
        question = self.settings.question
        grant = self.ledger.grant
        seated = self.ledger.running.design
        episodes = np.arange(self.size)
        if choice is None:
            choice = self._answers.copy() if self._asks else self.choice()
            if self._asks and self.settings.truth:  # which gives it before the answer too
                choice = np.where(self._answered, choice, self.choice()[: len(choice)])
        selected = choice[0]
        outcome: dict[str, Array] = {
            "selected": selected,
            "selected_design": np.where(selected >= 0, seated[selected, episodes], selected),
            **question.goal.describe(choice, len(seated)),
            **question.ending.describe(self.confident(), grant.spent),
            **self._deadline.describe(),
        }
        if self.settings.has_truth:
            outcome |= question.goal.judge(self.true_costs, choice)
        return outcome
