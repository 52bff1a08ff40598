"""Evidence: whether replications are independent, or paired on common random numbers."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ocbas_gym.display.charts import Bars
from ocbas_gym.display.text import NO_SPREAD, estimate
from ocbas_gym.display.trade_offs import Axis
from ocbas_gym.engine.tally import Tally
from ocbas_gym.goals.outputs import Output
from ocbas_gym.goals.verdict import Verdict
from ocbas_gym.logs.log import CommonSeed, Log, check_pairable
from ocbas_gym.problems.base import Problem
from ocbas_gym.simulators.seeds import stream_of
from ocbas_gym.study.comparisons import Comparisons, PairedComparisons
from ocbas_gym.system.arrays import Floats, Ints

_CLEAR_SAVING = 1.15  # a smaller ratio of variances could well be chance


@dataclass(frozen=True)
class Evidence:
    """The paper's: every replication has random inputs of its own."""

    shared_inputs: ClassVar[bool] = False

    def prepared(self, problem: Problem) -> Problem:
        """The problem that an environment draws from."""
        return problem

    def stream(self, seed: int, design: int) -> tuple[int, int]:
        """What a design's live replications are seeded from."""
        return stream_of(seed, design)

    def logged_seed(self, seed: CommonSeed) -> CommonSeed | None:
        """What a log must record of the seed, for later runs to carry on from it."""
        return None

    def check_log(self, log: Log) -> None:
        """Refuse a log that cannot serve."""

    def comparisons(self, tally: Tally, output: Output, partner_rank: int) -> Comparisons:
        return Comparisons(tally)

    def next_numbers(self, log: Log, partner: int, runs: Ints) -> list[list[range]] | None:
        """Which replications of each design a plan asks for, if that matters."""
        return None

    def cells(self, verdict: Verdict) -> dict[str, list[str]]:
        """Its columns in a printed table."""
        return {}

    def columns(self, verdict: Verdict) -> dict[str, Any]:
        """Its columns in a CSV file."""
        return {}

    def bars(self, verdict: Verdict, plain: Bars) -> Bars:
        """What a chart shows of each design."""
        return plain

    def axis(self, verdict: Verdict, plain: Axis) -> Axis:
        """What a chart of two outputs shows of an objective."""
        return plain

    def remarks(self, verdict: Verdict) -> Iterator[str]:
        """Its sentences in a verdict."""
        yield from ()


@dataclass(frozen=True)
class PairedEvidence(Evidence):
    """Replication j of every design has the same random inputs. docs/common.md has the method."""

    shared_inputs = True

    def prepared(self, problem: Problem) -> Problem:
        return problem.in_common()

    def stream(self, seed: int, design: int) -> tuple[int, int]:
        return stream_of(seed, None)

    def logged_seed(self, seed: CommonSeed) -> CommonSeed:
        return seed

    def check_log(self, log: Log) -> None:
        check_pairable(log.names, log.design, log.numbers())

    def comparisons(self, tally: Tally, output: Output, partner_rank: int) -> Comparisons:
        return PairedComparisons(tally, partner_rank) if output.compared else Comparisons(tally)

    def next_numbers(self, log: Log, partner: int, runs: Ints) -> list[list[range]]:
        """Numbers that others have run and the design has not, the partner's first. Then new ones.

        Of several common seeds, it carries on with the first.
        """
        log = log.only(log.stream == 0)
        numbers = log.numbers()
        partners = np.unique(numbers[log.design == partner])
        preferred = [*partners.tolist(), *np.setdiff1d(numbers, partners).tolist()]
        first_new = max(preferred) + 1
        done: list[set[int]] = [set() for _ in runs]
        for design, number in zip(log.design.tolist(), numbers.tolist(), strict=True):
            done[design].add(number)
        plans = []
        for has, wanted in zip(done, runs.tolist(), strict=True):
            missing = itertools.filterfalse(has.__contains__, preferred)
            old = sorted(itertools.islice(missing, wanted))
            new = range(first_new, first_new + wanted - len(old))
            plans.append(_joined([*(range(number, number + 1) for number in old), new]))
        return plans

    def cells(self, verdict: Verdict) -> dict[str, list[str]]:
        if verdict.differences is None:  # there is no one winner to take them from
            return {f"paired {name}": _texts(each) for name, each in verdict.compared.items()}
        cells = []
        for mean, margin in zip(verdict.differences.mean, verdict.differences.margin, strict=True):
            text = " ".join(estimate(mean, margin))
            level = math.isnan(margin) and not math.isnan(mean)
            cells.append(f"{text.strip()}, {NO_SPREAD}" if level else text)
        cells[verdict.order[0]] = ""
        return {"less the winner": cells}

    def columns(self, verdict: Verdict) -> dict[str, Any]:
        if verdict.differences is None:
            return {f"paired {name}": each for name, each in verdict.compared.items()}
        mean, margin, _ = verdict.differences
        return {
            "difference": mean,
            "difference_low": mean - margin,
            "difference_high": mean + margin,
        }

    def bars(self, verdict: Verdict, plain: Bars) -> Bars:
        if verdict.differences is None:
            return plain
        mean, margin, _ = verdict.differences
        return Bars(mean, margin, plain.times, "paired difference from the winner")

    def axis(self, verdict: Verdict, plain: Axis) -> Axis:
        """Plain means are over different replications, so a member may look dominated by them."""
        if plain.limit is not None or plain.name not in verdict.compared:
            return plain
        return plain._replace(name=f"paired {plain.name}", means=verdict.compared[plain.name])

    def remarks(self, verdict: Verdict) -> Iterator[str]:
        saving = verdict.differences.saving if verdict.differences else math.nan
        if saving >= _CLEAR_SAVING:
            yield (
                f"Pairing cut the variance of the closest comparison {saving:,.1f}-fold, and the "
                "runs that it needs with it."
            )
        elif not math.isnan(saving):
            yield (
                f"Pairing did not help: the closest comparison has {1 / saving:.1f} times the "
                "variance of independent runs."
            )


def _texts(estimates: Floats) -> list[str]:
    return ["-" if math.isnan(each) else f"{each:,.6g}" for each in estimates]


def _joined(spans: list[range]) -> list[range]:
    """Spans that follow each other, as one."""
    joined: list[range] = []
    for span in filter(None, spans):
        follows = joined and joined[-1].stop == span.start
        joined.append(range(joined.pop().start if follows else span.start, span.stop))
    return joined
