"""Policies that go by the training instances themselves."""

import numpy as np

from ocbas_gym.env.observation.named_table import TableObservation
from ocbas_gym.inference.family.priors import Priors
from ocbas_gym.inference.family.sample import TrainingSample
from ocbas_gym.policies.family.base import Fitted, filled, seen_in
from ocbas_gym.support.arrays import Bools, Floats

_TIME_POWER = 0.5


def _good_designs(sample: TrainingSample, tolerance: float) -> Bools:
    """Return [instance, design]: whether it is within the tolerance of the best."""
    return sample.costs <= np.nanmin(sample.costs, axis=1, keepdims=True) + tolerance


class Lookup(Fitted):
    """Keeps a posterior over a family's training instances, as if the episode were one of them.

    It runs the designs on which the likely instances disagree most, and answers with the design
    that is good in most of them. Where it scores well, recognising the instance is enough.

    Args:
        family: A family's id, a `Family` or a list of problems. Without one, it is fitted to
            whichever family it is scored on.
        instances: The training instances to fit it to, as in cross-validation. The default is all.
        **options: Any options of `gym.make` that the fit needs, such as `tolerance`.

    Raises:
        InputError: If that is no family, or the goal is not the best design of one output.

    Example:
        >>> Lookup("OCBAS-Learners-v0").trained_on
        ('OCBAS-Learners-v0',)
    """

    name = "lookup"
    summary = "fitted to a family: a posterior over its training instances"

    def _fit(self, priors: Priors, tolerance: float) -> None:
        sample = priors.sample
        self._prior = prior = priors.instances
        self._good = _good_designs(sample, tolerance).astype(np.float64)
        self._moments = np.hstack((prior.values, prior.values**2, prior.noise + prior.mismatch))
        self._times = np.nanmean(sample.times / np.nanmean(sample.times, (0, 2))[:, None], (0, 1))

    def shares(self, table: TableObservation) -> Floats:
        moments = self._prior.chances(seen_in(table)) @ self._moments
        first, second, noise = np.split(moments, 3, axis=1)
        disagreement = np.maximum(second - first**2, 1e-12 * noise) / noise
        worth = table.present * disagreement / (1 + table.counts) / self._times**_TIME_POWER
        if table.entry("single_design").any():
            return worth == worth.max(axis=1, keepdims=True)
        if table.whole_replications:
            return filled(worth, np.ones(worth.shape), table.step)
        spent = 1 - table.budget_left
        usual = (table.counts @ self._times + self._times.min()) / (spent + table.step / 2)
        return filled(worth, self._times / usual[:, None], table.step) / table.step[:, None]

    def answers(self, table: TableObservation) -> Floats:
        return self._prior.chances(seen_in(table)) @ self._good


class Fixed(Fitted):
    name = "fixed"
    summary = "fitted to a family: always the design that was most often good in training"
    ignores_budget = True

    def _fit(self, priors: Priors, tolerance: float) -> None:
        self._often_good = priors.sample.weights @ _good_designs(priors.sample, tolerance)

    def shares(self, table: TableObservation) -> Floats:
        return np.ones(table.counts.shape)

    def answers(self, table: TableObservation) -> Floats:
        return np.broadcast_to(self._often_good, table.counts.shape)
