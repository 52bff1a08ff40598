"""Running linear algebra on one thread.

For matrices of a few hundred rows, more threads only take cores from the workers. They would also
make the rounding depend on the machine.
"""

import functools
import threading
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_ONE_AT_A_TIME = threading.RLock()  # the limit is the whole process's
_libraries = functools.cache(ThreadpoolController)  # those that are loaded at the first call


def on_one_thread(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    @functools.wraps(function)
    def limited(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        with _ONE_AT_A_TIME, _libraries().limit(limits=1, user_api="blas"):
            return function(*arguments, **options)

    return limited
