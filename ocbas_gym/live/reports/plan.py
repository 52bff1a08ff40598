"""A plan: the verdict so far, and what to run next."""

import functools
import itertools
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError
from ocbas_gym.live.reports import sentences, table
from ocbas_gym.live.reports.pictures import verdict_chart
from ocbas_gym.live.reports.presented import Presented
from ocbas_gym.live.reports.report import rows_of
from ocbas_gym.simulators.seeds import stream_of, whole_seed
from ocbas_gym.support.arrays import Floats, Ints
from ocbas_gym.support.display.screen import TableColumn
from ocbas_gym.support.display.tables import data_frame
from ocbas_gym.support.display.text import amount, counted, csv_text
from ocbas_gym.tables.log import CommonSeed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = "plan.png", "plan.csv"
_SEED_LINES = 26  # at most, and fewer below a long table
_SEED_WIDTH = 18
_LEADING = 10  # designs, of many


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Presented):
    """A plan for the next runs. Printing it gives the table.

    Its designs are the names in the log, unless `plan` was given designs. It also has the verdict
    so far, in the same members as a `Selection`.

    Attributes:
        time: The time to give each design next.
        replications: About how many replications that is. A design with one result is first given
            time for a second.
        numbers: Under common random numbers, the numbers of the replications to run.
    """

    time: Floats
    replications: Ints
    numbers: list[list[range]] | None
    common_seed: CommonSeed | None = None  # if `select_best` wrote the log on common numbers
    labels: Mapping[int, str] = field(default_factory=dict)  # of the numbers that the log names

    @functools.cached_property
    def seeds(self) -> list[list[int]] | None:
        """For each design, the seed that pairs each of its next runs with the logged ones.

        That is a program's `{seed}`, or else `int(rng.integers(2**31))`. None unless `select_best`
        or an `Experiment` wrote the log, on common random numbers.
        """
        if self.numbers is None or self.common_seed is None:
            return None
        if self.replications.sum() > limits.PLANNED_SEEDS:
            raise InputError(
                f"The plan has {self.replications.sum():,} runs, and seeds are listed for at most "
                f"{limits.PLANNED_SEEDS:,}. Plan a smaller budget."
            )
        logged = self.common_seed

        @functools.cache
        def seed_of(number: int) -> int:
            return whole_seed(stream_of(logged.seed, None), number - 1, logged)

        return [list(map(seed_of, itertools.chain(*spans))) for spans in self.numbers]

    def _last_words(self, width: int) -> list[str]:
        if self.numbers is None or self.common_seed is None or not self.replications.any():
            return []
        lead = "The numbers are not seeds. To pair with the log, give the program each one's seed"
        spans = {span for spans in self.numbers for span in spans}
        listed = self.replications.sum() <= limits.PLANNED_SEEDS
        across = max(width // _SEED_WIDTH, 1)
        lines = _SEED_LINES - min(len(self.names), table.FEW_DESIGNS) // 2
        if not listed or len(set(itertools.chain(*spans))) > across * lines:
            return ["", f"{lead}, from the file that --out writes, or the plan's .seeds."]
        numbers = itertools.chain.from_iterable(itertools.chain(*self.numbers))
        seeds = dict(zip(numbers, itertools.chain(*self.seeds or ()), strict=True))
        pairs = [f"{number:>6}: {seeds[number]:<10}" for number in sorted(seeds)]
        return [
            "",
            f"{lead}:",
            *("".join(pairs[i : i + across]) for i in range(0, len(pairs), across)),
        ]

    def _spans(self) -> list[str]:
        """Spell out ranges of numbers as "3 to 5", since a spreadsheet would take "3-5" for a
        date."""
        return [", ".join(self._spelled(ranges)) for ranges in self.numbers or ()]

    def _spelled(self, ranges: list[range]) -> Iterator[str]:
        """Spell out a design's replications. If the log names its replications, new ones are only
        counted."""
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

    def _shown_rows(self, most: int, usual: int) -> Ints:
        """Return the leading designs, followed by as many of the planned ones as fit."""
        order = self.verdict.order
        if len(order) <= most:
            return order
        leading = table.shortlist(self, max(min(most // 2, _LEADING), 1))
        planned = order[(self.replications[order] > 0) & ~np.isin(order, leading)]
        largest = planned[np.argsort(-self.time[planned], kind="stable")][: most - len(leading)]
        return np.append(leading, planned[np.isin(planned, largest)])

    def _the_rest(self, rows: Ints) -> str:
        planned = np.delete(self.replications, rows)
        if not planned.any():
            return super()._the_rest(rows)
        return (
            f"{super()._the_rest(rows)} The plan gives {np.count_nonzero(planned):,} of them "
            f"{counted(planned.sum(), 'run')} in all."
        )

    def _own_columns(self, rows: Ints) -> list[TableColumn]:
        columns = [
            table.counts("runs so far", self.statistics.replications[rows], table.SECONDARY),
            *table.of_the_unfinished(self, rows),
            TableColumn("next time", list(map(amount, self.time[rows])), spare=table.SECONDARY),
            table.counts("next runs", self.replications[rows], spare=0),
        ]
        if self.numbers:
            spelled = [", ".join(self._spelled(self.numbers[row])) for row in rows]
            columns.append(TableColumn("numbered", spelled, spare=table.USEFUL))
        return columns

    def _headline(self) -> str:
        return f"So far. {super()._headline()}" if self.has_answer else super()._headline()

    def _progress(self) -> list[str]:
        sure = sentences.whether_sure(self.question, self.confident)
        return [*self._unfinished(), *self._first_round(), *sure]

    def _facts(self) -> dict[str, str]:
        runs = counted(self.replications.sum(), "run")
        designs = counted(np.count_nonzero(self.replications), "design")
        return {
            "Simulator time so far": amount(self.statistics.time_granted.sum()),
            "Planned next": f"{runs} of {designs}, which take about {amount(self.time.sum())}",
        }

    def _first_round(self) -> list[str]:
        if self.statistics.replications.any():
            return []
        return ["No run time is known yet, so this is a first round, with each run counted as 1."]

    def plot(self) -> "Figure":
        """A matplotlib figure of each design's mean and interval, beside the time that it gets
        next. Under constraints or several objectives, it sets the outputs against each other."""
        return verdict_chart(self, self.time, "next time")

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write plan.png and plan.csv, and return their paths. Beside them goes report.html, a page
        that can be handed to anyone."""
        return self._save(folder, FILES)

    def _columns(self) -> dict[str, Any]:
        own = {"design": self.names, "time": self.time, "replications": self.replications}
        if self.numbers:
            own["numbers"] = [spans or None for spans in self._spans()]
        if self.seeds:
            own["seeds"] = [", ".join(map(str, seeds)) or None for seeds in self.seeds]
        return own | self._output_columns()

    def to_frame(self) -> Any:
        """A pandas DataFrame of the plan, and of the results so far."""
        columns = self._columns() | {"mean": self.means} | super()._columns()
        header, *rows = rows_of(self._with_settings(columns))
        return data_frame(header, rows)

    def csv(self) -> str:
        """The plan as the text of a CSV file."""
        return csv_text(self._rows())
