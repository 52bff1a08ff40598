"""Kernels: functions that run as plain Python until it pays to compile them.

Both ways must give the same bits, since the clock decides which runs. docs/extending.md lists
where NumPy's arithmetic and numba's differ. This module does not import numba.
"""

import functools
import threading
import time
from collections.abc import Callable
from typing import Any, Generic, TypeVar, cast

import numpy as np

from ocbas_gym.engine.kernels import helpers, patience
from ocbas_gym.engine.kernels.cache_folder import has_code_of
from ocbas_gym.system.interrupts import Shield

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

_WAKING = threading.Lock()  # numba's imports run in circles, and fail if two threads enter them


def _compiler() -> Any:
    """Ctrl-C waits, since numba is of no more use in a process where its import was cut short."""
    if _woken.cache_info().currsize:
        return _woken()
    shield = Shield()
    with shield.installed(), shield, _WAKING:
        return _woken()


@functools.cache
def _woken() -> Any:
    from ocbas_gym.engine.kernels import compiler

    compiler.teach_kernels(Kernel)
    compiler.finish_importing()
    return compiler


class _ThisThread(threading.local):
    in_plain_kernel = False


_THREAD = _ThisThread()


class Kernel:
    def __init__(self, function: Callable[..., Any], allocates: bool) -> None:
        functools.update_wrapper(self, function)
        self.plain = function
        self.allocates = allocates
        self.compiled: Any = None  # numba's dispatcher, once calls go to that
        self._work = getattr(function, "work", _largest_array)
        self._plain_seconds = 0.0
        self._missed_cache = False

    def __reduce__(self) -> str:
        return self.plain.__qualname__

    def __call__(self, *arguments: Any) -> Any:
        if _THREAD.in_plain_kernel:
            return self.plain(*arguments)
        if self.compiled:
            return self.compiled(*arguments)
        return self.call_patiently(arguments, self.work_of(arguments))

    def work_of(self, arguments: tuple[Any, ...]) -> float:
        with np.errstate(all="ignore"):
            return self._work(*arguments)

    def call_patiently(self, arguments: tuple[Any, ...], work: float) -> Any:
        if self.compiled or self._switch(arguments, work):
            return self.compiled(*arguments)
        started = time.perf_counter()
        try:
            return self.run_plain(*arguments)
        finally:
            seconds = time.perf_counter() - started
            self._plain_seconds += seconds
            patience.charge(seconds)

    def run_plain(self, *arguments: Any) -> Any:
        _THREAD.in_plain_kernel = True
        try:
            with np.errstate(all="ignore"):  # as in compiled code
                return self.plain(*arguments)
        finally:
            _THREAD.in_plain_kernel = False

    def _switch(self, arguments: tuple[Any, ...], work: float) -> bool:
        """Change to compiled code, if that now pays."""
        if patience.must_compile(work):
            self.compiled = _compiler().dispatcher(self)
        elif not self._missed_cache and patience.worth_loading(self._plain_seconds):
            self._load(arguments)
        if not self.compiled and patience.worth_compiling(self._plain_seconds, work):
            self.compiled = _compiler().dispatcher(self)
        return bool(self.compiled)

    def _load(self, arguments: tuple[Any, ...]) -> None:
        if not has_code_of(self.plain):
            self._missed_cache = True
        elif patience.may_load():
            self.compiled = _compiler().from_cache(self, arguments)
            self._missed_cache = not self.compiled


def _largest_array(*arguments: Any) -> int:
    """A law's tables do not count, since a draw reads only one entry of them."""
    largest = 0
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            largest = max(largest, argument.size)
        elif isinstance(argument, tuple) and not hasattr(argument, "draw"):
            largest = max(largest, _largest_array(*argument))
    return largest


def kernel(function: Function) -> Function:
    """Once compiled it releases the GIL, so that threads run it in parallel."""
    return cast(Function, Kernel(function, allocates=True))


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so need not count references to its arrays."""
    return cast(Function, Kernel(function, allocates=False))


def work(turns: Callable[..., float]) -> Callable[[Function], Function]:
    """Put it under `kernel`, where a call does far more than pass over its arrays.

    `turns` takes the kernel's arguments, and says roughly how often its innermost loop will run.
    """

    def declare(function: Function) -> Function:
        function.work = turns  # type: ignore[attr-defined]
        return function

    return declare


def inline(function: Function) -> Function:
    """A helper that is compiled into the kernels that call it, and is plain Python elsewhere."""
    helpers.declare(function, lambda *_, **__: function)
    return function


def method_call(function: Function) -> Function:
    """For a helper that only calls the method of its name on its first argument, a named tuple.

    Each class then gets its own compiled kernel. Teaching numba the method itself would change
    every named tuple in the process, users' too.
    """
    helpers.declare(function, lambda own, *_: getattr(own.instance_class, function.__name__))
    return function


def compiled_as(other: Callable[..., Any]) -> Callable[[Function], Function]:
    """For a helper whose compiled form must be another function."""

    def declare(function: Function) -> Function:
        helpers.declare(function, lambda *_: other)
        return function

    return declare


class Bound(Generic[Result]):
    """A kernel with its first arguments fixed, for one that is called very often.

    numba takes longer to work out the types of nested tuples than to step one episode. So once the
    kernel is compiled, `run` is its machine code for the types of that call, which it does not
    check again.
    """

    def __init__(self, function: Callable[..., Result], *arguments: Any) -> None:
        self._kernel = cast(Kernel, function)
        self._arguments = arguments
        self._work: float | None = None  # of the first call, which stands for the rest
        self.run: Callable[..., Result] = self._until_compiled

    def __reduce__(self) -> tuple[Any, ...]:
        return Bound, (self._kernel, *self._arguments)

    def _until_compiled(self, *others: Any) -> Result:
        arguments = *self._arguments, *others
        if self._work is None:
            self._work = self._kernel.work_of(arguments)
        result: Result = self._kernel.call_patiently(arguments, self._work)
        if self._kernel.compiled:
            code = _compiler().machine_code(self._kernel, arguments)
            self.run = functools.partial(code, *self._arguments)
        return result
