"""The rewards: each step earns the rise in a potential, or the last a score of the outcome."""

from collections.abc import Callable

import numpy as np

from ocbas_gym.env.batch import Batch
from ocbas_gym.study.unpack import unpack
from ocbas_gym.system.arrays import Array, Floats, Floats32


def _dense(batch: Batch, columns: Floats32) -> Floats:
    layout = batch.settings.question.layout
    return layout.chance_correct(columns, lambda: batch.study.summary(batch.progress))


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
