"""What a family's emulator is given, and what it has to supply."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from ..member import Member

ROOM_TEMPERATURE = 30.0


@dataclass(eq=False)
class Shaft:
    """An emulated motor's connection to the plant, in SI units at the shaft that its drive reports.

    While `on`, it applies torque + kp (position − q) + kd (velocity − dq), clamped to ±`limit`. `q`, `dq` and
    `tau` are the actual position, velocity and torque. `temperature` is in °C, `powered` is false during a
    scripted power loss, and `braked` holds the joint still.
    """

    member: Member
    # Set by the plant and the scripted faults
    q: float = 0.0  # never wrapped, and no turn is ever lost
    dq: float = 0.0
    tau: float = 0.0
    temperature: float = ROOM_TEMPERATURE
    voltage: float = 24.0
    powered: bool = True
    # Set by the family's emulator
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

    `k` is an index into `shafts`. A motor without power needs no special handling: it applies no torque, and
    its packets are discarded.
    """

    now = 0.0  # the emulator's time in seconds, set before each call

    def __init__(self, shafts: list[Shaft]) -> None:
        self.shafts = shafts
        self.said: list[tuple[int | None, Any]] = []

    def say(self, k: int | None, packet: Any) -> None:
        """Send a packet from motor k, or from all motors if k is None. Scripted faults apply to it."""
        self.said.append((k, packet))

    @abstractmethod
    def power_up(self, k: int) -> None:
        """Put motor k in its power-on state. Called at the start, and when its power is lost or returns."""

    @abstractmethod
    def hear(self, packet: Any) -> None:
        """Handle a packet from the host. On a serial port, that is an arbitrary piece of the byte stream."""

    @abstractmethod
    def run(self) -> None:
        """Update watchdogs, protective trips and cyclic messages. Called about every millisecond."""
