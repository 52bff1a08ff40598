"""The model's prediction for every design, which a verdict shows and never makes a claim from."""

import numpy as np

from ocbas_gym.beliefs.distributions import Z_975
from ocbas_gym.goals.verdict import Prediction, Surveyed
from ocbas_gym.study.survey import Survey
from ocbas_gym.system.arrays import Floats
from ocbas_gym.system.threads import on_one_thread


@on_one_thread
def predictions_of(survey: Survey, ranks: bool) -> tuple[Surveyed, Floats]:
    """Return the predictions, and how far they put each design from being in the answer."""
    goal = survey.goal
    size = len(survey.findings.successes)
    belief = survey.belief(survey.findings.space.allowed)

    def placed(values: Floats, otherwise: float = np.nan) -> Floats:
        full = np.full(size, otherwise)
        full[belief.designs] = values
        return full

    predictions = {}
    for index, surface in belief.surfaces.items():
        output = goal.outputs[index]
        margin = Z_975 * surface.doubt * np.sqrt(belief.error[index, :, 0])
        mean, *ends = (
            placed(output.sign * surface.squeeze.undone(belief.mean[index, :, 0] + side * margin))
            for side in (0, -1, 1)
        )
        predictions[output.name] = Prediction(mean + 0.0, np.minimum(*ends), np.maximum(*ends))
    surfaces = {goal.outputs[index].name: surface for index, surface in belief.surfaces.items()}
    units = belief.mean.std(axis=1, keepdims=True)
    distances = goal.losses(belief.mean, np.where(units > 0, units, 1.0))[:, 0]
    return Surveyed(predictions, ranks, survey.is_rough, surfaces), placed(distances, np.inf)
