"""Handling Ctrl-C in a live study, so that no result is half recorded and an answer is still
shown."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any


class Shield:
    """While it is `installed`, Ctrl-C is postponed until the end of any `with` block on it."""

    def __init__(self) -> None:
        self._handler: Callable[..., Any] = signal.default_int_handler
        self._up = False
        self._pressed = False

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        handler = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or not callable(handler):
            yield
            return
        self._handler = handler
        signal.signal(signal.SIGINT, self._hear)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, handler)

    def _hear(self, number: int, frame: Any) -> None:
        if self._up:
            self._pressed = True
        else:
            self._handler(number, frame)

    def __enter__(self) -> None:
        self._up = True

    def __exit__(self, *_: object) -> None:
        self._up = False
        if self._pressed:
            self._pressed = False
            self._handler(signal.SIGINT, None)


class LastWords:
    """Lets a command print its answer when the main thread cannot react to Ctrl-C, as inside a
    simulator's native code.

    A live study sets `answer` while it runs, and the command sets `show`.
    """

    answer: Callable[[], Any] | None = None
    show: Callable[[Any], None] | None = None

    @contextlib.contextmanager
    def offering(self, answer: Callable[[], Any]) -> Iterator[None]:
        self.answer = answer
        try:
            yield
        finally:
            self.answer = None

    def say(self) -> bool:
        """Show the answer so far, if a study is running. Return whether one was."""
        answer = self.answer
        if not (answer and self.show):
            return False
        self.show(answer())
        return True


LAST_WORDS = LastWords()
