"""Conversions between a rotation matrix and the other ways to write an orientation (Khatib §1.3).

A sequence such as "ZYX", in capitals, names Euler angles, which turn about the moving axes. In small letters,
such as "xyz", it names angles about the fixed axes. Angles stand in the sequence's order.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import checked
from ..core.errors import InputError
from ..core.records import Array
from .rigid import checked_rotation
from .rotations import about, quaternion_of, rotation_of

_EULER = tuple(a + b + c for a in "XYZ" for b in "XYZ" for c in "XYZ" if a != b != c)
SEQUENCES = _EULER + tuple(sequence.lower() for sequence in _EULER)
_UNIT = np.eye(3)


def quaternion_from_rotation(rotation: ArrayLike) -> Array:
    """x, y, z, w (the Euler parameters), with w ≥ 0."""
    return np.array(quaternion_of(checked_rotation("rotation", rotation).tolist()))


def rotation_from_quaternion(quat_xyzw: ArrayLike) -> Array:
    """The quaternion's length must be within 1% of 1."""
    quaternion = checked("quat_xyzw", quat_xyzw, 4).tolist()
    if abs((length := math.hypot(*quaternion)) - 1) > 0.01:
        raise InputError(f"quat_xyzw has the length {length:.4g}, not 1")
    return np.array(rotation_of(quaternion))


def axis_angle_from_rotation(rotation: ArrayLike) -> tuple[Array, float]:
    """The unit axis, and the angle from 0 to π. With no turn the axis is z."""
    *vector, w = quaternion_from_rotation(rotation)
    sine = math.hypot(*vector)
    return np.array(vector) / sine if sine else _UNIT[2].copy(), 2 * math.atan2(sine, w)


def rotation_from_axis_angle(axis: ArrayLike, angle: float) -> Array:
    """The axis may have any length but zero."""
    axis = checked("axis", axis, 3)
    if not (length := math.hypot(*axis)):
        raise InputError("axis has no length")
    return about(axis / length, float(checked("angle", angle)))


def vector_from_rotation(rotation: ArrayLike) -> Array:
    """The rotation vector: the axis times the angle."""
    axis, angle = axis_angle_from_rotation(rotation)
    return angle * axis


def rotation_from_vector(vector: ArrayLike) -> Array:
    vector = checked("vector", vector, 3)
    return rotation_from_axis_angle(vector, math.hypot(*vector)) if vector.any() else np.eye(3)


def rotation_from_angles(sequence: str, angles: ArrayLike) -> Array:
    """The rotation of three Euler angles ("ZYX") or fixed angles ("xyz")."""
    rotation = np.eye(3)
    for axis, angle in zip(sequence_axes(sequence), checked("angles", angles, 3), strict=True):
        turn = about(_UNIT[axis], angle)
        rotation = rotation @ turn if sequence.isupper() else turn @ rotation
    return rotation


def angles_from_rotation(sequence: str, rotation: ArrayLike) -> Array:
    """The first and third angle lie within ±π. The second lies within ±π/2, or from 0 to π where the
    sequence repeats an axis. At gimbal lock the third is 0.

    The quaternion gives half the sum and half the difference of the outer angles (Khatib 1.72–1.75), and
    only one of those is lost at the lock, so the angles give back the rotation however near it they are.
    """
    axes = sequence_axes(sequence)
    order = 1 if sequence.isupper() else -1
    i, j, last = axes[::order]
    k = 3 - i - j
    parity = 1 if (j - i) % 3 == 1 else -1
    quaternion = quaternion_from_rotation(rotation)
    w, x, y, z = quaternion[3], quaternion[i], quaternion[j], parity * quaternion[k]
    if last != i:  # a quarter turn about the second axis lays the third on the first
        w, x, y, z = w - y, x - z, y + w, z + x
    middle = 2 * math.atan2(math.hypot(y, z), math.hypot(w, x))
    half_sum = math.atan2(x, w)
    half_difference = math.atan2(z, y)
    if middle < 1e-12:
        half_difference = order * half_sum
    elif middle > math.pi - 1e-12:
        half_sum = order * half_difference
    first = half_sum + half_difference
    third = half_sum - half_difference
    if last != i:
        middle = middle - math.pi / 2
        third = -parity * third
    return np.array([math.remainder(first, math.tau), middle, math.remainder(third, math.tau)][::order]) + 0.0


def sequence_axes(sequence: str) -> list[int]:
    if sequence not in SEQUENCES:
        raise InputError(
            f"{sequence!r} is not a sequence of three axes, such as 'ZYZ' for Euler angles or 'xyz' for fixed"
        )
    return ["xyz".index(letter) for letter in sequence.lower()]
