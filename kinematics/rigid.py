"""Rigid transforms: building, applying and validating them."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import checked, checked_rows
from ..core.errors import InputError
from ..core.jit.compile import inline, kernel
from ..core.records import Array
from ..core.vec3 import Mat3, cross, dot, mat, norm, store, store_matrix, sub
from .chain import Frame
from .rotations import quaternion_of, rotation_of
from .rotations import transform as unchecked_transform

_ROUNDING = 1e-3  # wide enough for entries printed to four decimals


def transform(rotation: ArrayLike | None = None, position: ArrayLike = (0, 0, 0)) -> Array:
    """The 4×4 homogeneous transform that rotates and then translates.

    Args:
        rotation: 3×3. The default is the identity.
        position: The translation, shape (3,), in m.

    Raises:
        InputError: `rotation` is not a 3×3 rotation matrix.
    """
    rotation = None if rotation is None else checked_rotation("rotation", rotation)
    return unchecked_transform(rotation, checked("position", position, 3))


def inverse_transform(a_from_b: ArrayLike) -> Array:
    """The inverse b_from_a of a 4×4 rigid transform, computed by transposing its rotation.

    Raises:
        InputError: The matrix is not a rigid transform.
    """
    a_from_b = checked_transform("transform", a_from_b)
    rotation = a_from_b[:3, :3].T
    return unchecked_transform(rotation, -rotation @ a_from_b[:3, 3])


def transform_points(a_from_b: ArrayLike, points: ArrayLike) -> Array:
    """Express in frame a points that are given in frame b.

    Args:
        a_from_b: The pose of frame b in frame a, 4×4.
        points: Shape (3,) or (N, 3), in m.

    Returns:
        The points in frame a, in the same shape.

    Raises:
        InputError: The matrix is not a rigid transform, or the points have the wrong shape.
    """
    a_from_b = checked_transform("transform", a_from_b)
    return checked_rows("points", points, 3) @ a_from_b[:3, :3].T + a_from_b[:3, 3]


def checked_rotation(name: str, value: ArrayLike) -> Array:
    rotation = checked(name, value, 3, 3)
    _require_rotation(name, rotation.tolist())
    return rotation


def checked_transform(name: str, value: ArrayLike) -> Array:
    matrix = checked(name, value, 4, 4)
    if not _has_valid_last_row(matrix):
        raise InputError(f"{name} must end in the row [0, 0, 0, 1], not {matrix[3]}. Is it transposed?")
    _require_rotation(name, matrix[:3, :3].tolist())
    return matrix


@kernel
def admit_transform(matrix: Array, frame: Frame) -> bool:
    """Copy a caller's 4×4 matrix to `frame`, re-orthonormalised. False where `checked_transform` raises."""
    origin = (matrix[0, 3], matrix[1, 3], matrix[2, 3])
    finite = np.isfinite(origin[0]) and np.isfinite(origin[1]) and np.isfinite(origin[2])
    if not (finite and _has_valid_last_row(matrix) and _orthonormality_error(mat(matrix)) < _ROUNDING):
        return False
    store_matrix(rotation_of(quaternion_of(mat(matrix))), frame.rotation)
    store(origin, frame.origin)
    return True


@inline
def _has_valid_last_row(matrix: Array) -> bool:
    return abs(matrix[3, 0]) + abs(matrix[3, 1]) + abs(matrix[3, 2]) + abs(matrix[3, 3] - 1.0) < 1e-9


@inline
def _orthonormality_error(rows: Mat3) -> float:
    x, y, z = rows
    return abs(dot(x, x) - 1.0) + abs(dot(y, y) - 1.0) + abs(dot(x, y)) + norm(sub(cross(x, y), z))


def _require_rotation(name: str, rows: Mat3) -> None:
    # Stricter than the kernel, whose rounding differs, so this never passes what the kernel refuses.
    if not (off := _orthonormality_error(rows)) < 0.999 * _ROUNDING:
        mirrors = dot(cross(rows[0], rows[1]), rows[2]) < 0
        fault = "it mirrors" if mirrors else f"its axes are {off:.2g} from unit and perpendicular"
        raise InputError(f"{name} does not hold a rotation: {fault}")
