"""Pickling a user's functions, which may be lambdas or live in files that a worker lacks."""

import functools
import io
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
_CACHED_FUNCTION = type(functools.cache(len))


def pickled(work: Any, with_modules: bool = False) -> bytes:
    """A cluster's workers cannot import the user's files, so `with_modules` sends those along."""
    try:
        return (_with_own_modules(work) if with_modules else None) or _dumps(work)
    except Exception as error:
        raise InputError(
            f"The work cannot be sent to other processes ({error}). "
            "Use workers=1 and no timeout, or a ThreadPoolExecutor as executor=."
        ) from error


def unpickled(data: bytes) -> Any:
    try:
        return cloudpickle.loads(data)
    except Exception as error:
        raise InputError(
            f"A worker cannot load the work: {type(error).__name__}: {error}. "
            "Install what it imports on the workers."
        ) from None


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Adds functools' caches. cloudpickle sends one by name, though a worker may not know it."""

    def reducer_override(self, thing: Any) -> Any:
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
    try:
        path = function.__qualname__.split(".")
        return functools.reduce(getattr, path, sys.modules[module]) is function
    except (AttributeError, KeyError):
        return False


def _dumps(work: Any) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer).dump(work)
    return buffer.getvalue()


def _with_own_modules(work: Any) -> bytes | None:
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
            return _dumps(work)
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
