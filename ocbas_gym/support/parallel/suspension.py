"""Handling Ctrl-Z, so that programs and their time limits are suspended with this process."""

import contextlib
import signal
import sys
import threading
import time
import weakref
from collections.abc import Iterator

from ocbas_gym.support.parallel.processes import Group

GROUPS: "weakref.WeakSet[Group]" = weakref.WeakSet()  # of programs, which a terminal cannot reach
_suspended_for = 0.0  # seconds, in all
_stopped_at: float | None = None  # by `running_time`, while it is suspended


def running_time() -> float:
    """Return a monotonic time in seconds that excludes the time for which this process was
    suspended."""
    stopped_at = _stopped_at
    return time.perf_counter() - _suspended_for if stopped_at is None else stopped_at


def _suspend(*_: object) -> None:
    global _suspended_for, _stopped_at
    _stopped_at = stopped_at = running_time()
    groups = list(GROUPS)
    try:
        for group in groups:
            group.send(signal.SIGSTOP)
        signal.signal(signal.SIGTSTP, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTSTP)  # which returns once it is continued
    finally:
        signal.signal(signal.SIGTSTP, _suspend)
        _suspended_for = time.perf_counter() - stopped_at
        _stopped_at = None
        for group in groups:
            group.send(signal.SIGCONT)


@contextlib.contextmanager
def sharing_the_terminal() -> Iterator[None]:
    """Handle Ctrl-Z, and let a program in its own process group set terminal modes."""
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32" and threading.current_thread() is threading.main_thread():
            for number, handler in ((signal.SIGTSTP, _suspend), (signal.SIGTTOU, signal.SIG_IGN)):
                if signal.getsignal(number) == signal.SIG_DFL:
                    signal.signal(number, handler)
                    stack.callback(signal.signal, number, signal.SIG_DFL)
        yield
