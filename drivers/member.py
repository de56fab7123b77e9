"""One motor of a bus: what it can do, and how it is configured. Drivers and emulators share this."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from .driver import Actuator


class Rating(NamedTuple):
    """What a motor can do, in SI units on the side of the gears that its drive speaks of."""

    torque: float = math.inf  # these three cap the joint's limits
    velocity: float = math.inf
    position: float = math.inf  # to either side of zero
    kp: float = 0.0  # the most that its own PD loop takes; 0 if it has none
    kd: float = 0.0
    damping: float = math.inf  # the most kd that it gets by default when control is lost
    turn: float = 0.0  # after a loss of power, its position is out by a multiple of this
    wrap: float = 0.0  # its position on the wire wraps with this period
    coarse_velocity: bool = False  # it reports no speed, or a worse one than its positions give
    brake: bool = False
    resolution: float = 0.0  # of the positions that it reports, if that is known


@dataclass(frozen=True)
class Member:
    """A motor, as configured."""

    slot: int  # in the port
    axis: Actuator
    id: int
    settings: Any  # the family's `MotorSettings`
    rating: Rating

    @property
    def scale(self) -> float:
        """How far the joint goes for a radian of the motor."""
        return self.axis.gearing.sign / self.axis.gearing.ratio

    def __str__(self) -> str:
        return f"{self.axis.name} (id {self.id})"
