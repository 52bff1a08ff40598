"""Local worker processes, which end with their parent and take their own children with them."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any


def kill_family(pid: int) -> None:
    """A process that we started, all below it, and the orphans left in the group that it leads."""
    import psutil

    with contextlib.suppress(psutil.Error):
        head = psutil.Process(pid)
        for member in (*head.children(recursive=True), head):
            with contextlib.suppress(psutil.Error):
                member.kill()
    kill_group(pid)


def kill_group(leader: int) -> None:
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


def kill_children() -> None:
    import psutil

    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            child.kill()


def _follow(parent: int, own_group: bool) -> None:
    """Set up a worker: Ctrl-C is its parent's business, and it ends when its parent does."""
    import psutil

    def watch() -> None:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        kill_children()
        kill_group(os.getpid())
        os._exit(1)

    if own_group and hasattr(os, "setsid"):
        os.setsid()
    signal.signal(signal.SIGINT, lambda *_: None)  # SIG_IGN would pass on to a simulator's children
    threading.Thread(target=watch, daemon=True).start()


def start_processes(workers: int, own_group: bool = False, **environment: str) -> Any:
    """Do not cancel their futures: loky's shutdown fails on one that is cancelled, or hangs."""
    import loky

    arguments = os.getpid(), own_group
    return loky.ProcessPoolExecutor(
        workers, initializer=_follow, initargs=arguments, env=environment
    )


@contextlib.contextmanager
def processes(workers: int, **environment: str) -> Iterator[Executor]:
    """They are killed on the way out, so that no long task holds up an error or Ctrl-C."""
    pool = start_processes(workers, False, **environment)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)
