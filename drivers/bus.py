"""What every bus has: a name, counters, one owner at a time, and a motor-side end for the emulator."""

import ctypes
import mmap
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .emulation.ends import End


class Counters(ctypes.Structure):
    """Packet counts since the start."""

    _fields_ = tuple((name, ctypes.c_int64) for name in ("sent", "received", "bad", "dropped", "missed"))
    sent: int
    received: int
    bad: int  # arrived, but malformed or with a wrong checksum
    dropped: int  # not sent, because the transmit queue was full
    missed: int  # cycles in which a motor did not answer

    def as_dict(self) -> dict[str, int]:
        """The counters by name."""
        return {field[0]: getattr(self, field[0]) for field in self._fields_}


class Bus(ABC):
    """A connection to the motors. Constructing one touches no device.

    When the device fails, a method raises `DriverError` with the bus's name.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        # Shared with forked processes, so that the gateway can read what the servo counts.
        self.counters = Counters.from_buffer(mmap.mmap(-1, ctypes.sizeof(Counters)))

    def __str__(self) -> str:
        """The name with the speed, as in "can0 at 1 Mbit/s"."""
        return self.name

    @abstractmethod
    def open(self) -> None:
        """Open the device, unless another daemon holds it. A closed bus may be opened again.

        Raises:
            DriverError: The device is missing, in use, or cannot be set up.
        """

    @abstractmethod
    def close(self) -> None:
        """Close the device. It never raises, and may be called on a bus that is not open."""

    @abstractmethod
    def far_end(self) -> "End":
        """The motors' end of this bus, on which `armd emulate` serves it. It is not yet open."""

    def latency_advice(self) -> str:
        """How to shorten a round trip that is too long, as a sentence."""
        return "On a USB serial adapter, set the port's `latency_timer` to 1."
