"""Families of recorded machine-learning tasks, which scripts/records/recorded_tasks.py builds.

envs/learners.md and envs/tuning.md give their origins. The licences lie beside the tables.
"""

import functools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym.engine.streams import below, word
from ocbas_gym.errors import one_of
from ocbas_gym.problems.families.base import TRAIN, BaseFamily
from ocbas_gym.space.factors import Factors, factor_from
from ocbas_gym.space.settings import setting_columns
from ocbas_gym.support.arrays import Array, Floats, Ints, Words

DATA = Path(__file__).with_name("data")


class Record(NamedTuple):
    tasks: Ints  # OpenML's numbers of the data sets, in rising order
    groups: Ints  # [task], as are the next two
    splits: Array
    sizes: Ints
    settings: list[dict[str, Any]]  # [design]
    values: Floats  # [task, design, run], as is `times`
    times: Floats  # in units of one run of every design of that task
    unit: Floats  # [task], in seconds


@functools.cache
def _record(name: str) -> Record:
    with np.load(DATA / f"{name}.npz") as stored:
        seconds = stored["seconds"].astype(np.float64)
        unit = seconds.mean(axis=2).sum(axis=1)
        return Record(
            **{key: stored[key] for key in ("tasks", "groups", "splits", "sizes")},
            settings=json.loads(stored["settings"].item()),
            values=stored["values"].astype(np.float64),
            times=seconds / unit[:, None, None],
            unit=unit,
        )


class RecordedLaw(NamedTuple):
    values: Floats  # [task, design, run], as is `times`
    times: Floats
    task: Ints  # [episode]

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        """Every design has the same runs in the same order, so a shared stream pairs them."""
        task = self.task[episode]
        run = below(word(stream, number), self.values.shape[2])
        return self.values[task, design, run], self.times[task, design, run]


class Recorded(BaseFamily):
    """A run replays a recorded pair of value and time. An instance has its data set's number."""

    def __init__(self, name: str, maximize: bool, split: str) -> None:
        self.record = record = _record(name)
        self.split = one_of("split", split, self.splits)
        names = [", ".join(map("{}={}".format, own, own.values())) for own in record.settings]
        trained = record.splits == TRAIN
        means, times = (each[trained].mean(axis=(0, 2)) for each in (record.values, record.times))
        super().__init__(names, means, times, maximize)

    @property
    def instances(self) -> Sequence[int]:
        return self.record.tasks[self.record.splits == self.split].tolist()

    def law(self, episodes: int) -> RecordedLaw:
        return RecordedLaw(self.record.values, self.record.times, np.zeros(episodes, np.int64))

    def new_instances(self, law: RecordedLaw, episodes: Ints, instances: Words) -> Floats:
        law.task[episodes] = tasks = self._places(instances)
        return law.values[tasks].mean(axis=2).T

    def _places(self, instances: Array) -> Ints:
        return np.searchsorted(self.record.tasks, instances.astype(np.int64))

    def parameters(self, instances: Ints) -> dict[str, Array]:
        tasks = self._places(instances)
        return {"rows": self.record.sizes[tasks], "seconds": self.record.unit[tasks]}

    def groups(self, instances: Ints) -> Ints:
        return self.record.groups[self._places(instances)]


class Learners(Recorded):
    def __init__(self, split: str = TRAIN) -> None:
        super().__init__("learners", True, split)


class Tuning(Recorded):
    shares_inputs = False

    def __init__(self, split: str = TRAIN) -> None:
        super().__init__("tuning", False, split)
        self.factors = _tuning_factors()


@functools.cache
def _tuning_factors() -> Factors:
    """Each setting applies only to some algorithms."""
    settings = _record("tuning").settings
    factors = [
        factor_from(name, column, np.array([name not in own for own in settings]))
        for name, column in setting_columns(settings).items()
    ]
    return Factors(factors)
