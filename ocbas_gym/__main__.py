"""The entry point of the `ocbas` command. It reports errors without tracebacks, and exits promptly
on Ctrl-C or SIGTERM."""

import contextlib
import logging
import os
import signal
import socket
import sys
import threading
import time
import warnings
from typing import Any

from ocbas_gym.errors import InputError, SimulatorError

_INTERRUPTED = 130
_HEARING_SECONDS = 0.4  # for the main thread to react to a signal
_GRACE_SECONDS = 1.8  # until the process exits regardless. The docs promise two
_ending_signal: int = signal.SIGINT


def _exit_now() -> None:
    """Exit, and kill every process that this one started, without waiting for busy threads."""
    from ocbas_gym.support.files import WRITING
    from ocbas_gym.support.parallel.processes import kill_children

    WRITING.acquire(timeout=0.1)
    with contextlib.suppress(Exception):
        sys.stdout.flush()
    kill_children()
    show_cursor = "\x1b[?25h" if os.isatty(2) else ""
    os.write(2, f"{show_cursor}Interrupted.\n".encode())
    os._exit(128 + _ending_signal)


def _as_ctrl_c(number: int, frame: Any) -> None:
    """Treat SIGTERM, which a scheduler sends before it kills a job, like Ctrl-C."""
    global _ending_signal
    _ending_signal = number
    handler = signal.getsignal(signal.SIGINT)
    (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, frame)


def _print_the_answer_so_far() -> None:
    """Print the answer so far and exit, if the main thread has not reacted to the signal."""
    from ocbas_gym.support.interrupts import LAST_WORDS

    with contextlib.suppress(Exception):
        if LAST_WORDS.say():
            _exit_now()


def _in_a_child() -> None:
    """Restore the default signal handling in a forked child."""
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _watch_for_ctrl_c() -> None:
    """End the command shortly after Ctrl-C, even if no KeyboardInterrupt has been raised.

    Python raises that only between bytecodes, so not during a long kernel, and the compiler or a
    simulator may swallow it. But Python also writes each signal to a socket at once.
    """
    listening, writing = socket.socketpair()
    writing.setblocking(False)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, _as_ctrl_c)
    signal.set_wakeup_fd(writing.fileno(), warn_on_full_buffer=False)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_in_a_child)

    def watch() -> None:
        global _ending_signal
        with listening, writing:
            while not (heard := {signal.SIGINT, signal.SIGTERM}.intersection(listening.recv(64))):
                pass
            _ending_signal = heard.pop()
            time.sleep(_HEARING_SECONDS)
            threading.Thread(target=_print_the_answer_so_far, daemon=True).start()
            time.sleep(_GRACE_SECONDS - _HEARING_SECONDS)
            _exit_now()

    threading.Thread(target=watch, daemon=True).start()


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr, flush=True)  # a progress bar replaces stderr


def main() -> None:
    logging.getLogger("ocbas_gym").addHandler(_Notices())
    logging.getLogger("ocbas_gym").setLevel(logging.INFO)
    _watch_for_ctrl_c()
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name may not fit the terminal's encoding
            stream.reconfigure(errors="backslashreplace")
    try:
        from ocbas_gym.cli import run

        run(sys.argv[1:])
    except (InputError, SimulatorError) as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        _exit_now()
    except SystemExit as ending:
        if ending.code == _INTERRUPTED:
            _exit_now()
        raise


if __name__ == "__main__":
    main()
