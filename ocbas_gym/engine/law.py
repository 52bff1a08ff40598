"""What the engine needs of a problem: a way to draw any replication."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ocbas_gym.engine.jit import overload
from ocbas_gym.system.generators import global_generators_kept


class Law(Protocol):
    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        """The value and time of replication `number` in a design's stream."""


def draw(
    law: Law, design: int, episode: int, stream: np.uint64, number: int
) -> tuple[float, float]:
    """How kernels call a law, so that each kind of law gets its own compiled ledger.

    Teaching numba the method itself would change every named tuple in the process, users' too.
    """
    return law.draw(design, episode, stream, number)


@overload(draw, jit_options={"forceinline": True}, strict=False)  # type: ignore[untyped-decorator]
def _compiled_draw(self: Any, design: Any, episode: Any, stream: Any, number: Any) -> Any:
    return self.instance_class.draw


def call_with(law: Law, kernel: Callable[..., Any], *arguments: Any) -> Any:
    """Call a kernel that draws from `law`. A law that is not a tuple of arrays calls Python, so
    for that the same source runs uncompiled."""
    if isinstance(law, tuple):
        return kernel(*arguments)
    with global_generators_kept():
        return getattr(kernel, "py_func", kernel)(*arguments)
