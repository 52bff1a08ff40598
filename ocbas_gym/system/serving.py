"""The life of a worker process. `workers.py` starts one, and is the other end of its pipe."""

import contextlib
import importlib.machinery
import importlib.util
import multiprocessing
import multiprocessing.connection
import os
import signal
import sys
import threading
import time
from typing import Any, NamedTuple

from ocbas_gym.errors import InputError
from ocbas_gym.system import pickling
from ocbas_gym.system.processes import is_alive, kill_children

LEAVE = None  # the message that asks an idle worker to end


class Surroundings(NamedTuple):
    """What a user's code may rely on in the calling process, for a worker to match."""

    modules: dict[str, str]  # the file of each of the user's own that is loaded
    arguments: list[str]
    start_method: str | None  # this and the next two are for a simulator that starts processes
    script: str | None
    script_module: str | None

    @classmethod
    def here(cls) -> "Surroundings":
        main = vars(sys.modules["__main__"])
        own = pickling.own_modules()
        return cls(
            modules={name: own[name].__file__ or "" for name in own if "." not in name},
            arguments=sys.argv,
            start_method=multiprocessing.get_start_method(allow_none=True),
            script=main.get("__file__"),
            script_module=getattr(main.get("__spec__"), "name", None),
        )

    def adopt(self) -> None:
        sys.meta_path.insert(0, self)
        sys.argv = self.arguments
        if self.start_method in multiprocessing.get_all_start_methods():
            multiprocessing.set_start_method(self.start_method, force=True)
        main = sys.modules["__main__"]
        if self.script:
            main.__file__ = self.script
        if self.script_module:
            main.__spec__ = importlib.machinery.ModuleSpec(self.script_module, None)
        pickling.stand_in_for_the_script()

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        """As an importer: a module is where the caller found it, whatever the folder is now."""
        file = self.modules.get(name, "")
        is_there = os.path.isfile(file)  # noqa: PTH113
        return importlib.util.spec_from_file_location(name, file) if is_there else None


class _AskedToEnd(BaseException):
    """Unwinds the work, so that its `finally` and `with` blocks and its exit handlers run."""


def _raise_asked_to_end(*_: object) -> None:
    signal.signal(signal.SIGTERM, _do_nothing)
    raise _AskedToEnd


def _do_nothing(*_: object) -> None:
    """Unlike SIG_IGN, a handler does not pass on to a simulator's programs."""


def _end_with(parent: int) -> None:
    import psutil

    with contextlib.suppress(psutil.Error):
        process = psutil.Process(parent)
        while is_alive(process):
            time.sleep(0.2)
    kill_children()
    os._exit(1)


def _connect(handle: int) -> Any:
    if sys.platform == "win32":
        os.set_handle_inheritable(handle, False)
        return multiprocessing.connection.PipeConnection(handle)
    os.set_inheritable(handle, False)
    os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))
    # It is not in the terminal's foreground, so to set a mode there would otherwise stop it.
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    return multiprocessing.connection.Connection(handle)


def serve(handle: int, parent: int) -> None:
    """Load the work, and call it with each message. It returns when it is asked to end."""
    pipe = _connect(handle)
    signal.signal(signal.SIGINT, _do_nothing)  # Ctrl-C is the parent's business
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    try:
        signal.signal(signal.SIGTERM, _raise_asked_to_end)
        surroundings, pickled_work = pipe.recv()
        surroundings.adopt()
        try:
            work = pickling.unpickled(pickled_work)
        except InputError as error:
            pipe.send(str(error))
            return
        pipe.send("")
        while (arguments := pipe.recv()) is not LEAVE:
            answer = work(*arguments)
            with contextlib.suppress(Exception):  # what it printed, in case it is killed
                sys.stdout.flush()
            pipe.send(answer)
        signal.signal(signal.SIGTERM, _do_nothing)
    except (EOFError, OSError):  # the parent has gone
        kill_children()
    except _AskedToEnd:
        pass
