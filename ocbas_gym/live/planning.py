"""How to spend the next stretch of time, given a log of the results so far."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from rich.console import RenderableType

from ocbas_gym import limits
from ocbas_gym.display.tables import line, plain
from ocbas_gym.display.text import amount, csv_text
from ocbas_gym.env.unpack import unpack, unpack_aim
from ocbas_gym.errors import InputError, flag, positive
from ocbas_gym.inference.aiming import keep_level, take_aim
from ocbas_gym.inference.goal import Goal
from ocbas_gym.inference.variances import steady_variances
from ocbas_gym.live.books import Books
from ocbas_gym.live.cautions import Caution, cautions_of, unsettled, warn_of
from ocbas_gym.live.findings import findings_of
from ocbas_gym.live.report import Report
from ocbas_gym.logs.columns import Columns
from ocbas_gym.logs.log import CommonSeed, Log, check_pairable, check_times
from ocbas_gym.logs.reader import Reading, read_log
from ocbas_gym.policies.ocba_m import ocba_m
from ocbas_gym.policies.targets import top_up
from ocbas_gym.policies.theorem2 import theorem2
from ocbas_gym.simulators.seeds import generator_for, program_seed, stream_of
from ocbas_gym.system.arrays import Floats, Ints

_SHOWN_SEEDS = 200


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Report):
    """Its designs are the log's names. Printing it gives the table."""

    time: Floats  # to give each design next
    replications: Ints  # about how many that is
    numbers: list[list[range]] | None  # under common random numbers, which to run
    common_seed: CommonSeed | None = None  # if `select_best` wrote the log on common numbers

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
        return [
            ", ".join(f"{r[0]} to {r[-1]}" if len(r) > 1 else str(r[0]) for r in ranges)
            for ranges in self.numbers or ()
        ]

    def tables(self) -> list[RenderableType]:
        cells = self._cells() | {
            "runs so far": [f"{n:,}" for n in self.statistics.replications],
            "next time": list(map(amount, self.time)),
            "next runs": [f"{n:,}" for n in self.replications],
        }
        cells |= {"numbered": self._spans()} if self.numbers else {}
        lines = [f"So far. {self._choice()}"]
        if self.goal.confidence:
            ending = (
                "has {}, so no more runs are needed." if self.confident else "does not yet have {}."
            )
            lines.append("The choice " + ending.format(self._assurance()))
        return [
            *self._table(cells),
            "",
            *map(line, (*lines, *self._verdict(), *self._seed_lines())),
        ]

    def __repr__(self) -> str:
        return plain(*self.tables())

    def _columns(self) -> dict[str, Any]:
        own = {"design": self.names, "time": self.time, "replications": self.replications}
        if self.numbers:
            own["numbers"] = [spans or None for spans in self._spans()]
        if self.seeds:
            own["seeds"] = [", ".join(map(str, seeds)) or None for seeds in self.seeds]
        return own

    def to_frame(self) -> Any:
        """A pandas DataFrame of the plan, and of the results so far."""
        return super().to_frame().assign(mean=self.means, **Report._columns(self))

    def csv(self) -> str:
        return csv_text(self._rows())


def plan(
    log: Any,
    budget: float | None = None,
    *,
    maximize: bool = False,
    shrink: bool = True,
    common: bool = False,
    tolerance: float = 0.0,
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
) -> Plan:
    """What the results in `log` (a CSV file, an .xlsx workbook or a DataFrame) say so far, and how
    to split `budget` more. With a confidence the budget may be left out: a quarter of the time so
    far is then planned, or none once the confidence is reached."""
    columns = Columns(design_column, value_column, time_column, replication_column)
    goal, reading = (
        Goal(common, tolerance, confidence, top),
        Reading(columns, encoding, decimal, wide, header),
    )
    if budget is None and not goal.confidence:
        raise InputError("Give a budget to plan, or a confidence to reach.")
    budget = None if budget is None else positive("budget", budget)
    return _plan(
        read_log(log, reading), budget, goal, flag("maximize", maximize), flag("shrink", shrink)
    )


def _plan(log: Log, budget: float | None, goal: Goal, maximize: bool, shrink: bool) -> Plan:
    if log.common:  # select_best wrote it so, and plain means would mislead
        goal = Goal(True, goal.tolerance, goal.confidence, goal.top)
    if goal.common:
        check_pairable(log.names, log.design, log.numbers())
    books = Books(len(log.names), maximize, goal)
    books.add_log(log)
    so_far, findings = books.statistics(), findings_of(books)
    check_times(log.names, so_far.mean_times)
    cautions = cautions_of(books, findings, log.names, "" if shrink else "--no-shrink")
    cautions += [Caution(doubt, grave=False, unsettles=log.overstated) for doubt in log.doubts]
    findings = unsettled(findings, cautions)
    warn_of(cautions, stacklevel=3)
    time = np.zeros(len(log.names))
    if not findings.confident:
        time = _split(books, budget or max(books.busy.sum() / 4, so_far.mean_times.sum()), shrink)
    runs = np.rint(np.minimum(time / so_far.mean_times, 1e18)).astype(np.int64)
    numbers = None
    if goal.common:  # of several common seeds, it carries on with the first
        numbers = _next_numbers(log.only(log.stream == 0), books.pairing().partner, runs)
    return Plan(
        log.names,
        log.names,
        maximize,
        goal,
        so_far,
        books.failures,
        findings,
        time,
        runs,
        numbers,
        CommonSeed.of_cell(log.common_seeds[0]) if log.common_seeds else None,
        cautions=cautions,
    )


def _split(books: Books, budget: float, shrink: bool) -> Floats:
    """Theorem 2, or OCBA-m, after a second replication for each design that has only one."""
    spent, mean_times = books.busy.sum(), books.statistics().mean_times
    reserved = (books.replications < 2) * mean_times
    reserved *= budget / max(reserved.sum(), budget)
    left = max(budget - reserved.sum(), 0.0)
    columns, _ = books.observe(books.busy, spent + budget, left or budget)
    estimates, aim = unpack(columns), None if books.goal.plain else unpack_aim(columns)
    if aim and aim.top == 1:
        take_aim(estimates, aim)
    variance = steady_variances(estimates).steady if shrink else estimates.variance
    if aim and aim.top > 1:
        weights = ocba_m(estimates, variance, aim.tolerance, aim.top)
    else:
        weights = theorem2(estimates.gap, variance, estimates.mean_time, estimates.leader)
    time = top_up(weights, (books.busy + reserved)[:, None], np.array([left]))
    if aim and books.goal.common:
        keep_level(time, estimates, aim)
    return reserved + time[:, 0]


def _next_numbers(log: Log, partner: int, runs: Ints) -> list[list[range]]:
    """Numbers that others have run and the design has not, the partner's first. Then new ones."""
    numbers = log.numbers()
    partners = np.unique(numbers[log.design == partner])
    preferred = [*partners.tolist(), *np.setdiff1d(numbers, partners).tolist()]
    first_new = max(preferred) + 1
    done: list[set[int]] = [set() for _ in runs]
    for design, number in zip(log.design.tolist(), numbers.tolist(), strict=True):
        done[design].add(number)
    plans = []
    for has, wanted in zip(done, runs.tolist(), strict=True):
        old = sorted(itertools.islice(itertools.filterfalse(has.__contains__, preferred), wanted))
        spans = [*(range(n, n + 1) for n in old), range(first_new, first_new + wanted - len(old))]
        joined: list[range] = []
        for span in filter(None, spans):
            follows = joined and joined[-1].stop == span.start
            joined.append(range(joined.pop().start if follows else span.start, span.stop))
        plans.append(joined)
    return plans
