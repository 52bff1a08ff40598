"""A batch of episodes, which the environments, `evaluate` and the trainers all step."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ocbas_gym.engine.grants import REFUSED
from ocbas_gym.engine.ledger import Ledger
from ocbas_gym.engine.streams import episode_keys
from ocbas_gym.engine.tally import Statistics, statistics
from ocbas_gym.env.absent_designs import AbsentDesigns
from ocbas_gym.env.deadline import Deadline, NoDeadline
from ocbas_gym.env.further_outputs import FurtherOutput
from ocbas_gym.env.observation.columns import write_plain
from ocbas_gym.env.observation.encoding import encode
from ocbas_gym.env.observation.layout import layout_for
from ocbas_gym.env.observation.table import TableView
from ocbas_gym.env.settings import Settings
from ocbas_gym.env.table_state import TableState
from ocbas_gym.inference.beliefs.history import Redrawn
from ocbas_gym.inference.beliefs.measured import nothing_measured
from ocbas_gym.inference.beliefs.one_output.codec import room_for
from ocbas_gym.inference.beliefs.one_output.posterior import chance_that_best, conjugate_update
from ocbas_gym.inference.endings import Progress
from ocbas_gym.inference.snapshot import Snapshot
from ocbas_gym.inference.study import Study
from ocbas_gym.support.arrays import Array, Bools, Floats, Floats32, Ints, Words
from ocbas_gym.support.compiling import thresholds
from ocbas_gym.support.compiling.jit import Bound


class Batch:
    snapshot: Snapshot  # the last one observed. The paper's question does not use one

    def __init__(self, settings: Settings, size: int, past: Sequence[Array] = ()) -> None:
        """If `past` is given, every episode starts from it. `history` returns such arrays."""
        problem = settings.problem
        question = settings.question
        whole = settings.whole_replications
        self.settings = settings
        self.size = size
        self._past = past
        thresholds.expect(size * problem.size * settings.steps)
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
        self.instances = np.zeros(size, np.uint64)  # likewise
        self._absent = None
        if problem.has_absent_designs:
            self._absent = AbsentDesigns(self.ledger, problem.true_means_of(outputs[0].name))
        # The paper's question does not need the study, so a step is only two kernels.
        self._skips_study = question.plain
        self.layout = layout_for(question, problem.size)
        self._shape = self.layout.width, size
        self._table_state = None
        if isinstance(self.view, TableView):
            self._table_state = TableState(settings, [each.tally for each in self.measured])
        # Under `answer="agent"`: each episode's choice, and whether it has been given.
        self._asks = settings.asks
        self._answers = np.zeros((question.goal.most_chosen(problem.size) * self._asks, size), int)
        self._answered = np.zeros(size, bool)
        self._is_plain_step = not (self._table_state or self._asks or self._absent)
        self._bind()

    def reset(
        self, episodes: Ints, seeds: Words, numbers: Ints, instances: Words | None = None
    ) -> None:
        """Make each of `episodes` the `numbers`-th episode of its seed. It draws its instance,
        unless one is given."""
        problem = self.settings.problem
        keys = episode_keys(seeds, numbers)
        instances = problem.instances_of(seeds, numbers, keys) if instances is None else instances
        self.instances[episodes] = instances
        truths = [draws.new_instances(episodes, instances) for draws in self._draws]
        present = problem.present(instances) if self._absent else None
        self.ledger.reset(episodes, keys, present)
        seated = self.ledger.running.design[:, episodes]
        for costs, sign, means in zip(self.true_costs, self._signs, truths, strict=True):
            if means is not None:
                costs[:, episodes] = sign * means[seated, np.arange(means.shape[1])]
        if self._absent and present is not None:
            self._absent.reset(episodes, present, self.true_costs)
        self._deadline.reset(episodes)
        self._answered[episodes] = False
        if self._table_state:
            self._table_state.reset(episodes, seated)
        for output in self._further:
            output.reset(episodes)
        if self._past:
            for own, past in zip(self.history(), self._past, strict=True):
                own[..., episodes] = past
            self.ledger.begin_runs(episodes)
        self.study.estimator.restart(episodes)
        self._update_study(episodes)

    def history(self) -> list[Array]:
        """Return the arrays that hold what an experimenter would know of independent runs.

        The last axis of each array is the episode.
        """
        arrays: list[Array] = [*self.ledger.tally, *self.ledger.grant]
        for further in self.measured[1:]:
            arrays += [*further.tally, further.cubes, further.low, further.high]
        if self._table_state:
            arrays += [sums for tally in self._table_state.shown.before for sums in tally]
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
        # A step that the budget cut short changes no state, so a larger budget can finish it.
        whole_step = episodes[ledger.grant.spent[episodes] < ledger.budget]
        self.study.update(self._histories, episodes, lasting=whole_step)

    def step(self, actions: Any, batch_shape: tuple[int, ...]) -> tuple[Floats32, int]:
        """Take a step. Return the observations as columns, and the number of episodes that are
        over.

        An episode that is already over ignores its action.
        """
        if not self._is_plain_step:
            return self._general_step(self.view.shares(actions, batch_shape))
        shares = self.view.shares(actions, batch_shape, False)
        over = self.ledger.step.run(shares) if self._skips_study else self._step_with_study(shares)
        if over == REFUSED:
            self.view.shares(actions, batch_shape)  # raises an error that names the cause
        return self._ordinary(), over

    def _general_step(self, shares: Floats32) -> tuple[Floats32, int]:
        if self._asks and (due := self.ledger.finished() & ~self._answered).any():
            named = np.where(self._absent.present, shares, -np.inf) if self._absent else shares
            self._answers[:, due] = self.settings.question.goal.named_by(named[:, due])
            self._answered |= due
        shares = self._absent.allowed(shares) if self._absent else shares
        if self._table_state:
            self._table_state.begin_step()
        if self._skips_study:
            self.ledger.step.run(shares)
        else:
            self._step_with_study(shares)
        return self.observe(), int(np.count_nonzero(self.finished()))

    def _bind(self) -> None:
        """Bind the observation kernel to the ledger's current budget."""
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
        """Return a new array of observations, as [column, episode]."""
        if self._table_state or not self._skips_study:
            self.snapshot = self.study.snapshot(self.progress)
        if self._table_state:
            assert isinstance(self.view, TableView)
            shown = self._table_state.shown
            if self._absent:
                tallies = [self._absent.real_tally()]
                shown = shown._replace(tallies=tallies, present=self._absent.present)
            columns = self.view.encode(self.snapshot, shown)
        else:
            columns = self._ordinary()
            columns = np.vstack((columns, columns[:1])) if self._asks else columns
        if self._asks:
            columns[-1] = self.ledger.finished()
        return columns

    def ordinary(self, columns: Floats32) -> Floats32:
        """Return the columns of the default view, given those that were last observed."""
        return self._ordinary() if self._table_state else columns

    def _ordinary(self) -> Floats32:
        if not self._skips_study:
            return encode(self.snapshot, self.layout)
        columns = np.empty(self._shape, np.float32)
        self._write_plain.run(columns)
        return columns

    @property
    def present(self) -> Bools:
        """[slot, episode]: whether the episode's task has the design."""
        return self._absent.present if self._absent else np.ones(self.true_costs.shape[1:], bool)

    def finished(self) -> Bools:
        return self._answered.copy() if self._asks else self.ledger.finished()

    def confident(self) -> Bools:
        """Return whether each episode has stopped because it reached its confidence."""
        return (self.ledger.grant.size == 0) & ~self._deadline.ended

    def statistics(self, episode: int) -> Statistics:
        tally = self._absent.real_tally() if self._absent else self.ledger.tally
        return statistics(tally, episode, self.ledger.sign)

    def informed_pcs(self, slots: Ints) -> Floats:
        """Return the posterior PCS of each episode's design in `slots`, under the true prior."""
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
        """Return the slots that would be selected now, as [rank, episode] and padded with -1."""
        snapshot = self.study.snapshot(self.progress)
        return self.settings.question.goal.choose(snapshot, self.ledger.keys)

    def outcome(self, choice: Ints | None = None) -> dict[str, Array]:
        """Return the last step's `info` for each episode.

        A procedure that makes its own selection passes it as `choice` [rank, episode].
        """
        question = self.settings.question
        grant = self.ledger.grant
        seated = self.ledger.running.design
        episodes = np.arange(self.size)
        if choice is None:
            choice = self._answers.copy() if self._asks else self.choice()
            if self._asks and self.settings.truth:  # `info` is then needed before the answer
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
