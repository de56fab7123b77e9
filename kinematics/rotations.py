"""Rotations: the conversions that the kernels use, and the few needed to build a chain."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..core.jit.compile import inline
from ..core.records import Array
from ..core.vec3 import Mat3, Vec3, norm, scale, times_transpose

Quaternion = tuple[float, float, float, float]  # x, y, z, w

# π split into two parts. The first has so few bits that its multiples are exact.
_PI_HIGH = round(math.pi * 2**30) / 2**30
_PI_LOW = math.pi - _PI_HIGH + math.sin(math.pi)
_ROUNDER = 1.5 * 2**52  # adding and subtracting this rounds to an integer
# Taylor coefficients in x², enough for the range ±π/2.
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(11))
_SINE_OVER_X = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(11))


@inline
def _polynomial(c: tuple[float, ...], x: float) -> float:
    """Evaluate a polynomial of degree ten, in independent parts that the processor can overlap."""
    x2 = x * x
    middle = c[2] + c[3] * x + x2 * (c[4] + c[5] * x)
    high = c[6] + c[7] * x + x2 * (c[8] + c[9] * x + x2 * c[10])
    return c[0] + x * (c[1] + x * (middle + x2 * x2 * high))


@inline
def cosine_and_sine(angle: float) -> tuple[float, float]:
    """Accurate to 5e-16. The C library's functions would take longer than the rest of forward kinematics."""
    if not abs(angle) < 1e6:
        return math.cos(angle), math.sin(angle)
    half_turns = angle * (1.0 / math.pi) + _ROUNDER - _ROUNDER
    x = angle - half_turns * _PI_HIGH - half_turns * _PI_LOW
    sign = 1.0 - 2 * (int(half_turns) & 1)
    return sign * _polynomial(_COSINE, x * x), sign * x * _polynomial(_SINE_OVER_X, x * x)


@inline
def quaternion_of(r: Mat3) -> Quaternion:
    """The unit quaternion of a rotation, with w ≥ 0.

    It is computed from its largest component, so a rotation by π loses no precision (Khatib §1.2).
    """
    trace = r[0][0] + r[1][1] + r[2][2]
    if trace >= max(r[0][0], r[1][1], r[2][2]):
        q = (r[2][1] - r[1][2], r[0][2] - r[2][0], r[1][0] - r[0][1], 1.0 + trace)
    elif r[0][0] >= max(r[1][1], r[2][2]):
        q = (1.0 + 2.0 * r[0][0] - trace, r[0][1] + r[1][0], r[0][2] + r[2][0], r[2][1] - r[1][2])
    elif r[1][1] >= r[2][2]:
        q = (r[0][1] + r[1][0], 1.0 + 2.0 * r[1][1] - trace, r[1][2] + r[2][1], r[0][2] - r[2][0])
    else:
        q = (r[0][2] + r[2][0], r[1][2] + r[2][1], 1.0 + 2.0 * r[2][2] - trace, r[1][0] - r[0][1])
    k = (1.0 if q[3] >= 0.0 else -1.0) / math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    return k * q[0], k * q[1], k * q[2], k * q[3]


@inline
def rotation_of(q: Quaternion) -> Mat3:
    """The rotation of a quaternion of any length but zero. q and −q give the same."""
    x, y, z, w = q
    k = 2.0 / (x * x + y * y + z * z + w * w)
    return (
        (1.0 - k * (y * y + z * z), k * (x * y - z * w), k * (x * z + y * w)),
        (k * (x * y + z * w), 1.0 - k * (x * x + z * z), k * (y * z - x * w)),
        (k * (x * z - y * w), k * (y * z + x * w), 1.0 - k * (x * x + y * y)),
    )


@inline
def rotation_error(goal: Mat3, actual: Mat3) -> Vec3:
    """The axis times the angle (0 to π) that turns `actual` into `goal`, in their common frame."""
    x, y, z, w = quaternion_of(times_transpose(goal, actual))
    sine = norm((x, y, z))
    return scale(2.0 if sine < 1e-9 else 2.0 * math.atan2(sine, w) / sine, (x, y, z))


def about(axis: ArrayLike, angle: float) -> Array:
    """The rotation by an angle about a unit axis."""
    x, y, z = np.asarray(axis, dtype=float) * math.sin(angle / 2)
    return np.array(rotation_of((x, y, z, math.cos(angle / 2))))


def from_rpy(roll: float, pitch: float, yaw: float) -> Array:
    """The rotation about the fixed x, then y, then z axis, as in a URDF."""
    return about((0, 0, 1), yaw) @ about((0, 1, 0), pitch) @ about((1, 0, 0), roll)


def transform(rotation: ArrayLike | None = None, position: ArrayLike = (0, 0, 0)) -> Array:
    """The 4×4 homogeneous transform."""
    result = np.eye(4)
    if rotation is not None:
        result[:3, :3] = rotation
    result[:3, 3] = position
    return result
