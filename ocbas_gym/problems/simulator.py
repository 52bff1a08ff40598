"""Any Python function as a problem."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ocbas_gym.engine.law import Law
from ocbas_gym.errors import (
    SimulatorError,
    SimulatorWarning,
    matching,
    output_named,
    per_design,
    warn,
)
from ocbas_gym.problems.base import Problem, by_output
from ocbas_gym.problems.outputs import Draws
from ocbas_gym.simulators.held_generators import HeldGenerators
from ocbas_gym.simulators.replication import (
    Form,
    Replicators,
    Result,
    Simulate,
    StallGuard,
    Task,
    checked_simulator,
    which,
)
from ocbas_gym.space.designs import Designs
from ocbas_gym.space.factors import checked_factors
from ocbas_gym.space.settings import known_values
from ocbas_gym.support.arrays import Floats


class Simulator(Problem):
    """A Python function as the `problem` of "OCBAS-Custom-v0".

    Args:
        simulate: `simulate(design, rng)` returns (value, time), or a value alone to be timed in
            seconds. Episodes repeat exactly if it reports its time and draws all its randomness
            from `rng`, a `numpy.random.Generator`.
        designs: The designs, which may be any objects.
        true_means: Each design's true mean, which scoring needs. If `simulate` returns a dict of
            outputs, a dict of those.
        maximize: Whether larger values are better.
        names: The designs' names. By default they are made from the designs.
        factors: Whether the designs' settings are factors, as in `select_best`.

    Raises:
        InputError: If `simulate` is not a function, or there are fewer than two designs.

    Example:
        >>> from ocbas_gym import evaluate
        >>> problem = Simulator(lambda mean, rng: (rng.normal(mean), 1), [0, 9], true_means=[0, 9])
        >>> evaluate("OCBAS-Custom-v0", "ea", problem=problem, budget=40, episodes=5).pcs
        array([1.])
    """

    compiled = False

    def __init__(
        self,
        simulate: Simulate,
        designs: Iterable[Any],
        true_means: ArrayLike | Mapping[str, ArrayLike] | None = None,
        maximize: bool = False,
        *,
        names: Iterable[str] | None = None,
        factors: bool | Sequence[Any] | None = None,
    ) -> None:
        self.simulate = checked_simulator(simulate)
        listed = Designs(designs, names)
        self.designs = listed.items
        self._held = HeldGenerators(simulate, self.designs)
        truths: dict[str, Floats | None] = {
            name: None if means is None else per_design("true_means", means, len(self.designs))
            for name, means in by_output("true_means", true_means).items()
        }
        super().__init__(listed.names, next(iter(truths.values())), None, maximize)
        self.output_means = truths
        self.known = known_values(self.designs)
        self.factors = checked_factors(self.designs, self.names, factors)

    def true_means_of(self, output: str) -> Floats | None:
        """Without true means, any name is accepted, since the outputs are unknown until the first
        call."""
        if self.true_means is None and not matching(output, self.outputs):
            return None
        return super().true_means_of(output)

    def law(self, episodes: int, budget: float = 0.0, all_outputs: bool = False) -> "_Calls":
        replicators = Replicators(self.simulate, self.designs, self._held, Form(all_outputs))
        remember = self._common or all_outputs
        return _Calls(replicators, self.names, StallGuard(budget), remember)

    def law_within(self, episodes: int, budget: float) -> Law:
        return self.law(episodes, budget)

    def draws(self, outputs: Sequence[str], episodes: int, budget: float) -> list[Draws]:
        if list(outputs) == ["value"]:
            return super().draws(outputs, episodes, budget)
        calls = self.law(episodes, budget, all_outputs=True)
        named = [matching(output, self.outputs) or output for output in outputs]
        return [self._draws_of(output, calls, episodes) for output in named]

    def _law_of(self, output: str, runs: "_Calls") -> Law:
        return _OutputOf(runs, output)


class _Calls:
    """The law that calls the simulator. It can cache results, which pairing and further outputs
    read again."""

    def __init__(
        self, replicators: Replicators, names: Sequence[str], guard: StallGuard, remember: bool
    ) -> None:
        self._replicators = replicators
        self.names = names
        self._guard = guard
        self._remember = remember
        self._memory: dict[tuple[int, int], tuple[np.uint64, dict[int, Result]]] = {}

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        result = self.result(design, episode, stream, number)
        return result.value, result.time

    def result(self, design: int, episode: int, stream: np.uint64, number: int) -> Result:
        if not self._remember:
            return self._call(design, episode, stream, number)
        if (design, episode) not in self._memory or self._memory[design, episode][0] != stream:
            self._memory[design, episode] = stream, {}
        seen = self._memory[design, episode][1]
        if number not in seen:
            seen[number] = self._call(design, episode, stream, number)
        return seen[number]

    def _call(self, design: int, episode: int, stream: np.uint64, number: int) -> Result:
        task = Task(int(design), int(number), (int(stream),))
        name = self.names[design]
        while (result := self._replicators(task)).again:
            pass
        if result.failure:
            cause = self._replicators.error_of(design)
            raise SimulatorError(f"{which(name, number)} {result.failure}.") from cause
        if result.doubt:
            warn(result.doubt, SimulatorWarning)
        self._guard.check((design, episode), name, number, result.time)
        return result


class _OutputOf(NamedTuple):
    calls: _Calls
    output: str

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        result = self.calls.result(design, episode, stream, number)
        if result.outputs is None:
            return result.value, result.time
        value = result.outputs[output_named(self.output, result.outputs, "The simulator's result")]
        if math.isnan(value):
            which_one = which(self.calls.names[design], number)
            raise SimulatorError(f"{which_one} gave no finite number for {self.output!r}.")
        return value, result.time
