"""Noticing, before a study resumes, that the simulator is not the one that wrote its log.

A few logged replications are run again, and those runs are neither logged nor charged. Other values
alone prove nothing: the simulator may be timed or unseeded, or the seed or the designs' order may
have changed. So a log is refused only if the simulator repeats itself exactly, and its results are
clearly not the logged ones.
"""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from ocbas_gym.errors import InputError, matching
from ocbas_gym.inference.live.results import Results
from ocbas_gym.simulators.replication import Result
from ocbas_gym.support.arrays import Floats

_FEWEST_DESIGNS = 2  # that are run again
_ROWS_FOR_EACH = 50  # in the log, that pay for one more design
_MOST_DESIGNS = 20
_COMPARED_DESIGNS = 6  # of those that have changed, and as many runs of each
_COMPARED_RUNS = 4
_RUN_TWICE = 3  # of the replications that have changed, to see whether the simulator is seeded
_LEVEL = 1e-4  # the chance of refusing an unchanged model, whose random numbers have changed
_ROUNDING = 1e-6
_NEGLIGIBLE = 0.1  # standard errors

# From a design and the number of a call to its result, or to None if it could not be had.
Repeat = Callable[[int, int], Result | None]


class _Pair(NamedTuple):
    """One call's logged and new values, each as [output, replication]."""

    logged: Floats
    new: Floats
    negligible: Floats  # [output, 1]: a difference that is lost in the error of the design's mean


class _NoVerdict(Exception):
    """The simulator is not repeatable, or cannot be run just now."""


def check_same_model(
    results: Results, names: Sequence[str], batch: int, repeat: Repeat, log: str
) -> None:
    """Raise an InputError if the simulator has changed since the results were logged."""
    try:
        _Check(results, batch, repeat).run(names, log)
    except _NoVerdict:
        return


class _Check:
    def __init__(self, results: Results, batch: int, repeat: Repeat) -> None:
        table = results.table
        self._outputs = [each for each in table.simulated if not table.is_time(each.name)]
        self._results = results
        self._batch = batch
        self._repeat = repeat
        rows = results.rows
        everything = results.question.goal.outputs
        values = [each.sign * results.costs[everything.index(each)] for each in self._outputs]
        self._values = np.reshape(values, (len(values), results.size))
        self._is_sound = ~(rows.failed | rows.left_out | np.isnan(self._values).any(axis=0))
        self._is_seeded = np.ones(len(self._outputs), bool)  # as far as each output has shown
        self._run_twice = 0

    def run(self, names: Sequence[str], log: str) -> None:
        changed: dict[int, list[_Pair]] = {}
        for design in self._designs_to_check() if self._outputs else ():
            pairs = self._pairs_of(design)
            first = next(pairs)
            if self._differs(first).any():
                changed[design] = [first, *pairs]
            if len(changed) == _COMPARED_DESIGNS:
                break
        for index in np.flatnonzero(self._is_seeded).tolist() if changed else ():
            if (example := self._design_that_shows_a_change(changed, index)) is not None:
                logged, new = (each[index, 0] for each in changed[example][0][:2])
                raise InputError(
                    f"The simulator has changed since {log} was written. A logged replication of "
                    f"{names[example]!r:.80} had a {self._outputs[index].name} of {logged:.6g}, "
                    f"and now gives {new:.6g}. Old and new runs cannot be pooled, so choose "
                    "another file for the log. No result has been added to this one or removed."
                )

    def _designs_to_check(self) -> Iterator[int]:
        """Yield the designs with the most runs, and more of them once any has changed."""
        counts = np.bincount(self._results.rows.design[self._is_sound])
        calls = counts.sum() // self._batch
        usual = np.clip(calls // _ROWS_FOR_EACH, _FEWEST_DESIGNS, _MOST_DESIGNS)
        order = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), _MOST_DESIGNS)]
        for rank, design in enumerate(order.tolist()):
            if rank < usual or self._run_twice:
                yield design

    def _pairs_of(self, design: int) -> Iterator[_Pair]:
        """Run its last calls again. Its first may have been slowed by loading the model."""
        rows = self._results.rows
        own = np.flatnonzero(self._is_sound & (rows.design == design))
        calls, places = np.divmod(rows.number[own], self._batch)
        negligible = _NEGLIGIBLE * self._values[:, own].std(axis=1, keepdims=True) / len(own) ** 0.5
        for call in np.unique(calls)[: -_COMPARED_RUNS - 1 : -1].tolist():
            new = self._new_values(design, call)[:, places[calls == call]]
            pair = _Pair(self._values[:, own[calls == call]], new, negligible)
            if self._run_twice < _RUN_TWICE and self._differs(pair).any():
                self._run_twice += 1
                again = self._new_values(design, call)[:, places[calls == call]]
                self._is_seeded &= np.isclose(again, new, _ROUNDING, 0, True).all(axis=1)
                if not self._is_seeded.any():
                    raise _NoVerdict
            yield pair

    def _new_values(self, design: int, call: int) -> Floats:
        result = self._repeat(design, call)
        if result is None or result.failure:
            raise _NoVerdict
        outputs = (
            result.batch.outputs if result.batch else result.outputs or {"value": result.value}
        )
        names = (matching(each.name, outputs) for each in self._outputs)
        return np.array(
            [np.resize(outputs[name] if name else np.nan, self._batch) for name in names]
        )

    def _differs(self, pair: _Pair) -> np.ndarray:
        """Mark the seeded outputs whose values have changed by more than rounding."""
        allowed = np.maximum(_last_digits(pair.logged), _ROUNDING * np.abs(pair.logged))
        allowed = np.maximum(allowed, pair.negligible)
        return self._is_seeded & (np.abs(pair.new - pair.logged) > allowed).any(axis=1)

    def _design_that_shows_a_change(
        self, changed: dict[int, list[_Pair]], index: int
    ) -> int | None:
        """Return a design whose values of this output cannot come from other random numbers alone.

        Either they follow the logged values too closely, or they have another distribution.
        """
        from scipy import stats

        rows = self._results.rows
        compared = {
            design: np.hstack([np.array(pair[:2])[:, index] for pair in pairs])
            for design, pairs in changed.items()
            if self._differs(pairs[0])[index]
        }
        if not compared:
            return None
        logged = [self._values[index, self._is_sound & (rows.design == each)] for each in compared]
        p_values = [
            stats.mannwhitneyu(new, own, nan_policy="omit").pvalue
            for (_, new), own in zip(compared.values(), logged, strict=True)
        ]
        shifts = np.nan_to_num(p_values, nan=1.0).clip(1e-300)
        has_shifted = stats.combine_pvalues(shifts).pvalue < _LEVEL
        if has_shifted or self._follows_the_log(list(compared.values()), index):
            return list(compared)[int(shifts.argmin())]
        return None

    def _follows_the_log(self, compared: list[Floats], index: int) -> bool:
        """Return whether the new values had the same random numbers as the logged ones, or none.
        `compared` has the logged and the new values of each design."""
        from scipy import stats

        old, new = np.nan_to_num(np.hstack([x - x.mean(axis=1, keepdims=True) for x in compared]))
        dof = len(old) - len(compared) - 1
        if not (old.any() or new.any()):
            varies = any(each.tally.squares.any() for each in self._results.measured)
            return not varies and dof > 2 and len(np.unique(self._values[index])) > 2
        is_discrete = 2 * len(np.unique(old)) < len(old)  # so that chance may match them all
        if is_discrete or dof < 1 or not new.any():
            return False
        correlation = np.corrcoef(old, new)[0, 1]
        t = correlation * np.sqrt(dof / max(1 - correlation**2, 1e-12))
        return bool(stats.t.sf(t, dof) < _LEVEL / 100)


def _last_digits(values: Floats) -> Floats:
    """Return half a unit of each value's last decimal, to which it may have been rounded."""
    exponents = [Decimal(repr(value)).as_tuple().exponent for value in values.ravel().tolist()]
    return 0.5 * 10.0 ** np.reshape(exponents, values.shape)
