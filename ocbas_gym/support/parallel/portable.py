"""Work that is sent to an executor's processes once, and then stays there."""

import functools
import uuid
from collections.abc import Callable
from typing import Any

from ocbas_gym.support.parallel.pickling import pickled, unpickled

_MOST_RESIDENTS = 4  # a worker that is never told to forget keeps only the latest
# In a worker: each piece of work's copies that are not in use. Threads never share a copy.
_RESIDENTS: dict[str, list[Callable[..., Any]]] = {}


class NotLoaded:
    """Returned by a worker that was sent only the token of work that it does not have."""


class Portable:
    """A callable for an executor. A thread calls the original, and a process its own copy."""

    def __init__(self, function: Callable[..., Any], with_modules: bool = False) -> None:
        self._function = function
        self._with_modules = with_modules
        self._pickled: bytes | None = None
        self.token = uuid.uuid4().hex

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    def pickled(self) -> bytes:
        if self._pickled is None:
            self._pickled = pickled(self._function, self._with_modules)
        return self._pickled

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial, (_call, self.token, self.pickled())


class ByName:
    """Refers to a `Portable` by its token, so that large data is not sent with every call.

    A worker that does not have the work returns `NotLoaded`. Send it the `Portable` then.
    """

    _SMALL_BYTES = 20_000  # this much costs less than a second trip

    def __init__(self, portable: Portable) -> None:
        self._portable = portable

    def __call__(self, *arguments: Any) -> Any:
        return self._portable(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        data = self._portable.pickled()
        sent = data if len(data) <= self._SMALL_BYTES else None
        return functools.partial, (_call, self._portable.token, sent)


def _call(token: str, data: bytes | None, *arguments: Any) -> Any:
    """Unpickle inside the task, so that a failure is returned as its error and harms no worker."""
    idle = _RESIDENTS.setdefault(token, [])
    try:
        function = idle.pop()
    except IndexError:
        if data is None:
            return NotLoaded
        for older in [name for name in list(_RESIDENTS) if name != token][: 1 - _MOST_RESIDENTS]:
            forget(older)
        function = unpickled(data)
    try:
        return function(*arguments)
    finally:
        idle.append(function)


def forget(token: str) -> None:
    """Drop this worker's copies, which frees any memory or licence that they hold."""
    _RESIDENTS.pop(token, None)
