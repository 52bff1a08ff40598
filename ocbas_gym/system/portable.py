"""Sending a user's functions to other processes."""

import contextlib
import functools
import os
import sys
import sysconfig
import threading
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from ocbas_gym.errors import InputError

_REGISTRY = threading.Lock()  # cloudpickle's list of modules to send whole is global


class Portable:
    """A callable that reaches other processes by cloudpickle, so that it may be a lambda.

    A cluster's workers cannot import the user's own files, so `with_modules` sends those along.
    """

    def __init__(self, function: Callable[..., Any], with_modules: bool = False) -> None:
        self._function, self._with_modules = function, with_modules
        self._pickled: bytes | None = None

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    def pickled(self) -> bytes:
        if self._pickled is None:
            try:
                whole = _with_own_modules(self._function) if self._with_modules else None
                self._pickled = whole or cloudpickle.dumps(self._function)
            except Exception as error:
                raise InputError(
                    f"The work cannot be sent to other processes ({error}). "
                    "Use workers=1 and no timeout, or a ThreadPoolExecutor as executor=."
                ) from error
        return self._pickled

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial, (_call, self.pickled())


def _call(pickled: bytes, *arguments: Any) -> Any:
    """Unpickle inside the task, where a failure comes back as its error and harms no worker."""
    try:
        function = cloudpickle.loads(pickled)
    except Exception as error:
        raise InputError(
            f"A worker cannot load the work: {type(error).__name__}: {error}. "
            "Install what it imports on the workers."
        ) from None
    return function(*arguments)


def load_in_worker(pickled: bytes) -> int:
    """Have a new worker import what the work needs, before any clock starts. Returns its id."""
    with contextlib.suppress(Exception):  # the first task will name the cause
        cloudpickle.loads(pickled)
    return os.getpid()


def _with_own_modules(function: Callable[..., Any]) -> bytes | None:
    """None if they hold something that cannot be pickled; the workers may yet have the files."""
    with _REGISTRY:
        sent_anyway = cloudpickle.list_registry_pickle_by_value()
        own = [
            module
            for name, module in list(sys.modules.items())
            if name not in sent_anyway and _is_users_own(name, module)
        ]
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(function)
        except Exception:
            return None
        finally:
            for module in own:
                cloudpickle.unregister_pickle_by_value(module)


def _is_users_own(name: str, module: Any) -> bool:
    attributes = vars(module) if type(module) is ModuleType else {}
    file = attributes.get("__file__") or ""
    return (
        attributes.get("__name__") == name
        and file.endswith(".py")
        and name.partition(".")[0] != "ocbas_gym"
        and not file.startswith(sysconfig.get_path("stdlib"))
        and not {"site-packages", "dist-packages"} & set(Path(file).parts)
    )
