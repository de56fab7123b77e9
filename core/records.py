"""Typed records: one class gives the type checker its fields and NumPy its memory layout.

Kernels take their state as records. A record maps straight onto shared memory and onto a
recording, and an array of one record crosses from Python into compiled code in about 0.1 µs.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Protocol, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from .jit.compile import OVERLOAD_OPTIONS, inline
from .jit.numba_internals import copy_record

MAX_JOINTS = 16

Array = NDArray[np.float64]
Joints = Annotated[Array, MAX_JOINTS]
JointFlags = Annotated[NDArray[np.uint8], MAX_JOINTS]  # Numba has no arrays of bool inside records
JointCodes = Annotated[NDArray[np.int64], MAX_JOINTS]
JointMatrix = Annotated[Array, MAX_JOINTS, MAX_JOINTS]
Triple = Annotated[Array, 3]
Square3 = Annotated[Array, 3, 3]
Spatial = Annotated[Array, 6]
Square6 = Annotated[Array, 6, 6]
JacobianMatrix = Annotated[Array, 6, MAX_JOINTS]


class Record:
    """The base class of records. `allocate` makes instances, filled with zeros.

    A subclass declares annotated fields. Each is a bool, an int, an IntEnum, a float, a Record, or
    `Annotated[NDArray[...] | Many[SomeRecord], *shape]`.
    """

    dtype: ClassVar[np.dtype[Any]]

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        del hints["dtype"]
        if shadowed := [name for name in hints if hasattr(np.record, name)]:
            raise TypeError(f"{cls.__name__}: NumPy's own attributes would hide the fields {shadowed}")
        cls.dtype = _layout({name: _field(hint) for name, hint in hints.items()})


R = TypeVar("R", bound=Record)
R_co = TypeVar("R_co", bound=Record, covariant=True)


class Many(Protocol[R_co]):
    """A NumPy array of records."""

    def __getitem__(self, index: int, /) -> R_co: ...
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[R_co]: ...


def _field(hint: Any) -> np.dtype[Any]:
    if get_origin(hint) is Annotated:
        container, *shape = get_args(hint)
        element = get_args(container)[-1]
        return np.dtype((element.dtype if get_origin(container) is Many else _scalar(element), tuple(shape)))
    if issubclass(hint, Record):
        return hint.dtype
    return np.dtype(np.bool_ if hint is bool else np.int64 if issubclass(hint, int) else hint)


def _scalar(element: Any) -> Any:
    """The last argument of `NDArray[X]` is `dtype[X]` before NumPy 2.5, and X itself since then."""
    return get_args(element)[0] if get_origin(element) is np.dtype else element


def _layout(fields: dict[str, np.dtype[Any]]) -> np.dtype[Any]:
    """Every field starts on a multiple of 8 bytes. NumPy's `align` loses track of that in nested records."""
    *offsets, size = itertools.accumulate((-(-kind.itemsize // 8) * 8 for kind in fields.values()), initial=0)
    layout: Any = {
        "names": list(fields),
        "formats": list(fields.values()),
        "offsets": offsets,
        "itemsize": size,
    }
    return np.dtype((np.record, np.dtype(layout, align=True)), align=True)


def allocate(kind: type[R], count: int = 1) -> Many[R]:
    """An array of zeroed records."""
    return cast("Many[R]", np.zeros(count, kind.dtype))


def raw(records: Many[Record]) -> NDArray[Any]:
    """The same records, typed as a NumPy array, for slicing and for reading whole columns."""
    return cast("NDArray[Any]", records)


def column(records: Many[Record], path: str) -> NDArray[Any]:
    """One field of every record, such as "sensed.q", as a view."""
    return functools.reduce(lambda array, name: array[name], path.split("."), raw(records))


def cell(records: Many[Record], path: str) -> memoryview:
    """A view of one number in the first record, for fast access from Python.

    Reading or writing `cell[0]` takes 30 ns, where a record's field takes 2 µs.
    """
    return memoryview(column(records, path)[:1].reshape(-1))  # pyright: ignore[reportArgumentType]


def assign(target: R, source: R) -> None:
    """Copy a whole record. In a kernel this is one memcpy, which `a.field = b.field` is not."""
    for name in target.dtype.names or ():
        cast(Any, target)[name] = cast(Any, source)[name]


@overload(assign, jit_options=OVERLOAD_OPTIONS, strict=False)
def _assign(target: Any, source: Any) -> Any:
    emit: Any = copy_record
    return lambda target, source: emit(target, source)


@inline
def copy_first(n: int, source: Array, target: Array) -> None:
    """target[:n] = source[:n], without the allocation that slices make in case they overlap."""
    for i in range(n):
        target[i] = source[i]


@inline
def fill_first(n: int, value: float, target: Array) -> None:
    """target[:n] = value"""
    for i in range(n):
        target[i] = value
