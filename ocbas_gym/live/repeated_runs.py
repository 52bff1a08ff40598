"""Watching a live simulator for runs that repeat each other exactly."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ocbas_gym.errors import VerdictWarning
from ocbas_gym.live.results import Results
from ocbas_gym.logs.repeats import Repeats, Streaks, at_the_same_position
from ocbas_gym.simulators.command import Command
from ocbas_gym.simulators.replication import WATCHED
from ocbas_gym.simulators.runners import Ended


class RepeatedRuns:
    def __init__(self, results: Results, simulate: Any) -> None:
        self._results = results
        self._program = simulate if isinstance(simulate, Command) else None
        self._seeded = bool(self._program and self._program.seeded)
        # For each row, how many calls its copy of the simulator had had. A log's had one copy.
        self._calls = list(range(len(results.rows.design)))

    def see(self, ended: Ended) -> None:
        self._calls.append(ended.result.call)
        if not self._program and ended.task.number < WATCHED and not ended.result.failure:
            self._seeded |= ended.result.drew

    @property
    def how_to_seed(self) -> str:
        if self._program:
            return "Pass {seed} to the program, and have it use that"
        return "Seed it from rng, as in seed=int(rng.integers(2**31))"

    def in_doubt(self) -> list[int]:
        """The designs that need another run each to show whether a clock seeds the simulator."""
        if self._seeded:
            return []
        streaks = self._streaks()
        if not streaks.look_like_a_clock or streaks.found(
            not self._results.question.evidence.shared_inputs, True
        ):
            return []
        return streaks.designs.tolist()

    def _costs(self) -> np.ndarray:
        rows = self._results.rows
        return np.where(rows.failed, np.nan, rows.cost)

    def _streaks(self) -> Streaks:
        return Streaks(self._results.rows.design, self._results.rows.number, self._costs())

    def _causes(self) -> Iterator[tuple[Repeats | None, str]]:
        """The more specific come first, and so are named if two explain as much."""
        rows = self._results.rows
        costs = self._costs()
        yield (
            at_the_same_position(rows.design, rows.number, costs),
            "as when logs of the same seed are joined. Give each job its own seed (--seed)",
        )
        if self._program and self._seeded:
            yield (
                at_the_same_position(rows.design, rows.number % self._program.max_seed, costs),
                "since they have used up the seeds. Raise max_seed (--max-seed)",
            )
        yield (
            at_the_same_position(rows.design, np.array(self._calls, np.int64), costs),
            f"as when each worker's copy of a model counts its own seeds. {self.how_to_seed}",
        )
        yield (
            self._streaks().found(
                not self._results.question.evidence.shared_inputs, not self._seeded
            ),
            f"as when a model reads a stale result or is seeded from the clock. {self.how_to_seed}",
        )

    def found(self) -> tuple[Repeats, str] | None:
        """All the repeats, and a sentence on the cause that explains the most."""
        found = [(repeats, cause) for repeats, cause in self._causes() if repeats]
        if not found:
            return None
        most, cause = max(found, key=lambda each: each[0].found)
        rows = np.logical_or.reduce([repeats.rows for repeats, _ in found])
        count = max(most.found, int(rows.sum()))
        return Repeats(count, rows), f"{count:,} runs repeat earlier ones exactly, {cause}."

    def set_aside(self) -> Iterator[VerdictWarning]:
        if found := self.found():
            repeats, text = found
            self._results.set_aside(repeats.rows)
            fate = "They are left out." if repeats.rows.any() else "They overstate the certainty."
            yield VerdictWarning(f"{text} {fate}", unsettles=True)
