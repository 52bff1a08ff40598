"""Commands and scripts, run in the tests' own process.

A new process would spend seconds on loading numba, the kernels and perhaps torch. Tests of what
only a process has, such as signals, start `helpers.OCBAS_COMMAND` instead.
"""

import contextlib
import io
import logging
import runpy
import sys
import time
import warnings
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import ocbas_gym.__main__

_LIBRARIES = sys.prefix, sys.base_prefix, str(Path(ocbas_gym.__file__).parent)


def _show_warning(message, category, filename, lineno, *_):
    sys.stderr.write(warnings.formatwarning(message, category, filename, lineno))


@contextlib.contextmanager
def _own_modules_forgotten():
    before = set(sys.modules)
    try:
        yield
    finally:
        for name in set(sys.modules) - before:
            file = getattr(sys.modules[name], "__file__", None)
            if file and not file.startswith(_LIBRARIES):
                del sys.modules[name]


def as_program(main, *argv):
    """What `subprocess.run` would give. An exception that would print a traceback is raised."""
    out, err, status = io.StringIO(), io.StringIO(), 0
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        warnings.catch_warnings(action="default", category=UserWarning),
        mock.patch.multiple(warnings, showwarning=_show_warning),
        mock.patch.multiple(warnings, formatwarning=warnings.formatwarning),
        mock.patch.multiple(sys, argv=list(map(str, argv)), path=list(sys.path)),
        mock.patch.multiple(logging.getLogger("ocbas_gym"), handlers=[], level=logging.NOTSET),
        _own_modules_forgotten(),
    ):
        try:
            main()
        except SystemExit as ending:
            status = ending.code or 0
            if isinstance(status, str):
                print(status, file=err)
                status = 1
    return SimpleNamespace(returncode=status, stdout=out.getvalue(), stderr=err.getvalue())


def ocbas(*arguments):
    with (
        mock.patch("ocbas_gym.__main__._watch_for_ctrl_c"),
        mock.patch("ocbas_gym.cli.select.STARTED", time.monotonic()),  # a deadline counts from it
    ):
        return as_program(ocbas_gym.__main__.main, "ocbas", *arguments)


def _output_of(main, *argv):
    done = as_program(main, *argv)
    assert done.returncode == 0, done.stderr
    return done.stdout


def python_code(code):
    return _output_of(lambda: exec(code, {"__name__": "__main__"}), "-c")


def python_script(path, *arguments):
    def main():
        sys.path.insert(0, str(path.parent))
        runpy.run_path(str(path), run_name="__main__")

    return _output_of(main, path, *arguments)
