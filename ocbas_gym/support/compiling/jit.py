"""Kernels: functions that run as plain Python until it pays to compile them.

A kernel may switch in the middle of an episode, so both forms must give identical results.
docs/reference/adding.md lists where NumPy's arithmetic and numba's differ. This module does
not import numba.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar, cast

import numpy as np

from ocbas_gym.support.compiling import helpers, thresholds
from ocbas_gym.support.compiling.cache_folder import is_cached
from ocbas_gym.support.interrupts import Shield

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

_PASSES = 4  # over its largest array, that a kernel is taken to make unless it declares its work
_IMPORTING = threading.Lock()  # numba's imports are circular, and fail if two threads run them


def _compiler() -> Any:
    """Import the compiler. Ctrl-C is postponed, since an interrupted import leaves numba
    unusable."""
    if _imported_compiler.cache_info().currsize:
        return _imported_compiler()
    shield = Shield()
    with shield.installed(), shield, _IMPORTING:
        return _imported_compiler()


@functools.cache
def _imported_compiler() -> Any:
    from ocbas_gym.support.compiling import compiler

    compiler.register_kernels(Kernel)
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
        self._work = getattr(function, "work", _passes_over_the_arrays)
        self._plain_work = 0.0
        self._is_cached = functools.cache(lambda: is_cached(function))

    def __reduce__(self) -> str:
        return self.plain.__qualname__

    def __call__(self, *arguments: Any) -> Any:
        if _THREAD.in_plain_kernel:
            return self.plain(*arguments)
        if self.compiled:
            return self.compiled(*arguments)
        return self.call_and_count(arguments, self.work_of(arguments))

    def work_of(self, arguments: tuple[Any, ...]) -> float:
        with np.errstate(all="ignore"):
            return self._work(*arguments)

    def call_and_count(self, arguments: tuple[Any, ...], work: float) -> Any:
        """Run the kernel, and switch to compiled code first if the work so far justifies that."""
        work += thresholds.CALL_OVERHEAD
        self._plain_work += work
        if not self.compiled and thresholds.should_compile(work, self._plain_work, self._is_cached):
            self.compiled = _compiler().dispatcher(self)
        return (self.compiled or self.run_plain)(*arguments)

    def run_plain(self, *arguments: Any) -> Any:
        _THREAD.in_plain_kernel = True
        try:
            with np.errstate(all="ignore"):  # as in compiled code
                return self.plain(*arguments)
        finally:
            _THREAD.in_plain_kernel = False


def _passes_over_the_arrays(*arguments: Any) -> float:
    return _PASSES * _largest_array(*arguments)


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
    """Declare a kernel. Once compiled it releases the GIL, so threads can run it in parallel."""
    return cast(Function, Kernel(function, allocates=True))


def lean_kernel(function: Function) -> Function:
    """Declare a kernel that allocates nothing, and so need not count references to its arrays."""
    return cast(Function, Kernel(function, allocates=False))


def work(turns: Callable[..., float]) -> Callable[[Function], Function]:
    """Declare the size of a kernel's work, if that is much more than one pass over its arrays.

    It goes below `kernel`. `turns` takes the kernel's arguments, and returns roughly how often the
    innermost loop will run.
    """

    def declare(function: Function) -> Function:
        function.work = turns  # type: ignore[attr-defined]
        return function

    return declare


def inline(function: Function) -> Function:
    """Declare a helper that is compiled into the kernels that call it, and is plain Python
    elsewhere."""
    helpers.declare(function, lambda *_, **__: function)
    return function


def method_call(function: Function) -> Function:
    """Declare a helper that only calls the method of the same name on its first argument, a named
    tuple.

    Each class then gets its own compiled kernel. Registering the method itself with numba would
    affect every named tuple in the process, including the user's.
    """
    helpers.declare(function, lambda own, *_: getattr(own.instance_class, function.__name__))
    return function


def compiled_as(other: Callable[..., Any]) -> Callable[[Function], Function]:
    """Declare a helper whose compiled form is another function."""

    def declare(function: Function) -> Function:
        helpers.declare(function, lambda *_: other)
        return function

    return declare


class Bound(Generic[Result]):
    """A kernel with its first arguments fixed, for one that is called very often.

    numba takes longer to infer the types of nested tuples than to step one episode. So once the
    kernel is compiled, `run` is its machine code for the types of that call, and checks no types.
    """

    def __init__(self, function: Callable[..., Result], *arguments: Any) -> None:
        self._kernel = cast(Kernel, function)
        self._arguments = arguments
        self._calls = 0
        self._work = 0.0  # of a recent call, which stands for the next ones
        self.run: Callable[..., Result] = self._until_compiled

    def __reduce__(self) -> tuple[Any, ...]:
        return Bound, (self._kernel, *self._arguments)

    def _until_compiled(self, *others: Any) -> Result:
        arguments = *self._arguments, *others
        self._calls += 1
        if self._calls.bit_count() == 1:
            self._work = self._kernel.work_of(arguments)
        result: Result = self._kernel.call_and_count(arguments, self._work)
        if self._kernel.compiled:
            code = _compiler().machine_code(self._kernel, arguments)
            self.run = functools.partial(code, *self._arguments)
        return result
