"""Local worker processes. Each is a loky executor with a single worker.

With one executor for each, a crash is blamed on the right call and breaks no other, and a call that
hangs can be ended alone.
"""

import contextlib
import itertools
import math
import multiprocessing
import multiprocessing.resource_tracker
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

from ocbas_gym.errors import InputError, SimulatorWarning, WorkersError, warn
from ocbas_gym.support.parallel.capacity import make_room_for
from ocbas_gym.support.parallel.pickling import pickled, unpickled
from ocbas_gym.support.parallel.processes import READ_THE_TERMINAL, Group, kill_family

Answer = TypeVar("Answer")

EXIT_SECONDS = 10.0  # for an idle worker to run its exit handlers
HURRIED_SECONDS = 0.3  # the same for a busy worker, at a deadline, or after Ctrl-C
_FILES_EACH = 12  # open files that a worker costs its parent
_POLL_SECONDS = 0.1
_STARTING = threading.Lock()


class Lost(NamedTuple):
    """The outcome of a call that timed out or crashed its worker."""

    seconds: float
    timed_out: bool
    cause: str  # of a crash


@contextlib.contextmanager
def _safe_to_start() -> Iterator[None]:
    """Let a worker start inside another pool, in a folder that has a file such as `queue.py`, and
    without hearing Ctrl-C before it is ready."""
    from loky.backend import resource_tracker

    from ocbas_gym.support.parallel.serving import SAFE_PATH

    this = multiprocessing.current_process()
    with contextlib.ExitStack() as stack:
        stack.callback(setattr, this, "daemon", this.daemon)
        this.daemon = False
        if not os.environ.get(SAFE_PATH):
            stack.callback(os.environ.pop, SAFE_PATH)
            os.environ[SAFE_PATH] = "1"
        if sys.platform != "win32":
            # Starting either resource tracker unblocks signals, so they come first.
            resource_tracker.ensure_running()
            multiprocessing.resource_tracker.ensure_running()
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield


class Worker:
    """A process that keeps one callable. One thread at a time calls it, and any may end it."""

    def __init__(self, work: bytes, number: int = 0, environment: Mapping[str, str] = {}) -> None:
        self.number = number  # how many workers its pool had started before it
        self.calls = 0
        self._work = work
        self._environment = dict(environment)
        self._lock = threading.Lock()
        self._process: Any = None
        self._manager: threading.Thread | None = None  # loky's, which ends after the process
        self._is_busy = False
        self._is_retired = False

    @property
    def is_running(self) -> bool:
        return self._process is not None and self._process.exitcode is None

    def call(self, arguments: tuple[Any, ...], timeout: float | None) -> Any:
        """Return the result, or `Lost`. The time limit starts once the callable is loaded."""
        from ocbas_gym.support.parallel import serving  # which imports loky

        self._is_busy = True
        self.calls += 1
        if self._process is None:
            self._start()
        started = time.monotonic()
        future = self._finished(started + (timeout or math.inf), serving.call, *arguments)
        seconds = time.monotonic() - started
        if future and not (self._is_retired and future.exception()):
            self._is_busy = False
            return future.result()
        if self._is_retired:  # the thread that ends it is waiting for it to clean up
            return Lost(seconds, False, "the run has ended")
        if timeout and seconds >= timeout and self.is_running:
            self._retire()
            self._group.ask_to_end(self._process.pid)
            self.kill()
            return Lost(timeout, True, "")
        self.kill()
        return Lost(seconds, False, self._cause_of_death())

    def _start(self) -> None:
        import loky

        from ocbas_gym.support.parallel import serving

        with _STARTING, self._lock:
            if self._is_retired:
                raise WorkersError("The run has ended.")
            surroundings = serving.Surroundings.here()
            try:
                self._group = Group()
                with _safe_to_start():
                    self._executor = loky.ProcessPoolExecutor(1, env=self._environment)
                    self._executor.submit(
                        serving.prepare, os.getpid(), self._group.id, surroundings
                    )
            except OSError as error:
                raise WorkersError(f"Cannot start another worker: {error}. Use fewer.") from None
            (self._process,) = self._executor._processes.values()
        if not (loaded := self._finished(math.inf, serving.load, self._work)):
            raise WorkersError("A worker process died while it was importing the simulator.")
        if refusal := loaded.exception():
            raise refusal from None

    def _finished(self, deadline: float, *call: Any) -> Future[Any] | None:
        """Make a call in the worker. Return None if the worker dies or the deadline passes first.

        loky misses a death while a child of the worker holds its pipes open, so this polls too.
        """
        try:
            future: Future[Any] = self._executor.submit(*call)
        except RuntimeError:  # the executor is broken, or has been shut down
            return None
        while True:
            try:
                error = future.exception(min(max(deadline - time.monotonic(), 0), _POLL_SECONDS))
                return None if isinstance(error, BrokenExecutor) else future
            except TimeoutError:
                if time.monotonic() >= deadline or not self.is_running:
                    return None

    def _retire(self) -> None:
        """Have the process exit as soon as it is idle, and start no other."""
        with self._lock:
            if self._process is not None and not self._is_retired:
                self._manager = self._executor._executor_manager_thread
                self._executor.shutdown(wait=False)
            self._is_retired = True

    def ask_to_end(self) -> bool:
        """Ask the process to exit, interrupting any call. Return whether it was idle."""
        was_busy = self._is_busy
        self._retire()
        if was_busy and self.is_running:
            self._group.send(signal.SIGTERM)
        return not was_busy

    def kill(self) -> None:
        """Kill the process and everything that it started."""
        self._retire()
        with self._lock:
            if self.is_running:
                kill_family(self._process.pid)
            if self._process is not None:
                self._group.close()
                self._process.join()
                if self._manager:
                    self._manager.join(HURRIED_SECONDS)

    def _cause_of_death(self) -> str:
        status = self._process.exitcode
        if self._group.read_the_terminal:
            return f"it {READ_THE_TERMINAL}"
        if status is None:
            return "with no exit code"
        if status >= 0:
            return f"exit status {status}"
        return f"signal {-status}, {signal.strsignal(-status)}"


class WorkerPool:
    """Up to `size` workers, which are started as they are needed and replaced if they die.

    Each has a thread, so that its start or its time limit holds up no other. On exit they are asked
    to end, and get as long for that as `time_left` allows.
    """

    def __init__(
        self,
        work: Callable[..., Any],
        size: int,
        environment: Mapping[str, str] = {},
        time_left: Callable[[], float] | None = None,
    ) -> None:
        make_room_for(size, _FILES_EACH)
        self._work = pickled(work)
        self._environment = environment
        self._time_left = time_left
        self._threads = ThreadPoolExecutor(size)
        self._lock = threading.Lock()
        self._numbers = itertools.count()
        self._idle: list[Worker] = []
        self._busy: set[Worker] = set()
        self._closed = False

    def submit(self, job: Callable[[Worker], Answer]) -> Future[Answer]:
        """Run `job` in a thread, with a free worker as its argument."""
        return self._threads.submit(self._with_a_worker, job)

    def _with_a_worker(self, job: Callable[[Worker], Answer]) -> Answer:
        with self._lock:
            if self._closed:
                raise WorkersError("The run has ended.")
            while self._idle and not self._idle[-1].is_running:
                self._idle.pop().kill()
            if not self._idle:
                self._idle.append(Worker(self._work, next(self._numbers), self._environment))
            worker = self._idle.pop()
            self._busy.add(worker)
        answer = job(worker)
        with self._lock:
            self._busy.remove(worker)
            self._idle.append(worker)
        return answer

    def __enter__(self) -> "WorkerPool":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._lock:
            self._closed = True
            workers = [*self._idle, *self._busy]
        seconds = min(EXIT_SECONDS, self._time_left() if self._time_left else math.inf)
        if kind and not issubclass(kind, Exception):
            seconds = 0.0
        try:
            idle = [worker for worker in workers if worker.ask_to_end()]
            _wait_for(workers, HURRIED_SECONDS)
            _wait_for(idle, seconds)
            stuck = seconds == EXIT_SECONDS and any(worker.is_running for worker in idle)
        finally:
            for worker in workers:
                worker.kill()
            self._threads.shutdown(cancel_futures=True)
        if stuck:
            warn(
                f"A worker had not ended {EXIT_SECONDS:g} s after its last run, and was killed, so "
                "its files may be cut short. Have the simulator end its threads, or make them "
                "daemons, and keep its exit handlers brief.",
                SimulatorWarning,
            )


def _wait_for(workers: list[Worker], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while any(worker.is_running for worker in workers) and time.monotonic() < deadline:
        time.sleep(0.005)


class _PoolExecutor(Executor):
    def __init__(self, pool: WorkerPool) -> None:
        self._pool = pool

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        call = pickled((fn, args, kwargs))
        return self._pool.submit(lambda worker: _result_of(worker.call((call,), None)))


def _make_call(call: bytes) -> bytes:
    """Make a call in a worker. Return its result, any error and that error's traceback, pickled."""
    try:
        function, arguments, keywords = unpickled(call)
        return pickled((function(*arguments, **keywords), None, ""))
    except (Exception, SystemExit) as error:
        try:
            unpickled(answer := pickled((None, error, traceback.format_exc())))
        except InputError:
            return pickled((None, WorkersError(repr(error)), traceback.format_exc()))
        return answer


def _result_of(answer: bytes | Lost) -> Any:
    if isinstance(answer, Lost):
        raise WorkersError(
            "A worker process died: the code that it ran crashed, exited or ran out of memory "
            f"({answer.cause})"
        )
    result, error, trace = unpickled(answer)
    if error is not None:
        raise error from RuntimeError(f"in a worker process:\n{trace}")
    return result


@contextlib.contextmanager
def processes(workers: int, **environment: str) -> Iterator[Executor]:
    """Provide an executor that interrupts its busy workers on exit, so that no long task delays an
    error or Ctrl-C."""
    with WorkerPool(_make_call, workers, environment) as pool:
        yield _PoolExecutor(pool)
