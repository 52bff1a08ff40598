"""Run a kernel both ways on copies of its arguments, and compare every bit."""

import copy

import numpy as np

from ocbas_gym.support.compiling import jit


def bits_of(value):
    if isinstance(value, tuple | list):
        return [bits_of(each) for each in value]
    if value is None:
        return None
    array = np.asarray(value)
    if array.dtype.kind == "f":  # a NaN's sign and a zero's mean nothing
        array = np.where(np.isnan(array), np.nan, np.where(array == 0, 0, array))
    return (
        array.tobytes()
        if isinstance(value, np.ndarray)
        else repr(float(array) if array.dtype.kind == "f" else int(array))
    )


def difference(kernel, arguments):
    """Where the plain kernel differs from the compiled one, or None. It changes no argument."""
    plain, compiled = copy.deepcopy(arguments), copy.deepcopy(arguments)
    found = kernel.run_plain(*plain), plain
    wanted = jit._compiler().dispatcher(kernel)(*compiled), compiled
    return _first_difference(bits_of(found), bits_of(wanted), kernel.__qualname__)


def _first_difference(found, wanted, where):
    if not isinstance(found, list):
        return None if found == wanted else where
    for index, pair in enumerate(zip(found, wanted, strict=True)):
        if path := _first_difference(*pair, f"{where}[{index}]"):
            return path
    return None
