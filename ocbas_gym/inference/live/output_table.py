"""The outputs of a live run or a log, row by row, and which of them the goal reads."""

import math
from array import array
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ocbas_gym.errors import InputError, SimulatorWarning, is_misspelt, matching, no_output, warn
from ocbas_gym.inference.beliefs.output import Output
from ocbas_gym.inference.goals.base import Goal
from ocbas_gym.support.arrays import Bools, Floats, Ints
from ocbas_gym.tables.cells.numbers import Percent
from ocbas_gym.tables.log import TIME, Log
from ocbas_gym.tables.outputs import both_kinds

_HOLDER = "The simulator's result"
_SOMETIMES = "If only some runs have it, give it as None in the others."


class OutputTable:
    """The outputs of each row. It is empty unless the goal names outputs.

    A replication's *value* is the first simulated output that the goal reads. That is kept with the
    rows, and this table holds the rest.
    """

    def __init__(self, goal: Goal, known: Mapping[str, Floats], seen: Collection[str]) -> None:
        """`seen` has the names of the simulated outputs, if a result or a log has shown them."""
        self._goal = goal
        self._outputs = goal.outputs
        self.known = {name: values for name, values in known.items() if name.casefold() != TIME}
        self._known_as = self._known_among(seen)
        if all(self._known_as) and not seen:  # but an output may differ from a key in case alone
            self._known_as = self._known_among(goal.output_names)
        self.percent: set[str] = set()  # the outputs whose results came with a % sign
        self.exact = [name is not None for name in self._known_as]
        self.known_read = [
            o.name for o, exact in zip(goal.outputs, self.exact, strict=True) if exact
        ]
        self.simulated = [o for o, exact in zip(goal.outputs, self.exact, strict=True) if not exact]
        if not self.simulated:
            raise InputError(
                f"Every output that is asked about ({', '.join(map(str, goal.outputs))}) is a "
                "known value of the designs, so there is nothing to simulate."
            )
        self.lead = self.exact.index(False)
        self.wanted = [output.name for output in self.simulated] if goal.names_outputs else []
        self.reads_time = any(name.casefold() == TIME for name in self.wanted)
        self.columns: dict[str, array[float]] = {}  # by name. NaN where a row has none
        self._spelled: dict[str, str] = {}  # the column of each wanted output, once one is seen
        self._rows = 0

    def _known_among(self, simulated: Collection[str]) -> list[str | None]:
        """Return the key of each output that is a known value. An exact match wins over one by
        case."""
        if not self._goal.names_outputs:
            return [None for _ in self._outputs]
        names = [matching(output.name, [*self.known, *simulated]) for output in self._outputs]
        return [name if name in self.known else None for name in names]

    @property
    def known_outputs(self) -> dict[int, tuple[str, Output]]:
        """The goal's outputs that are known values, by index, each with its key in `known`."""
        return {at: (name, self._outputs[at]) for at, name in enumerate(self._known_as) if name}

    def known_costs(self, designs: int) -> Floats:
        """Return the known costs [output, design], with NaN for an output that is simulated."""
        unknown = np.full(designs, np.nan)
        each = zip(self._outputs, self._known_as, strict=True)
        return np.array([o.sign * self.known[name] if name else unknown for o, name in each])

    @property
    def is_new(self) -> bool:
        """Whether no result has yet shown which outputs there are."""
        return not self._spelled

    @property
    def has_seen_all(self) -> bool:
        """Whether each output that the goal reads has been given by some run."""
        own = (
            self.columns.get(self._spelled.get(name, ""))
            for name in self.wanted
            if not self.is_time(name)
        )
        return not self.is_new and all(each and not np.isnan(each).all() for each in own)

    @property
    def noisy(self) -> list[int]:
        """The indices of the outputs that can show whether two runs are identical."""
        simulated = [index for index, exact in enumerate(self.exact) if not exact]
        return [i for i in simulated if not self.is_time(self._outputs[i].name)] or simulated

    def is_time(self, name: str) -> bool:
        return self._spelled.get(name, name.casefold()) == TIME

    def holds_among(self, simulated: Collection[str]) -> bool:
        """Return whether the same outputs are known values, given that these are simulated."""
        return self._known_among(simulated) == self._known_as

    def check_first(self, outputs: Collection[str], patient: bool) -> None:
        """Refuse the first result if it cannot answer the goal. If `patient`, only warn about a
        missing output, which may come later."""
        if list(outputs) == ["value"] and set(self.wanted) - {"value", TIME}:
            example = ", ".join(f"{name!r}: ..." for name in self.wanted[:2])
            raise InputError(
                f"The simulator's result has no output {self.wanted[0]!r}, since it has no labels: "
                f"a plain pair is a value and a time. Return a dict, such as {{{example}}}. From a "
                "program, print JSON or name the groups of its pattern."
            )
        for name in self.wanted:
            there_are = [*outputs, *self.known, TIME]
            if matching(name, there_are):
                continue
            refusal = f"{no_output(name, there_are, _HOLDER)} {_SOMETIMES}"
            if not patient or is_misspelt(name, there_are):
                raise InputError(refusal)
            warn(f"{refusal} Until it comes, every run counts as failed.", SimulatorWarning)

    def columns_for(self, outputs: Collection[str]) -> list[str]:
        """Return the columns for a first result. A missing output gets one, in case it comes
        later."""
        there_are = [*outputs, *self.known, TIME]
        lacking = (name for name in self.wanted if not matching(name, there_are))
        return list(
            dict.fromkeys(
                [*outputs, *(name for name in lacking if not is_misspelt(name, there_are))]
            )
        )

    def check_known(self, design: int, outputs: Mapping[str, Any]) -> None:
        """Refuse an output that has the name of a design's setting and a different value."""
        for name in self._known_as:
            if name and name in outputs:
                given = outputs[name]
                own = self.known[name][design]
                if isinstance(given, float) and given == own:  # the usual case, which must be quick
                    continue
                if not np.all(np.isnan(given) | np.isclose(given, own, 1e-9, 0)):
                    raise both_kinds(name)

    def value_of(self, outputs: Mapping[str, float], time: float) -> float:
        """Return the value. If a wanted output is missing, raise ValueError with the end of a
        sentence."""
        values = []
        for name in self.wanted:
            own = matching(name, outputs)
            values.append(time if name.casefold() == TIME else outputs[own] if own else math.nan)
            if math.isnan(values[-1]):
                others = ", ".join(each for each in outputs if each != own) or "none"
                raise ValueError(f"gave no finite number for {name!r} (its outputs are: {others})")
        return values[0]

    def values_of(self, outputs: Mapping[str, Floats], time: Floats) -> Floats:
        """Return the values of a batch, with NaN where a wanted output is missing."""
        lacking = np.full(len(time), np.nan)
        wanted = [
            time if self.is_time(name) else outputs.get(matching(name, outputs) or "", lacking)
            for name in self.wanted or ["value"]
        ]
        return np.where(np.isnan(wanted).any(axis=0), np.nan, wanted[0])

    def check_batch(self, outputs: Mapping[str, Floats], every: bool) -> None:
        """Raise ValueError if a whole batch has failed or, with `every`, if any of it has."""
        size = len(next(iter(outputs.values())))
        lacking = np.isnan(self.values_of(outputs, np.zeros(size)))
        if lacking.any() if every else lacking.all():
            raise ValueError(
                f"gave no finite number for {' or '.join(map(repr, self.wanted or ['value']))} in "
                f"{lacking.sum():,} of its {size:,} replications"
            )

    def _begin(self, names: list[str], spelled: list[str]) -> None:
        self.columns = {name: array("d", [math.nan]) * self._rows for name in names}
        self._spelled = dict(zip(self.wanted, spelled, strict=True))
        self.reads_time = TIME in spelled

    def _begin_with(self, outputs: Collection[str]) -> None:
        names = self.columns_for(outputs)
        self._begin(names, [matching(name, names) or TIME for name in self.wanted])

    def append(self, outputs: Mapping[str, float] | None, failed: bool) -> None:
        """Add a row. `outputs` is None if the run gave none."""
        if outputs and self.is_new and shows_outputs(outputs, failed):
            self._begin_with(outputs)
            self.percent |= {name for name, each in outputs.items() if type(each) is Percent}
        for name, column in self.columns.items():
            column.append(_among(outputs, name, math.nan) if outputs else math.nan)
        self._rows += 1

    def append_block(self, outputs: Mapping[str, Floats] | None, rows: int, failed: bool) -> None:
        """Add the rows of a batch. `failed` says whether all of them failed."""
        if outputs and self.is_new and shows_outputs(outputs, failed):
            self._begin_with(outputs)
        lacking = np.full(rows, np.nan)
        for name, column in self.columns.items():
            column.frombytes(_among(outputs or {}, name, lacking).tobytes())
        self._rows += rows

    def extend(self, log: Log) -> None:
        if log.spelled and self.is_new and log.has_results:
            self._begin(list(log.outputs), [log.spelled[name] for name in self.wanted])
        for name, column in self.columns.items():
            column.frombytes(log.outputs[name].tobytes())
        self._rows += len(log.design)
        self.percent |= log.percent

    def last_costs(self, design: int, value: float, time: float) -> list[float]:
        """Return the last row's cost in each output of the goal. Unlike `costs`, it never counts
        the time of a failure."""
        has_value = not math.isnan(value)
        costs = []
        for index, (output, known) in enumerate(zip(self._outputs, self._known_as, strict=True)):
            column = self._spelled.get(output.name, TIME)
            if index == self.lead and has_value:
                own = value
            elif known or column == TIME:
                own = math.nan if not has_value else self.known[known][design] if known else time
            else:
                own = self.columns[column][-1]
            costs.append(output.sign * own)
        return costs

    def costs(self, design: Ints, lead_cost: Floats, time: Floats, first: int = 0) -> Floats:
        """Return the costs [output, row] of the goal's outputs, from the `first` row on.

        They are NaN where a run did not give the output, and for a known value in a row with no
        value.
        """
        if len(self._outputs) == 1 and not self.reads_time:
            return lead_cost[None]
        has_value = ~np.isnan(lead_cost)
        costs = np.full((len(self._outputs), len(design)), np.nan)
        for index, (output, known) in enumerate(zip(self._outputs, self._known_as, strict=True)):
            if known:
                own = np.where(has_value, self.known[known][design], np.nan)
            elif self.is_time(output.name):
                own = with_those_that_outlast(design, time, self.ended(has_value, first))
            elif column := self._spelled.get(output.name):
                own = np.array(self.columns[column][first:])
            else:
                continue
            costs[index] = output.sign * own
        costs[self.lead, has_value] = lead_cost[has_value]
        return costs

    def ended(self, has_value: Bools, first: int = 0) -> Bools:
        """Return whether each row's time is that of a complete run."""
        given = (~np.isnan(column[first:]) for column in self.columns.values())
        return np.logical_or.reduce([has_value, *given])

    def unread(self, lead_cost: Floats, time: Floats) -> dict[str, Floats]:
        """Return the columns that the goal does not read, and the run time."""
        read = [*self._spelled.values(), *self._known_as]
        columns = {name: np.array(column) for name, column in self.columns.items()}
        columns[TIME] = np.where(self.ended(~np.isnan(lead_cost)), time, np.nan)
        return {name: column for name, column in columns.items() if name not in read}


def shows_outputs(outputs: Mapping[str, Any] | None, failed: bool) -> bool:
    """Return whether a run shows which outputs there are. One that gave no number does not."""
    return not failed or any(not np.isnan(each).all() for each in (outputs or {}).values())


def _among(outputs: Mapping[str, Any], name: str, otherwise: Any) -> Any:
    return (
        outputs[name] if name in outputs else outputs.get(matching(name, outputs) or "", otherwise)
    )


def with_those_that_outlast(design: Ints, time: Floats, ended: Bools) -> Floats:
    """Return the times that count toward a mean time, with NaN for the others.

    A run that crashed or was ended gives only a lower bound. That is informative only if it exceeds
    every complete run of its design. It must also exceed every design's mean time, since a failure
    may have been charged one of those instead of its own time.
    """
    whole = ended & ~np.isnan(time)
    longest = np.full(design.max(initial=0) + 1, np.nan)
    np.fmax.at(longest, design[whole], time[whole])
    means = np.bincount(design[whole], time[whole]) / np.maximum(np.bincount(design[whole]), 1)
    outlasts = (time > longest[design]) & (time > means.max(initial=0))
    return np.where(ended | outlasts, time, np.nan)
