"""Importing a user's code, and the optional dependencies."""

import functools
import importlib
import importlib.util
import sys
import sysconfig
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ocbas_gym.errors import InputError


def load_attribute(spec: str) -> Any:
    """Import `package.module:name`, also from the working directory, or `path/to/file.py:name`."""
    module_name, _, attribute = spec.rpartition(":")
    if not module_name or not attribute:
        raise InputError(f"Expected module:attribute or file.py:attribute, not {spec!r}.")
    folder = Path.cwd()
    if module_name.endswith(".py"):
        path = Path(module_name)
        if not path.is_file():
            raise InputError(f"There is no file {path}.")
        folder = path.resolve().parent
        module_name = path.stem
    is_new = str(folder) not in sys.path
    if is_new:
        sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        raise InputError(f"Cannot import {module_name}: {type(error).__name__}: {error}") from error
    finally:
        if is_new:  # or a `profile.py` there would shadow the standard module
            sys.path[:] = standard_library_first(sys.path)
    try:
        return functools.reduce(getattr, attribute.split("."), module)
    except AttributeError:
        where = getattr(module, "__file__", None) or module_name
        raise InputError(f"{where} has no attribute {attribute!r}.") from None


def standard_library_first(path: Iterable[str]) -> list[str]:
    """Reorder an import path so that the standard library comes first."""
    standard = Path(sysconfig.get_path("stdlib"))
    own = standard, standard / "lib-dynload", standard.parent / "DLLs"
    return sorted(map(str, path), key=lambda folder: Path(folder) not in own)


def require_extra(module: str, extra: str, purpose: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise InputError(
            f"{purpose} needs {module}, which is not installed. "
            f'In a clone of ocbas-gym, run: pip install ".[{extra}]"'
        )
