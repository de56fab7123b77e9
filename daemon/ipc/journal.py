"""The journal: it passes requests, replies, commands and plans from the gateway to the recorder.

It lives in shared memory. In real time the gateway never waits for the recorder: it overwrites old entries,
and the recorder detects the loss.
"""

import mmap
import os
import struct
import time
from collections.abc import Iterator
from typing import Any

import msgpack
import numpy as np

from ...client.wire import Message, encode
from ...control.io.commands import TickCommand
from ...control.reference.timeline import PlanSlot
from ...core.jit.fence import fence
from ...core.records import Array, Many, raw

_COMMAND_BYTES = 8 << 20
_REQUEST_BYTES = 2 << 20
_PLAN_BYTES = 1 << 20  # the gateway copies no more of a plan, so that `estop` never waits for it
_FRAME_BYTES = 64 << 10
_REPLY_FIELDS = ("ok", "error", "motion", "duration", "outcome", "reason")
_MAX_COMMANDS_BEHIND = 500  # each command causes events, and the event queue is short
_MAX_SECONDS_BEHIND = 2.0
_PRESUMED_DEAD_NS = 20 * 10**9
_FIELDS: Any = PlanSlot.dtype.fields
_INTEGER = struct.Struct("q")


def _integers(count: int) -> memoryview:
    return memoryview(mmap.mmap(-1, 8 * count)).cast("q")


def slot_offsets(kind: np.dtype[Any], start: int = 0) -> Iterator[int]:
    """The byte offset of each `PlanSlot` in a record, at any depth. Only a slot can refer to pool rows."""
    if kind == PlanSlot.dtype:
        yield start
    elif kind.subdtype:
        for offset in range(start, start + kind.itemsize, kind.base.itemsize) if kind.base.names else ():
            yield from slot_offsets(kind.base, offset)
    else:
        for inner, offset, *_ in (kind.fields or {}).values():
            yield from slot_offsets(inner, start + offset)


def referenced_rows(record: bytes, offsets: list[int]) -> Iterator[tuple[int, int]]:
    """The first pool row and the number of rows, for each slot of the record that is in use."""
    for offset in offsets:
        (rows,) = _INTEGER.unpack_from(record, offset + _FIELDS["rows"][1])
        if rows > 0:
            yield _INTEGER.unpack_from(record, offset + _FIELDS["first"][1])[0], rows


class RingBuffer:
    """A ring buffer of msgpack entries, with one writer and one reader."""

    _WRITTEN, _CLAIMED, _READ = range(3)  # counts of bytes

    def __init__(self, size: int) -> None:
        self._size = size
        self._counts = _integers(3)
        self._bytes = mmap.mmap(-1, size, mmap.MAP_SHARED | mmap.MAP_POPULATE)  # so memory use is constant

    def append(self, entry: list[Any]) -> None:
        """Add an entry, overwriting the oldest bytes even if they have not been read."""
        data = encode(entry)
        counts = self._counts
        start = counts[self._WRITTEN] % self._size
        part = min(len(data), self._size - start)
        counts[self._CLAIMED] = end = counts[self._WRITTEN] + len(data)
        fence()
        self._bytes[start : start + part], self._bytes[: len(data) - part] = data[:part], data[part:]
        fence()
        counts[self._WRITTEN] = end

    def take(self) -> list[list[Any]] | None:
        """The entries since the last call, or None if some were overwritten first."""
        counts = self._counts
        read = counts[self._READ]
        written = counts[self._WRITTEN]
        fence()
        start = read % self._size
        end = start + min(written - read, self._size)
        data = self._bytes[start:end] + self._bytes[: max(0, end - self._size)]
        fence()
        intact = counts[self._CLAIMED] - read <= self._size
        counts[self._READ] = written
        if not intact:
            return None
        entries = msgpack.Unpacker()
        entries.feed(data)
        return list(entries)

    @property
    def fullness(self) -> float:
        """The unread bytes as a fraction of the size. Above 1, some have been overwritten."""
        return (self._counts[self._WRITTEN] - self._counts[self._READ]) / self._size


class Journal:
    """Two ring buffers and the recorder's progress counters. Create it before the processes are forked."""

    _REQUESTS, _COMMANDS, _TICKS_SAVED, _COMMANDS_SAVED, _ALIVE_AT, _FINISH = range(6)

    def __init__(self, knots: Array, coefficients: Array, period: float) -> None:
        self.commands = RingBuffer(_COMMAND_BYTES)
        self.requests = RingBuffer(_REQUEST_BYTES)
        self.event_fd = os.eventfd(0, os.EFD_NONBLOCK)  # wakes the recorder early
        self._knots = knots
        self._coefficients = coefficients
        self._period = period
        self._counts = _integers(6)
        self._slots = list(slot_offsets(TickCommand.dtype))

    def close(self) -> None:
        """Close the eventfd."""
        os.close(self.event_fd)

    # For the gateway

    def note_command(self, number: int, command: Many[TickCommand]) -> None:
        """Record a command and the plans that it refers to. Call this before the tick can see the command."""
        record = raw(command).tobytes()
        plans = []
        for first, rows in referenced_rows(record, self._slots):
            head = slice(first, first + min(rows, _PLAN_BYTES // self._coefficients[0].nbytes))
            plans.append([first, rows, self._knots[head].tobytes(), self._coefficients[head].tobytes()])
        self.commands.append([number, record, plans])
        self._counts[self._COMMANDS] = number + 1

    def note_request(self, tick: int, frame: memoryview) -> int:
        """Record a request, and return its serial number.

        Of a large request only the size is kept, and later its plan.
        """
        self._counts[self._REQUESTS] = serial = self._counts[self._REQUESTS] + 1
        self.requests.append([tick, serial, len(frame) if len(frame) > _FRAME_BYTES else bytes(frame)])
        return serial

    def note_reply(self, tick: int, serial: int, reply: Message) -> None:
        """Record the main fields of the reply to the request `serial`."""
        # The content of a `state` or `history` reply is already in the recorded ticks.
        fields = ("ok",) if "tick" in reply else _REPLY_FIELDS
        self.requests.append([tick, serial, {name: reply[name] for name in fields if name in reply}])

    def wait_for_recorder(self, ticks: int) -> bool:
        """If the recorder is far behind, sleep briefly and return True, so lockstep does not outrun it."""
        counts = self._counts
        behind = max(
            (ticks - counts[self._TICKS_SAVED]) * self._period / _MAX_SECONDS_BEHIND,
            (counts[self._COMMANDS] - counts[self._COMMANDS_SAVED]) / _MAX_COMMANDS_BEHIND,
            2 * self.commands.fullness,
            2 * self.requests.fullness,
        )
        if behind < 0.5 or not counts[self._ALIVE_AT]:
            return False
        os.eventfd_write(self.event_fd, 1)
        if behind < 1 or time.monotonic_ns() - counts[self._ALIVE_AT] > _PRESUMED_DEAD_NS:
            return False
        time.sleep(5e-4)
        return True

    # For the supervisor

    def finish(self) -> None:
        """Tell the recorder that the servo has ended."""
        self._counts[self._FINISH] = True
        os.eventfd_write(self.event_fd, 1)

    # For the recorder

    @property
    def finished(self) -> bool:
        """Whether the supervisor has reported that the servo has ended."""
        return bool(self._counts[self._FINISH])

    @property
    def saved(self) -> tuple[int, int]:
        """How many ticks and commands the recorder has handled."""
        return self._counts[self._TICKS_SAVED], self._counts[self._COMMANDS_SAVED]

    def report_progress(self, ticks: int, commands: int) -> None:
        """Publish how many ticks and commands the recorder has handled, which also shows that it is alive."""
        counts = self._counts
        counts[self._TICKS_SAVED], counts[self._COMMANDS_SAVED] = ticks, commands
        counts[self._ALIVE_AT] = time.monotonic_ns()
