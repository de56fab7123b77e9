"""The short way from a caller's arrays into a kernel.

NumPy's checks and Numba's look at each argument's type take far longer than an arm's kinematics. So an array
of floats goes straight to the machine code, whose first act is to refuse a wrong length or a NaN. Whatever is
refused, or is no such array, goes through `checked`, which converts it or says what is wrong.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from ..records import Array
from .compile import kernel

_FLOAT = np.dtype(np.float64)


def is_vector(value: Any) -> bool:
    # An array that was pickled has an equal type of element, but not the same one.
    return type(value) is np.ndarray and value.ndim == 1 and (value.dtype is _FLOAT or value.dtype == _FLOAT)


def is_4x4(value: Any) -> bool:
    return type(value) is np.ndarray and value.shape == (4, 4) and value.dtype == _FLOAT


@kernel
def admit(n: int, source: Array, target: Array) -> bool:
    """Copy a caller's vector. False unless it is n finite numbers."""
    if len(source) != n:
        return False
    for i in range(n):
        if not math.isfinite(source[i]):
            return False
        target[i] = source[i]
    return True


class Direct:
    """`call` runs a kernel with no look at its arguments: they must have the types of the first call's.

    Arrays of floats may have any strides.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function: Any = function
        self.call: Callable[..., Any] = self._first_call if hasattr(function, "compile") else function

    def _first_call(self, *arguments: Any) -> Any:
        self.call = self._function.compile(tuple(map(_type_of, arguments)))
        return self.call(*arguments)


def _type_of(argument: Any) -> Any:
    if isinstance(argument, np.ndarray) and argument.dtype == _FLOAT:
        return numba.types.Array(numba.float64, argument.ndim, "A")
    return numba.typeof(argument)
