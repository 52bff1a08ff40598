"""The code that runs inside a worker process. `workers.py` starts the process and calls it."""

import atexit
import contextlib
import importlib.machinery
import importlib.util
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
import types
from collections.abc import Callable
from typing import Any, NamedTuple

import psutil
from loky import process_executor

from ocbas_gym.support.parallel import pickling
from ocbas_gym.support.parallel.processes import is_alive, kill_children

SAFE_PATH = "PYTHONSAFEPATH"

_work: list[Callable[..., Any]] = []
_is_busy = False


class Surroundings(NamedTuple):
    """The state of the calling process that a user's code may rely on, for a worker to copy."""

    modules: dict[str, str]  # the file of each of the user's own modules
    arguments: list[str]
    safe_path: str | None
    # The rest is for a simulator that starts processes of its own.
    start_method: str | None
    script: str | None
    script_module: str | None

    @classmethod
    def here(cls) -> "Surroundings":
        main = vars(sys.modules["__main__"])
        own = pickling.own_modules()
        return cls(
            modules={name: own[name].__file__ or "" for name in own if "." not in name},
            arguments=sys.argv,
            safe_path=os.environ.get(SAFE_PATH),
            start_method=multiprocessing.get_start_method(allow_none=True),
            script=main.get("__file__"),
            script_module=getattr(main.get("__spec__"), "name", None),
        )

    def adopt(self) -> None:
        sys.meta_path.insert(0, self)
        sys.argv = self.arguments
        os.environ[SAFE_PATH] = self.safe_path or ""
        is_standard = self.start_method in ("fork", "forkserver", "spawn")
        multiprocessing.set_start_method(self.start_method if is_standard else None, force=True)
        main = sys.modules["__main__"] = sys.modules["__mp_main__"] = types.ModuleType("__main__")
        if self.script:
            main.__file__ = self.script
        if self.script_module:
            main.__spec__ = importlib.machinery.ModuleSpec(self.script_module, None)
        pickling.stand_in_for_the_script()

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        """Import a module from where the caller found it, whatever the working folder is now."""
        file = self.modules.get(name, "")
        exists = os.path.isfile(file)  # noqa: PTH113
        return importlib.util.spec_from_file_location(name, file) if exists else None


class _Terminated(BaseException):
    """Raised on SIGTERM, so that the `finally` and `with` blocks of a call are run."""


def _interrupt_the_call(*_: object) -> None:
    global _is_busy
    if _is_busy:
        _is_busy = False
        raise _Terminated


def _exit_with(parent: int) -> None:
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(parent)
        while is_alive(process):
            time.sleep(0.2)
    kill_children()
    os._exit(1)


def prepare(parent: int, group: int | None, surroundings: Surroundings) -> None:
    """Set up a new worker's signals, process group and imports."""
    # Ctrl-C is left to the parent. Unlike SIG_IGN, a handler is not inherited by programs.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, _interrupt_the_call)
    if sys.platform != "win32":
        os.setpgid(0, group or 0)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # or setting a terminal mode would stop it
        os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))
    with open(os.devnull) as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 0)
    # loky would restart a worker whose memory grows, and so lose the simulator that it holds.
    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()
    surroundings.adopt()


def load(pickled_work: bytes) -> None:
    atexit.register(_work.clear)  # which closes its files, before the interpreter is torn down
    _work.append(pickling.unpickled(pickled_work))


def call(*arguments: Any) -> Any:
    global _is_busy
    _is_busy = True
    try:
        return _work[0](*arguments)
    finally:
        _is_busy = False
        with contextlib.suppress(Exception):  # keep what it printed, in case it is killed later
            sys.stdout.flush()
