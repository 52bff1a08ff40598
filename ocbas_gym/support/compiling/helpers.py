"""The functions that kernels call. They wait here until numba is imported and can register them."""

import threading
from collections.abc import Callable
from typing import Any

Helper = Callable[..., Any]
Choice = Callable[..., Helper]  # from the arguments' numba types to the source to compile

_LOCK = threading.Lock()
_waiting: list[tuple[Helper, Choice]] = []


def declare(helper: Helper, choice: Choice) -> None:
    with _LOCK:
        _tell(helper, choice)


def _tell(helper: Helper, choice: Choice) -> None:
    _waiting.append((helper, choice))


def hand_over(tell: Callable[[Helper, Choice], None]) -> None:
    """Register the waiting helpers with `tell`, and every later one as soon as it is declared."""
    global _tell
    with _LOCK:
        for helper, choice in _waiting:
            tell(helper, choice)
        _tell = tell  # type: ignore[assignment]
