"""Where parallel work runs. Scheduling is left to concurrent.futures, loky and Dask."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import Any

import cloudpickle

from ocbas_gym import limits
from ocbas_gym.errors import InputError, whole
from ocbas_gym.system.imports import require_extra


def cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def checked_workers(workers: Any) -> int | None:
    return None if workers is None else whole("workers", workers, 1, limits.WORKERS)


class Portable:
    """A callable that reaches other processes by cloudpickle, so that it may be a lambda."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._pickled: bytes | None = None

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    def pickled(self) -> bytes:
        if self._pickled is None:
            try:
                self._pickled = cloudpickle.dumps(self._function)
            except Exception as error:
                raise InputError(
                    f"The work cannot be sent to other processes ({error}). "
                    "Use workers=1, or a ThreadPoolExecutor as executor=."
                ) from error
        return self._pickled

    def __reduce__(self) -> tuple[Any, ...]:
        return cloudpickle.loads, (self.pickled(),)


def kill_children() -> None:
    import psutil

    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            child.kill()


def _follow(parent: int) -> None:
    """Set up a worker: Ctrl-C is its parent's business, and it ends when its parent does."""
    import psutil

    def watch() -> None:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        kill_children()
        os._exit(1)

    signal.signal(signal.SIGINT, lambda *_: None)  # SIG_IGN would pass on to a simulator's children
    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def processes(workers: int) -> Iterator[Executor]:
    """Local processes, killed on the way out so that no long task holds up an error or Ctrl-C."""
    import loky

    pool = loky.ProcessPoolExecutor(workers, initializer=_follow, initargs=(os.getpid(),))
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


@contextlib.contextmanager
def cluster(address: str) -> Iterator[Any]:
    """A client of the Dask scheduler at `address`."""
    require_extra("distributed", "cluster", "--cluster")
    from distributed import Client

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield client


def adopt(executor: Any) -> tuple[Executor, int]:
    """A user's executor or Dask client, and how many tasks it can run at once."""
    client = getattr(executor, "_client", executor)
    if hasattr(client, "nthreads"):
        width = sum(client.nthreads().values()) or 1
        return (client.get_executor(pure=False) if client is executor else executor), width
    if not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}."
        )
    return executor, getattr(executor, "_max_workers", None) or cores()
