"""Pickling a user's functions, which may be lambdas or live in files that a worker lacks."""

import contextlib
import functools
import io
import os
import pickle
import sys
import sysconfig
import threading
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from ocbas_gym.errors import InputError
from ocbas_gym.support.generators import by_name_if_global

_REGISTRY = threading.RLock()  # cloudpickle's list of modules to send whole is global
_CACHED_FUNCTION = type(functools.cache(len))
_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_SCRIPT = "__main__", "__mp_main__"  # the second is its name in a spawned process
_stands_in_for_the_script = False


def pickled(work: Any, with_modules: bool = False) -> bytes:
    """Pickle the work. `with_modules` includes the user's modules, which a cluster cannot
    import."""
    try:
        return (_with_own_modules(work) if with_modules else None) or _dumps(work, {})
    except Exception as error:
        raise InputError(
            f"The work cannot be sent to other processes ({error}). "
            "Use workers=1 and no timeout, or a ThreadPoolExecutor as executor=."
        ) from error


def unpickled(data: bytes) -> Any:
    try:
        work, from_the_script = pickle.loads(data)
    except Exception as error:
        raise InputError(
            f"A worker cannot load the work: {type(error).__name__}: {error}. "
            "Install what it imports on the workers."
        ) from None
    if _stands_in_for_the_script:
        vars(sys.modules["__main__"]).update(from_the_script)
    return work


def stand_in_for_the_script() -> None:
    """From now on, put what arrives from the caller's script into this process's `__main__`.

    pickle looks for it there, if the work passes it on to processes of its own.
    """
    global _stands_in_for_the_script
    _stands_in_for_the_script = True


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Adds support for functools' caches, which cloudpickle would send only by name."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.from_the_script: dict[str, Any] = {}

    def reducer_override(self, thing: Any) -> Any:
        if (by_name := by_name_if_global(thing)) is not NotImplemented:
            return by_name
        name = thing.__qualname__ if isinstance(thing, FunctionType | type) else ""
        if name and thing.__module__ in _SCRIPT and _is_in_its_module(thing):
            self.from_the_script[name] = thing
        if type(thing) is _CACHED_FUNCTION and not _is_importable(thing):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        if type(thing) is functools.cached_property:  # it holds a lock, before Python 3.12
            return functools.cached_property, (thing.func,), {"attrname": thing.attrname}
        return super().reducer_override(thing)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _is_importable(function: Any) -> bool:
    module = getattr(function, "__module__", None) or "__main__"
    if module == "__main__" or module in cloudpickle.list_registry_pickle_by_value():
        return False
    return _is_in_its_module(function)


def _is_in_its_module(thing: Any) -> bool:
    try:
        path = thing.__qualname__.split(".")
        return functools.reduce(getattr, path, sys.modules[thing.__module__]) is thing
    except (AttributeError, KeyError):
        return False


def _dumps(work: Any, whole: dict[str, ModuleType]) -> bytes:
    """Pickle the work, including what it uses from the script and from the modules in `whole`."""
    script = sys.modules["__main__"]
    if script.__name__ != "__main__" and script.__name__ in sys.modules:
        whole = whole | {script.__name__: script}
    buffer = io.BytesIO()
    pickler = _Pickler(buffer)
    with _REGISTRY, contextlib.ExitStack() as stack:
        for name in whole.keys() - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(whole[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, whole[name])
        pickler.dump((work, pickler.from_the_script))  # which is filled by the time it is reached
    return buffer.getvalue()


def _with_own_modules(work: Any) -> bytes | None:
    """Return None if the user's modules cannot be pickled. The workers may still have the files."""
    try:
        return _dumps(work, own_modules())
    except Exception:
        return None


def own_modules() -> dict[str, ModuleType]:
    """Return the modules that were loaded from the user's files, and not from an installed
    package."""
    loaded = sys.modules.copy()
    return {name: module for name, module in loaded.items() if _is_users_own(name, module)}


def _is_users_own(name: str, module: Any) -> bool:
    attributes = vars(module) if type(module) is ModuleType else {}
    file = attributes.get("__file__") or ""
    return (
        attributes.get("__name__") == name
        and file.endswith(".py")
        and name.partition(".")[0] not in ("ocbas_gym", *_SCRIPT)
        and not file.startswith(_STANDARD_LIBRARY)
        and not {"site-packages", "dist-packages"} & set(file.split(os.sep))  # noqa: PTH206
    )
