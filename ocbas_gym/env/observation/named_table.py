"""Reading an observation of the table view by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ocbas_gym.env.observation.table import OF_AN_OUTPUT, OF_THE_EPISODE, PER_OUTPUT, as_batch
from ocbas_gym.errors import flag, positive, whole
from ocbas_gym.support.arrays import Bools, Floats


class TableObservation:
    """An observation of `view="table"`, or a batch of them, by name and in the problem's units.

    Each array of the designs has them along its last axis. Other fields have an entry for each
    episode.

    Args:
        observation: What the environment returned.
        output: Which of the goal's outputs to read, counting the objectives first.
        maximize: Whether larger values of that output are better, which only `means` needs.
        budget: The episode's budget. By default, times are fractions of it.

    Raises:
        InputError: If that is no observation of the table view.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("OCBAS-Uniform-v0", view="table")
        >>> table = TableObservation(env.reset(seed=0)[0], budget=10_000)
        >>> bool(np.allclose(table.means, env.unwrapped.statistics.means))
        True
    """

    def __init__(
        self,
        observation: Mapping[str, Any],
        output: int = 0,
        maximize: bool = False,
        budget: float = 1.0,
    ) -> None:
        as_batch(observation)
        self._parts = observation
        self._episode = np.asarray(observation["episode"], np.float64)
        entries = self._episode.shape[-1] - len(OF_THE_EPISODE)
        self.outputs, self._asks = divmod(entries, len(OF_AN_OUTPUT))
        self._output = whole("output", output, 0, self.outputs - 1)
        self._sign = -1.0 if flag("maximize", maximize) else 1.0
        self._budget = positive("budget", budget)

    def entry(self, name: str) -> Floats:
        """Return an entry of `episode`, as it stands there. envs/observation.md names them."""
        if name in OF_THE_EPISODE:
            return self._episode[..., [*OF_THE_EPISODE].index(name)]
        first = len(OF_THE_EPISODE) + len(OF_AN_OUTPUT) * self._output
        return self._episode[..., first + [*OF_AN_OUTPUT].index(name)]

    def _column(self, name: str) -> Floats:
        place = len(PER_OUTPUT) * self._output + PER_OUTPUT.index(name)
        return np.asarray(self._parts["designs"][..., place], np.float64)

    @property
    def _unit(self) -> Floats:
        return np.exp(self.entry("unit"))

    @property
    def counts(self) -> Floats:
        """The number of each design's results."""
        return self._column("count")

    @property
    def gaps(self) -> Floats:
        """How much worse each mean is than the best, or than the limit. It is 0 with no result."""
        return self._column("mean") * self._unit[..., None]

    @property
    def means(self) -> Floats:
        """Each design's mean, or NaN with no result."""
        means = self._sign * (np.sinh(self.entry("origin"))[..., None] + self.gaps)
        return np.where((self.counts > 0) | (self.entry("known")[..., None] > 0), means, np.nan)

    @property
    def stds(self) -> Floats:
        """The standard deviation of each design's results, or 0 with fewer than two."""
        return self._column("spread") * self._unit[..., None]

    @property
    def tolerance(self) -> Floats:
        return self.entry("tolerance") * self._unit

    @property
    def relative_times(self) -> Floats:
        """Each design's mean run time over that of all the runs, or 0 with no result."""
        return np.asarray(self._parts["designs"][..., -1], np.float64)

    @property
    def times(self) -> Floats:
        """Each design's mean run time, or 0 with no result. Without `clocks`, the time of any
        unfinished runs is spread over the finished ones."""
        if "clocks" in self._parts:
            return self._budget * self._parts["clocks"][..., 0] / np.maximum(self.counts, 1)
        each = (self._budget - self.budget_left) / np.maximum(self.counts.sum(axis=-1), 1)
        return self.relative_times * each[..., None]

    @property
    def running(self) -> Floats:
        """The time that each design's unfinished run has had. Without `clocks` it is 0."""
        if "clocks" not in self._parts:
            return np.zeros(self.counts.shape)
        return self._budget * np.asarray(self._parts["clocks"][..., 1], np.float64)

    @property
    def present(self) -> Bools:
        """Whether this episode's task has each design."""
        return np.asarray(self._parts.get("present", np.ones(self.counts.shape)) > 0)

    @property
    def factors(self) -> Floats:
        """[design, factor]. A number runs from 0 to 1, and a category is -1, -2 and so on."""
        return np.asarray(self._parts["factors"], np.float64)

    @property
    def budget_left(self) -> Floats:
        return self._budget * self.entry("budget_left")

    @property
    def whole_replications(self) -> bool:
        """Whether a step hands out replications, and not time."""
        return bool(self.entry("whole_replications").any())

    @property
    def step(self) -> Floats:
        """The next step's time, or its number of replications."""
        return self.entry("step") * (1 if self.whole_replications else self._budget)

    @property
    def is_asked(self) -> Bools:
        """Whether the next action is the final answer."""
        return np.asarray(self._asks * self._episode[..., -1] > 0)
