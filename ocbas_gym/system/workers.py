"""One worker process that keeps one piece of work alive, and can be killed at a time limit.

A pool will not do for this. It cannot say which task killed a worker, nor end one task alone, and
loky's replaces a worker whose memory grows, as it does when a model loads its data.
"""

import contextlib
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from ocbas_gym.errors import InputError, WorkersError
from ocbas_gym.system.pickling import unpickled
from ocbas_gym.system.processes import Group, follow, kill_children, kill_families, starting_workers

FILES_EACH = 3  # that a worker keeps open in its parent: two pipes of its own, and its guard's
_LOOK_SECONDS = 0.1  # between looks at whether it has died
_STARTING = threading.Lock()  # loky does not start processes from several threads at once


class Lost(NamedTuple):
    """A call that ended its worker."""

    seconds: float
    timed_out: bool
    cause: str  # of a crash


class Worker:
    """One thread calls it at a time. Any thread may kill it."""

    def __init__(self, work: bytes) -> None:
        self._work = work
        self._lock = threading.Lock()
        self._process: Any = None
        self._killed = False

    def call(self, arguments: tuple[Any, ...], timeout: float | None) -> Any:
        """The work's result, or `Lost`. The clock starts once the worker has loaded the work."""
        if self._process is None:
            self._start()
        started = time.monotonic()
        answer = self._exchange(arguments, started + (timeout or math.inf))
        if answer is not None:
            return answer[0]
        seconds = time.monotonic() - started
        if timeout and seconds >= timeout:
            self._group.ask_to_end(self._process.pid)
            lost = Lost(timeout, True, "")
        else:
            lost = Lost(seconds, False, self._cause_of_death())
        self.kill()
        return lost

    @property
    def usable(self) -> bool:
        return not self._killed and (self._process is None or self._process.is_alive())

    def kill(self) -> None:
        kill_workers([self])

    def _retire(self) -> int | None:
        """It will start no process now. Returns the id of one that is alive."""
        with self._lock:
            self._killed = True
            return self._process.pid if self._process and self._process.is_alive() else None

    def _clear_away(self) -> None:
        with self._lock:
            if self._process is not None:
                self._group.close()
                self._process.join()

    def _start(self) -> None:
        from loky.backend.context import get_context

        context = get_context("loky")  # which, unlike "spawn", does not run the user's script again
        with _STARTING, self._lock:
            if self._killed:
                raise WorkersError("The run has ended.")
            try:
                self._group = Group()
                self._pipe, far_end = context.Pipe()
                process = context.Process(
                    target=_serve, args=(far_end, os.getpid(), self._group.id)
                )
                with far_end, starting_workers():
                    process.start()
            except OSError as error:
                raise WorkersError(f"Cannot start another worker: {error}. Use fewer.") from None
            self._process = process
        loaded = self._exchange(self._work, math.inf)
        if loaded is None:
            raise WorkersError("A worker process died while it was importing the simulator.")
        if loaded[0]:
            raise InputError(loaded[0])

    def _exchange(self, message: Any, deadline: float) -> tuple[Any] | None:
        """The answer, or None if the worker dies or the deadline passes first.

        A child of the worker may hold the pipe open, so a death need not close it.
        """
        with contextlib.suppress(EOFError, OSError):
            self._pipe.send(message)
            while not self._pipe.poll(min(max(deadline - time.monotonic(), 0), _LOOK_SECONDS)):
                if time.monotonic() >= deadline or not self._process.is_alive():
                    return None
            return (self._pipe.recv(),)
        return None

    def _cause_of_death(self) -> str:
        deadline = time.monotonic() + 1  # its pipe closes a moment before it has a status
        while (status := self._process.exitcode) is None and time.monotonic() < deadline:
            time.sleep(0.005)
        if status is None:
            return "with no exit code"
        if status >= 0:
            return f"exit status {status}"
        return f"signal {-status}, {signal.strsignal(-status)}"


def kill_workers(workers: Sequence[Worker]) -> None:
    """All at once, since to find a process's children takes long."""
    if alive := [pid for worker in workers if (pid := worker._retire())]:
        kill_families(alive)
    for worker in workers:
        worker._clear_away()


class _AskedToEnd(BaseException):
    """Unwinds the work at its time limit, so that its `finally` and `with` blocks run."""


def _raise_asked_to_end(*_: object) -> None:
    raise _AskedToEnd


def _serve(pipe: Any, parent: int, group: int | None) -> None:
    """A worker's whole life."""
    if group is not None:
        os.setpgid(0, group)
        os.set_inheritable(pipe.fileno(), False)
        # Reading the terminal from another group would suspend it.
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.set_inheritable(0, True)
        os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))
    follow(parent)
    signal.signal(signal.SIGTERM, _raise_asked_to_end)
    try:
        try:
            work = unpickled(pipe.recv())
        except InputError as error:
            pipe.send(str(error))
            return
        pipe.send("")
        while True:
            answer = work(*pipe.recv())
            with contextlib.suppress(Exception):  # what it printed, since it will end by a kill
                sys.stdout.flush()
            pipe.send(answer)
    except (EOFError, OSError):  # the parent has gone
        kill_children()
    except _AskedToEnd:
        os._exit(1)
