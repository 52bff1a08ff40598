"""Staffing a many-server queue for a day. envs/queue.md states the model."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from ocbas_gym.engine.streams import exponential, word
from ocbas_gym.problems.base import Problem
from ocbas_gym.problems.models.base import (
    TabulatedModel,
    checked_simulator,
    scaled,
    table_law,
    tabulate,
)
from ocbas_gym.space.factors import whole_factors
from ocbas_gym.support.arrays import Floats, Ints
from ocbas_gym.support.compiling.jit import kernel

SERVERS = range(4, 20)
HOURS = 8.0
ARRIVAL_RATE = 24.0
SERVICE_RATE = 3.0
WAGE = 15.0  # for an hour of one server
WAITING_COST = 45.0  # for an hour of one customer

_MINUTES_EACH = 60 / (ARRIVAL_RATE * HOURS)  # for each expected customer, of an hour's waiting
_LONGEST = 320  # customers: nine standard deviations above a whole day's arrivals


def exact_mean(servers: int) -> float:
    return WAGE * servers * HOURS + WAITING_COST * exact_waiting(servers)


@functools.cache
def exact_waiting(servers: int) -> float:
    """Return the expected total hours that a day's customers wait.

    It solves the transient Markov chain of the number present, with an extra state that accumulates
    waiting.
    """
    present = np.arange(_LONGEST + 1)
    up = np.where(present < _LONGEST, ARRIVAL_RATE, 0.0)
    down = SERVICE_RATE * np.minimum(present, servers)
    flow = np.zeros((_LONGEST + 2, _LONGEST + 2))
    flow[:-1, :-1] = np.diag(up[:-1], -1) + np.diag(down[1:], 1) - np.diag(up + down)
    flow[-1, :-1] = np.maximum(present - servers, 0) / _LONGEST
    waited = _LONGEST * expm_multiply(sparse.csr_array(flow * HOURS), np.eye(len(flow))[0])[-1]
    return float(waited)


@kernel
def _day(servers: int, key: np.uint64) -> tuple[float, float]:
    """Simulate a day, first come, first served. Return the hours waited and the number of events.

    An event is an arrival, a departure, or the end of the day.
    """
    arrivals = word(key, 0)
    services = word(key, 1)
    free_at = np.zeros(servers)
    now = exponential(word(arrivals, 0)) / ARRIVAL_RATE
    customer = 0
    waited = 0.0
    events = 1.0
    while now < HOURS:
        first = free_at.argmin()
        start = max(now, free_at[first])
        free_at[first] = start + exponential(word(services, customer)) / SERVICE_RATE
        waited += min(start, HOURS) - now
        events += 2.0 if free_at[first] < HOURS else 1.0
        customer += 1
        now += exponential(word(arrivals, customer)) / ARRIVAL_RATE
    return waited, events


class QueueLaw(NamedTuple):
    servers: Ints

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        waited, events = _day(self.servers[design], word(stream, number))
        return WAGE * self.servers[design] * HOURS + WAITING_COST * waited, events


class WaitLaw(NamedTuple):
    servers: Ints

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        waited, events = _day(self.servers[design], word(stream, number))
        return waited * _MINUTES_EACH, events


LIVE_LAW = QueueLaw(np.array(SERVERS))
_FACTORS = whole_factors(["servers"], [[servers] for servers in SERVERS])


@functools.cache
def _table() -> tuple[Floats, Floats]:
    means = np.array([exact_mean(servers) for servers in SERVERS])
    return means, tabulate(LIVE_LAW, len(SERVERS), 8_192, means)


def queue(simulator: str = "table") -> Problem:
    live = checked_simulator(simulator) == "live"
    (means, runs) = _table()
    law = LIVE_LAW if live else table_law(runs)
    names = [f"{n} servers" for n in SERVERS]
    return TabulatedModel(names, law, means, runs[..., 1].mean(axis=1), factors=_FACTORS)


@functools.cache
def _waits() -> tuple[Floats, Floats]:
    means = _MINUTES_EACH * np.array([exact_waiting(servers) for servers in SERVERS])
    return means, scaled(tabulate(WaitLaw(LIVE_LAW.servers), len(SERVERS), 8_192), means)


def staffing(simulator: str = "table") -> Problem:
    """Return the same model, with the wait and the servers as separate outputs
    (envs/staffing.md)."""
    live = checked_simulator(simulator) == "live"
    means, runs = _waits()
    return TabulatedModel.with_outputs(
        [f"{n} servers" for n in SERVERS],
        {"wait": (WaitLaw(LIVE_LAW.servers) if live else table_law(runs), means)},
        runs[..., 1].mean(axis=1),
        known={"servers": np.array(SERVERS, float)},
        factors=_FACTORS,
    )
