"""A study with known true means, and whether a result of it is right."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym import select_best


class Study(NamedTuple):
    simulate: Any
    designs: Sequence[Any]
    options: dict[str, Any]  # the goal
    # The true costs [output, design], or a function that says whether a result is right.
    truth: Any
    # It returns the result or, if each trial has its own truth, that too.
    run: Callable[..., Any] = select_best

    def is_right(self, result: Any) -> bool:
        return is_right(result, self.truth)


def is_right(result: Any, truth: Any, among_tried: bool = False) -> bool:
    if callable(truth):
        return bool(truth(result))
    costs = np.where(result.replications > 0, truth, np.inf) if among_tried else truth
    choice = np.append(result.verdict.chosen, [] if result.verdict.size else [-1]).astype(int)
    return bool(result.question.goal.judge(costs[..., None], choice[:, None])["is_success"][0])
