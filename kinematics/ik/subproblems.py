"""The geometric subproblems into which closed-form inverse kinematics decomposes.

A joint's motion is stored as (cosine, sine, travel), so that no angle is computed until the end.
"""

import math

from ...core.jit.compile import inline
from ...core.vec3 import Vec3, add, cross, dot, scale, sub

Line = tuple[Vec3, Vec3]  # a joint's axis: its unit direction, and a point on it
Motion = Vec3
Wave = Vec3  # the sinusoid a cos θ + b sin θ + c

STILL: Motion = (1.0, 0.0, 0.0)
NOISE = 1e-7  # the rounding error of a double root


@inline
def turned(direction: Vec3, motion: Motion, v: Vec3) -> Vec3:
    along = scale(dot(direction, v) * (1.0 - motion[0]), direction)
    return add(add(scale(motion[0], v), scale(motion[1], cross(direction, v))), along)


@inline
def moved(axis: Line, motion: Motion, point: Vec3) -> Vec3:
    return add(add(axis[1], scale(motion[2], axis[0])), turned(axis[0], motion, sub(point, axis[1])))


@inline
def backward(axis: Line) -> Line:
    """The reversed axis, about which a motion is its own inverse about `axis`."""
    return scale(-1.0, axis[0]), axis[1]


@inline
def value(wave: Wave, motion: Motion) -> float:
    return wave[0] * motion[0] + wave[1] * motion[1] + wave[2]


@inline
def component(direction: Vec3, v: Vec3, onto: Vec3) -> Wave:
    """onto · v, as v turns about `direction`."""
    along = dot(direction, v) * dot(direction, onto)
    return dot(onto, v) - along, dot(onto, cross(direction, v)), along


@inline
def height(axis: Line, point: Vec3, pivot: Line) -> Wave:
    """How far a point lies along the pivot's axis, as it turns about `axis`."""
    a, b, c = component(axis[0], sub(point, axis[1]), pivot[0])
    return a, b, c + dot(sub(axis[1], pivot[1]), pivot[0])


@inline
def spread(axis: Line, point: Vec3, centre: Vec3) -> Wave:
    """Half the squared distance of a point from `centre`, as it turns about `axis`."""
    arm = sub(point, axis[1])
    offset = sub(axis[1], centre)
    a, b, c = component(axis[0], arm, offset)
    return a, b, c + 0.5 * (dot(arm, arm) + dot(offset, offset))


@inline
def margin(wave: Wave, level: float) -> float:
    """How far the sinusoid extends past `level`. Negative if it never reaches it."""
    return math.sqrt(wave[0] * wave[0] + wave[1] * wave[1]) - abs(level - wave[2])


@inline
def crossing(wave: Wave, level: float, side: float, blur: float) -> Motion:
    """The rotation at which the sinusoid equals `level`, or comes closest. `side` (±1) picks one of the two.

    If the sinusoid is known only to within `blur`, the two are kept apart, so that refinement can take each
    to its own root.
    """
    a, b, c = wave[0], wave[1], level - wave[2]
    size = a * a + b * b
    if size < 1e-24:
        return STILL
    root = side * math.sqrt(max(size - c * c, blur * math.sqrt(size)))
    k = 1.0 / math.sqrt(size * (c * c + root * root))
    return k * (a * c - b * root), k * (b * c + a * root), 0.0


@inline
def turn_between(direction: Vec3, start: Vec3, end: Vec3) -> Motion:
    """The rotation about `direction` that aligns `start` with `end`; zero if either lies along the axis."""
    u, v = cross(direction, start), cross(direction, end)
    if min(dot(u, u), dot(v, v)) < NOISE * NOISE:
        return STILL
    cosine, sine = dot(u, v), dot(direction, cross(u, v))
    k = 1.0 / math.sqrt(cosine * cosine + sine * sine)
    return k * cosine, k * sine, 0.0


@inline
def perpendicular(direction: Vec3) -> Vec3:
    """A vector perpendicular to a unit direction, at least 0.7 long."""
    return cross(direction, (1.0, 0.0, 0.0) if abs(direction[0]) < 0.7 else (0.0, 1.0, 0.0))


@inline
def joint_value(motion: Motion, reach: float) -> float:
    """The joint position in rad, or in m for a motion whose travel is in units of `reach`."""
    return math.atan2(motion[1], motion[0]) + reach * motion[2]
