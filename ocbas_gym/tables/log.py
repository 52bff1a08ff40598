"""A log of replications, as arrays."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ocbas_gym.errors import InputError, VerdictWarning, matching
from ocbas_gym.support.arrays import Bools, Floats, Ints
from ocbas_gym.tables.notes import Note

TIME = "time"  # the run time's heading, and its name as an output
REPLICATION = "replication"
COMMON_SEED = "common_seed"
CLOCK = "clock_seconds"  # beside a time that the simulator reports itself
BATCH = "values_per_call"
ROLES = TIME, REPLICATION, COMMON_SEED, CLOCK, BATCH  # the headings that are no outputs
FAILED = "failed"  # as a value; "failed=9.5" if 9.5 stood in for it
KNOWN = " (known)"  # ends the heading of a column that holds a known value of the designs
SETTING = " (setting)"  # ends the heading of a column that holds a setting of the designs
BY_RNG = " rng"  # ends a cell of `COMMON_SEED`
MAX_SEED = 2**31 - 2  # of a program, unless it says otherwise
_SURELY_SORTED = 8  # steps in one direction


class CommonSeed(NamedTuple):
    """The source of a log's common random numbers. Its cell is "7", "7 max 30000" or "7 rng"."""

    seed: int
    max_seed: int = MAX_SEED
    by_rng: bool = False  # whether a run's own seed is `int(rng.integers(2**31))`, and no program's

    def __str__(self) -> str:
        if self.by_rng:
            return f"{self.seed}{BY_RNG}"
        return str(self.seed) if self.max_seed == MAX_SEED else f"{self.seed} max {self.max_seed}"

    @classmethod
    def of_cell(cls, cell: str) -> "CommonSeed | None":
        found = re.fullmatch(r"(\d{1,19})(?: max (\d{1,19}))?", cell)
        return cls(int(found[1]), int(found[2] or MAX_SEED)) if found else None


class LogLayout(NamedTuple):
    """How a file is written, so that rows can be appended in the same way."""

    encoding: str
    delimiter: str
    decimal: str
    width: int
    positions: dict[str, int]  # of the design, the time and so on, by their role
    outputs: Mapping[str, int] = {}  # by heading, like the next, if it was read for its outputs
    known: Mapping[str, int] = {}
    settings: Mapping[str, int] = {}  # the columns that are headed as such

    @property
    def is_ours(self) -> bool:
        """Whether it has the columns of a log that we wrote, in which no setting is an output."""
        at = self.positions
        return at.get("design") == 0 and at.get(REPLICATION) == self.width - 1 and TIME in at


class Unfinished(NamedTuple):
    """A run that was begun and has no result."""

    design: int  # this and the next are as in a row
    stream: int
    note: Note
    again: bool = False  # whether it is to replace a failure


class Log(NamedTuple):
    """Each array has an entry for each row."""

    names: Sequence[str]
    design: Ints  # an index into `names`
    value: Floats  # NaN for a failure with no stand-in
    time: Floats
    failed: Bools
    number: Ints  # the replication's, from 1; -1 where the file gives none
    stream: Ints  # an index into `common_seeds`, or 0
    seconds: Floats  # by the clock. NaN unless the log has a column for that
    left_out: Bools  # by a note: its time was spent, but its values must not count
    common_seeds: list[str]  # without `BY_RNG`, which does not change the random numbers
    layout: LogLayout
    by_rng: bool = False  # see `CommonSeed`
    batch: int = 1  # how many rows one call of the simulator gave
    unfinished: tuple[Unfinished, ...] = ()
    outdated: tuple[Unfinished, ...] = ()  # notes that a result or a later note has overruled
    doubts: tuple[VerdictWarning, ...] = ()  # which a verdict must pass on
    settings: Mapping[str, Mapping[str, str]] = {}  # by a design's name: its cells, by heading
    by_columns: bool = False  # whether the names were made from those, and the table has none
    # The rest are empty unless it was read for its outputs. `value` is then the first of those that
    # were wanted and are not known, and is NaN in a row that lacks any of them.
    outputs: Mapping[str, Floats] = {}  # every column of results, by heading. NaN if not given
    known: Mapping[str, Floats] = {}  # the designs' own numbers, each [design]
    first_known: Mapping[str, Floats] = {}  # the same, before any correction
    spelled: Mapping[str, str] = {}  # the heading of each output that was wanted
    percent: frozenset[str] = frozenset()  # the headings whose cells have a % sign
    labels: Mapping[int, str] = {}  # by number, where the file names replications in words

    @property
    def timed(self) -> bool:
        """Whether it has run times. If not, every time is 1, so a budget counts replications."""
        return "time" in self.layout.positions

    @property
    def common(self) -> bool:
        return COMMON_SEED in self.layout.positions

    @property
    def common_seed(self) -> CommonSeed | None:
        """The first common seed, if it is in the form that we write."""
        seed = CommonSeed.of_cell(self.common_seeds[0]) if self.common_seeds else None
        return seed and seed._replace(by_rng=self.by_rng)

    @property
    def has_results(self) -> bool:
        """Whether any run has given a number, and so has shown which outputs there are."""
        given = (~np.isnan(each) for each in self.outputs.values())
        return not self.failed.all() or any(each.any() for each in given)

    @property
    def incomplete(self) -> Bools:
        """Whether each row is a failure under some goal."""
        return np.logical_or.reduce([self.failed, *map(np.isnan, self.outputs.values())])

    @property
    def wanted(self) -> Floats:
        """The simulated outputs [output, row] that it was read for, apart from the run time."""
        own = [self.outputs[each] for each in self.spelled.values() if each in self.outputs]
        return np.array(own or [np.where(self.failed, np.nan, self.value)])

    @property
    def is_in_run_order(self) -> bool:
        """Whether the order of the rows may be that of the runs. It is not if a table that we did
        not write is sorted by its results, or has replications named for their instances."""
        if self.layout.is_ours and (self.number >= 0).all():
            return not self.labels
        order = np.argsort(self.design, kind="stable")
        is_same_design = np.diff(self.design[order]) == 0
        for column in (self.value, self.time, *self.outputs.values()):
            steps = np.diff(column[order])[is_same_design]
            if (steps > 0).any() != (steps < 0).any() and len(steps) >= _SURELY_SORTED:
                return False
        return not self.labels

    def labelled(self, labels: Sequence[str]) -> "Log":
        """Number the rows by their labels, so that equal labels get equal numbers. The new numbers
        follow the existing ones, and a row with an empty label is unchanged."""
        first = max(int(self.number.max(initial=0)), 0) + 1
        numbers = {label: n for n, label in enumerate(dict.fromkeys(filter(None, labels)), first)}
        if not numbers:
            return self
        own = np.array([numbers.get(label, -1) for label in labels], np.int64)
        return self._replace(
            number=np.where(own >= 0, own, self.number),
            labels={number: label for label, number in numbers.items()},
        )

    def only(self, rows: Bools) -> "Log":
        arrays = ("design", "value", "time", "failed", "number", "stream", "seconds", "left_out")
        kept = self._replace(**{name: getattr(self, name)[rows] for name in arrays})
        return kept._replace(outputs={name: each[rows] for name, each in self.outputs.items()})

    def with_seeds_apart(self) -> "Log":
        """Number each common seed's runs after the previous seed's, since runs pair only within a
        seed."""
        if len(self.common_seeds) < 2:
            return self
        highest = np.zeros(len(self.common_seeds), np.int64)
        np.maximum.at(highest, self.stream, self.number)
        offsets = (highest + 1).cumsum() - (highest + 1)
        return self._replace(
            number=np.where(self.number >= 0, self.number + offsets[self.stream], self.number)
        )

    def without_replaced_failures(self) -> "Log":
        """Drop each failure that is followed by another row with the same design and number.

        If a success is followed by one too, the file joins several studies, and every row is kept.
        Under common random numbers a number identifies one run, so any row that lacks an output can
        be replaced.
        """
        failed = self.incomplete if self.common else self.failed
        if not failed.any():
            return self
        keys = np.array([self.number, self.design, self.stream])
        order = np.lexsort(keys)
        followed = ~np.diff(keys[:, order]).any(axis=0)
        replaced = order[:-1][followed & (self.number[order][1:] >= 0)]
        if not failed[replaced].all():
            return self
        return self.only(~np.isin(np.arange(len(order)), replaced))

    def among(self, names: Sequence[str], index: Ints) -> "Log":
        """Return the log for other designs. `index` has each logged design's new index, or -1 to
        drop it."""
        kept = self.only(index[self.design] >= 0)

        def renumbered(runs: Sequence[Unfinished]) -> tuple[Unfinished, ...]:
            listed = (run for run in runs if index[run.design] >= 0)
            return tuple(run._replace(design=int(index[run.design])) for run in listed)

        def moved(known: Mapping[str, Floats]) -> dict[str, Floats]:
            columns = {name: np.full(len(names) + 1, np.nan) for name in known}
            for name, column in columns.items():
                column[index] = known[name]
            return {name: column[:-1] for name, column in columns.items()}

        return kept._replace(
            names=names,
            design=index[kept.design],
            unfinished=renumbered(self.unfinished),
            outdated=renumbered(self.outdated),
            known=moved(self.known),
            first_known=moved(self.first_known),
        )

    def numbers(self) -> Ints:
        """Return each row's replication number, or its position among its design's rows if it has
        none."""
        order = np.argsort(self.design, kind="stable")
        counts = np.bincount(self.design)
        positions = np.empty(len(order), np.int64)
        positions[order] = np.arange(len(order)) - np.repeat(counts.cumsum() - counts, counts) + 1
        return np.where(self.number >= 0, self.number, positions)


def empty_log() -> Log:
    whole, numbers, truths = (np.zeros(0, kind) for kind in (np.int64, float, bool))
    layout = LogLayout("utf-8", ",", ".", 3, {"design": 0, TIME: 1, REPLICATION: 2})
    return Log([], whole, numbers, numbers, truths, whole, whole, numbers, truths, [], layout)


def check_times(names: Sequence[str], mean_times: Floats) -> None:
    if not mean_times.all():
        name = names[int(mean_times.argmin())]
        raise InputError(
            f"Every replication of design {name!r} has a time of zero, so no "
            "budget could be spent on it. Log the times in a finer unit."
        )


def check_known(log: Log, read: Collection[str], where: str, apart_from: int | None = None) -> None:
    """Refuse a log that lacks a known value that the goal reads, for some design."""
    for key in filter(None, (matching(name, log.known) for name in read)):
        for design in set(np.flatnonzero(np.isnan(log.known[key]))[:2].tolist()) - {apart_from}:
            raise InputError(
                f"{where} has no number under {key + KNOWN!r} for {log.names[design]!r:.80}. Fill "
                "one in, or give designs that have it."
            )


def check_pairable(names: Sequence[str], design: Ints, number: Ints) -> None:
    pairs, counts = np.unique(number * len(names) + design, return_counts=True)
    if counts.max(initial=0) > 1:
        repeated, twice = divmod(int(pairs[counts.argmax()]), len(names))
        raise InputError(
            f"Design {names[twice]!r} has several rows for replication {repeated}, so they cannot "
            "be paired. Number the replications so that equal numbers had equal random inputs."
        )
