"""Three shifts under new arrival rates. envs/roster.md states the model."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
from scipy.linalg import expm

from ocbas_gym.problems.families.simulated import Lattice, SimulatedFamily, on_lattices
from ocbas_gym.problems.models.queue import SERVICE_RATE, WAGE, WAITING_COST
from ocbas_gym.problems.models.shifts import HOURS, ShiftsLaw
from ocbas_gym.support.arrays import Array, Floats, Ints
from ocbas_gym.support.threads import on_one_thread

LEVELS = {"first": range(5, 11), "second": range(5, 12), "third": range(5, 11)}
USUAL = Lattice(
    **dict.fromkeys(LEVELS, np.linspace(9, 21, 25)),  # each shift's arrival rate
    service_rate=[SERVICE_RATE],
    waiting_cost=[WAITING_COST],
)
SHIFTED = Lattice(  # busier days with quicker servers, on which waiting costs far more
    **dict.fromkeys(LEVELS, np.linspace(22, 38, 9)),
    service_rate=[6, 6.5, 7],
    waiting_cost=[400, 600, 800, 1_000],
)

_SERVERS = np.array(list(itertools.product(*LEVELS.values())))
_MOST_PRESENT = 200  # six standard deviations above the longest mean queue


@functools.cache
@on_one_thread
def _shift(rate: float, servers: int, service_rate: float) -> Floats:
    """Return the transition matrix over one shift. A last column accumulates the hours waited."""
    present = np.arange(_MOST_PRESENT + 1)
    rates = np.zeros((len(present) + 1, len(present) + 1))
    rates[present[:-1], present[1:]] = rate
    rates[present[1:], present[:-1]] = service_rate * np.minimum(present[1:], servers)
    rates[present, present] = -rates[:-1].sum(axis=1)
    rates[present, -1] = np.maximum(present - servers, 0)
    return np.asarray(expm(HOURS * rates))


def exact_means(
    rates: Sequence[float], service_rate: float = SERVICE_RATE, waiting_cost: float = WAITING_COST
) -> Floats:
    """Return each design's true mean under these arrival rates."""
    first, second, third = (
        [_shift(rate, servers, service_rate) for servers in levels]
        for rate, levels in zip(rates, LEVELS.values(), strict=True)
    )
    from_empty = np.array([shift[0] for shift in first])
    to_the_end = np.array([shift[:, -1] for shift in third]).T
    waited = np.stack([from_empty @ shift @ to_the_end for shift in second], axis=1).ravel()
    return WAGE * HOURS * _SERVERS.sum(axis=1) + waiting_cost * waited


class Roster(SimulatedFamily):
    usual = USUAL.size
    shifted = SHIFTED.size

    def __init__(self, split: str = "train") -> None:
        middle = [USUAL.at(np.array(self.usual // 2))[shift].item() for shift in LEVELS]
        events = np.full(len(_SERVERS), 2 * HOURS * sum(middle))  # nearly all who come also leave
        super().__init__(LEVELS, exact_means(middle), events, split)

    def parameters(self, instances: Ints) -> dict[str, Array]:
        return on_lattices(USUAL, SHIFTED, instances)

    def law(self, episodes: int) -> ShiftsLaw:
        return ShiftsLaw(_SERVERS, np.ones((episodes, len(LEVELS))), *np.ones((2, episodes)))

    @on_one_thread
    def set_up(self, law: ShiftsLaw, episodes: Ints, instances: Ints) -> Floats:
        *rates, service_rate, waiting_cost = self.parameters(instances).values()
        own = np.transpose(rates), service_rate, waiting_cost
        law.rates[episodes], law.service_rate[episodes], law.waiting_cost[episodes] = own
        return np.column_stack(list(map(exact_means, *(each.tolist() for each in own))))
