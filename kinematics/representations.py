"""A pose as a list of coordinates, and how fast those change (Khatib §3.3).

Positions: "cartesian"; "cylindrical" (ρ, azimuth, z); "spherical" (r, azimuth, angle from the z axis).
Orientations: a sequence such as "ZYZ" or "xyz"; "quaternion" (x, y, z, w); "axis_angle" (the axis, then the
angle); "vector" (their product); "cosines" (the matrix's three columns).
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import checked
from ..core.errors import InputError, Refused
from ..core.records import Array
from .chain import Chain
from .forward import jacobian, pose
from .orientation import (
    SEQUENCES,
    angles_from_rotation,
    axis_angle_from_rotation,
    quaternion_from_rotation,
    sequence_axes,
    vector_from_rotation,
)
from .rigid import checked_rotation, checked_transform
from .rotations import about

_SINGULAR = 1e-9


def cylindrical_from_position(position: ArrayLike) -> Array:
    """Convert a position x, y, z in m to cylindrical coordinates.

    Returns:
        ρ in m, the azimuth from x toward y within ±π rad, and z in m.
    """
    x, y, z = checked("position", position, 3)
    return np.array([math.hypot(x, y), math.atan2(y, x), z])


def position_from_cylindrical(cylindrical: ArrayLike) -> Array:
    """Convert cylindrical coordinates (ρ in m, azimuth in rad, z in m) to a position x, y, z in m."""
    rho, azimuth, z = checked("cylindrical", cylindrical, 3)
    return np.array([rho * math.cos(azimuth), rho * math.sin(azimuth), z])


def spherical_from_position(position: ArrayLike) -> Array:
    """Convert a position x, y, z in m to spherical coordinates.

    Returns:
        r in m, the azimuth from x toward y within ±π rad, and the angle from the z axis, 0 to π rad.
    """
    rho, azimuth, z = cylindrical_from_position(position)
    return np.array([math.hypot(rho, z), azimuth, math.atan2(rho, z)])


def position_from_spherical(spherical: ArrayLike) -> Array:
    """Convert spherical coordinates (r in m, azimuth and angle from z in rad) to a position x, y, z in m."""
    r, azimuth, polar = checked("spherical", spherical, 3)
    return position_from_cylindrical([r * math.sin(polar), azimuth, r * math.cos(polar)])


def pose_coordinates(
    base_from_tool: ArrayLike, position: str = "cartesian", orientation: str = "quaternion"
) -> Array:
    """The coordinates of a pose in the chosen representations.

    Args:
        base_from_tool: The pose, 4×4.
        position: "cartesian", "cylindrical" or "spherical".
        orientation: "quaternion" (x, y, z, w), "axis_angle" (the axis, then the angle), "vector" (their
            product), "cosines" (the matrix's three columns), or one of `SEQUENCES`.

    Returns:
        Shape (3 + k,): the position's coordinates, then the orientation's k = 3, 4 or 9. Lengths are in m and
        angles in rad.

    Raises:
        InputError: The pose is not a rigid transform, or a representation is unknown.
    """
    matrix = checked_transform("pose", base_from_tool)
    return np.r_[_of_position(position, matrix[:3, 3]), _of_rotation(orientation, matrix[:3, :3])]


def position_rate_map(representation: str, position: ArrayLike) -> Array:
    """E_p, which maps a linear velocity to the rates of the position coordinates (Khatib §3.3).

    Args:
        representation: "cartesian", "cylindrical" or "spherical".
        position: The Cartesian position, shape (3,), in m, in the same axes as the velocity.

    Returns:
        Shape (3, 3).

    Raises:
        Refused: `singular`, for cylindrical or spherical coordinates on the z axis.
    """
    position = checked("position", position, 3)
    r, azimuth, polar = _of_position(representation, position)
    if representation == "cartesian":
        return np.eye(3)
    rho = math.hypot(*position[:2])
    _require_regular(rho, "the azimuth has no rate on the z axis")
    outward, around, up = about((0, 0, 1), azimuth).T
    if representation == "cylindrical":
        return np.array([outward, around / rho, up])
    return np.array([position / r, around / rho, (math.cos(polar) * outward - math.sin(polar) * up) / r])


def orientation_rate_map(representation: str, rotation: ArrayLike) -> Array:
    """E_r, which maps an angular velocity in base axes to the orientation coordinates' rates (Khatib §3.3).

    Args:
        representation: An `orientation` of `pose_coordinates`.
        rotation: The orientation in the base frame, 3×3.

    Returns:
        Shape (k, 3), for k coordinates.

    Raises:
        Refused: `singular`, for three angles at gimbal lock, or for "axis_angle" at an angle of 0.
    """
    x = _of_rotation(representation, rotation)
    if representation == "cosines":
        return np.vstack([-_skew(column) for column in x.reshape(3, 3)])
    if representation == "quaternion":
        return np.vstack([x[3] * np.eye(3) - _skew(x[:3]), -x[:3]]) / 2
    if representation in SEQUENCES:
        axes = _turning_axes(representation, x)
        _require_regular(abs(np.linalg.det(axes)), f"{representation} angles have no rates at gimbal lock")
        return np.linalg.inv(axes).astype(np.float64)
    axis, angle = axis_angle_from_rotation(rotation)
    along = np.outer(axis, axis)
    across = np.eye(3) - np.outer(axis, axis)
    if representation == "vector":
        return along + across * math.cos(angle / 2) / np.sinc(angle / math.tau) - _skew(x) / 2
    _require_regular(angle, "the axis has no rate where the angle is 0")
    return np.vstack([(across / math.tan(angle / 2) - _skew(axis)) / 2, axis])


def representation_jacobian(
    chain: Chain, q: ArrayLike, position: str = "cartesian", orientation: str = "quaternion"
) -> Array:
    """The analytic Jacobian E J: the derivative of the tool's `pose_coordinates` by q (Khatib §3.3).

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.
        position, orientation: The representations, as in `pose_coordinates`.

    Returns:
        Shape (3 + k, n): the position rows, then the k orientation rows.

    Raises:
        Refused: `singular`, where `position_rate_map` or `orientation_rate_map` is.
    """
    q = checked("q", q, chain.n)
    tool = pose(chain, q)
    basic = jacobian(chain, q)
    linear = position_rate_map(position, tool[:3, 3]) @ basic[:3]
    return np.vstack([linear, orientation_rate_map(orientation, tool[:3, :3]) @ basic[3:]])


def _of_position(representation: str, position: Array) -> Array:
    match representation:
        case "cartesian":
            return position
        case "cylindrical":
            return cylindrical_from_position(position)
        case "spherical":
            return spherical_from_position(position)
    raise InputError(f"a position is 'cartesian', 'cylindrical' or 'spherical', not {representation!r}")


def _of_rotation(representation: str, rotation: ArrayLike) -> Array:
    match representation:
        case "quaternion":
            return quaternion_from_rotation(rotation)
        case "axis_angle":
            return np.append(*axis_angle_from_rotation(rotation))
        case "vector":
            return vector_from_rotation(rotation)
        case "cosines":
            return checked_rotation("rotation", rotation).T.ravel()
    if representation in SEQUENCES:
        return angles_from_rotation(representation, rotation)
    raise InputError(
        "an orientation is 'quaternion', 'axis_angle', 'vector', 'cosines', or a sequence such as 'ZYZ' or "
        f"'xyz', not {representation!r}"
    )


def _turning_axes(sequence: str, angles: Array) -> Array:
    """As columns, in base axes: the angular velocity that each angle gives at unit rate."""
    units = np.eye(3)[sequence_axes(sequence)]
    rotation = np.eye(3)
    axes = np.empty((3, 3))
    for k in (0, 1, 2) if sequence.isupper() else (2, 1, 0):
        axes[:, k] = rotation @ units[k]
        rotation = rotation @ about(units[k], angles[k])
    return axes


def _skew(v: Array) -> Array:
    """The skew-symmetric matrix of the cross product v × ·."""
    return np.cross(np.eye(3), v)


def _require_regular(size: float, message: str) -> None:
    if size < _SINGULAR:
        raise Refused("singular", message)
