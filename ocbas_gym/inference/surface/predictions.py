"""The model's prediction for every design, which a verdict shows and never makes a claim from."""

import numpy as np

from ocbas_gym.inference.goals.verdict import Modelled, Prediction
from ocbas_gym.inference.surface.surrogate import Surrogate
from ocbas_gym.support.arrays import Bools, Floats
from ocbas_gym.support.threads import on_one_thread


@on_one_thread
def predictions_of(surrogate: Surrogate, allowed: Bools, ranks: bool) -> tuple[Modelled, Floats]:
    """Return the predictions for the `allowed` designs of the registry, and how far they put each
    design from being in the answer."""
    goal = surrogate.goal
    belief = surrogate.belief(surrogate.data.registry.keys(np.flatnonzero(allowed)))

    def placed(values: Floats, otherwise: float = np.nan) -> Floats:
        full = np.full(len(allowed), otherwise)
        full[allowed] = values
        return full

    predictions = {}
    for index, model in belief.models.items():
        output = goal.outputs[index]
        found = Prediction.of(
            model, belief.mean[index, :, 0], belief.variance[index, :, 0], output.sign
        )
        predictions[output.name] = Prediction._make(map(placed, found))
    models = {goal.outputs[index].name: model for index, model in belief.models.items()}
    units = belief.mean.std(axis=1, keepdims=True)
    distances = goal.losses(belief.mean, np.where(units > 0, units, 1.0))[:, 0]
    return Modelled(predictions, ranks, surrogate.is_rough, models), placed(distances, np.inf)
