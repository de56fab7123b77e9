"""Friction in the joints."""

import math

from ..core.jit.compile import inline
from ..core.records import Joints, Record

# Coulomb friction is taken to build up over this speed (rad/s or m/s), so that it has no step.
CREEP = 0.002
STRIBECK_SPEED = 1.0  # rad/s or m/s: the speed over which lubrication removes the `stribeck` part


class Friction(Record):
    """Friction coefficients, on the joint side of the gear."""

    viscous: Joints  # N·m·s/rad
    coulomb: Joints  # N·m
    offset: Joints  # N·m lost at any speed, for example to a current sensor's offset or a cable
    load: Joints  # dry friction grows by this fraction of the torque that the gear carries
    stribeck: Joints  # and by this fraction more at low speed


@inline
def dry_friction(friction: Friction, i: int, dq: float, load: float) -> float:
    """The magnitude of joint i's dry friction, while its gear carries the torque `load`."""
    slow = friction.stribeck[i] * math.exp(-abs(dq) / STRIBECK_SPEED) if friction.stribeck[i] else 0.0
    return friction.coulomb[i] + (friction.load[i] + slow) * abs(load)


@inline
def friction_torque(friction: Friction, i: int, dq: float, load: float) -> float:
    """The torque that overcomes joint i's friction at this speed and load."""
    dry = dry_friction(friction, i, dq, load) * dq / math.sqrt(dq * dq + CREEP * CREEP)
    return friction.viscous[i] * dq + dry + friction.offset[i]
