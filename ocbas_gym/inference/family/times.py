"""A Gaussian prior on the logarithms of the designs' run times.

Times are fractions of the budget. The prior does not know how large the budget is, and so allows
for any multiplier that all the times share.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ocbas_gym.inference.family.gaussian import Gaussian
from ocbas_gym.inference.family.sample import TrainingSample
from ocbas_gym.support.arrays import Floats

_RANK = 12
_USUAL_TOTAL = 4.0  # budgets, for one run of every design
_TOTAL_LOG_STD = 1.5
_LEAST_TIME = 1e-12
_LEAST_LOG_VARIANCE = 1e-4  # of a run's time


class RunTimes(NamedTuple):
    """The lognormal time of each design's next run, which has already lasted for `running`."""

    log_mean: Floats  # [episode, design], as are the others
    log_std: Floats
    running: Floats

    def _z(self, time: Floats) -> Floats:
        return (np.log(np.maximum(time, _LEAST_TIME)) - self.log_mean) / self.log_std

    def remaining(self, chance: float) -> Floats:
        """Return the further time within which the run ends with this `chance`."""
        z = -ndtri_exp(log_ndtr(-self._z(self.running)) + np.log1p(-chance))
        return np.maximum(np.exp(self.log_mean + self.log_std * z) - self.running, _LEAST_TIME)

    def chance_to_end(self, within: Floats) -> Floats:
        later, now = (log_ndtr(-self._z(self.running + more)) for more in (within, 0))
        return -np.expm1(later - now)

    def likely_logs(self) -> tuple[Floats, Floats]:
        """Return the mean and the variance of each log time, given that it exceeds `running`."""
        z = self._z(self.running)
        hazard = np.exp(-z * z / 2 - log_ndtr(-z)) / np.sqrt(2 * np.pi)
        shrunk = np.clip(1 + z * hazard - hazard**2, 1e-6, 1 - 1e-9)
        return self.log_mean + self.log_std * hazard, self.log_std**2 * shrunk


class TimePrior:
    def __init__(self, sample: TrainingSample) -> None:
        logs = np.log(np.maximum(sample.times, _LEAST_TIME * np.nanmean(sample.times)))
        self._noise = np.nanmean(logs.var(axis=0, ddof=1), axis=0) + _LEAST_LOG_VARIANCE
        totals = np.nansum(sample.times.mean(axis=0), axis=1, keepdims=True)
        logs = logs.mean(axis=0) + np.log(_USUAL_TOTAL / totals)
        fitted = Gaussian.fitted(logs, sample.weights, _RANK)
        self._gaussian = fitted.with_offset(_TOTAL_LOG_STD)

    def next_runs(self, counts: Floats, times: Floats, running: Floats) -> RunTimes:
        """Predict from each design's mean time so far, and from the runs that are under way.

        A first run that has not ended is a censored observation. It is replaced by the Gaussian one
        that has the same effect on that design, as in a step of expectation propagation.
        """
        logs = np.log(np.maximum(times, _LEAST_TIME))
        noise = np.where(counts > 0, self._noise / np.maximum(counts, 1), np.inf)
        alone = self._predicted(logs, noise, running)
        is_censored = (counts == 0) & (running > 0)
        if not is_censored.any():
            return alone
        mean, variance = alone.likely_logs()
        precision = 1 / variance - 1 / alone.log_std**2
        stand_in = alone.log_mean + (mean - alone.log_mean) / (variance * precision)
        logs = np.where(is_censored, stand_in, logs)
        noise = np.where(is_censored, self._noise + 1 / precision, noise)
        together = self._predicted(logs, noise, running)
        # A run under way is predicted without its own stand-in, as RunTimes allows for `running`.
        variance = together.log_std**2 - self._noise
        own = np.where(is_censored, np.minimum(variance / noise, 1 - 1e-9), 0)
        mean = (together.log_mean - own * logs) / (1 - own)
        return RunTimes(mean, np.sqrt(variance / (1 - own) + self._noise), running)

    def _predicted(self, logs: Floats, noise: Floats, running: Floats) -> RunTimes:
        posterior = self._gaussian.given(logs, noise)
        return RunTimes(posterior.mean, np.sqrt(posterior.variance + self._noise), running)
