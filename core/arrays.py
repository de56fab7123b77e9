"""Validation of a caller's arrays before they are passed to a kernel."""

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .records import Array


def checked(name: str, value: ArrayLike, *shape: int) -> Array:
    """Return `value` as a new contiguous array of finite floats, or raise `InputError`.

    It must have this shape, in which −1 means any length. `name` is used in the message.
    """
    try:
        given = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be a rectangular array of numbers") from None
    if given.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers, not {given.dtype.name}")
    if given.shape != shape and (
        given.ndim != len(shape) or any(n not in (-1, m) for n, m in zip(shape, given.shape, strict=True))
    ):
        raise InputError(f"{name} has the shape {given.shape}, but must have {shape}".replace("-1", "N"))
    array = np.array(given, dtype=np.float64, order="C")
    if np.count_nonzero(np.isfinite(array)) < array.size:
        index = ", ".join(str(i) for i in np.argwhere(~np.isfinite(array))[0])
        raise InputError(f"{name}[{index}] is not finite" if index else f"{name} is not finite")
    return array


def checked_rows(name: str, value: ArrayLike, n: int) -> Array:
    """Like `checked`, but accept either n numbers or a batch of shape N×n."""
    return checked(name, value, -1, n) if dimensions(value) > 1 else checked(name, value, n)


def dimensions(value: ArrayLike) -> int:
    """The number of dimensions. A ragged list counts as two, and is left for `checked` to refuse."""
    try:
        return np.ndim(value)
    except ValueError:
        return 2


def checked_count(name: str, count: int, minimum: int) -> int:
    """Return `count` as an int. Raise `InputError` unless it is a whole number from `minimum` to 10⁹."""
    if not isinstance(count, (int, np.integer)) or not minimum <= count <= 10**9:
        raise InputError(f"{name} must be a whole number from {minimum} to 10⁹, not {count!r}")
    return int(count)
