"""The rewards: each step earns the rise in a potential, or the last a score of the outcome."""

import functools
from collections.abc import Callable

import numpy as np

from ocbas_gym.env.batch import Batch
from ocbas_gym.goals.threatened import ThreatGoal
from ocbas_gym.inference.posterior import posterior
from ocbas_gym.inference.variances import pooled_shrinkage
from ocbas_gym.study import columns as column
from ocbas_gym.study.unpack import unpack
from ocbas_gym.system.arrays import Array, Floats, Floats32

_POSTERIOR_DRAWS = 16


@functools.cache
def _fixed_noise(outputs: int, designs: int) -> Floats:
    """The same in every step, so that the reward changes only as the estimates do."""
    half = np.random.default_rng(0).standard_normal((outputs, designs, 1, _POSTERIOR_DRAWS // 2))
    return np.concatenate((half, -half), axis=-1)


def _dense(batch: Batch, columns: Floats32) -> Floats:
    goal = batch.settings.question.goal
    if isinstance(goal, ThreatGoal):
        summary = batch.study.summary(batch.progress)
        noise = _fixed_noise(*summary.costs.shape[:2])
        return goal.share_correct(summary.means, summary.chosen, noise)
    estimates = unpack(columns)
    leaders = estimates.leader, np.arange(batch.size)
    if column.has_goal(columns):
        estimates.gap[leaders] -= columns[column.TOLERANCE]
    return posterior(estimates, pooled_shrinkage(estimates))[leaders]


def _informed(batch: Batch, columns: Floats32) -> Floats:
    return batch.informed_pcs(unpack(columns).leader)


def _time(batch: Batch, columns: Floats32) -> Floats:
    return -batch.ledger.grant.spent / batch.ledger.budget


POTENTIALS: dict[str, Callable[[Batch, Floats32], Floats]] = {
    "dense": _dense,
    "informed": _informed,
    "time": _time,
}
FINAL: dict[str, Callable[[dict[str, Array]], Array]] = {
    "correct": lambda outcome: outcome["is_success"].astype(np.float64),
    "opportunity_cost": lambda outcome: 0.0 - outcome["opportunity_cost"],
}
