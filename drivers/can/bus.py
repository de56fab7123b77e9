"""What every kind of CAN adapter has in common."""

import struct
from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from ...core.errors import DriverError
from ...core.records import Many, Record, allocate, raw
from ..bus import Bus

Frame = tuple[int, bytes]  # the id with its flags, and the data

# Flags in an id, as Linux has them
EXTENDED = 0x8000_0000
REMOTE = 0x4000_0000
FD_LENGTHS = (*range(9), 12, 16, 20, 24, 32, 48, 64)  # by length code

BOX = 128  # frames in a bus's inbox, and in its outbox

_MOST_REFUSALS = 10  # sends in a row that may find no room
_SLOT = struct.Struct("=IB3x64s")


class FrameSlot(Record):
    """A frame for a kernel, laid out as Linux's `canfd_frame`."""

    head: Annotated[NDArray[np.uint32], 2]  # the id with its flags; the length in the low byte of the second
    payload: Annotated[NDArray[np.uint8], 64]


def pack(frames: Sequence[Frame], slots: Many[FrameSlot]) -> None:
    for k, (can_id, data) in enumerate(frames):
        _SLOT.pack_into(raw(slots).data, k * _SLOT.size, can_id, len(data), data)


def unpack(slots: Many[FrameSlot], count: int) -> list[Frame]:
    return [
        (can_id, data[:length]) for can_id, length, data in _SLOT.iter_unpack(raw(slots)[:count].tobytes())
    ]


class CanBus(Bus):
    """With a `data_bitrate` it sends FD frames, with bit-rate switch. It takes in both kinds."""

    burst = 0  # the most frames that its family sends at once

    def __init__(self, name: str, bitrate: int, data_bitrate: int | None) -> None:
        super().__init__(name)
        self.bitrate = bitrate
        self.data_bitrate = data_bitrate
        self.inbox = allocate(FrameSlot, BOX)
        self.outbox = allocate(FrameSlot, BOX)
        self._refusals = 0

    def __str__(self) -> str:
        if self.data_bitrate:
            return f"{self.name} ({self.bitrate / 1e6:g}/{self.data_bitrate / 1e6:g} Mbit/s CAN FD)"
        return f"{self.name} ({self.bitrate / 1e6:g} Mbit/s CAN)"

    @abstractmethod
    def transmit(self, frames: Sequence[Frame]) -> int:
        """Hand frames to the adapter without waiting, up to the first that it has no room for."""

    @abstractmethod
    def receive(self, deadline_ns: int) -> list[Frame]:
        """What has arrived, or else the first to arrive by this time on the monotonic clock."""

    def send(self, frames: Sequence[Frame]) -> None:
        """Now or never: a command that waited for room would act when it is no longer meant."""
        self._count(self.transmit(frames), len(frames))

    def send_outbox(self, count: int) -> None:
        """As `send`, for a family that fills `outbox` in a kernel."""
        self.send(unpack(self.outbox, count))

    def fill_inbox(self, deadline_ns: int) -> int:
        """As `receive`, for a family that reads `inbox` in a kernel. Gives the count."""
        frames = self.receive(deadline_ns)[-BOX:]
        pack(frames, self.inbox)
        return len(frames)

    def _count(self, sent: int, wanted: int) -> None:
        self.counters.sent += sent
        if sent == wanted:
            self._refusals = 0
            return
        self.counters.dropped += wanted - sent
        self._refusals += 1
        if self._refusals >= _MOST_REFUSALS:
            cure = "Check the motors' power, the wiring, the termination and the bit rate."
            raise DriverError(f"{self.name}: its transmit queue stays full. {cure}")

    def seconds(self, out: Sequence[int], back: Sequence[int], extended: bool = False) -> float:
        """The time that frames of these lengths take, to the motors and back, with the worst stuffing."""
        return sum(self._frame_time(length, extended) for length in (*out, *back))

    def _frame_time(self, length: int, extended: bool) -> float:
        if not self.data_bitrate:
            stuffed = (54 if extended else 34) + 8 * length
            return (stuffed + (stuffed - 1) // 4 + 13) / self.bitrate
        arbitration = 36 if extended else 17
        length = next(n for n in FD_LENGTHS if n >= length)
        fast = 1.25 * (5 + 8 * length) + (27 if length <= 16 else 32)
        return (arbitration + (arbitration - 1) // 4 + 13) / self.bitrate + fast / self.data_bitrate

    def latency_advice(self) -> str:
        return "Check the interface's bit rate, and what else is sending on the bus."
