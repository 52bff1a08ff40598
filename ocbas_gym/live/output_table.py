"""The outputs of a live run or a log, row by row, and which of them the goal reads."""

import math
from array import array
from collections.abc import Collection, Mapping

import numpy as np

from ocbas_gym.errors import InputError, matching, output_named
from ocbas_gym.goals.base import Goal
from ocbas_gym.logs.log import TIME, Log
from ocbas_gym.logs.outputs import both_kinds
from ocbas_gym.logs.tables.numbers import Percent
from ocbas_gym.system.arrays import Floats, Ints


class OutputTable:
    """A replication's *value* is the first output that the goal reads and that is not known. It is
    kept with the rows, and this table holds the rest. It is empty unless the goal names outputs.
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
        self.columns: dict[str, array[float]] = {}  # by name. NaN where a row has none
        self._spelled: dict[str, str] = {}  # the column of each wanted output, once one is seen
        self._rows = 0

    def _known_among(self, simulated: Collection[str]) -> list[str | None]:
        """The key of each output that is a known value. An exact name comes before another case."""
        if not self._goal.names_outputs:
            return [None for _ in self._outputs]
        names = [matching(output.name, [*self.known, *simulated]) for output in self._outputs]
        return [name if name in self.known else None for name in names]

    def known_costs(self, designs: int) -> Floats:
        """[output, design]: NaN for an output that is simulated."""
        unknown = np.full(designs, np.nan)
        each = zip(self._outputs, self._known_as, strict=True)
        return np.array([o.sign * self.known[name] if name else unknown for o, name in each])

    @property
    def is_new(self) -> bool:
        """Whether it has yet to see which outputs there are."""
        return not self._spelled

    def holds_among(self, simulated: Collection[str]) -> bool:
        """Whether the same outputs are known values, now that these turn out to be simulated."""
        return self._known_among(simulated) == self._known_as

    def check_first(self, outputs: Mapping[str, float]) -> None:
        """Refuse the first result, if it cannot answer the goal."""
        if list(outputs) == ["value"] and set(self.wanted) - {"value", TIME}:
            example = ", ".join(f"{name!r}: ..." for name in self.wanted[:2])
            raise InputError(
                f"The simulator's result has no output {self.wanted[0]!r}, since it has no labels: "
                f"a plain pair is a value and a time. Return a dict, such as {{{example}}}. From a "
                "program, print JSON or name the groups of its pattern."
            )
        for name in self.wanted:
            output_named(name, [*outputs, *self.known, TIME], "The simulator's result")

    def check_known(self, design: int, outputs: Mapping[str, float]) -> None:
        """A simulator may repeat a design's setting, but not give another number by its name."""
        for name in self._known_as:
            given = outputs.get(name, math.nan) if name else math.nan
            if name and not (math.isnan(given) or math.isclose(given, self.known[name][design])):
                raise both_kinds(name)

    def value_of(self, outputs: Mapping[str, float], time: float) -> float:
        """Raises ValueError if a wanted output is missing, with the end of a sentence."""
        values = []
        for name in self.wanted:
            own = matching(name, outputs)
            values.append(time if name.casefold() == TIME else outputs[own] if own else math.nan)
            if math.isnan(values[-1]):
                others = ", ".join(each for each in outputs if each != own) or "none"
                raise ValueError(f"gave no finite number for {name!r} (its outputs are: {others})")
        return values[0]

    def _begin(self, names: list[str], spelled: list[str]) -> None:
        self.columns = {name: array("d", [math.nan]) * self._rows for name in names}
        self._spelled = dict(zip(self.wanted, spelled, strict=True))

    def append(self, outputs: Mapping[str, float] | None) -> None:
        """None for a failure."""
        if outputs is not None and self.is_new:
            self._begin(list(outputs), [matching(name, outputs) or TIME for name in self.wanted])
            self.percent |= {name for name, each in outputs.items() if type(each) is Percent}
        for name, column in self.columns.items():
            column.append(math.nan if outputs is None else outputs.get(name, math.nan))
        self._rows += 1

    def extend(self, log: Log) -> None:
        if log.spelled and self.is_new:
            self._begin(list(log.outputs), [log.spelled[name] for name in self.wanted])
        for name, column in self.columns.items():
            column.frombytes(log.outputs[name].tobytes())
        self._rows += len(log.design)
        self.percent |= log.percent

    def last_costs(self, design: int, value: float, time: float) -> list[float]:
        """Of each output of the goal, in the last row."""
        costs = []
        for index, (output, known) in enumerate(zip(self._outputs, self._known_as, strict=True)):
            if index == self.lead:
                own = value
            elif known:
                own = self.known[known][design]
            else:
                column = self._spelled[output.name]
                own = time if column == TIME else self.columns[column][-1]
            costs.append(output.sign * own)
        return costs

    def costs(self, design: Ints, lead_cost: Floats, time: Floats) -> Floats:
        """[output, row]: of each output of the goal. A row with no value has none of them."""
        if len(self._outputs) == 1:
            return lead_cost[None]
        costs = np.full((len(self._outputs), len(design)), np.nan)
        for index, (output, known) in enumerate(zip(self._outputs, self._known_as, strict=True)):
            if index == self.lead:
                costs[index] = lead_cost
            elif known:
                costs[index] = output.sign * self.known[known][design]
            elif column := self._spelled.get(output.name):
                costs[index] = output.sign * (
                    time if column == TIME else np.array(self.columns[column])
                )
        costs[:, np.isnan(lead_cost)] = np.nan
        return costs

    def unread(self, time: Floats) -> dict[str, Floats]:
        """The columns that the goal does not read, and the run time, by row."""
        read = [*self._spelled.values(), *self._known_as]
        columns = {name: np.array(column) for name, column in self.columns.items()} | {TIME: time}
        return {name: column for name, column in columns.items() if name not in read}
