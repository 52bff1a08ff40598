"""Staffing a queue shift by shift. envs/shifts.md states the model."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ocbas_gym.engine.streams import exponential, word
from ocbas_gym.problems.base import Problem
from ocbas_gym.problems.models.base import TabulatedModel
from ocbas_gym.problems.models.queue import SERVICE_RATE, WAGE, WAITING_COST
from ocbas_gym.space.factors import whole_factors
from ocbas_gym.support.arrays import Floats, Ints

HOURS = 4.0  # of a shift
ARRIVAL_RATES = 12.0, 30.0, 18.0, 24.0
SERVERS = range(3, 15)

_MARGIN = 8  # standard deviations, beyond which a Poisson count is taken never to lie


def exact_means(rates: Sequence[float], servers: Sequence[int]) -> tuple[Floats, Floats]:
    """Return every design's mean cost and number of events, in the order of `itertools.product`.

    They come from the transient Markov chain of the number present. A forward pass gives its
    distribution at midday, and a backward pass gives the remaining cost from each state.
    """
    arrivals = HOURS * sum(rates)
    present = np.arange(_reach(arrivals))
    middle = len(rates) // 2
    chance = (present == 0)[None].astype(np.float64)  # [designs so far, present]
    waited = np.zeros(1)
    for rate in rates[:middle]:
        shifts = [_Shift(rate, own, present) for own in servers]
        ends, spans = zip(*(shift.over(shift.forward, chance) for shift in shifts), strict=True)
        more = [span @ shift.waiting for span, shift in zip(spans, shifts, strict=True)]
        waited = (waited[:, None] + np.transpose(more)).ravel()
        chance = np.stack(ends, axis=1).reshape(-1, len(present))
    # [the hours waited or the number left at the end, the designs' later shifts, present]
    to_come = np.stack([0.0 * present, present])[:, None]
    for rate in reversed(rates[middle:]):
        later = []
        for shift in (_Shift(rate, own, present) for own in servers):
            later.append(shift.over(shift.backward, to_come)[0])
            later[-1][0] += shift.over(shift.backward, shift.waiting)[1]
        to_come = np.concatenate(later, axis=1)
    waited = (waited[:, None] + chance @ to_come[0].T).ravel()
    left = (chance @ to_come[1].T).ravel()
    staff = np.sum(list(itertools.product(servers, repeat=len(rates))), axis=1)
    return WAGE * HOURS * staff + WAITING_COST * waited, len(rates) + 2 * arrivals - left


def _reach(mean: float) -> int:
    return math.ceil(mean + _MARGIN * math.sqrt(mean))


class _Shift:
    """One shift's Markov chain, uniformised: it ticks at a constant rate, and a tick may do
    nothing."""

    def __init__(self, rate: float, servers: int, present: Ints) -> None:
        self._ticks = rate + SERVICE_RATE * servers  # in an hour
        self._up = np.where(present < present[-1], rate, 0.0) / self._ticks
        self._down = SERVICE_RATE * np.minimum(present, servers) / self._ticks
        self._stay = 1 - self._up - self._down
        self.waiting = np.maximum(present - servers, 0.0)

    def forward(self, chance: Floats) -> Floats:
        after = chance * self._stay
        after[..., 1:] += chance[..., :-1] * self._up[:-1]
        after[..., :-1] += chance[..., 1:] * self._down[1:]
        return after

    def backward(self, value: Floats) -> Floats:
        before = value * self._stay
        before[..., :-1] += value[..., 1:] * self._up[:-1]
        before[..., 1:] += value[..., :-1] * self._down[1:]
        return before

    def over(self, tick: Callable[[Floats], Floats], start: Floats) -> tuple[Floats, Floats]:
        """Return `start` propagated to the end of the shift, and its integral over the shift."""
        mean = self._ticks * HOURS
        count = np.arange(_reach(mean))
        exactly = np.exp(count * np.log(mean) - mean - gammaln(count + 1))
        hours = (1 - exactly.cumsum()) / self._ticks  # that are spent after so many ticks
        end = np.zeros(start.shape)
        integral = np.zeros(start.shape)
        for chance, span in zip(exactly, hours, strict=True):
            end += chance * start
            integral += span * start
            start = tick(start)
        return end, integral


class ShiftsLaw(NamedTuple):
    servers: Ints  # [design, shift]
    rates: Floats  # [episode, shift]. With one row, that is every episode's
    service_rate: Floats  # [episode], likewise
    waiting_cost: Floats

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        """Simulate a day. Each arrival or departure needs an exponential amount of work, done at
        the current rate.

        So under common random numbers all designs see the same arrivals.
        """
        arrivals = word(word(stream, number), 0)
        services = word(word(stream, number), 1)
        arrived = left = 0
        to_arrive = exponential(word(arrivals, 0))
        to_leave = exponential(word(services, 0))
        cost = 0.0
        row = episode if len(self.rates) > 1 else 0
        service_rate = self.service_rate[row]
        waiting_cost = self.waiting_cost[row]
        shifts = self.servers.shape[1]
        for shift in range(shifts):
            servers = self.servers[design, shift]
            rate = self.rates[row, shift]
            cost += WAGE * HOURS * servers
            hours = HOURS
            while hours > 0:
                service = service_rate * min(arrived - left, servers)
                arrival_in = to_arrive / rate
                departure_in = to_leave / service if service > 0 else math.inf
                span = min(arrival_in, departure_in, hours)
                cost += waiting_cost * span * max(arrived - left - servers, 0)
                hours -= span
                to_arrive -= span * rate
                to_leave -= span * service
                if span == arrival_in:
                    arrived = arrived + 1
                    to_arrive = exponential(word(arrivals, arrived))
                elif span == departure_in:
                    left = left + 1
                    to_leave = exponential(word(services, left))
        return cost, float(shifts + arrived + left)


@functools.cache
def shifts() -> Problem:
    designs = list(itertools.product(SERVERS, repeat=len(ARRIVAL_RATES)))
    return TabulatedModel(
        ["-".join(map(str, design)) for design in designs],
        ShiftsLaw(
            np.array(designs),
            np.array([ARRIVAL_RATES]),
            *np.array([[SERVICE_RATE], [WAITING_COST]]),
        ),
        *exact_means(ARRIVAL_RATES, SERVERS),
        factors=whole_factors(["first", "second", "third", "fourth"], designs),
    )
