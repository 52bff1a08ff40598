"""How to spend the next stretch of time, given a log of the results so far."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from rich.console import RenderableType

from ocbas_gym import limits
from ocbas_gym.display.tables import line, plain
from ocbas_gym.display.text import amount, csv_text
from ocbas_gym.errors import InputError, OutputError, VerdictWarning, flag, positive
from ocbas_gym.live.data_warnings import unsettled, warn_of, warnings_of_data
from ocbas_gym.live.report import Report
from ocbas_gym.live.results import Results
from ocbas_gym.logs.columns import Columns
from ocbas_gym.logs.log import KNOWN, TIME, CommonSeed, Log, check_times
from ocbas_gym.logs.reader import Reading, outputs_in, read_log
from ocbas_gym.policies.planners import planned_shares
from ocbas_gym.simulators.seeds import generator_for, program_seed, stream_of
from ocbas_gym.study.question import Question
from ocbas_gym.system.arrays import Floats, Ints

_SHOWN_SEEDS = 200
_FURTHER_PART = 0.25  # of the time so far, that is planned if no budget is given
_MOST_RUNS = 1e18  # that fit an integer


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Report):
    """Its designs are the log's names. Printing it gives the table."""

    time: Floats  # to give each design next
    replications: Ints  # about how many that is
    numbers: list[list[range]] | None  # under common random numbers, which to run
    common_seed: CommonSeed | None = None  # if `select_best` wrote the log on common numbers
    labels: Mapping[int, str] = field(default_factory=dict)  # of the numbers that the log names

    @functools.cached_property
    def seeds(self) -> list[list[int]] | None:
        """For each design, the `{seed}` that pairs each of its next runs with the logged ones.

        None unless `select_best` wrote the log, on common random numbers.
        """
        if self.numbers is None or self.common_seed is None:
            return None
        if self.replications.sum() > limits.PLANNED_SEEDS:
            raise InputError(
                f"The plan has {self.replications.sum():,} runs, and seeds are listed for at most "
                f"{limits.PLANNED_SEEDS:,}. Plan a smaller budget."
            )
        seed, max_seed = self.common_seed

        @functools.cache
        def seed_of(number: int) -> int:
            return program_seed(generator_for(stream_of(seed, None), number - 1), max_seed)

        return [list(map(seed_of, itertools.chain(*spans))) for spans in self.numbers]

    def _seed_lines(self) -> list[str]:
        if self.numbers is None or self.common_seed is None or not self.replications.any():
            return []
        lead = "The numbers are not seeds. To pair with the log, give the program each one's seed"
        spans = {span for spans in self.numbers for span in spans}
        listed = self.replications.sum() <= limits.PLANNED_SEEDS
        if not listed or len(set(itertools.chain(*spans))) > _SHOWN_SEEDS:
            return ["", f"{lead}, from the file that --out writes, or the plan's .seeds."]
        numbers = itertools.chain.from_iterable(itertools.chain(*self.numbers))
        seeds = dict(zip(numbers, itertools.chain(*self.seeds or ()), strict=True))
        pairs = [f"{number:>6}: {seeds[number]:<10}" for number in sorted(seeds)]
        return ["", f"{lead}:", *("".join(pairs[i : i + 5]) for i in range(0, len(pairs), 5))]

    def _spans(self) -> list[str]:
        """Not "3-5", which a spreadsheet would take for a date."""
        return [", ".join(self._spelled(ranges)) for ranges in self.numbers or ()]

    def _spelled(self, ranges: list[range]) -> Iterator[str]:
        """Where the log names its replications, the new ones can only be counted."""
        last_named = max(self.labels, default=-1)
        new = 0
        for span in ranges:
            if not self.labels:
                yield f"{span[0]} to {span[-1]}" if len(span) > 1 else str(span[0])
                continue
            old = range(span.start, min(span.stop, last_named + 1))
            new += len(span) - len(old)
            yield from (self.labels.get(number, str(number)) for number in old)
        if new:
            yield f"the next {new:,} new"

    def tables(self) -> list[RenderableType]:
        cells = self._cells() | {
            "runs so far": [f"{n:,}" for n in self.statistics.replications],
            "next time": list(map(amount, self.time)),
            "next runs": [f"{n:,}" for n in self.replications],
        }
        cells |= {"numbered": self._spans()} if self.numbers else {}
        lines = [
            f"So far. {self._headline()}",
            *self.question.ending.standing(self.question.goal, self.confident),
            *self._remarks(),
            *self._seed_lines(),
        ]
        return [*self._table(cells), "", *map(line, lines)]

    def __repr__(self) -> str:
        return plain(*self.tables())

    def _columns(self) -> dict[str, Any]:
        own = {"design": self.names, "time": self.time, "replications": self.replications}
        if self.numbers:
            own["numbers"] = [spans or None for spans in self._spans()]
        if self.seeds:
            own["seeds"] = [", ".join(map(str, seeds)) or None for seeds in self.seeds]
        return own | self._output_columns()

    def to_frame(self) -> Any:
        """A pandas DataFrame of the plan, and of the results so far."""
        return super().to_frame().assign(mean=self.means, **Report._columns(self))

    def csv(self) -> str:
        """The plan as the text of a CSV file."""
        return csv_text(self._rows())


def plan(
    log: Any,
    budget: float | None = None,
    *,
    maximize: bool = False,
    shrink: bool = True,
    common: bool = False,
    objective: str | Sequence[str] | None = None,
    constraints: str | Sequence[str] | None = None,
    tolerance: float | Mapping[str, float] = 0.0,
    confidence: float | None = None,
    top: int = 1,
    design_column: str | Sequence[str] = "design",
    value_column: str = "value",
    time_column: str = "time",
    replication_column: str = "replication",
    encoding: str | None = None,
    decimal: str | None = None,
    wide: bool = False,
    header: bool | None = None,
    **goal_options: Any,
) -> Plan:
    """Say what the results in a log show so far, and how to split some more time among the designs.

    Args:
        log: A CSV file, an .xlsx workbook or a DataFrame, with a row for each replication; or a
            list of them, as a job array leaves. docs/formats.md has the forms.
        budget: The time to split, in the log's unit. With a confidence it may be left out. A
            quarter of the time so far is then planned, or none once the confidence is reached.
        maximize: Whether larger values are better.
        shrink: Whether to steady the variances. Without it, a design that has shown no spread
            gets no time.
        common: Whether replications of the same number had the same random inputs. A log that
            `select_best` wrote says so itself.
        objective: The output to minimise, such as "cost" or "max served". A list asks for the
            Pareto set. docs/outputs.md is the guide.
        constraints: Limits on outputs' means, such as ["wait <= 5"].
        tolerance: A difference smaller than this does not matter. A dict gives one for each output.
        confidence: Plan nothing once the choice is this sure, such as 0.95.
        top: How many designs to choose.
        design_column: The header of the column that names the design, or several.
        value_column: The header of the column of values.
        time_column: The header of the column of run times.
        replication_column: The header of the column that numbers the replications.
        encoding: The file's, such as "cp1251". By default it is detected.
        decimal: "." or ",". By default it is detected.
        wide: Whether each design has a column of its own.
        header: Whether a wide log's first line names the designs. By default it is detected.
        **goal_options: The options of any other goal.

    Returns:
        A `Plan`, whose `time` and `replications` say what to run next. Like the result of
        `select_best`, it has `best`, `pcs` and `candidates`, and prints as a table.

    Raises:
        InputError: If an option or the log cannot be used.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("runs.csv").write_text(
        ...     "design,value,time\\na,1.2,1\\na,0.9,1\\na,1.0,1\\nb,1.1,4\\nb,1.6,4\\nb,1.5,4\\n"
        ... )
        >>> next_runs = plan("runs.csv", budget=100)
        >>> next_runs.best, round(float(next_runs.time.sum()))
        ('a', 100)
    """
    columns = Columns(design_column, value_column, time_column, replication_column)
    reading = Reading(columns, encoding, decimal, wide, header)
    asked: dict[str, Any] = {
        "common": common,
        "tolerance": tolerance,
        "confidence": confidence,
        "top": top,
    }
    asked |= {"objective": objective, "constraints": constraints}
    try:
        question = Question.of(asked | goal_options, maximize)
    except OutputError as error:
        raise error.listing(outputs_in(log, reading)) from None
    if question.deadline:
        raise InputError("plan does not go with a deadline. `allocate` splits a budget under one.")
    if budget is None and not question.ending.early:
        raise InputError("Give a budget to plan, or a confidence to reach.")
    budget = None if budget is None else positive("budget", budget)
    wanted = question.outputs_among if question.goal.names_outputs else ()
    past = read_log(log, reading._replace(outputs=wanted, paired=question.common))
    question = question.among([*past.outputs, *past.known])
    if question.goal.has_threats and not shrink:
        raise InputError("shrink=False (--no-shrink) is for one output, with no constraints.")
    if past.common:  # select_best wrote it so, and plain means would mislead
        question = replace(question, common=True)
    return _plan(past, budget, question, flag("shrink", shrink))


def _plan(log: Log, budget: float | None, question: Question, shrink: bool) -> Plan:
    question.evidence.check_log(log)
    results = Results(len(log.names), question, log.known, list(log.outputs))
    results.add_log(log)
    so_far = results.statistics()
    verdict = results.verdict()
    mean_times = np.where(results.usable, so_far.mean_times, np.inf)
    check_times(log.names, mean_times)
    found = warnings_of_data(results, verdict, log.names, "" if shrink else "--no-shrink")
    found += [VerdictWarning(doubt, grave=False, unsettles=log.overstated) for doubt in log.doubts]
    found += _unmarked_settings(log, results)
    verdict = unsettled(verdict, found)
    warn_of(found, stacklevel=3)
    time = np.zeros(len(log.names))
    if results.usable.any() and not verdict.confident:
        usual = max(_FURTHER_PART * results.spent, mean_times[results.usable].sum())
        time = _split(results, budget or usual, shrink)
    runs = np.rint(np.minimum(time / mean_times, _MOST_RUNS)).astype(np.int64)
    partner = int(results.study(results.busy).partner[0])
    return Plan(
        designs=log.names,
        names=log.names,
        question=question,
        statistics=so_far,
        output_statistics=results.output_statistics(),
        known=results.table.known_read,
        failures=results.failures,
        verdict=verdict,
        verdict_warnings=found,
        time=time,
        replications=runs,
        numbers=question.evidence.next_numbers(log, partner, runs),
        labels=log.labels,
        common_seed=CommonSeed.of_cell(log.common_seeds[0]) if log.common_seeds else None,
    )


def _unmarked_settings(log: Log, results: Results) -> Iterator[VerdictWarning]:
    """A column that the goal reads, and that never varies within a design, may be a setting."""
    statistics = {} if log.marks_its_settings else results.output_statistics()
    for name in dict.fromkeys(results.table.wanted if statistics else ()):
        _, means, variances, _, _ = statistics[name]
        levels = set(means[~np.isnan(means)].tolist())
        is_level = (variances == 0).any() and not (variances > 0).any()
        if is_level and len(levels) > 1 and not levels <= {0, 1} and name != TIME:
            yield VerdictWarning(
                f"{name!r} is the same in every row of each design, but is taken for a noisy "
                f"output. If it is a setting, head its column '{name}{KNOWN}', or add it to the "
                "design's columns with --design-column (design_column=). It is then exact."
            )


def _split(results: Results, budget: float, shrink: bool) -> Floats:
    """By the goal's planner, after a second replication for each design that has only one."""
    reserved = np.where(
        (results.replications < 2) & results.usable, results.statistics().mean_times, 0.0
    )
    reserved *= budget / max(reserved.sum(), budget)
    left = max(budget - reserved.sum(), 0.0)
    held = results.busy + reserved
    step = left or budget
    summary = results.summary(held, results.spent + budget, step)
    columns = results.question.layout.columns(summary, results.question.ending)
    shares = planned_shares(summary, columns, held, step, shrink) * results.usable
    if not results.usable.all():
        shares = shares / shares.sum() if shares.any() else results.usable / results.usable.sum()
    return reserved + left * shares
