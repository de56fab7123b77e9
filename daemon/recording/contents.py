"""What a recording holds, and under which topics. The manual's page on recordings gives the format."""

import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

FORMAT = 1

TICKS = "/tick"
EVENTS = "/event"
REQUESTS = "/request"
GAPS = "/gap"
SNAPSHOTS = "/replay/snapshot"
ORDERS = "/replay/order"  # the format's word for a command to the tick is "order"
PLANS = "/replay/plan"
HEADER = "armd"
CONFIGURATION = "configuration.json"
INITIAL_STATE = "initial-state"

BLOB_DEFINITION = "int64 tick\nint64 order\nuint8[] data\n"
_BLOB = struct.Struct("<4sqqI")
_FIRST_ROW = struct.Struct("<q")


class Rows(NamedTuple):
    """A plan, and the index of its first row in the pool."""

    first: int
    knots: NDArray[np.float64]
    coefficients: NDArray[np.float64]

    @property
    def place(self) -> slice:
        """The rows of the pool that the plan occupies."""
        return slice(self.first, self.first + len(self.knots))

    def encode(self) -> bytes:
        """The plan as bytes: the index of its first row, its knots, and its coefficients."""
        return _FIRST_ROW.pack(self.first) + self.knots.tobytes() + self.coefficients.tobytes()

    @classmethod
    def decode(cls, data: bytes, row_shape: list[int]) -> "Rows":
        """The inverse of `encode`. `row_shape` is the shape of one row of coefficients."""
        numbers = np.frombuffer(data, "<f8", offset=_FIRST_ROW.size)
        count = len(numbers) // (1 + row_shape[0] * row_shape[1])
        return cls(_FIRST_ROW.unpack_from(data)[0], numbers[:count], numbers[count:].reshape(-1, *row_shape))


class Entry(NamedTuple):
    """A snapshot of the tick's state, or a command, with the plans that it refers to."""

    tick: int  # the entry applies just before this tick
    order: int  # a command's number, or how many commands were applied before a snapshot
    record: bytes
    plans: list[Rows]


Note = dict[str, Any]  # an event, a request, a reply or a gap


def pack_blob(entry: Entry, data: bytes) -> bytes:
    """A CDR message, as `BLOB_DEFINITION` describes, with the entry's numbers and this data."""
    return _BLOB.pack(b"\0\1\0\0", entry.tick, entry.order, len(data)) + data


def unpack_blob(message: bytes) -> tuple[int, int, bytes]:
    """The tick, the command number and the data of a message from `pack_blob`."""
    _, tick, order, size = _BLOB.unpack_from(message)
    return tick, order, message[_BLOB.size : _BLOB.size + size]
