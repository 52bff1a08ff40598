"""A family of the user's own."""

import copy
import functools
import glob
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from ocbas_gym.engine.law import Law
from ocbas_gym.engine.streams import instance_draws
from ocbas_gym.errors import InputError, one_of, positive
from ocbas_gym.problems.base import Problem
from ocbas_gym.problems.families.base import TEST, TRAIN, VALIDATION, BaseFamily
from ocbas_gym.problems.families.joined import EachOwnLaw, JoinedLaw, UnlikeError, joined
from ocbas_gym.problems.families.matching import ABSENT, matched
from ocbas_gym.problems.outputs import Draws
from ocbas_gym.problems.replay import Replay
from ocbas_gym.support.arrays import Bools, Floats, Ints, Words

_DEALT = TRAIN, TEST, VALIDATION, TRAIN, TEST, TRAIN  # the splits of successive groups


class Family(BaseFamily):
    """Tasks of one kind, as the `problem` of "OCBAS-Custom-v0". Each episode plays one of them.

    The tasks may have different designs. Those are matched by their settings if they have factors,
    and otherwise by their names. An instance's number is its place among the `tasks`.

    Args:
        tasks: `Normal`, `Replay` or `Simulator` problems, with the same outputs and factors.
        budget: The default budget. `score` plays at each tenth of it, or at each of a list.
        tolerance: The default tolerance.
        splits: "train", "validation" or "test" for each task. By default about half are for
            training, a sixth for validation and a third for testing, in a fixed random order.
        groups: A label for each task. Near copies should share one, and then stay in one split.
            Tasks with equal means always do.

    Raises:
        InputError: If the tasks are not of one kind, or a group is in two splits.

    Example:
        >>> from ocbas_gym.problems import Normal
        >>> family = Family([Normal([0, gap, 1], stds=1) for gap in range(12)], budget=300)
        >>> [len(family.on_split(split).instances) for split in family.splits]
        [6, 2, 4]
    """

    def __init__(
        self,
        tasks: Iterable[Problem],
        budget: float | Sequence[float] | None = None,
        tolerance: float | Mapping[str, float] | None = None,
        *,
        splits: Iterable[str] | None = None,
        groups: Iterable[Hashable] | None = None,
    ) -> None:
        self.tasks = _checked(tasks)
        self.priors = {}
        self.budgets = _budgets(budget)
        self.defaults: dict[str, Any] = {} if tolerance is None else {"tolerance": tolerance}
        self.defaults |= {"budget": self.budgets[-1]} if self.budgets else {}
        self._designs = designs = matched(self.tasks)
        self.has_absent_designs = bool((designs.places == ABSENT).any())
        self._groups = self._grouped(groups)
        self._splits = self._split(splits)
        first = self.tasks[0]
        means = {name: self._average(name) for name in first.output_means}
        times = [task.mean_times for task in self.tasks]
        super().__init__(
            designs.names, next(iter(means.values())), self._average_of(times), first.maximize
        )
        self.output_means = means
        self.known = {name: self._known(name) for name in first.known}
        self.factors = designs.factors
        self._join()

    @classmethod
    def from_logs(
        cls,
        paths: str | Iterable[str | os.PathLike[str]],
        budget: float | Sequence[float] | None = None,
        tolerance: float | Mapping[str, float] | None = None,
        *,
        splits: Iterable[str] | None = None,
        groups: Iterable[Hashable] | None = None,
        **reading: Any,
    ) -> Self:
        """Read a log of each task. One may have a single row for each design.

        Args:
            paths: The logs, or a pattern such as `logs/*.csv`, whose files are taken in order.
            budget: As for `Family`, as are the next three.
            tolerance: The default tolerance.
            splits: The split of each task.
            groups: A label for each task.
            **reading: Any options of `Replay.from_csv`, such as `maximize` or `factors`.

        Returns:
            The family.

        Raises:
            InputError: If there is no log, or one cannot be read.

        Example:
            >>> from pathlib import Path
            >>> _ = Path("task1.csv").write_text("design,value,time\\na,1,3\\nb,4,1")
            >>> _ = Path("task2.csv").write_text("design,value,time\\nb,2,1\\na,5,2\\nc,1,9")
            >>> Family.from_logs("task*.csv", budget=5).names
            ('a', 'b', 'c')
        """
        is_a_pattern = isinstance(paths, str | os.PathLike)
        files = sorted(glob.glob(str(paths))) if is_a_pattern else list(paths)  # noqa: PTH207
        if not files:
            raise InputError(f"There is no log among {paths!r:.200}.")
        tasks = [_Task.from_csv(path, **reading) for path in files]
        return cls(tasks, budget, tolerance, splits=splits, groups=groups)

    def _for_each_task(self, name: str, given: Iterable[Any]) -> list[Any]:
        each = list(given) if np.iterable(given) and not isinstance(given, str) else []
        if len(each) != len(self.tasks):
            raise InputError(f"{name} must have an entry for each of {len(self.tasks):,} tasks.")
        return each

    def _grouped(self, given: Iterable[Hashable] | None) -> Ints:
        """Return each task's group, as the number of its first task."""
        groups = np.arange(len(self.tasks))
        prints = [(*task.fingerprints, place)[0] for place, task in enumerate(self.tasks)]
        for labels in (prints, [] if given is None else self._for_each_task("groups", given)):
            firsts: dict[Hashable, int] = {}
            for task, label in enumerate(labels):
                low, high = sorted(groups[[firsts.setdefault(label, task), task]])
                groups[groups == high] = low
        return groups

    def _split(self, given: Iterable[str] | None) -> list[str]:
        if given is None:
            order = np.random.default_rng(0).permutation(np.unique(self._groups)).tolist()
            dealt = {group: _DEALT[turn % len(_DEALT)] for turn, group in enumerate(order)}
            return [dealt[group] for group in self._groups.tolist()]
        splits = [one_of("split", own, self.splits) for own in self._for_each_task("splits", given)]
        for task, first in enumerate(self._groups.tolist()):
            if splits[task] != splits[first]:
                raise InputError(
                    f"Tasks {first} and {task} are copies or in one group, so they must be in one "
                    f"split, and not in {splits[first]} and {splits[task]}."
                )
        return splits

    def _average(self, output: str) -> Floats | None:
        return self._average_of([task.true_means_of(output) for task in self.tasks])

    def _average_of(self, each: Sequence[Floats | None]) -> Floats | None:
        known = [own for own in each if own is not None]
        return np.nanmean(self._designs.spread(known), axis=0) if len(known) == len(each) else None

    def _known(self, name: str) -> Floats:
        values = self._designs.spread([task.known[name] for task in self.tasks])
        if (np.nanmin(values, axis=0) != np.nanmax(values, axis=0)).any():
            raise InputError(
                f"The problems of a family must have the same known values, but {name!r} differs."
            )
        return np.nanmin(values, axis=0)

    def _join(self) -> None:
        """Concatenate the tasks' laws, so that they run compiled, if that is possible."""
        self.compiled = all(task.compiled for task in self.tasks)
        each = [task.draws(self.outputs, 1, 0.0) for task in self.tasks if self.compiled]
        try:
            laws = [joined([own.law for own in draws]) for draws in zip(*each, strict=True)]
        except UnlikeError:
            self.compiled, laws = False, []
        self._joined = dict(zip(self.outputs, laws, strict=False))

    @property
    def instances(self) -> Sequence[int]:
        return [task for task, split in enumerate(self._splits) if split == self.split]

    def on_split(self, split: str) -> Self:
        if not (other := super().on_split(split)).instances:
            raise InputError(f"This family has no task in the {split} split. Give it splits=.")
        return other

    def groups(self, instances: Ints) -> Ints:
        return self._groups[instances]

    def present(self, instances: Words) -> Bools:
        return self._designs.places[instances].T != ABSENT

    @property
    def outputs(self) -> list[str]:
        return self.tasks[0].outputs

    def true_means_of(self, output: str) -> Floats | None:
        return self._average(output)

    def in_common(self) -> Problem:
        if self._common:
            return self
        paired = copy.copy(self)
        paired.tasks = [task.in_common() for task in self.tasks]
        paired._common = True
        paired._join()
        return paired

    def law(self, episodes: int) -> Law:
        return self.draws(self.outputs[:1], episodes, 0.0)[0].law

    def draws(self, outputs: Sequence[str], episodes: int, budget: float) -> list[Draws]:
        task = np.zeros(episodes, np.int64)
        places = np.maximum(self._designs.places, 0)  # an absent design is never granted a run
        laws: list[Law]
        if self.compiled:
            starts = np.cumsum([0, *(own.size for own in self.tasks[:-1])])
            rows = starts[:, None] + places
            laws = [JoinedLaw(self._joined[self.output_named(x)], rows, task) for x in outputs]
        else:
            each = [own.draws(outputs, episodes, budget) for own in self.tasks]
            laws = [
                EachOwnLaw([own[at].law for own in each], places, task)
                for at in range(len(outputs))
            ]
        firsts = self.tasks[0].draws(outputs, episodes, budget)
        return [
            Draws(law, functools.partial(self._set_up, task, output), first.exact)
            for law, output, first in zip(laws, outputs, firsts, strict=True)
        ]

    def _set_up(self, task: Ints, output: str, episodes: Ints, instances: Words) -> Floats | None:
        task[episodes] = instances
        truths = [self.tasks[own].true_means_of(output) for own in task[episodes]]
        places = self._designs.places[task[episodes]]
        found = [own[at] for own, at in zip(truths, places, strict=True) if own is not None]
        return np.transpose(found) if len(found) == len(truths) else None

    @property
    def fingerprints(self) -> list[str]:
        return [own for task in self.instances for own in self.tasks[task].fingerprints]

    def describe(self) -> dict[str, Any]:
        members = [self.tasks[task].describe() for task in self.instances]
        return {"kind": "family", "members": members}


class Listed(Family):
    """A plain list of problems. It has no splits, and each episode draws a problem at random."""

    splits = (TRAIN,)

    def __init__(self, tasks: Sequence[Problem]) -> None:
        super().__init__(tasks, splits=[TRAIN] * len(_checked(tasks)))

    def instances_of(self, seeds: Words, numbers: Ints, keys: Words) -> Words:
        return (instance_draws(keys, 1)[0][0] * len(self.tasks)).astype(np.uint64)


class _Task(Replay):
    needs_noise = False  # since its means are not known in advance


def _checked(tasks: Any) -> list[Problem]:
    listed = list(tasks) if np.iterable(tasks) else []
    if not (listed and all(isinstance(each, Problem) and not each.drawn for each in listed)):
        raise InputError(
            "A problem is a Normal, Simulator or Replay from ocbas_gym.problems, a Family of them, "
            f"or a list of them to draw one from in each episode. This is {tasks!r:.80}."
        )
    return listed


def _budgets(given: Any) -> list[float]:
    if given is None:
        return []
    if np.iterable(given):
        return sorted({positive("A budget", each) for each in given})
    return [positive("budget", given) * (tenth / 10) for tenth in range(1, 11)]
