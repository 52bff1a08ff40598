"""Local worker processes. Each keeps one piece of work alive, and can be ended by itself.

The usual pools will not do. They cannot say which task killed a worker, nor end one task alone.
They run the user's script again or cannot start inside another pool, and a stray `queue.py` in the
working folder breaks them.
"""

import contextlib
import itertools
import math
import multiprocessing.connection
import os
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

from ocbas_gym.errors import InputError, SimulatorWarning, WorkersError, warn
from ocbas_gym.system.capacity import make_room_for
from ocbas_gym.system.imports import standard_library_first
from ocbas_gym.system.pickling import pickled, unpickled
from ocbas_gym.system.processes import READ_THE_TERMINAL, Group, kill_families
from ocbas_gym.system.serving import LEAVE, Surroundings

Answer = TypeVar("Answer")

EXIT_SECONDS = 10.0  # for an idle worker to run its exit handlers
HURRIED_SECONDS = 0.3  # the same at a deadline or after Ctrl-C, and for one that is busy
_FILES_EACH = 3  # that a worker keeps open in its parent: its own pipe, and two of its guard's
_LOOK_SECONDS = 0.1  # between looks at whether it has died
_STARTING = threading.Lock()  # a start needs some files more, so they take turns
_START = (
    "import sys; sys.path[:] = sys.argv[3:]; "
    "from ocbas_gym.system.serving import serve; serve(int(sys.argv[1]), int(sys.argv[2]))"
)


class Lost(NamedTuple):
    """A call that ended its worker."""

    seconds: float
    timed_out: bool
    cause: str  # of a crash


class Worker:
    """One thread calls it at a time. Any thread may end it."""

    def __init__(self, work: bytes, number: int = 0, environment: Mapping[str, str] = {}) -> None:
        self.number = number  # how many of its crew came before it
        self.calls = 0
        self._work = work
        self._environment = environment
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._busy = False
        self._retired = False

    def call(self, arguments: tuple[Any, ...], timeout: float | None) -> Any:
        """The work's result, or `Lost`. The clock starts once the worker has loaded the work."""
        self._busy = True
        self.calls += 1
        process = self._process or self._start()
        started = time.monotonic()
        answer = self._exchange(arguments, started + (timeout or math.inf))
        if answer is not None:
            self._busy = False
            return answer[0]
        seconds = time.monotonic() - started
        if self._retired:  # whoever ends it is waiting for it to clean up
            return Lost(seconds, False, "the run has ended")
        if timeout and seconds >= timeout and self.is_running:
            self._group.ask_to_end(process.pid)
            self.kill()
            return Lost(timeout, True, "")
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(1)  # its pipe closes a moment before it has a status
        status = process.returncode
        self.kill()
        return Lost(seconds, False, self._cause_of_death(status))

    @property
    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def ask_to_end(self) -> bool:
        """Returns whether it was idle. One that is busy is interrupted."""
        with self._lock:
            self._retired = True
            if self.is_running and self._busy:
                self._group.send(signal.SIGTERM)
            elif self.is_running:
                with contextlib.suppress(OSError):
                    self._pipe.send(LEAVE)
            return not self._busy

    def kill(self) -> None:
        _kill([self])

    def _retire(self) -> int | None:
        """It will start no process now. Returns the id of one that is alive."""
        with self._lock:
            self._retired = True
            return self._process.pid if self._process and self.is_running else None

    def _clear_away(self) -> None:
        with self._lock:
            if self._process is not None:
                self._process.kill()
                self._group.close()
                self._process.wait()

    def _start(self) -> "subprocess.Popen[bytes]":
        with _STARTING, self._lock:
            if self._retired:
                raise WorkersError("The run has ended.")
            try:
                self._group = Group()
                self._pipe, far_end = multiprocessing.connection.Pipe()
                with far_end:
                    self._process = _launch(far_end.fileno(), self._group, self._environment)
            except OSError as error:
                raise WorkersError(f"Cannot start another worker: {error}. Use fewer.") from None
        loaded = self._exchange((Surroundings.here(), self._work), math.inf)
        if loaded is None:
            raise WorkersError("A worker process died while it was importing the simulator.")
        if loaded[0]:
            raise InputError(loaded[0])
        return self._process

    def _exchange(self, message: Any, deadline: float) -> tuple[Any] | None:
        """The answer, or None if the worker dies or the deadline passes first.

        A child of the worker may hold the pipe open, so a death need not close it.
        """
        with contextlib.suppress(EOFError, OSError):
            self._pipe.send(message)
            while not self._pipe.poll(min(max(deadline - time.monotonic(), 0), _LOOK_SECONDS)):
                is_over = time.monotonic() >= deadline or not self.is_running
                if is_over and not self._pipe.poll():  # this process may have been suspended
                    return None
            return (self._pipe.recv(),)
        return None

    def _cause_of_death(self, status: int | None) -> str:
        if self._group.read_the_terminal:
            return f"it {READ_THE_TERMINAL}"
        if status is None:
            return "with no exit code"
        if status >= 0:
            return f"exit status {status}"
        return f"signal {-status}, {signal.strsignal(-status)}"


def _launch(handle: int, group: Group, environment: Mapping[str, str]) -> "subprocess.Popen[bytes]":
    """Outside the terminal's group, so that only this process hears Ctrl-C."""
    flags = subprocess._args_from_interpreter_flags()  # type: ignore[attr-defined]
    path = standard_library_first(sys.path)
    line = [sys.executable, *flags, "-c", _START, str(handle), str(os.getpid()), *path]
    options: dict[str, Any] = {"pass_fds": [handle], "process_group": group.id}
    if sys.platform == "win32":
        os.set_handle_inheritable(handle, True)
        options = {
            "startupinfo": subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]}),
            "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP,
            "stderr": 2,  # to name one stream passes them all on
        }
    return subprocess.Popen(line, stdin=subprocess.DEVNULL, env=os.environ | environment, **options)


def _kill(workers: list[Worker]) -> None:
    """All at once, since to find a process's children takes long."""
    if alive := [pid for worker in workers if (pid := worker._retire())]:
        kill_families(alive)
    for worker in workers:
        worker._clear_away()


class Crew:
    """Up to `size` workers, started as they are needed and replaced if they die.

    A thread looks after each, so that one's start or time limit holds up no other. On the way out
    they are asked to end, and have as long for that as `time_left` allows.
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
        """`job` is given a worker that is free."""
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

    def __enter__(self) -> "Crew":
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
            _kill(workers)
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


class _CrewAsExecutor(Executor):
    def __init__(self, crew: Crew) -> None:
        self._crew = crew

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        call = pickled((fn, args, kwargs))
        return self._crew.submit(lambda worker: _result_of(worker.call((call,), None)))


def _make_call(call: bytes) -> bytes:
    """In a worker. The answer is the result, any error, and that error's traceback."""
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
    """An executor whose busy workers are interrupted on the way out, so that no long task holds up
    an error or Ctrl-C."""
    with Crew(_make_call, workers, environment) as crew:
        yield _CrewAsExecutor(crew)
