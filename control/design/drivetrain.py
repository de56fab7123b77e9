"""The properties of the joints' rotors, gears and drives, and the default gains that follow from them.

Units are those of a revolute joint: kg·m² for inertia, N·m/rad for kp and stiffness, and N·m·s/rad for kd.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...core.records import Array
from .stability import GAIN_MARGIN, Loop, largest, rounded_down

_RATTLE_MARGIN = 3.5  # the minimum gain margin if there is open backlash between the motor and its encoder
_WEAK_DAMPING = 0.12  # of the torque limit, per rad/s
_SERVO_LINK_FRACTION = 0.8  # of the joint's whole inertia
DATA_SHEET_UNCERTAINTY = 0.4  # the standard deviation of the logarithm of a rotor's inertia, until measured

# Until they are measured, the current loop's lag and the bus's jitter are taken to add this to the delay.
_UNMEASURED_LAG = 0.0006  # seconds
_UNMEASURED_JITTER = 0.5  # periods

# Where the rotors limit the damping, stiffness is traded against the damping ratio in the heaviest pose. A
# joint that is too soft for its friction is worse than one that rings, because that friction damps the
# ringing.
_ZETA = 0.35
_MIN_ZETA = 0.15
_NEEDED_STIFFNESS = 0.6  # of the torque limit, per radian
# Of the largest allowed ω: any closer, and a loop gains no stiffness and loses damping
_MAX_OMEGA_FRACTION = 0.7

# A drive's own loop is taken to lag by about 1 ms.
_DRIVE_KD_RATE = 380.0  # per second: its default kd is this times the rotor's inertia
_MAX_DRIVE_KD_RATE = 1000.0  # its maximum kd is this times the rotor's inertia
_DRIVE_ZETA = 0.25  # of the heaviest pose, under the drive's loop alone. The host's damping adds to it.
_DRIVE_KP_RATE = 60.0  # per second: its default kp is at most this times its kd
_MAX_DRIVE_KP_RATE = 250.0
_LEAD_FACTOR = 1.5  # the host's stiffness acts late, which reduces the damping by kp × lead

_MAX_OBSERVER_BANDWIDTH = 25.0  # rad/s
_OBSERVER_DAMPING = 1.5  # its filters remove most of its gain at the rotor's frequencies


@dataclass(frozen=True, eq=False)
class Drivetrain:
    """Arrays have one entry per joint, referred to the joint's side of the gear."""

    geared: bool
    delay: float  # seconds from measuring a joint to the start of the torque that is computed from that
    coarse_velocity: bool  # the drives report no speed, or a worse one than their positions give
    stated_delay: float  # the driver's own figure
    velocity_lag: float  # seconds by which a reported speed is late
    velocity_bandwidth: float | None  # rad/s: the one that suits the encoders, if it has been determined
    rotor: Array  # the rotor's inertia
    min_rotor: Array  # that inertia, lowered by one standard deviation
    rattles: NDArray[np.bool_]  # the encoder is beyond the gear, and no weight keeps the backlash closed
    stiffness: Array  # of the gear, or infinite where it is not known
    resolution: Array  # of the encoder, or 0
    stiction: Array  # by how much the breakaway torque exceeds sliding friction
    collision_torque: Array  # measured thresholds, or 0
    drive_kp: Array
    drive_kd: Array
    tuned: bool  # `armd tune` has measured these figures


def derated_rotor(loop: Loop, drivetrain: Drivetrain, heaviest: Array, torque: Array) -> Array:
    """The rotor inertia to design for, lowered so that `GAIN_MARGIN` is enough margin.

    `heaviest` is each joint's maximum total inertia, and `torque` is its torque limit.

    A gear's resonance needs more margin than the rotor alone. The heavier the link, the more it needs, unless
    the drive's own loop damps it. A servo gets less margin if its rotor's inertia is comparable to its link's
    and its loop is weak compared with its friction, because being too soft is then the greater risk.
    """
    rotor = drivetrain.min_rotor
    max_damping = 2 * loop.largest_omega(1.0)
    link_fraction = 1 - drivetrain.rotor / np.maximum(heaviest, drivetrain.rotor)
    resonance = loop.resonance_margin() * link_fraction * (drivetrain.drive_kd < max_damping * rotor)
    derated = rotor * GAIN_MARGIN / np.maximum(GAIN_MARGIN, resonance)
    weak = np.minimum(np.sqrt(rotor * drivetrain.rotor), _WEAK_DAMPING * torque / max_damping)
    derated = np.where(link_fraction < _SERVO_LINK_FRACTION, np.maximum(derated, weak), derated)
    return np.where(drivetrain.rattles, np.minimum(derated, rotor * GAIN_MARGIN / _RATTLE_MARGIN), derated)


def unmeasured_delay(period: float) -> float:
    """The delay, in seconds, that is added until `armd tune` has measured the real one."""
    return _UNMEASURED_LAG + _UNMEASURED_JITTER * period


def assumed_rotor(inertias: Array, torque: Array) -> Array:
    """The rotor inertia to assume where none is given. `inertias` is the mass matrix at many poses.

    A gear is chosen so that its load is seldom ten times its rotor's inertia, and the lightest geared
    actuators have about 1.5e-4 kg·m² per N·m of peak torque. But no rotor has more inertia than the whole
    joint.
    """
    diagonals = np.diagonal(inertias, axis1=1, axis2=2)
    return np.minimum(np.maximum(diagonals.max(axis=0) / 10, 1.5e-4 * torque), diagonals.min(axis=0))


def default_drive_kd(rotor: Array) -> Array:
    """The default kd of a drive's own loop, for this rotor inertia."""
    return _DRIVE_KD_RATE * rotor


def max_drive_kd(rotor: Array) -> Array:
    """The largest kd that a drive's own loop tolerates on this rotor inertia."""
    return _MAX_DRIVE_KD_RATE * rotor


def default_drive_kp(kd: Array, heaviest: Array, stiffness: Array, lead: float) -> Array:
    """The default kp of a drive's own loop. `lead` is the host's delay, in seconds.

    It is the highest that leaves the heaviest pose well damped, and at most half the gear's `stiffness`.
    """
    damped = kd**2 / (4 * _DRIVE_ZETA**2 * heaviest)
    return np.min([damped, stiffness / 2, kd * min(_DRIVE_KP_RATE, 0.5 / (_LEAD_FACTOR * lead))], axis=0)


def host_stiffness_on_drive_damping(kd: Array, lead: float) -> Array:
    """The stiffness that the host, acting `lead` seconds late, can give a joint that its drive damps."""
    return kd * min(_MAX_DRIVE_KP_RATE, 1 / (_LEAD_FACTOR * lead))


def default_omega(loop: Loop, zeta: float, drivetrain: Drivetrain, heaviest: Array, torque: Array) -> float:
    """The highest ω (rad/s) at which joints with no drive loop stay damped, and softer than their gears.

    `torque` is each joint's limit. For a prismatic joint it is divided by the length that stands for one
    radian.
    """
    on_host = drivetrain.drive_kd == 0
    if not on_host.any():
        return loop.default_omega(zeta)
    figures = (
        values[on_host]
        for values in (
            derated_rotor(loop, drivetrain, heaviest, torque),
            heaviest,
            drivetrain.stiffness,
            torque,
        )
    )
    return _default_omega(loop, zeta, *(tuple(values.tolist()) for values in figures))


@functools.lru_cache(maxsize=16)
def _default_omega(loop: Loop, zeta: float, *figures: tuple[float, ...]) -> float:
    rotor, heaviest, gear, torque = map(np.array, figures)

    def works(omega: float) -> bool:
        sized = np.minimum(heaviest, loop.inertia_headroom(omega, zeta) * rotor)
        stiffness = sized * omega**2
        ratio = np.sqrt(sized / heaviest)
        min_ratio = np.where(stiffness < _NEEDED_STIFFNESS * torque, _MIN_ZETA, _ZETA)
        return bool(np.all(ratio >= min_ratio) and np.all(stiffness <= gear / 2))

    max_omega = _MAX_OMEGA_FRACTION * loop.largest_omega(zeta)
    return rounded_down(
        max_omega
        if works(max_omega)
        else max(largest(works, max_omega / 50, max_omega, 1.02), max_omega / 50)
    )


def default_disturbance_bandwidth(omega: float, damping: Array, heaviest: Array) -> float:
    """The disturbance observer's default bandwidth, in rad/s. `damping` is each joint loop's maximum.

    The observer feeds back the acceleration times the whole inertia. That must not outweigh the damping when
    only the rotor moves. The observer must also be slower than the loop, which has to carry any undeclared
    load.
    """
    return rounded_down(
        min(_MAX_OBSERVER_BANDWIDTH, omega / 2, _OBSERVER_DAMPING * float(np.min(damping / heaviest)))
    )
