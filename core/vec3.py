"""3-vectors and 3×3 matrices for kernels. They are tuples, which the compiler keeps in registers."""

import math

from .jit.compile import inline
from .records import Array

Vec3 = tuple[float, float, float]
Mat3 = tuple[Vec3, Vec3, Vec3]  # by rows

ZERO: Vec3 = (0.0, 0.0, 0.0)
ZERO_MATRIX: Mat3 = (ZERO, ZERO, ZERO)
IDENTITY: Mat3 = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@inline
def vec(a: Array) -> Vec3:
    """The first three entries of an array, as a tuple."""
    return a[0], a[1], a[2]


@inline
def mat(a: Array) -> Mat3:
    """The leading 3×3 block of an array, as a tuple of rows."""
    return (a[0, 0], a[0, 1], a[0, 2]), (a[1, 0], a[1, 1], a[1, 2]), (a[2, 0], a[2, 1], a[2, 2])


@inline
def symmetric(m: Mat3) -> Mat3:
    """Mirror the lower triangle. The compiler then drops all the work on the upper one."""
    return (m[0][0], m[1][0], m[2][0]), (m[1][0], m[1][1], m[2][1]), m[2]


@inline
def store(v: Vec3, out: Array) -> None:
    """out[:3] = v"""
    out[0], out[1], out[2] = v


@inline
def store_matrix(m: Mat3, out: Array) -> None:
    """out[:3, :3] = m"""
    out[0, 0], out[0, 1], out[0, 2] = m[0]
    out[1, 0], out[1, 1], out[1, 2] = m[1]
    out[2, 0], out[2, 1], out[2, 2] = m[2]


@inline
def store_spatial(linear: Vec3, angular: Vec3, out: Array) -> None:
    """out[:3] = linear, and out[3:6] = angular"""
    out[0], out[1], out[2] = linear
    out[3], out[4], out[5] = angular


@inline
def add(a: Vec3, b: Vec3) -> Vec3:
    """a + b"""
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def sub(a: Vec3, b: Vec3) -> Vec3:
    """a − b"""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scale(k: float, a: Vec3) -> Vec3:
    """k a"""
    return k * a[0], k * a[1], k * a[2]


@inline
def dot(a: Vec3, b: Vec3) -> float:
    """a · b"""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vec3, b: Vec3) -> Vec3:
    """a × b"""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def norm(a: Vec3) -> float:
    """The Euclidean length of a."""
    return math.sqrt(dot(a, a))


@inline
def apply(m: Mat3, v: Vec3) -> Vec3:
    """m v"""
    return dot(m[0], v), dot(m[1], v), dot(m[2], v)


@inline
def transpose(m: Mat3) -> Mat3:
    """mᵀ"""
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@inline
def times_transpose(a: Mat3, b: Mat3) -> Mat3:
    """a bᵀ"""
    return apply(b, a[0]), apply(b, a[1]), apply(b, a[2])


@inline
def times(a: Mat3, b: Mat3) -> Mat3:
    """a b"""
    return times_transpose(a, transpose(b))


@inline
def add_matrices(a: Mat3, b: Mat3) -> Mat3:
    """a + b"""
    return add(a[0], b[0]), add(a[1], b[1]), add(a[2], b[2])
