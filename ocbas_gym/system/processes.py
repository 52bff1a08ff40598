"""Local processes, which end with their parent and take their own children with them."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from typing import Any

from ocbas_gym import limits
from ocbas_gym.errors import InputError
from ocbas_gym.system.interrupts import Shield

GRACE_SECONDS = 2.0  # between asking a process to end and killing it
# It waits for its input to close, gives the others a second to act, and then kills its group.
_GUARD = "trap '' HUP INT TERM; read line; sleep 1; kill -KILL 0"
_SPARE_FILES = 32  # for the log, imports, and starting a process
_SHELL = shutil.which("sh", path=os.defpath) if os.name == "posix" else None


class Group:
    """A process group that cannot outlive this process, even if this one is killed outright.

    Neither a worker nor its parent can see to that alone: the worker may crash and leave a child
    just before the parent is killed. So a shell leads the group, and does nothing but guard it.
    `id` is None where there are no process groups, as on Windows.
    """

    def __init__(self) -> None:
        self._guard = None
        if _SHELL:
            self._guard = subprocess.Popen(
                [_SHELL, "-c", _GUARD],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                process_group=0,
            )
        self.id = self._guard.pid if self._guard else None

    def ask_to_end(self, head: int) -> None:
        """Send SIGTERM to the group and to all below `head`, and give them time to clean up.

        Parents get it first. One that saw its child end might exit without cleaning up.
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
        while any(map(_is_alive, members)) and time.monotonic() < deadline:
            time.sleep(0.01)
        _kill(members)

    def close(self) -> None:
        """Kill whatever is left in the group."""
        guard = self._guard
        self._guard = None
        if guard:
            _kill_group(guard.pid)
            guard.communicate()


def _family(head: int) -> list[Any]:
    import psutil

    try:
        process = psutil.Process(head)
        return [process, *process.children(recursive=True)]
    except psutil.Error:
        return []


def _is_alive(process: Any) -> bool:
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
    """Kill a process that we started, and all below it."""
    _kill(_family(pid))


def kill_families(pids: Iterable[int]) -> None:
    """The same for many, with one look through the system's processes."""
    import psutil

    every = {each.pid: each for each in psutil.process_iter(["ppid"])}
    children: dict[int, list[Any]] = {}
    for each in every.values():
        children.setdefault(each.info["ppid"], []).append(each)
    members = [every[pid] for pid in pids if pid in every]
    for member in members:  # which grows as it goes
        members += children.pop(member.pid, ())
    _kill(members)


def kill_children() -> None:
    _kill(_family(os.getpid())[1:])


@contextlib.contextmanager
def starting_workers() -> Iterator[None]:
    """Processes started in here do not hear Ctrl-C until they `follow` their parent.

    A terminal sends it to them too, and one that was still importing would print a traceback.
    The parent hears it at the end of the block, so that it leaves no worker half started.
    """
    shield = Shield()
    with shield.installed(), shield, contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            from multiprocessing import resource_tracker as standard_tracker

            from loky.backend import resource_tracker as loky_tracker

            # The first worker would start these, and to start one unblocks the signal.
            standard_tracker.ensure_running()
            loky_tracker.ensure_running()
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def follow(parent: int) -> None:
    """Set up a worker: Ctrl-C is its parent's business, and it ends when its parent does."""
    import psutil

    def watch() -> None:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(parent)
            while _is_alive(process):
                time.sleep(0.2)
        kill_children()
        os._exit(1)

    signal.signal(signal.SIGINT, lambda *_: None)  # SIG_IGN would pass on to a simulator's children
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])  # as would a blocked signal
    threading.Thread(target=watch, daemon=True).start()


def make_room_for(workers: int, files_each: int) -> None:
    """Refuse more local workers than the memory or the limit on open files allows."""
    import psutil

    most = psutil.virtual_memory().total // limits.WORKER_BYTES
    if workers > most:
        raise InputError(
            f"A worker takes {limits.WORKER_BYTES // 10**6} MB before it runs anything, so this "
            f"machine's memory holds {most:,}, not workers={workers}. Use fewer, or a cluster."
        )
    _allow_open_files(_SPARE_FILES + files_each * workers, f"workers={workers}")


def _allow_open_files(more: int, purpose: str) -> None:
    """Raise this process's limit on open files if it must, or refuse if it cannot."""
    if sys.platform == "win32":
        return
    import resource

    import psutil

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = psutil.Process().num_fds() + more
    if soft == resource.RLIM_INFINITY or needed <= soft:
        return
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
    except (OSError, ValueError):
        raise InputError(
            f"{purpose} needs {needed:,} open files, and this system allows {hard:,}. "
            "Use fewer workers, or raise the limit with ulimit -n."
        ) from None


@contextlib.contextmanager
def processes(workers: int, **environment: str) -> Iterator[Executor]:
    """A pool that is killed on the way out, so that no long task holds up an error or Ctrl-C.

    Do not cancel its futures: loky's shutdown fails on one that is cancelled, or hangs.
    """
    import loky

    make_room_for(workers, files_each=2)
    pool = loky.ProcessPoolExecutor(
        workers, initializer=follow, initargs=(os.getpid(),), env=environment
    )
    try:
        with starting_workers():
            pool.submit(os.getpid)  # the first task starts them all
        yield pool
    finally:
        pool.shutdown(kill_workers=True)
