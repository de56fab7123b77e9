"""What gain design knows of the joints' rotors, gears and drives, and the default gains that follow."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...core.records import Array
from .stability import GAIN_MARGIN, Loop, largest, rounded_down

_RATTLE_MARGIN = 3.5  # the least gain margin where open backlash lies between the motor and its encoder
_WEAK_DAMPING = 0.12  # of the torque limit, for each rad/s
_SERVO_LINK_SHARE = 0.8  # of the joint's whole inertia
DATA_SHEET_UNCERTAINTY = 0.4  # the standard deviation of the logarithm of a rotor's inertia, until measured

# Until they are measured, the current loop's lag and the bus's jitter are taken to add this to the delay.
_UNMEASURED_LAG = 0.0006  # seconds
_UNMEASURED_JITTER = 0.5  # periods

# Where the rotors limit the damping, stiffness is traded against the damping ratio of the heaviest pose. A
# joint too soft for its friction is worse than one that rings, which that same friction damps.
_ZETA = 0.35
_LEAST_ZETA = 0.15
_NEEDED_STIFFNESS = 0.6  # of the torque limit, for each radian
_TOP_OMEGA = 0.7  # of the largest allowed: nearer to that, a loop gains no stiffness and loses damping

# A drive's own loop is taken to lag by about 1 ms.
_DRIVE_KD_RATE = 380.0  # per second: its default kd is this times the rotor
_MOST_DRIVE_KD_RATE = 1000.0  # and it is lowered above this times the rotor
_DRIVE_ZETA = 0.25  # of the heaviest pose, under the drive's loop alone. The host's damping adds to it.
_DRIVE_KP_RATE = 60.0  # per second: its default kp is at most this times its kd
_MOST_DRIVE_KP_RATE = 250.0
_LEAD_FACTOR = 1.5  # stiffness that the host gives late takes kp × lead off the damping

_FASTEST_OBSERVER = 25.0  # rad/s
_OBSERVER_DAMPING = 1.5  # its filters take most of its gain away at the rotor's frequencies


@dataclass(frozen=True, eq=False)
class Drivetrain:
    """Arrays have an entry a joint, on the joint's side of the gear."""

    geared: bool
    delay: float  # seconds from a joint's being measured to the start of the torque computed from that
    coarse_velocity: bool  # the drives report no speed, or a worse one than their positions give
    stated_delay: float  # the driver's own figure
    velocity_lag: float  # seconds by which a reported speed is late
    velocity_bandwidth: float | None  # that suits the encoders, where it has been worked out
    rotor: Array  # its inertia
    least_rotor: Array  # less one standard deviation
    rattles: NDArray[np.bool_]  # the encoder is beyond the gear, and no weight keeps the backlash closed
    stiffness: Array  # of the gear, or infinite where it is not known
    resolution: Array  # of the encoder, or 0
    stiction: Array  # by how much the breakaway torque exceeds sliding friction
    collision_torque: Array  # measured thresholds, or 0
    drive_kp: Array
    drive_kd: Array
    tuned: bool  # `armd tune` has measured these figures


def derated_rotor(loop: Loop, drivetrain: Drivetrain, heaviest: Array, torque: Array) -> Array:
    """The inertia on which `GAIN_MARGIN` is margin enough. `heaviest` is each joint's whole inertia.

    A gear's resonance needs more margin than the rotor alone: the more, the heavier the link, unless the
    drive's own loop damps it. A servo whose rotor rivals its link, in a loop that is weak beside its
    friction, is at more risk from being too soft, and gets less.
    """
    rotor = drivetrain.least_rotor
    most_damping = 2 * loop.largest_omega(1.0)
    link_fraction = 1 - drivetrain.rotor / np.maximum(heaviest, drivetrain.rotor)
    resonance = loop.resonance_margin() * link_fraction * (drivetrain.drive_kd < most_damping * rotor)
    derated = rotor * GAIN_MARGIN / np.maximum(GAIN_MARGIN, resonance)
    weak = np.minimum(np.sqrt(rotor * drivetrain.rotor), _WEAK_DAMPING * torque / most_damping)
    derated = np.where(link_fraction < _SERVO_LINK_SHARE, np.maximum(derated, weak), derated)
    return np.where(drivetrain.rattles, np.minimum(derated, rotor * GAIN_MARGIN / _RATTLE_MARGIN), derated)


def unmeasured_delay(period: float) -> float:
    return _UNMEASURED_LAG + _UNMEASURED_JITTER * period


def assumed_rotor(inertias: Array, torque: Array) -> Array:
    """For joints whose rotor nobody has given. `inertias` is the mass matrix at each of many poses.

    A gear is chosen so that its load is seldom ten times its rotor, and the lightest geared actuators
    have about 1.5e-4 kg·m² for each N·m of peak torque. But no rotor is heavier than the whole joint.
    """
    diagonals = np.diagonal(inertias, axis1=1, axis2=2)
    return np.minimum(np.maximum(diagonals.max(axis=0) / 10, 1.5e-4 * torque), diagonals.min(axis=0))


def default_drive_kd(rotor: Array) -> Array:
    return _DRIVE_KD_RATE * rotor


def most_drive_kd(rotor: Array) -> Array:
    return _MOST_DRIVE_KD_RATE * rotor


def default_drive_kp(kd: Array, heaviest: Array, stiffness: Array, lead: float) -> Array:
    """As stiff as leaves the heaviest pose well damped, and half as stiff as the gear at most."""
    damped = kd**2 / (4 * _DRIVE_ZETA**2 * heaviest)
    return np.min([damped, stiffness / 2, kd * min(_DRIVE_KP_RATE, 0.5 / (_LEAD_FACTOR * lead))], axis=0)


def host_stiffness_on_drive_damping(kd: Array, lead: float) -> Array:
    """The stiffness that the host can give, late as it is, to a joint that its drive damps by `kd`."""
    return kd * min(_MOST_DRIVE_KP_RATE, 1 / (_LEAD_FACTOR * lead))


def default_omega(loop: Loop, zeta: float, drivetrain: Drivetrain, heaviest: Array, torque: Array) -> float:
    """The highest ω at which joints that only the host controls stay damped, and softer than their gears.

    `torque` is each one's limit, over the length that stands for a radian if it slides.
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
        least = np.where(stiffness < _NEEDED_STIFFNESS * torque, _LEAST_ZETA, _ZETA)
        return bool(np.all(ratio >= least) and np.all(stiffness <= gear / 2))

    top = _TOP_OMEGA * loop.largest_omega(zeta)
    return rounded_down(top if works(top) else max(largest(works, top / 50, top, 1.02), top / 50))


def default_disturbance_bandwidth(omega: float, damping: Array, heaviest: Array) -> float:
    """In rad/s. `damping` is the most that each joint's loop gives.

    The observer feeds the whole inertia's acceleration back, which must not outweigh that damping where
    only the rotor moves. It must also be slow beside the loop, which carries a load that nobody declared.
    """
    return rounded_down(
        min(_FASTEST_OBSERVER, omega / 2, _OBSERVER_DAMPING * float(np.min(damping / heaviest)))
    )
