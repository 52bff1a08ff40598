"""Three shifts under new arrival rates. envs/roster.md states the model."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
from scipy.linalg import expm

from ocbas_gym.problems.families.base import Family
from ocbas_gym.problems.models.queue import SERVICE_RATE, WAGE, WAITING_COST
from ocbas_gym.problems.models.shifts import HOURS, ShiftsLaw
from ocbas_gym.support.arrays import Floats, Ints
from ocbas_gym.support.threads import on_one_thread

LEVELS = {"first": range(5, 11), "second": range(5, 12), "third": range(5, 11)}
ARRIVAL_RATES = np.linspace(9, 21, 25)

_LATTICE = (len(ARRIVAL_RATES),) * len(LEVELS)
_SERVERS = np.array(list(itertools.product(*LEVELS.values())))
_MOST_PRESENT = 200  # six standard deviations above the longest mean queue


@functools.cache
@on_one_thread
def _shift(rate: float, servers: int) -> Floats:
    """Return the transition matrix over one shift. A last column accumulates the hours waited."""
    present = np.arange(_MOST_PRESENT + 1)
    rates = np.zeros((len(present) + 1, len(present) + 1))
    rates[present[:-1], present[1:]] = rate
    rates[present[1:], present[:-1]] = SERVICE_RATE * np.minimum(present[1:], servers)
    rates[present, present] = -rates[:-1].sum(axis=1)
    rates[present, -1] = np.maximum(present - servers, 0)
    return np.asarray(expm(HOURS * rates))


def exact_means(rates: Sequence[float]) -> Floats:
    """Return each design's true mean under these arrival rates."""
    first, second, third = (
        [_shift(rate, servers) for servers in levels]
        for rate, levels in zip(rates, LEVELS.values(), strict=True)
    )
    from_empty = np.array([shift[0] for shift in first])
    to_the_end = np.array([shift[:, -1] for shift in third]).T
    waited = np.stack([from_empty @ shift @ to_the_end for shift in second], axis=1).ravel()
    return WAGE * HOURS * _SERVERS.sum(axis=1) + WAITING_COST * waited


def rates_of(numbers: Ints) -> Floats:
    """Return these instances' arrival rates, as [instance, shift]."""
    return ARRIVAL_RATES[np.transpose(np.unravel_index(numbers, _LATTICE))]


class Roster(Family):
    instances = int(np.prod(_LATTICE))

    def __init__(self, split: str = "train") -> None:
        middle = rates_of(np.array([self.instances // 2]))[0]
        events = np.full(len(_SERVERS), 2 * HOURS * middle.sum())  # nearly all who come also leave
        super().__init__(LEVELS, exact_means(middle.tolist()), events, split)

    def law(self, episodes: int) -> ShiftsLaw:
        return ShiftsLaw(_SERVERS, np.ones((episodes, len(LEVELS))))

    @on_one_thread
    def set_up(self, law: ShiftsLaw, episodes: Ints, numbers: Ints) -> Floats:
        law.rates[episodes] = rates = rates_of(numbers)
        return np.column_stack([exact_means(own) for own in rates.tolist()])
