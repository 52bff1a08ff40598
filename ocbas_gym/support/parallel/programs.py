"""Running a program once, with a time limit, and keeping the end of what it prints."""

import contextlib
import math
import os
import subprocess
import threading
from collections.abc import Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from ocbas_gym import limits
from ocbas_gym.support.parallel.processes import Group, kill_family
from ocbas_gym.support.parallel.suspension import GROUPS, running_time

_CLEAN_UP_SECONDS = 0.25  # for a program to exit after its caller is interrupted
_ERROR_BYTES = 100_000  # only the last lines are ever shown
# The seconds after which any program must end, for a thread that its caller could not stop.
TIME_LEFT: ContextVar[float] = ContextVar("TIME_LEFT", default=math.inf)


class Finished(NamedTuple):
    status: int  # negative if a signal killed it
    timed_out: bool
    seconds: float
    output: bytes
    errors: bytes
    read_the_terminal: bool = False  # and was killed for it, since it is not in the foreground


class _Tail:
    """A pipe that keeps the last `size` bytes written to it, so that no output can fill the disk.

    A child that outlives the program would hold the pipe open, so its closing cannot mark the end
    of the output. Instead we write a marker once the program has exited.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._marker = os.urandom(16)
        self._kept = bytearray()
        self._complete = threading.Event()
        outlet, self.inlet = os.pipe()
        threading.Thread(target=self._drain, args=(outlet,), daemon=True).start()

    def _drain(self, outlet: int) -> None:
        try:
            while chunk := os.read(outlet, 1 << 16):
                if not self._complete.is_set():
                    self._keep(chunk)
        finally:
            self._complete.set()
            os.close(outlet)

    def _keep(self, chunk: bytes) -> None:
        searched = max(len(self._kept) - len(self._marker), 0)
        self._kept += chunk
        if (end := self._kept.find(self._marker, searched)) >= 0:
            del self._kept[end:]
        if (excess := len(self._kept) - self._size) > 0:
            del self._kept[: excess - excess % 4]  # whole characters, if it is UTF-16 or UTF-32
        if end >= 0:
            self._complete.set()

    def finish(self) -> bytes:
        os.write(self.inlet, self._marker)
        self._complete.wait()
        return bytes(self._kept)

    def close(self) -> None:
        os.close(self.inlet)


def run_program(line: Sequence[str], folder: Path | None, timeout: float | None) -> Finished:
    """Run a program. With a `timeout` it gets its own process group, which ends with it.

    Raises OSError or ValueError if it does not start.
    """
    if TIME_LEFT.get() < (timeout or math.inf):
        timeout = TIME_LEFT.get()
    with contextlib.ExitStack() as stack:
        output = stack.enter_context(contextlib.closing(_Tail(limits.OUTPUT_BYTES)))
        errors = stack.enter_context(contextlib.closing(_Tail(_ERROR_BYTES)))
        group = stack.enter_context(contextlib.closing(Group())) if timeout else None
        started = running_time()
        process = subprocess.Popen(
            line,
            stdin=subprocess.DEVNULL,
            stdout=output.inlet,
            stderr=errors.inlet,
            cwd=folder,
            process_group=group.id if group else None,
        )
        ended = threading.Event()
        expired = threading.Event()
        try:
            if group and timeout:
                GROUPS.add(group)
                watched = started + timeout, ended, expired, group, process.pid
                alarm = threading.Thread(target=_end_at, args=watched, daemon=True)
                alarm.start()
                stack.callback(alarm.join)
                stack.callback(ended.set)
            status = process.wait()  # given a limit, it would poll, and so round the time up
            seconds = running_time() - started
        finally:
            try:
                if process.returncode is None:
                    process.wait(_CLEAN_UP_SECONDS)
            except subprocess.TimeoutExpired:
                kill_family(process.pid)
                process.wait()
        finished = Finished(status, expired.is_set(), seconds, output.finish(), errors.finish())
    return finished._replace(read_the_terminal=bool(group and group.read_the_terminal))


def _end_at(
    limit: float,
    ended: threading.Event,
    expired: threading.Event,
    group: Group,
    pid: int,
) -> None:
    """End the program when `running_time`, which stands still during a suspension, reaches
    `limit`."""
    while (left := limit - running_time()) > 0:
        if ended.wait(min(left, threading.TIMEOUT_MAX)):
            return
    expired.set()
    group.ask_to_end(pid)
