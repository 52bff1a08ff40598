"""An ask-and-tell experiment, for users who make the runs themselves."""

import contextlib
import functools
import math
import os
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError, SimulatorError, SimulatorWarning, number, warn, whole
from ocbas_gym.inference.pace import WARMUP_REPLICATIONS
from ocbas_gym.inference.question import Question, refuse_unknown
from ocbas_gym.live.concluding import selection_of
from ocbas_gym.live.diagnostics.data import warn_of
from ocbas_gym.live.diagnostics.repeated_runs import RepeatedRuns
from ocbas_gym.live.failures import FailureRules, usual_time
from ocbas_gym.live.journal.journal import Journal
from ocbas_gym.live.journal.log_file import LogFile, WriteError
from ocbas_gym.live.options import (
    checked_batch,
    checked_designs,
    checked_seed,
    complete,
    is_among_tried,
    model_of,
    new_state,
    owner_of,
    policy_for,
)
from ocbas_gym.live.reports.selection import Selection
from ocbas_gym.live.state import Setup, State, say_what_is_new
from ocbas_gym.policies.procedure import Procedure
from ocbas_gym.policies.samplers.base import Allocation
from ocbas_gym.simulators.replication import (
    Form,
    Result,
    StallGuard,
    Task,
    copy_of,
    failed,
    refusal_of,
    result_of,
    which,
)
from ocbas_gym.simulators.results import NotFinite
from ocbas_gym.simulators.seeds import generator_for, whole_seed
from ocbas_gym.space.space import Space
from ocbas_gym.support.display.text import counted
from ocbas_gym.tables.log import CommonSeed

PATIENCE_SECONDS = 60.0  # with another process that has the log
_FRUITLESS_ASKS = 1_000  # in a row, which no loop that sleeps between them would soon reach
_NOT_OVER = "The experiment is not over."
_ABOUT_RUNNING = "deadline", "executor", "progress", "retries", "timeout", "workers"


@dataclass(frozen=True)
class Run:
    """One replication to make, or one call of a batch. It can be pickled if its design can.

    Attributes:
        design: The design to run.
        name: The design's name, as in the log.
        number: Which of its design's replications this is, counting from 1.
    """

    design: Any = field(compare=False, repr=False)
    name: str
    number: int
    stream: tuple[int, ...] = field(repr=False)
    _logged_seed: CommonSeed | None = field(default=None, compare=False, repr=False)

    @functools.cached_property
    def rng(self) -> np.random.Generator:
        """The generator that `select_best` would give the simulator."""
        return generator_for(self.stream, self.number - 1)

    @property
    def seed(self) -> int:
        """An integer seed, for a model that takes one instead of `rng`."""
        return whole_seed(self.stream, self.number - 1, self._logged_seed)


class Experiment:
    """Pick the best design with a loop of your own. docs/guides/ask-and-tell.md is the guide.

    With a log, all that it knows is in that file. So results may be told in any order, much later,
    and by any number of processes that open an `Experiment` with the same arguments.

    Args:
        designs: Any objects, or a `Space`. A number under a key of every design is a known value.
        budget: No more is asked for once the runs' times add up to this. A result that is told with
            no time counts as 1. With a confidence and a tolerance, it may be left out.
        policy: Who decides which design runs next: a name from `ocbas list`, or anything else
            that `evaluate` takes. Under `factors`, "learned" gives way to "surface".
        factors: Whether to learn from the designs' settings, and search without running them all.
            A list names the keys, columns or places to learn from. It is on by default only for a
            `Grid` or a `Space`. docs/guides/search.md is the guide.
        start: Designs to run before any others, such as last month's best.
        baseline: The design in use today. It runs, and the verdict gives the choice's gain over it.
            It need not be one of the `designs`.
        maximize: Whether larger values are better.
        seed: The same seed gives each design the same random numbers.
        log: A CSV file that holds the experiment. If it exists, the experiment carries on from it.
        warmup: The time that each design gets before the policy decides.
        step_budget: The time that the policy hands out at once.
        names: The designs' names in tables and in the log.
        common: Whether replication j of every design gets the same `rng` and `seed`.
        objective: The output to minimise, such as "cost" or "max served". A list asks for the
            Pareto set.
        constraints: Limits on outputs' means, such as ["wait <= 5"].
        tolerance: A difference smaller than this does not matter. A dict gives one for each output.
        confidence: Ask for no more once the choice is this sure, such as 0.95.
        among: Which designs the verdict's claims cover. With "all", a confidence needs runs of
            every design. With "tried", a study with factors searches until better designs stop
            appearing, and `confident`, `pcs` and `candidates` refer to the designs that ran.
        top: How many designs to choose.
        batch: How many replications one run gives, as an array or a dict of arrays.
        on_failure: "skip", a number that a failed run counts as, or "stop" to refuse one. By
            default a new failure is skipped, and one in the log counts as it was logged.
        rerun_failures: Whether to ask again for the failures in the log.
        **goal_options: The options of any other goal.

    Raises:
        InputError: If an option, a design or the log cannot be used.

    Example:
        >>> with Experiment([1, 2, 3, 4, 5], budget=200) as experiment:
        ...     while not experiment.done:
        ...         for run in experiment.ask(8):
        ...             experiment.tell(run, run.rng.normal((run.design - 3) ** 2))
        >>> experiment.result().best
        3
    """

    def __init__(
        self,
        designs: Iterable[Any] | Space,
        budget: float | None = None,
        *,
        policy: Any = "learned",
        factors: bool | Sequence[Any] | None = None,
        start: Any = None,
        baseline: Any = None,
        maximize: bool = False,
        seed: int = 0,
        log: str | os.PathLike[str] | None = None,
        warmup: float | None = None,
        step_budget: float | None = None,
        names: Iterable[str] | None = None,
        common: bool = False,
        objective: str | Sequence[str] | None = None,
        constraints: str | Sequence[str] | None = None,
        tolerance: float | Mapping[str, float] = 0.0,
        confidence: float | None = None,
        among: str = "all",
        top: int = 1,
        batch: int | None = None,
        on_failure: str | float | None = None,
        rerun_failures: bool = False,
        **goal_options: Any,
    ) -> None:
        if running := [name for name in _ABOUT_RUNNING if name in goal_options]:
            raise InputError(
                f"{running[0]} is an option of select_best. An Experiment runs nothing and has no "
                "clock: stop your own loop when you like, and take result()."
            )
        refuse_unknown(Experiment, goal_options)
        if budget is None and confidence is None:
            raise InputError("Give a budget, or a confidence and a tolerance at which to stop.")
        listed = checked_designs(designs, names, factors, confidence, among, policy)
        asked: dict[str, Any] = {"common": common, "tolerance": tolerance, "confidence": confidence}
        asked |= {"top": top, "objective": objective, "constraints": constraints}
        question = Question.of(asked | goal_options, maximize)
        self._form = Form(question.goal.names_outputs, checked_batch(batch))
        label, policy = policy_for(listed, question, policy, factors)
        complete(listed, question, start, baseline)
        allocation = Allocation(
            policy, label, budget, warmup, step_budget, batch=self._form.batch or 1, in_rounds=True
        )
        rules = FailureRules.checked("stop" if on_failure is None else on_failure, rerun_failures)
        if on_failure is None and not isinstance(policy, Procedure):
            rules = rules._replace(stops=False)
        self._setup = Setup(
            listed,
            question,
            checked_seed(seed),
            allocation=allocation,
            rules=rules,
            patient=True,
            model=model_of(policy),
            may_suggest_factors=factors is None and not listed.factors,
            among_tried=is_among_tried(among),
        )
        self._index: dict[str, int] = {}  # by name, of the designs that have been met
        self._log = None if log is None else Path(log).absolute()
        self._state = new_state(self._setup, self._log)
        self._guard = StallGuard(self._state.sure_to_spend)
        self._fruitless_asks = 0
        self._lock = threading.RLock()
        self._file = None if log is None else LogFile(Path(log))
        self._as_left: object = None  # the file's signature, when the state last matched it
        if self._file:
            with self._file.held(PATIENCE_SECONDS):
                self._open(self._file)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        """Tidy the log. No other resource is held between calls."""
        if self._file and error is None:
            with self._current() as state:
                assert state.journal
                state.journal.tidy()

    @property
    def done(self) -> bool:
        """Whether the budget is spent or the confidence is reached, with no run under way."""
        with self._current() as state:
            return self._is_over(state)

    @property
    def pending(self) -> list[Run]:
        """The runs that were asked for and not yet told, by any process on the same log."""
        with self._current() as state:
            return [self._run(task) for task in [*state.under_way, *state.cut_off]]

    def ask(self, runs: int = 1) -> list[Run]:
        """Ask what to run next. It counts on those under way, as if they would change no mean.

        Args:
            runs: How many, at most.

        Returns:
            The runs. There are fewer if it needs results before it can say more, and none once it
            is `done`.

        Example:
            >>> [(run.design, run.number) for run in Experiment(["a", "b"], 100).ask(3)]
            [('a', 1), ('b', 1), ('a', 2)]
        """
        runs = whole("The number of runs", runs, 0, limits.ASKED_RUNS)
        with self._current() as state:
            if not state.results.successes.any():
                runs = min(runs, self._first_round() - len(state.under_way))
                if 2 * (runs + len(state.under_way)) * state.batch > state.budget:
                    state.check_budget(run_time=1.0)  # before it has all been handed out
            tasks: list[Task] = []
            while len(tasks) < runs and (task := state.ask(runs - len(tasks))):
                tasks.append(task)
            self._fruitless_asks = 0 if tasks else self._fruitless_asks + 1
            if self._fruitless_asks == _FRUITLESS_ASKS and state.under_way:
                warn(
                    f"The experiment is waiting for {counted(len(state.under_way), 'run')} to be "
                    "told. If their process has ended, make them and tell them, or call "
                    "cut_off() on each. `pending` lists them.",
                    SimulatorWarning,
                )
            return list(map(self._run, tasks))

    def tell(self, run: Run, result: Any, time: float | None = None) -> None:
        """Give a run's result. One that is NaN, or lacks an output of the goal, has failed.

        Args:
            run: From `ask` or `pending`.
            result: What a simulator of `select_best` would return: a value, a pair (value, time),
                or a dict of outputs.
            time: What it took, in the budget's unit, if the result does not say.

        Raises:
            InputError: If the run is not pending, or the result cannot be read. Nothing is changed.

        Example:
            >>> experiment = Experiment(["a", "b"], 100)
            >>> experiment.tell(experiment.ask()[0], 4.2, time=3)
            >>> experiment.result().time_spent
            3.0
        """
        with self._current() as state:
            task = self._task(run)
            try:
                read = result_of(result, self._form, seconds=0.0)
            except NotFinite as error:
                self._fail(task, refusal_of(result, error), error.time or time)
                return
            except ValueError as error:
                raise InputError(f"{self._which(task)} {refusal_of(result, error)}.") from None
            read = state.read(task, self._timed(task, read, time))
            self._check_may_fail(task, read)
            state.tell(task, read, read.time)
            self._guard.check(task.design, run.name, task.number, read.time)

    def fail(self, run: Run, why: str = "", time: float | None = None) -> None:
        """Say that a run has failed. It is logged, and counts as `on_failure` says.

        Args:
            run: From `ask` or `pending`.
            why: The reason, for the log.
            time: What it took. By default that is its design's mean time, or 1 if none is known.

        Raises:
            InputError: If the run is not pending.

        Example:
            >>> experiment = Experiment(["a", "b"], 100)
            >>> experiment.fail(experiment.ask()[0], "no licence")
            >>> experiment.result().failures.tolist()
            [1, 0]
        """
        with self._current():
            self._fail(self._task(run), "has failed", time, str(why))

    def cut_off(self, run: Run, time: float = 0.0) -> None:
        """Say that a run was ended before it finished. `ask` then gives it again.

        Args:
            run: From `ask` or `pending`.
            time: How long it had lasted, in the budget's unit. Until it is told, the result allows
                for a run that takes at least so long.

        Raises:
            InputError: If the run is not pending.

        Example:
            >>> experiment = Experiment(["a", "b"], 100)
            >>> (run,) = experiment.ask()
            >>> experiment.cut_off(run)
            >>> experiment.ask() == [run]
            True
        """
        with self._current() as state:
            state.end_unfinished(self._task(run), number("time", time))

    def result(self) -> Selection:
        """The answer so far. To ask for it changes nothing.

        Returns:
            What `select_best` would. Its `best` is None until some run has succeeded, and it is not
            `confident` while any is pending.

        Example:
            >>> Experiment(["a", "b"], 100).result().best is None
            True
        """
        with self._current() as state:
            is_over = self._is_over(state)
            selection = selection_of(state, RepeatedRuns(), "" if is_over else _NOT_OVER)
        if is_over:
            warn_of(selection.verdict_warnings)
        return selection

    def _is_over(self, state: State) -> bool:
        is_over = not (state.under_way or state.has_more())
        if is_over and state.journal:
            state.journal.tidy()
        return is_over

    # The log

    def _journal(self, file: LogFile, state: State) -> Journal:
        owner = owner_of(state, CommonSeed(self._setup.seed, by_rng=True))
        return Journal(file, owner._replace(runs_any_program=True))

    def _open(self, file: LogFile) -> None:
        journal = self._journal(file, self._state)
        if not journal.takes_notes:
            raise InputError(
                f"{file.name} has no column headed 'replication', in which to note the runs that "
                "are pending. Add one. It may be empty."
            )
        self._state.resume(journal, self._setup.rules.rerun)
        journal.correct()
        say_what_is_new(journal.claim)
        self._as_left = file.signature()

    @contextlib.contextmanager
    def _current(self) -> Iterator[State]:
        """Lock the log, and yield the state with everything that other processes have written to
        it."""
        with self._lock:
            if self._file is None:
                yield self._state
                return
            with self._file.held(PATIENCE_SECONDS):
                if self._as_left != self._file.signature():
                    state = new_state(self._setup, self._log)
                    rerun = self._setup.rules.rerun and self._state.owes_runs
                    state.resume(self._journal(self._file, state), rerun)
                    self._state = state
                    self._index = {}
                journal = self._state.journal
                assert journal
                self._as_left = None  # so that the log is read again, if this call does not end
                refusal = None
                try:
                    with journal.buffering():
                        yield self._state
                except WriteError:
                    raise
                except (InputError, SimulatorError) as error:  # after which the state is sound
                    refusal = error
                journal.flush()
                if not (self._state.under_way or self._state.cut_off):
                    journal.tidy(always=False)
                self._as_left = self._file.signature()
                if refusal:
                    raise refusal

    # Runs and their results

    def _run(self, task: Task) -> Run:
        journal = self._state.journal
        name = self._state.names[task.design]
        self._index[name] = task.design
        return Run(
            copy_of(self._state.designs.items[task.design]),
            name,
            task.number + 1,
            task.stream,
            journal.common_seed if journal else None,
        )

    def _task(self, run: Run) -> Task:
        """Return the task of a pending run, and refuse any other run."""
        if not isinstance(run, Run):
            raise InputError(f"Expected a run from ask() or pending, not {run!r:.80}.")
        state = self._state
        names = state.names
        if run.name not in self._index:
            unfinished = {
                task.design for task in [*state.under_way, *state.cut_off, *state.unwanted]
            }
            self._index |= {names[design]: design for design in unfinished}
        design = self._index.get(run.name, -1)
        packed = state.designs.packed(design) if design >= 0 else b""
        task = Task(design, run.number - 1, run.stream, packed)
        if task in state.under_way or task in state.cut_off or task in state.unwanted:
            return task
        task = task._replace(
            design=next((at for at, name in enumerate(names) if name == run.name), -1)
        )
        rows = state.results.rows
        if ((rows.design == task.design) & (rows.number // state.batch == task.number)).any():
            cause = "has been told already. Its first result stands"
        elif task.design < 0 and not state.designs.is_open:
            cause = "was never asked for under this list, which lacks its design"
        else:
            cause = "was never asked for by this experiment. Tell only runs from ask() or pending"
        raise InputError(f"{which(run.name, task.number)} {cause}.")

    def _which(self, task: Task) -> str:
        return which(self._state.names[task.design], task.number)

    def _first_round(self) -> int:
        """Return how many runs to hand out before any has shown how long a run takes."""
        state = self._state
        designs = limits.DESIGNS if state.designs.is_open else len(state.names)
        warm_up = designs * math.ceil(WARMUP_REPLICATIONS / state.batch)
        budget = state.budget / 2 if state.designs.factors else state.budget
        return math.ceil(min(warm_up, max(budget / state.batch, 2)))

    def _timed(self, task: Task, result: Result, time: float | None) -> Result:
        if time is not None and not result.clocked:
            raise InputError(f"{self._which(task)} has a time in its result. Leave time= out.")
        if time is not None:
            return result._replace(time=number("time", time))
        if not result.clocked:
            return result
        if not self._state.results.counts_runs:
            raise InputError(
                f"{self._which(task)} has no time, though earlier runs have. Give it as time=, in "
                "the same unit."
            )
        return result._replace(time=float(self._state.batch))

    def _fail(self, task: Task, failure: str, time: float | None, why: str = "") -> None:
        state = self._state
        result = failed(0.0, failure)
        self._check_may_fail(task, result)
        if time is None:
            results = state.results
            time = state.batch * (1 if results.counts_runs else usual_time(results, task.design))
        state.tell(task, result, number("time", time), why=why)

    def _check_may_fail(self, task: Task, result: Result) -> None:
        rules = self._setup.rules
        if result.failure and rules.stops:
            raise SimulatorError(
                f"{self._which(task)} {result.failure}. It is still pending, since on_failure is "
                "'stop' or the policy needs every replication. Make it again, or give on_failure a "
                "number to count it as."
            )
