"""What a family's emulator is given, and what it has to supply."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from ..member import Member

ROOM_TEMPERATURE = 30.0


@dataclass(eq=False)
class Shaft:
    """A motor in the plant, in SI units on the side of the gears that its drive speaks of.

    While `on` it gives torque + kp (position − q) + kd (velocity − dq), within `limit`.
    """

    member: Member
    # The plant and the scripted faults set these
    q: float = 0.0  # never wrapped, and no turn is ever lost
    dq: float = 0.0
    tau: float = 0.0
    temperature: float = ROOM_TEMPERATURE
    voltage: float = 24.0
    powered: bool = True
    # The family sets these
    on: bool = False
    braked: bool = False
    limit: float = float("inf")
    position: float = 0.0
    velocity: float = 0.0
    kp: float = 0.0
    kd: float = 0.0
    torque: float = 0.0


class Device(ABC):
    """The emulated motors of one bus. A packet is bytes on a serial port, and a `Frame` on CAN.

    A motor without power need not be treated apart: it gives no torque, and what it says is lost.
    """

    now = 0.0  # the emulator's time in seconds, set before each call

    def __init__(self, shafts: list[Shaft]) -> None:
        self.shafts = shafts
        self.said: list[tuple[int | None, Any]] = []

    def say(self, k: int | None, packet: Any) -> None:
        """Send a packet from motor k, or with None from all of them. Scripted faults act on it here."""
        self.said.append((k, packet))

    @abstractmethod
    def power_up(self, k: int) -> None:
        """Put a motor in the state in which it wakes: at the start, and when its power returns."""

    @abstractmethod
    def hear(self, packet: Any) -> None:
        """Take what the host sent. On a serial port that is any piece of the stream."""

    @abstractmethod
    def run(self) -> None:
        """Called about every millisecond, for watchdogs, trips and cyclic messages."""
