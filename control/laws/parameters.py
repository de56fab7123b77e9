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
    """The gains for a unit mass: kp = ω² in 1/s², and kv = 2ζω in 1/s."""

    kp: float
    kv: float
    headroom: float  # they may multiply at most this many times the smallest inertia; 0 for no limit


class LawParameters(Record):
    """A field that is named after a key of the `controller` section holds that key's value or its default."""

    n: int
    chosen: int  # a bit for each key that the user gave. The others' defaults follow a change of law.

    law: int  # a `catalog.Law`
    omega: float
    zeta: float
    resonance: float
    rotor: Joints  # on a geared arm: the inertia of each rotor that the stability rule assumes
    loop: Gains
    firm: Gains  # of the stiff hold, as after a fault, and of the potentials
    lowering: Gains  # only its kv and headroom are used
    headroom: float  # the factor by which the gains of `loop` could rise and still keep their margin
    yielding: bool  # the law is compliant
    forces: bool  # a client's wrench takes over the force axes
    integral: bool
    integral_rate: float  # per second; 0 under a law that has no integral action
    gravity_compensation: bool
    friction_compensation: float
    damping: float
    joint_stiffness: Joints
    tool_stiffness: Spatial
    spring_damping_cut: float  # the fraction of a spring's damping that the host's loop cannot give
    drive_damping: Joints  # the kd that each drive adds to a spring on a geared arm
    residual_pole: float  # like `observer_pole`, for the disturbance observer
    disturbance_bandwidth: float  # 0 where the disturbance observer is off
    dead_band: Joints

    axes: AxisFlags
    force_axes: AxisFlags
    in_tool_axes: bool
    singular: float  # below this singular value of the Jacobian, the posture takes over a direction
    posture_omega: float
    posture: Gains
    max_speed: float
    max_turn_rate: float

    avoid_limits: float
    limit_margin: Joints  # `avoid_limits` in each joint's unit, and limited to fit its range
    avoid_obstacles: float
    avoid_singularities: float
    clears_limits: bool  # the user gave the margin, so it acts under every law and eases the arm out of it
    clears_obstacles: bool  # the same, for obstacles

    estimates_velocity: bool
    velocity_bandwidth: float
    observer_pole: float  # the fraction of its error that a filter stage keeps after one period
    observer_bandwidth: float
    reflex: Reflex
    collision_torque: Joints
