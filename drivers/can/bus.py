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

# Flags in an id, with Linux's values
EXTENDED = 0x8000_0000
REMOTE = 0x4000_0000
FD_LENGTHS = (*range(9), 12, 16, 20, 24, 32, 48, 64)  # by length code

BOX = 128  # frames in a bus's inbox, and in its outbox

_MAX_REFUSALS = 10  # consecutive sends that may find the transmit queue full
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
    """A CAN adapter. It receives both classic and FD frames. `CanSettings.build` makes one.

    A `Frame` is (id, data), where the id may carry the flags `EXTENDED` and `REMOTE`.

    Attributes:
        bitrate: The nominal bit rate, in bit/s.
        data_bitrate: The FD data bit rate, in bit/s, or None for classic CAN. If it is set, frames are sent
            as FD with bit-rate switch.
        inbox, outbox: 128 `FrameSlot` records each, for families that decode and encode in a kernel.
        counters: The counts of packets sent, received, bad, dropped and missed.
    """

    burst = 0  # the maximum number of frames that its family sends at once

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
        """Hand frames to the adapter without waiting, stopping at the first that does not fit.

        Returns:
            The number of frames accepted.
        """

    @abstractmethod
    def receive(self, deadline_ns: int) -> list[Frame]:
        """The frames that have arrived. If there are none, wait for the first until the deadline.

        Args:
            deadline_ns: A time on the monotonic clock, in ns. With 0 it does not wait.

        Returns:
            The frames, or an empty list if the deadline passed.

        Raises:
            DriverError: The adapter has failed.
        """

    def send(self, frames: Sequence[Frame]) -> None:
        """Send frames at once, and drop those that do not fit: a queued command would act when it is stale.

        Raises:
            DriverError: The adapter has failed, or ten consecutive sends found its transmit queue full.
        """
        self._count(self.transmit(frames), len(frames))

    def send_outbox(self, count: int) -> None:
        """Like `send`, for the first `count` frames of `outbox`, which a family fills in a kernel."""
        self.send(unpack(self.outbox, count))

    def fill_inbox(self, deadline_ns: int) -> int:
        """Like `receive`, but into `inbox`, which a family reads in a kernel. Returns the frame count."""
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
        if self._refusals >= _MAX_REFUSALS:
            remedy = "Check the motors' power, the wiring, the termination and the bit rate."
            raise DriverError(f"{self.name}: its transmit queue stays full. {remedy}")

    def seconds(self, out: Sequence[int], back: Sequence[int], extended: bool = False) -> float:
        """The bus time that these frames take, in s, with worst-case bit stuffing.

        Args:
            out: The data length in bytes of each frame to the motors.
            back: The same for each frame from the motors.
            extended: Whether the ids have 29 bits.
        """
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
