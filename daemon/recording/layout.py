"""Describes records as named fields. A file carries these layouts, so reading it needs no tick code."""

import math
from collections.abc import Iterator
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray


class Leaf(TypedDict):
    """A field that holds numbers. If it is inside an array of records, it has that array's axes too."""

    type: str
    shape: list[int]
    offset: int
    strides: list[int]


class Layout(TypedDict):
    """The size of a record in bytes, and where each of its fields lies."""

    size: int
    fields: dict[str, Leaf]  # by paths such as "inputs.feedback.q"


Columns = dict[str, NDArray[Any]]  # by the same paths, with one row per record


def _leaves(array: NDArray[Any], path: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
    if array.dtype.names is None:
        yield path[1:], array
    for name in array.dtype.names or ():
        yield from _leaves(array[name], f"{path}.{name}")


def columns_of(records: NDArray[Any]) -> Columns:
    """Every field of an array of records, as views."""
    return dict(_leaves(records))


def layout_of(kind: np.dtype[Any]) -> Layout:
    """The layout of a structured dtype."""
    one = np.zeros(1, kind)
    fields = {
        path: Leaf(
            type=view.dtype.str,
            shape=list(view.shape[1:]),
            offset=view.ctypes.data - one.ctypes.data,
            strides=list(view.strides[1:]),
        )
        for path, view in _leaves(one)
    }
    return Layout(size=kind.itemsize, fields=fields)


def unpack(layout: Layout, data: bytes | bytearray) -> Columns:
    """The fields of consecutive saved records, as views of `data`."""
    size = layout["size"]
    count = len(data) // size
    return {
        path: np.ndarray(
            (count, *leaf["shape"]), leaf["type"], data, leaf["offset"], (size, *leaf["strides"])
        )
        if count
        else np.zeros((0, *leaf["shape"]), leaf["type"])
        for path, leaf in layout["fields"].items()
    }


def overlap(a: NDArray[Any], b: NDArray[Any]) -> tuple[slice, ...]:
    """The index that selects the leading entries that both arrays have."""
    return tuple(slice(min(sizes)) for sizes in zip(a.shape, b.shape, strict=True))


def fill(target: Columns, source: Columns) -> None:
    """Copy each field that both have from `source` to `target`, as far as their shapes overlap."""
    for path, column in target.items():
        if path in source and source[path].ndim == column.ndim:
            shared = overlap(column, source[path])
            column[shared] = source[path][shared]


def mismatches(layout: Layout, kind: np.dtype[Any]) -> list[str]:
    """The paths of the fields whose type or shape differs between a saved layout and the current dtype."""
    saved, current = (
        {path: (leaf["type"], leaf["shape"]) for path, leaf in side["fields"].items()}
        for side in (layout, layout_of(kind))
    )
    return sorted(path for path in saved.keys() | current.keys() if saved.get(path) != current.get(path))


class Flat:
    """Encodes columns as ROS 2 messages (CDR), which plotting programs read, all rows at once."""

    _LITTLE_ENDIAN_CDR = (0, 1, 0, 0)

    def __init__(self, example: Columns) -> None:
        # With the widest fields first, CDR needs no padding.
        ordered = sorted(example.items(), key=lambda item: -item[1].itemsize)
        fields = [(path, column.dtype.newbyteorder("<"), column.shape[1:]) for path, column in ordered]
        self._kind = np.dtype([("", "u1", 4), *fields])
        self.layout = layout_of(self._kind)
        del self.layout["fields"]["f0"]
        self.definition = "".join(
            f"{kind.name}{f'[{math.prod(shape)}]' if shape else ''} {path.replace('.', '_').lower()}\n"
            for path, kind, shape in fields
        )

    def encode(self, columns: Columns, count: int) -> list[bytes]:
        """One message for each of the `count` rows."""
        messages = np.empty(count, self._kind)
        messages["f0"] = self._LITTLE_ENDIAN_CDR
        fill({path: messages[path] for path in self.layout["fields"]}, columns)
        data = messages.tobytes()
        size = self._kind.itemsize
        return [data[start : start + size] for start in range(0, len(data), size)]
