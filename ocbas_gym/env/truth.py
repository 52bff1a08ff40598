"""The ground truth that the guided reward and `truth=True` use."""

from typing import Any

import numpy as np

from ocbas_gym.env.batch import Batch
from ocbas_gym.problems.families.base import BaseFamily
from ocbas_gym.support.arrays import Floats, Floats32, Ints
from ocbas_gym.support.compiling.jit import kernel


class Truth:
    """Each episode's true means and losses.

    A design's *loss* is its distance from being a correct selection, in tolerances.
    """

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._goal = batch.settings.question.goal
        shape = batch.size, batch.settings.problem.size
        self._means = np.zeros((batch.size, len(self._goal.outputs), shape[1]))
        self._losses = np.zeros(shape)
        self._penalties = np.zeros(shape[::-1])

    def reset(self, episodes: Ints) -> None:
        """Compute the losses of these episodes, after the batch has been reset."""
        outputs = self._goal.outputs
        costs = self._batch.true_costs[..., episodes]
        units = [
            np.full(len(episodes), output.tolerance) if output.tolerance else _usual_gap(own)
            for output, own in zip(outputs, costs, strict=True)
        ]
        losses = self._goal.losses(costs, np.array(units)[:, None])
        signs = np.array([[output.sign] for output in outputs])
        self._means[episodes] = signs * costs.transpose(2, 0, 1)
        self._losses[episodes] = losses.T
        self._penalties[:, episodes] = np.log1p(losses)

    def guided_reward(self, shares: Floats32) -> Floats:
        """Return −log(1 + loss), averaged over the designs with `shares` [design, episode] as
        weights."""
        return 0.0 - _mean_by_shares(self._penalties, shares)

    def info(self) -> dict[str, Any]:
        means = self._means if len(self._goal.outputs) > 1 else self._means[:, 0]
        info: dict[str, Any] = {"true_means": means.copy(), "true_losses": self._losses.copy()}
        if isinstance(family := self._batch.settings.problem, BaseFamily):
            info["instance"] = instances = self._batch.instances.astype(np.int64)
            info["parameters"] = family.parameters(instances)
        return info


@kernel
def _mean_by_shares(terms: Floats, shares: Floats32) -> Floats:
    """Return each episode's weighted mean. If no share is positive, the weights are equal."""
    designs, episodes = shares.shape
    plain = np.zeros(episodes)
    weighted = np.zeros(episodes)
    total = np.zeros(episodes)
    for i in range(designs):
        for e in range(episodes):
            weight = max(np.float64(shares[i, e]), 0.0)
            plain[e] += terms[i, e]
            weighted[e] += weight * terms[i, e]
            total[e] += weight
    for e in range(episodes):
        weighted[e] = weighted[e] / total[e] if total[e] > 0 else plain[e] / designs
    return weighted


def _usual_gap(costs: Floats) -> Floats:
    """Return each episode's median gap between neighbouring distinct means, or 1 if all are equal.

    It takes the place of a tolerance of 0.
    """
    gaps = np.sort(np.diff(np.sort(costs, axis=0), axis=0), axis=0)
    middle = (np.count_nonzero(gaps == 0, axis=0) + len(gaps) - 1) // 2
    usual = gaps[middle, np.arange(costs.shape[1])]
    return np.where(usual > 0, usual, 1.0)
