"""Turning a target split of the total time into this step's shares."""

import numpy as np

from ocbas_gym.inference.beliefs.one_output.estimates import NEAR_ZERO, Estimates
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.compiling.jit import kernel
from ocbas_gym.support.compiling.same_math import index, lower

_BLOCK = 128  # episodes that wait for the slowest of them to settle


@kernel
def top_up(weights: Floats, held: Floats, amount: Floats) -> Floats:
    """Split `amount` so that each total is `level × weight`, or stays put if already past that.

    Algorithm 1's step 3, with the budget kept exact. The level starts from above and falls, as
    designs past their target are frozen and the rest share what remains.
    """
    designs, episodes = weights.shape
    level = np.full(episodes, np.inf)
    for design in range(designs):
        for episode in range(episodes):
            alone = (held[design, episode] + amount[episode]) / weights[design, episode]
            level[episode] = lower(level[episode], alone)
    pool = np.empty(episodes)
    mass = np.empty(episodes)
    for start in range(0, episodes, _BLOCK):
        block = range(index(start), index(min(start + _BLOCK, episodes)))
        falling = True
        while falling:
            for episode in block:
                pool[episode] = amount[episode]
                mass[episode] = 0.0
            for design in range(designs):
                for episode in block:
                    weight = weights[design, episode]
                    has = held[design, episode]
                    behind = level[episode] * weight > has
                    pool[episode] += has if behind else 0.0
                    mass[episode] += weight if behind else 0.0
            falling = False
            for episode in block:
                shared = pool[episode] / mass[episode]
                falling |= shared < level[episode]
                level[episode] = lower(level[episode], shared)
    extra = np.empty((designs, episodes))
    for design in range(designs):
        for episode in range(episodes):
            target = level[episode] * weights[design, episode]
            extra[design, episode] = max(target - held[design, episode], 0.0)
    return extra


@kernel
def top_up_capped(weights: Floats, held: Floats, amount: Floats, most: Floats) -> Floats:
    """Do as `top_up`, but give no design more than `most` [episode], even if some is left over.

    Designs that would get more are fixed at that, and the rest is split again among the others.
    """
    designs, episodes = weights.shape
    free = weights.copy()
    rest = amount.copy()
    extra = top_up(free, held, rest)
    for _ in range(designs):
        again = False
        for design in range(designs):
            for episode in range(episodes):
                if extra[design, episode] > most[episode]:
                    free[design, episode] = 0.0
                    rest[episode] = max(rest[episode] - most[episode], 0.0)
                    again = True
        if not again:
            break
        extra = top_up(free, held, rest)
    for design in range(designs):
        for episode in range(episodes):
            if free[design, episode] == 0:
                extra[design, episode] = most[episode]
    return extra


def toward(time_weights: Floats, estimates: Estimates) -> Floats:
    """Return the shares that bring the designs' total times closest to these ratios."""
    if estimates.whole_replications:
        weights = time_weights / estimates.mean_time
        return top_up(weights, estimates.replications, estimates.step_replications)
    if len(estimates.cap) and estimates.cap.min() < 1:
        most = np.where(estimates.cap < 1, estimates.cap * estimates.step_time, np.inf)
        return top_up_capped(time_weights, estimates.time, estimates.step_time, most + NEAR_ZERO)
    return top_up(time_weights, estimates.time, estimates.step_time)


def in_grant_units(time_shares: Floats, estimates: Estimates) -> Floats:
    """Convert shares of time to shares of replications, if that is what the step hands out."""
    if estimates.whole_replications:
        return time_shares / estimates.mean_time
    return time_shares
