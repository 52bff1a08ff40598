"""A common interface to `concurrent.futures` executors and Dask clusters."""

import contextlib
import logging
import math
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Future,
    wait,
)
from typing import Any

from ocbas_gym import limits
from ocbas_gym.errors import InputError, SimulatorWarning, WorkersError, warn, whole
from ocbas_gym.support.imports import require_extra
from ocbas_gym.support.parallel.capacity import cores

_PATIENCE = 0.2  # seconds
EMPTY_SECONDS = 10.0  # for which a cluster may have no worker before there is a warning


def checked_workers(workers: Any) -> int | None:
    return None if workers is None else whole("workers", workers, 1, limits.WORKERS)


@contextlib.contextmanager
def cluster(address: str) -> Iterator[Any]:
    """Connect a client to the Dask scheduler at `address`."""
    require_extra("distributed", "cluster", "--cluster")
    from distributed import Client

    # These log tracebacks when the scheduler is lost, which `Pool` reports in one line.
    for noisy in ("distributed", "distributed.client", "distributed.core", "tornado", "asyncio"):
        logging.getLogger(noisy).disabled = True
        logging.getLogger(noisy).setLevel(logging.CRITICAL + 1)
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield client


class Pool:
    """An executor or a Dask client, and the number of tasks to keep submitted to it."""

    def __init__(self, executor: Any, workers: int | None = None) -> None:
        client = getattr(executor, "_client", executor)
        self._client = client if hasattr(client, "nthreads") else None
        self.remote = self._client is not None
        if self._client is executor:
            executor = client.get_executor(pure=False)
        if not hasattr(executor, "submit"):
            raise InputError(
                f"executor must be a concurrent.futures one or a Dask client, not {executor!r}."
            )
        self._executor = executor
        self._follows = self.remote and not workers
        self._width = workers or getattr(executor, "_max_workers", None) or cores()
        self._counted = -math.inf
        self._warn_at = time.monotonic() + EMPTY_SECONDS

    def width(self) -> int:
        """Return how many tasks to keep submitted.

        A cluster gains and loses workers, so it is polled. It gets one task more than it can run,
        which tells an adaptive cluster to grow.
        """
        if self._client and time.monotonic() > self._counted + _PATIENCE:
            with self.naming_failures():
                threads = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
            self._width = threads + 1 if self._follows else self._width
            if threads:
                self._warn_at = self._counted + EMPTY_SECONDS
            elif self._counted >= self._warn_at:
                self._warn_at = math.inf
                warn(
                    f"The Dask cluster has had no worker for {EMPTY_SECONDS:g} s, so nothing is "
                    "running. The study continues as soon as one joins. If none is coming, start "
                    "one, or press Ctrl-C.",
                    SimulatorWarning,
                )
        return self._width

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        with self.naming_failures():
            return self._executor.submit(function, *arguments)

    def result(self, future: Future[Any]) -> Any:
        with self.naming_failures():
            return future.result()

    def abandon(self, futures: Collection[Future[Any]]) -> None:
        for future in futures:
            future.cancel()

    def tell_each_worker(self, function: Callable[..., Any], *arguments: Any) -> None:
        """On a cluster, have every worker make this call when it is next free, without waiting."""
        if self._client is None:
            return
        from distributed import fire_and_forget

        with contextlib.suppress(Exception):  # the cluster may have gone
            for address in self._client.nthreads():
                options = {"workers": [address], "allow_other_workers": True, "pure": False}
                fire_and_forget(self._client.submit(function, *arguments, **options))

    @contextlib.contextmanager
    def naming_failures(self) -> Iterator[None]:
        """Report the death of a worker or a scheduler in one line. A task's own errors pass
        through."""
        try:
            yield
        except Exception as error:
            if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
                raise WorkersError(
                    "A worker process died: the code that it ran crashed, exited or ran out of "
                    f"memory ({' '.join(str(error).split())[:200]})"
                ) from None
            lost = isinstance(error, CancelledError) or type(error).__name__ == "CommClosedError"
            if self._client and (lost or self._client.status != "running"):
                raise WorkersError(
                    "The connection to the Dask scheduler was lost. Check that it is running."
                ) from None
            raise


def finished(futures: Collection[Future[Any]], patience: float = _PATIENCE) -> set[Future[Any]]:
    """Return the futures that finish within a moment. An endless wait would miss Ctrl-C on
    Windows."""
    done = wait(futures, patience, FIRST_COMPLETED).done
    return done or {future for future in futures if future.cancelled()}
