"""One motor of a bus: what it can do, and how it is configured. Drivers and emulators share this."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from .driver import Actuator


class Rating(NamedTuple):
    """A motor's ranges and capabilities, in SI units at the shaft that its drive reports.

    Attributes:
        torque, velocity, position: The maximum magnitudes, in N·m, rad/s and rad. They cap the joint's
            limits.
        kp, kd: The maximum gains of its own PD loop, in N·m/rad and N·m·s/rad; 0 if it has none.
        damping: The maximum kd that it is given by default when control is lost.
        turn: After a power loss, its position may be wrong by a multiple of this, in rad; 0 if never.
        wrap: The period with which its reported position wraps, in rad; 0 if it does not.
        coarse_velocity: It reports no velocity, or a worse one than differencing its positions gives.
        brake: It has a holding brake.
        resolution: The step of its reported position, in rad; 0 if unknown.
    """

    torque: float = math.inf
    velocity: float = math.inf
    position: float = math.inf
    kp: float = 0.0
    kd: float = 0.0
    damping: float = math.inf
    turn: float = 0.0
    wrap: float = 0.0
    coarse_velocity: bool = False
    brake: bool = False
    resolution: float = 0.0


@dataclass(frozen=True)
class Member:
    """One configured motor of a `Group`.

    Attributes:
        slot: Its index in the port: its joint's, or n for the gripper.
        axis: The name, limits and gearing of the joint or gripper that it moves.
        id: Its id on the bus.
        settings: Its entry of `motors`, as the family's `MotorSettings`.
        rating: Its ranges and capabilities.
    """

    slot: int
    axis: Actuator
    id: int
    settings: Any
    rating: Rating

    @property
    def scale(self) -> float:
        """The signed joint motion per motor radian, sign / ratio, in rad/rad or m/rad."""
        return self.axis.gearing.sign / self.axis.gearing.ratio

    def __str__(self) -> str:
        return f"{self.axis.name} (id {self.id})"
