"""Process groups and families, so that no process outlives the one that started it."""

import contextlib
import os
import shutil
import signal
import subprocess
import time
from typing import Any

GRACE_SECONDS = 2.0  # between asking a process to end and killing it
READ_THE_TERMINAL = (
    "tried to read from the terminal, as for a password, which a run can do only with one worker "
    "and no timeout or deadline"
)
# It prints a line once its traps are set. It then waits for its input to close, gives the others a
# second to act, and kills its group.
# A member that reads the terminal would be stopped for ever, so then it prints a line and kills it.
_GUARD = (
    "trap '' HUP INT TERM TTOU; trap 'echo; kill -KILL 0' TTIN; echo; "
    "read line; sleep 1; kill -KILL 0"
)
_SHELL = shutil.which("sh", path=os.defpath) if os.name == "posix" else None


class Group:
    """A process group that cannot outlive this process, even if this one is killed outright.

    Neither a worker nor its parent can ensure that alone: the worker may crash and leave a child
    just before the parent is killed. So a shell leads the group, and does nothing but guard it.
    `id` is None where there are no process groups, as on Windows.
    """

    def __init__(self) -> None:
        self.read_the_terminal = False  # known once it is closed
        self._guard = None
        if _SHELL:
            self._guard = subprocess.Popen(
                [_SHELL, "-c", _GUARD],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                process_group=0,
            )
            assert self._guard.stdout
            os.read(self._guard.stdout.fileno(), 1)  # a signal before that would stop it too
        self.id = self._guard.pid if self._guard else None

    def send(self, number: int) -> None:
        """Send a signal to every member."""
        if self._guard:
            with contextlib.suppress(OSError):
                os.killpg(self._guard.pid, number)

    def ask_to_end(self, head: int) -> None:
        """Send SIGTERM to the group and to the descendants of `head`, and give them time to clean
        up.

        Parents get it first, since one that saw its child end might exit without cleaning up.
        """
        import psutil

        members = _family(head)
        for pid in psutil.pids() if self.id else ():
            with contextlib.suppress(OSError, psutil.Error):
                if pid != self.id and os.getpgid(pid) == self.id:
                    members.append(psutil.Process(pid))
        for member in dict.fromkeys(members):  # once each
            with contextlib.suppress(psutil.Error):
                member.terminate()
        deadline = time.monotonic() + GRACE_SECONDS
        while any(map(is_alive, members)) and time.monotonic() < deadline:
            time.sleep(0.01)
        _kill(members)

    def close(self) -> None:
        """Kill whatever is left in the group."""
        guard = self._guard
        self._guard = None
        if guard:
            _kill_group(guard.pid)
            self.read_the_terminal = bool(guard.communicate()[0])


def _family(head: int) -> list[Any]:
    import psutil

    try:
        process = psutil.Process(head)
        return [process, *process.children(recursive=True)]
    except psutil.Error:
        return []


def is_alive(process: Any) -> bool:
    import psutil

    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def _kill(members: list[Any]) -> None:
    """Kill these processes, and the orphans left in any group that one of them leads."""
    import psutil

    for member in members:
        if member.is_running():
            _kill_group(member.pid)
        with contextlib.suppress(psutil.Error):
            member.kill()


def _kill_group(leader: int) -> None:
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


def kill_family(pid: int) -> None:
    """Kill a process that we started, and all its descendants."""
    _kill(_family(pid))


def kill_children() -> None:
    _kill(_family(os.getpid())[1:])
