"""The `ocbas` command: errors without tracebacks, and a prompt, clean end on Ctrl-C."""

import logging
import os
import signal
import sys
import threading
import warnings

from ocbas_gym.errors import InputError, SimulatorError

_INTERRUPTED = 130
_GRACE_SECONDS = 1.0


def _leave_now() -> None:
    """End this process and all that it started, without waiting for busy threads."""
    from ocbas_gym.system.files import WRITING
    from ocbas_gym.system.processes import kill_children

    WRITING.acquire(timeout=0.5)
    kill_children()
    show_cursor = "\x1b[?25h" if os.isatty(2) else ""
    os.write(2, f"{show_cursor}Interrupted.\n".encode())
    os._exit(_INTERRUPTED)


def _interrupt(*_: object) -> None:
    # The compiler, or a user's simulator, may swallow the exception: the timer ends it anyway.
    timer = threading.Timer(_GRACE_SECONDS, _leave_now)
    timer.daemon = True
    timer.start()
    raise KeyboardInterrupt


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr, flush=True)  # a progress bar replaces stderr


def main() -> None:
    logging.getLogger("ocbas_gym").addHandler(_Notices())
    logging.getLogger("ocbas_gym").setLevel(logging.INFO)
    signal.signal(signal.SIGINT, _interrupt)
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
        _leave_now()
    except SystemExit as ending:
        if ending.code == _INTERRUPTED:
            _leave_now()
        raise


if __name__ == "__main__":
    main()
