"""Conversions between a rotation matrix and other representations of orientation (Khatib §1.3).

An upper-case sequence such as "ZYX" names Euler angles, about the moving axes. A lower-case one such as "xyz"
names angles about the fixed axes. Angles are listed in the order of the sequence.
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
    """The unit quaternion (Euler parameters) of a 3×3 rotation matrix.

    Returns:
        x, y, z, w, with w ≥ 0.

    Raises:
        InputError: `rotation` is not a 3×3 rotation matrix.
    """
    return np.array(quaternion_of(checked_rotation("rotation", rotation).tolist()))


def rotation_from_quaternion(quat_xyzw: ArrayLike) -> Array:
    """The 3×3 rotation matrix of a quaternion x, y, z, w, which is normalised first.

    Raises:
        InputError: The quaternion's length is not within 1% of 1.
    """
    quaternion = checked("quat_xyzw", quat_xyzw, 4).tolist()
    if abs((length := math.hypot(*quaternion)) - 1) > 0.01:
        raise InputError(f"quat_xyzw has the length {length:.4g}, not 1")
    return np.array(rotation_of(quaternion))


def axis_angle_from_rotation(rotation: ArrayLike) -> tuple[Array, float]:
    """The axis and angle of a 3×3 rotation matrix.

    Returns:
        The unit axis, shape (3,), and the angle from 0 to π rad. For the identity, the axis is z.

    Raises:
        InputError: `rotation` is not a 3×3 rotation matrix.
    """
    *vector, w = quaternion_from_rotation(rotation)
    sine = math.hypot(*vector)
    return np.array(vector) / sine if sine else _UNIT[2].copy(), 2 * math.atan2(sine, w)


def rotation_from_axis_angle(axis: ArrayLike, angle: float) -> Array:
    """The 3×3 matrix of a right-handed rotation about an axis.

    Args:
        axis: Shape (3,), of any non-zero length.
        angle: In rad.

    Raises:
        InputError: The axis is zero.
    """
    axis = checked("axis", axis, 3)
    if not (length := math.hypot(*axis)):
        raise InputError("axis has no length")
    return about(axis / length, float(checked("angle", angle)))


def vector_from_rotation(rotation: ArrayLike) -> Array:
    """The rotation vector of a 3×3 rotation matrix.

    Returns:
        The unit axis times the angle (0 to π rad), shape (3,).

    Raises:
        InputError: `rotation` is not a 3×3 rotation matrix.
    """
    axis, angle = axis_angle_from_rotation(rotation)
    return angle * axis


def rotation_from_vector(vector: ArrayLike) -> Array:
    """The 3×3 rotation matrix of a rotation vector: the unit axis times the angle in rad, shape (3,)."""
    vector = checked("vector", vector, 3)
    return rotation_from_axis_angle(vector, math.hypot(*vector)) if vector.any() else np.eye(3)


def rotation_from_angles(sequence: str, angles: ArrayLike) -> Array:
    """The 3×3 rotation matrix of three Euler angles or fixed angles.

    Args:
        sequence: One of `SEQUENCES`. Upper case ("ZYX") rotates about the moving axes, and lower case ("xyz")
            about the fixed axes.
        angles: Shape (3,), in rad, in the order of the sequence.

    Raises:
        InputError: The sequence is unknown.
    """
    rotation = np.eye(3)
    for axis, angle in zip(sequence_axes(sequence), checked("angles", angles, 3), strict=True):
        turn = about(_UNIT[axis], angle)
        rotation = rotation @ turn if sequence.isupper() else turn @ rotation
    return rotation


def angles_from_rotation(sequence: str, rotation: ArrayLike) -> Array:
    """The three Euler angles or fixed angles of a rotation matrix.

    The quaternion gives half the sum and half the difference of the outer angles (Khatib 1.72–1.75). Only one
    of those is lost at gimbal lock, so the angles reproduce the rotation however near the lock it is.

    Args:
        sequence: One of `SEQUENCES`, as in `rotation_from_angles`.
        rotation: 3×3.

    Returns:
        Shape (3,), in rad. The first and third angles are within ±π. The second is within ±π/2, or from 0 to
        π if the sequence repeats an axis. At gimbal lock the third is 0.

    Raises:
        InputError: The sequence is unknown, or `rotation` is not a rotation matrix.
    """
    axes = sequence_axes(sequence)
    order = 1 if sequence.isupper() else -1
    i, j, last = axes[::order]
    k = 3 - i - j
    parity = 1 if (j - i) % 3 == 1 else -1
    quaternion = quaternion_from_rotation(rotation)
    w, x, y, z = quaternion[3], quaternion[i], quaternion[j], parity * quaternion[k]
    if last != i:  # a 90° rotation about the second axis aligns the third axis with the first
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
