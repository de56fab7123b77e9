"""An arm with its limits and friction: all that planning a motion needs to know of it."""

from dataclasses import dataclass, field

from ..core.records import Array, Joints, Many, Record, raw
from ..dynamics.friction import Friction
from ..kinematics.chain import Chain
from ..kinematics.collision.clearance import Scene


class Limits(Record):
    lower: Joints
    upper: Joints
    velocity: Joints
    acceleration: Joints
    jerk: Joints
    torque: Joints


@dataclass(frozen=True, eq=False)
class Robot:
    chain: Chain
    limits: Many[Limits]
    friction: Many[Friction]
    scene: Scene = field(default_factory=Scene)

    def limit(self, name: str) -> Array:
        """One field of `Limits`, with one entry per joint."""
        return raw(self.limits)[name][0, : self.chain.n]
