"""Closed-form inverse kinematics of planar, SCARA and RPP arms. The solutions still need refinement."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...core.records import Array
from ...core.vec3 import Vec3, add, apply, cross, dot, scale, sub
from .subproblems import (
    STILL,
    Line,
    Motion,
    backward,
    crossing,
    height,
    moved,
    perpendicular,
    spread,
    turn_between,
    turned,
)


def solve_parallel(
    axes: Sequence[Line], slides: Sequence[bool], tool: Vec3, turn: Array, goal: Vec3, blur: float
) -> Iterator[list[Motion]]:
    """Solve two or three revolute joints and at most one prismatic joint, all parallel.

    `turn` is the tool's rotation from its pose at q = 0. `blur` is as in `crossing`.
    """
    shoulder, elbow, *wrist = [i for i, sliding in enumerate(slides) if not sliding]
    (direction, centre) = axes[shoulder]
    rotation = turn.tolist()
    point = axes[wrist[0]][1] if wrist else tool
    target = add(goal, apply(rotation, sub(point, tool)))
    rise = dot(direction, sub(target, point))
    target = sub(sub(target, scale(rise, direction)), centre)
    for side in (1.0, -1.0):
        motions = [
            (1.0, 0.0, rise * dot(direction, axis[0])) if sliding else STILL
            for axis, sliding in zip(axes, slides, strict=True)
        ]
        bend = crossing(spread(axes[elbow], point, centre), dot(target, target) / 2, side, blur)
        swing = turn_between(direction, sub(moved(axes[elbow], bend, point), centre), target)
        motions[shoulder], motions[elbow] = swing, bend
        for last in wrist:
            across = perpendicular(direction)
            rest = turned(backward(axes[shoulder])[0], swing, apply(rotation, across))
            motions[last] = turn_between(axes[last][0], across, turned(backward(axes[elbow])[0], bend, rest))
        yield motions


def solve_rpp(axes: Sequence[Line], tool: Vec3, goal: Vec3) -> Iterator[list[Motion]]:
    """The two prismatic joints move the tool in a plane, which the first joint must rotate onto the goal."""
    back = backward(axes[0])
    slides = np.array([axes[1][0], axes[2][0]])
    for side in (1.0, -1.0):
        swing = crossing(height(back, goal, (cross(axes[1][0], axes[2][0]), tool)), 0.0, side, 0.0)
        travels = np.linalg.lstsq(slides.T, sub(moved(back, swing, goal), tool))[0]
        yield [swing, *((1.0, 0.0, float(travel)) for travel in travels)]
