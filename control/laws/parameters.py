"""The choice of law and its gains, as the tick reads them. `control/design/gains.py` fills them in."""

from enum import IntEnum
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from ...core.records import Joints, Record, Spatial

AxisFlags = Annotated[NDArray[np.uint8], 6]  # x, y, z, rx, ry, rz


class Reflex(IntEnum):
    NONE = 0
    STOP = 1
    COMPLIANT = 2


class Gains(Record):
    """Of a unit mass: kp = ω² and kv = 2ζω."""

    kp: float
    kv: float
    headroom: float  # how many times the arm's lightest inertia they may be sized for, or 0 for no limit


class LawParameters(Record):
    """A field with the name of a key of `controller` holds that key's value, or its default."""

    n: int
    chosen: int  # a bit for each key that the user gave. The others' defaults follow a change of law.

    law: int  # a `catalog.Law`
    omega: float
    zeta: float
    resonance: float
    rotor: Joints  # on a geared arm: each rotor's inertia as the stability rule takes it
    loop: Gains
    firm: Gains  # for holding after a fault, and for the potentials
    lowering: Gains  # only its kv counts
    headroom: float  # how many times its gains `loop` could have, and keep its margin
    yielding: bool  # the arm is meant to give way
    forces: bool  # a client's wrench takes the force axes over
    integral: bool
    integral_rate: float  # per second; 0 under a law that has no integral action
    gravity_compensation: bool
    friction_compensation: float
    damping: float
    joint_stiffness: Joints
    tool_stiffness: Spatial
    spring_damping_cut: float  # the fraction of a spring's damping that the host's loop cannot give
    drive_damping: Joints  # the kd that each drive adds to a spring on a geared arm
    residual_pole: float  # as `observer_pole`, for the disturbance observer
    disturbance_bandwidth: float  # 0 where the disturbance observer is off
    dead_band: Joints

    axes: AxisFlags
    force_axes: AxisFlags
    in_tool_axes: bool
    singular: float  # below this singular value of the Jacobian, a direction falls to the posture
    posture_omega: float
    posture: Gains
    max_speed: float
    max_turn_rate: float

    avoid_limits: float
    limit_margin: Joints  # that, in each joint's unit and within its range
    avoid_obstacles: float
    avoid_singularities: float
    clears_limits: bool  # the margin was asked for, so it holds under every law and an arm is eased out of it
    clears_obstacles: bool

    estimates_velocity: bool
    velocity_bandwidth: float
    observer_pole: float  # the share of its error that a stage of the filter keeps after a period
    observer_bandwidth: float
    reflex: Reflex
    collision_torque: Joints
