"""What the engine needs of a problem: a way to draw any replication."""

from collections.abc import Callable
from typing import Any, Protocol, cast

import numpy as np

from ocbas_gym.support.compiling.jit import Kernel, method_call
from ocbas_gym.support.generators import global_generators_kept


class Law(Protocol):
    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        """Return the value and time of replication `number` in a design's stream."""


@method_call
def draw(
    law: Law, design: int, episode: int, stream: np.uint64, number: int
) -> tuple[float, float]:
    return law.draw(design, episode, stream, number)


def call_with(law: Law, kernel: Callable[..., Any], *arguments: Any) -> Any:
    """Call a kernel that draws from `law`.

    A law that is not a tuple of arrays calls Python code, so the kernel then runs uncompiled.
    """
    if isinstance(law, tuple):
        return kernel(*arguments)
    with global_generators_kept():
        return cast(Kernel, kernel).plain(*arguments)
