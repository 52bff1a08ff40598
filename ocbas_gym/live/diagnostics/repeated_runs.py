"""Detecting runs that repeat each other exactly."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ocbas_gym.errors import VerdictWarning
from ocbas_gym.inference.live.results import Results
from ocbas_gym.simulators.programs.command import Command
from ocbas_gym.simulators.replication import WATCHED, Result, Task
from ocbas_gym.tables.repeats import Repeats, Streaks, at_the_same_position


class RepeatedRuns:
    """Finds repeated runs. Without a simulator to watch, it finds only those that a log shows."""

    def __init__(self, simulate: Any = None, batch: int = 1) -> None:
        self._batch = batch
        self._program = simulate if isinstance(simulate, Command) else None
        self._seeded = self._program.seeded if self._program else simulate is None
        # For each result, how many calls its copy of the simulator had had. A log's are left out.
        self._calls: list[int] = []
        self.how_to_seed = "Seed it from rng, as in seed=int(rng.integers(2**31))"
        if self._program:
            self.how_to_seed = "Pass {seed} to the program, and have it use that"

    def unwatched(self) -> "RepeatedRuns":
        """Return a copy that finds only what a log shows, but words its advice for this
        simulator."""
        plain = RepeatedRuns()
        plain.how_to_seed = self.how_to_seed
        return plain

    def see(self, task: Task, result: Result) -> None:
        self._calls.append(result.call)
        if not self._program and task.number < WATCHED and not result.failure:
            self._seeded |= result.drew

    def in_doubt(self, results: Results) -> list[int]:
        """Return the designs that need another run to show whether the simulator is seeded by the
        clock."""
        if self._seeded:
            return []
        streaks = _streaks(results)
        if not streaks.look_like_a_clock or streaks.found(not results.question.common, True):
            return []
        return streaks.designs.tolist()

    def _causes(self, results: Results) -> Iterator[tuple[Repeats | None, str]]:
        """Yield the repeats that each possible cause explains, starting with the most specific
        cause."""
        rows = results.rows
        costs = results.simulated_costs
        yield (
            at_the_same_position(rows.design, rows.number, costs),
            "as when logs of the same seed are joined. Give each job its own seed (--seed)",
        )
        if self._program and self._seeded:
            yield (
                at_the_same_position(rows.design, rows.number % self._program.max_seed, costs),
                "since they have used up the seeds. Raise max_seed (--max-seed)",
            )
        if self._calls:
            calls = np.add.outer(np.multiply(self._calls, self._batch), np.arange(self._batch))
            logged = np.arange(len(rows.design) - calls.size)  # all taken to be by one copy
            yield (
                at_the_same_position(rows.design, np.append(logged, calls), costs),
                f"as when each worker's copy of a model counts its own seeds. {self.how_to_seed}",
            )
        yield (
            _streaks(results).found(not results.question.common, not self._seeded),
            f"as when a model reads a stale result or is seeded from the clock. {self.how_to_seed}",
        )

    def found(self, results: Results) -> tuple[Repeats, str] | None:
        """Return all the repeats, and a sentence about the cause that explains the most."""
        found = [(repeats, cause) for repeats, cause in self._causes(results) if repeats]
        if not found:
            return None
        most, cause = max(found, key=lambda each: each[0].found)
        rows = np.logical_or.reduce([repeats.rows for repeats, _ in found])
        count = max(most.found, int(rows.sum()))
        return Repeats(count, rows), f"{count:,} runs repeat earlier ones exactly, {cause}."

    def set_aside(self, results: Results) -> Iterator[VerdictWarning]:
        if found := self.found(results):
            results.set_aside(found[0].rows)
            yield doubt_about(*found)


def doubt_about(repeats: Repeats, cause: str) -> VerdictWarning:
    fate = "They are left out." if repeats.rows.any() else "They overstate the certainty."
    return VerdictWarning(f"{cause} {fate}")


def _streaks(results: Results) -> Streaks:
    return Streaks(results.rows.design, results.rows.number, results.simulated_costs)
