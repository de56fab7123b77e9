"""Closed-form inverse kinematics of six joints, of which three consecutive axes intersect or are parallel.

With the axes as they lie at q = 0, the tool's displacement is g = e₁ e₂ … e₆, where each e is one joint's
motion. This loop equation can be rotated: the last axis, transformed by g, can come first. So the joints are
relabelled a to f, with the three special axes always d, e and f. Intersecting axes leave a point fixed, and
parallel axes a plane; call it X. Then e_c X = e_b⁻¹ e_a⁻¹ g X. Two measures of X that are invariant under
rotation about b give two equations in a and c alone. Lengths are in units of the arm's reach.
"""

import math
from typing import Annotated

from ...core.jit.compile import inline, kernel
from ...core.records import Array, Many, Record, Triple
from ...core.vec3 import Mat3, Vec3, add, apply, cross, dot, mat, norm, scale, sub, times_transpose, vec
from ..chain import Frame
from .pairs import SLACK, Pairs, Waves, keep, solvable, solve_pair
from .subproblems import (
    Line,
    Motion,
    backward,
    component,
    crossing,
    height,
    joint_value,
    margin,
    moved,
    perpendicular,
    spread,
    turn_between,
    turned,
    value,
)

Displacement = tuple[Mat3, Vec3]
Three = tuple[Line, Line, Line]


class JointAxis(Record):
    direction: Triple
    # on the axis. For three intersecting axes, and the Stanford arm's first two, the intersection.
    point: Triple


class SixAxes(Record):
    axis: Annotated[Many[JointAxis], 6]
    home: Frame  # the tool at q = 0
    reach: float
    special: int  # the first of the three special joints
    parallel: bool
    slides: bool  # the third joint is prismatic, as in the Stanford arm
    misfit: float  # how far the three axes are from meeting, or from parallel
    pairs: Pairs


@inline
def _displaced(g: Displacement, point: Vec3) -> Vec3:
    return add(apply(g[0], point), g[1])


@kernel
def _line(arm: SixAxes, g: Displacement, place: int) -> Line:
    """Axis a, b, … or f."""
    joint = (arm.special + 3 + place) % 6
    direction = vec(arm.axis[joint].direction)
    point = vec(arm.axis[joint].point)
    return (apply(g[0], direction), _displaced(g, point)) if joint > arm.special + 2 else (direction, point)


@kernel
def _measures(parallel: bool, axis: Line, x: Line, pivot: Line) -> Waves:
    """Two measures of X, as functions of its rotation about `axis`.

    For a plane: its tilt to the pivot's axis, and its distance from the pivot's point. For a point: its
    height along that axis, and its distance.
    """
    normal, point = x
    if not parallel:
        return height(axis, point, pivot), spread(axis, point, pivot[1])
    a, b, c = component(axis[0], normal, sub(axis[1], pivot[1]))
    return component(axis[0], normal, pivot[0]), (a, b, c + dot(normal, sub(point, axis[1])))


@kernel
def _extend(left: Waves, b: Line, c: Line, centre: Vec3, pairs: Pairs) -> None:
    """For the Stanford arm: the shoulder-to-wrist distance gives joint 3, and the wrist's height joint 1."""
    offset = sub(centre, b[1])
    middle = -dot(offset, c[0])
    square = middle * middle - dot(offset, offset) + 2.0 * left[1][2]
    if solvable(pairs, square):
        for boom_side in (1.0, -1.0):
            travel = middle + boom_side * math.sqrt(max(square, pairs.blur))
            level = dot(b[0], add(offset, scale(travel, c[0])))
            if solvable(pairs, margin(left[0], level)):
                for side in (1.0, -1.0):
                    keep(pairs, 0, crossing(left[0], level, side, pairs.blur), (1.0, 0.0, travel))


@kernel
def _middle_turn(arm: SixAxes, b: Line, x: Line, wanted: Line, tip: Vec3, reach: Vec3) -> Motion:
    """The turn about b that takes X to where it is wanted."""
    if not arm.parallel:
        return turn_between(b[0], sub(x[1], b[1]), sub(wanted[1], b[1]))
    turn = turn_between(b[0], x[0], wanted[0])
    if norm(cross(b[0], wanted[0])) < SLACK + 30.0 * arm.pairs.blur:
        # Four axes are parallel, as when a UR's wrist is straight. Any angle that keeps the tip in reach will
        # do.
        arm.pairs.rough = arm.pairs.doubtful = True
        distance = spread(b, x[1], tip)
        if margin(reach, value(distance, turn)) < -SLACK:
            return crossing(distance, reach[2], 1.0, 0.0)
    return turn


@kernel
def _undone(axes: Three, motions: tuple[Motion, Motion, Motion], point: Vec3, v: Vec3) -> tuple[Vec3, Vec3]:
    """Apply the inverse of three joints' motions to a point and a vector."""
    for k in range(3):
        axis = backward(axes[k])
        point = moved(axis, motions[k], point)
        v = turned(axis[0], motions[k], v)
    return point, v


@kernel
def solve_six(arm: SixAxes, goal: Frame, out: Array) -> int:
    """Write up to eight solutions to `out`, and return their number.

    If `arm.pairs.rough` is set, they are only approximate, or include duplicates.
    """
    rotation = times_transpose(mat(goal.rotation), mat(arm.home.rotation))
    pairs = arm.pairs
    g = rotation, scale(1.0 / arm.reach, sub(vec(goal.origin), apply(rotation, vec(arm.home.origin))))
    a, b, c = _line(arm, g, 0), _line(arm, g, 1), _line(arm, g, 2)
    d = _line(arm, g, 3)
    e = _line(arm, g, 4)
    f = _line(arm, g, 5)
    pairs.count = 0
    pairs.blur = 4.0 * arm.misfit
    pairs.rough = arm.misfit > 0.0
    pairs.doubtful = False

    wanted = (apply(rotation, d[0]), _displaced(g, d[1]))
    back = backward(a)
    left = _measures(arm.parallel, back, wanted, b)
    if arm.slides:
        _extend(left, b, c, d[1], pairs)
    else:
        solve_pair(left, _measures(arm.parallel, c, d, b), pairs)

    # Joints d and e must move a point on the last axis to its goal. Then f aligns a vector normal to that
    # axis.
    tip = add(f[1], f[0])
    across = perpendicular(f[0])
    goal_tip = _displaced(g, tip)
    goal_across = apply(rotation, across)
    bend = spread(e, tip, d[1]) if arm.parallel else height(e, tip, d)
    count = 0
    for k in range(pairs.count):
        first = vec(pairs.motion[k, 0])
        third = vec(pairs.motion[k, 1])
        x = turned(c[0], third, d[0]), moved(c, third, d[1])
        there = turned(back[0], first, wanted[0]), moved(back, first, wanted[1])
        second = _middle_turn(arm, b, x, there, moved(back, first, goal_tip), bend)
        target, facing = _undone((a, b, c), (first, second, third), goal_tip, goal_across)
        target = sub(target, d[1])
        level = 0.5 * dot(target, target) if arm.parallel else dot(target, d[0])
        if not solvable(pairs, margin(bend, level)):
            continue
        reach = arm.reach
        leading = joint_value(first, reach), joint_value(second, reach), joint_value(third, reach)
        for side in (1.0, -1.0):
            fifth = crossing(bend, level, side, pairs.blur)
            fourth = turn_between(d[0], sub(moved(e, fifth, tip), d[1]), target)
            rest = turned(scale(-1.0, e[0]), fifth, turned(scale(-1.0, d[0]), fourth, facing))
            sixth = turn_between(f[0], across, rest)
            trailing = joint_value(fourth, reach), joint_value(fifth, reach), joint_value(sixth, reach)
            for place in range(3):
                out[count, (arm.special + 3 + place) % 6] = leading[place]
                out[count, arm.special + place] = trailing[place]
            count += 1
    return count
