"""Trials that are kept in a file as they end, so that a long measurement can be resumed."""

import json
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np


class KeptTrials:
    """Delete the file when the code has changed."""

    def __init__(self, path: Path, pool: Executor | None = None) -> None:
        self._path = path
        self._map = pool.map if pool else map
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        self._done = dict(map(json.loads, path.read_text().splitlines()))

    def of(self, trial: Callable[..., Iterable[float]], cases: Sequence[tuple[Any, ...]]) -> Any:
        """Return the figures [case, figure] of `trial(*case)`, and run those that are not kept."""
        new = [case for case in cases if repr(case) not in self._done]
        results = self._map(trial, *zip(*new, strict=True)) if new else []
        for case, figures in zip(new, results, strict=True):
            self._done[repr(case)] = figures = list(map(float, figures))
            with self._path.open("a") as file:
                print(json.dumps([repr(case), figures]), file=file)
        return np.array([self._done[repr(case)] for case in cases])
