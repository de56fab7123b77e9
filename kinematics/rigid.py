"""Rigid transforms: the checks that a caller's matrix is one, and what is done with them."""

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
    """The 4×4 homogeneous transform that turns and then moves."""
    rotation = None if rotation is None else checked_rotation("rotation", rotation)
    return unchecked_transform(rotation, checked("position", position, 3))


def inverse_transform(a_from_b: ArrayLike) -> Array:
    """b_from_a, by transposing the rotation."""
    a_from_b = checked_transform("transform", a_from_b)
    rotation = a_from_b[:3, :3].T
    return unchecked_transform(rotation, -rotation @ a_from_b[:3, 3])


def transform_points(a_from_b: ArrayLike, points: ArrayLike) -> Array:
    """A point, or N×3 of them, given in frame b, as seen from frame a."""
    a_from_b = checked_transform("transform", a_from_b)
    return checked_rows("points", points, 3) @ a_from_b[:3, :3].T + a_from_b[:3, 3]


def checked_rotation(name: str, value: ArrayLike) -> Array:
    rotation = checked(name, value, 3, 3)
    _require_rotation(name, rotation.tolist())
    return rotation


def checked_transform(name: str, value: ArrayLike) -> Array:
    matrix = checked(name, value, 4, 4)
    if not _ends_right(matrix):
        raise InputError(f"{name} must end in the row [0, 0, 0, 1], not {matrix[3]}. Is it transposed?")
    _require_rotation(name, matrix[:3, :3].tolist())
    return matrix


@kernel
def admit_transform(matrix: Array, frame: Frame) -> bool:
    """Copy a caller's 4×4 matrix, with its rounding taken out. False where `checked_transform` raises."""
    origin = (matrix[0, 3], matrix[1, 3], matrix[2, 3])
    finite = np.isfinite(origin[0]) and np.isfinite(origin[1]) and np.isfinite(origin[2])
    if not (finite and _ends_right(matrix) and _defect(mat(matrix)) < _ROUNDING):
        return False
    store_matrix(rotation_of(quaternion_of(mat(matrix))), frame.rotation)
    store(origin, frame.origin)
    return True


@inline
def _ends_right(matrix: Array) -> bool:
    return abs(matrix[3, 0]) + abs(matrix[3, 1]) + abs(matrix[3, 2]) + abs(matrix[3, 3] - 1.0) < 1e-9


@inline
def _defect(rows: Mat3) -> float:
    x, y, z = rows
    return abs(dot(x, x) - 1.0) + abs(dot(y, y) - 1.0) + abs(dot(x, y)) + norm(sub(cross(x, y), z))


def _require_rotation(name: str, rows: Mat3) -> None:
    if not (off := _defect(rows)) < 0.999 * _ROUNDING:  # never passes what the kernel, rounding, refuses
        mirrors = dot(cross(rows[0], rows[1]), rows[2]) < 0
        fault = "it mirrors" if mirrors else f"its axes are {off:.2g} from unit and perpendicular"
        raise InputError(f"{name} does not hold a rotation: {fault}")
