"""The rewards: either each step's rise in a potential, or a score of the final outcome."""

from collections.abc import Callable

import numpy as np

from ocbas_gym.env.batch import Batch
from ocbas_gym.env.observation.unpack import unpack
from ocbas_gym.inference.beliefs.one_output.posterior import posterior
from ocbas_gym.inference.beliefs.one_output.variances import pooled_shrinkage
from ocbas_gym.support.arrays import Array, Floats, Floats32


def _dense(batch: Batch, columns: Floats32) -> Floats:
    """Return the posterior probability that the current selection is correct."""
    layout = batch.layout
    if layout.outputs:
        return batch.snapshot.chance_correct
    estimates = unpack(columns[: layout.plain_width])
    leaders = estimates.leader, np.arange(batch.size)
    if layout.has_goal:
        estimates.gap[leaders] -= layout.read(columns, "tolerance")
    return posterior(estimates, pooled_shrinkage(estimates))[leaders]


def _informed(batch: Batch, columns: Floats32) -> Floats:
    return batch.informed_pcs(unpack(columns[: batch.layout.plain_width]).leader)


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
