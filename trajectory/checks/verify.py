"""The check that every plan passes before the servo sees it."""

import numpy as np

from ...core.errors import Refused
from ...core.records import Array
from ..plan import MAX_DURATION, MAX_SEGMENTS, Plan
from ..robot import Robot
from .collisions import check_clear
from .extrema import Peak, find_extrema, torque_extrema

_ROUNDING = 1e-9  # absolute, on positions
SLACK = 1 + 1e-6  # relative, on the other limits, since generated plans run exactly at them
_MAX_JUMP = 1e-6  # the maximum discontinuity in position or velocity at a knot


def check_goal(robot: Robot, start: Array, goal: Array) -> None:
    """Refuse a goal beyond a position limit. A joint that starts beyond one may stay or move inward."""
    lower, upper = allowed_range(robot, start)
    for i in np.flatnonzero((goal < lower) | (goal > upper)):
        joint = robot.chain.joints[i]
        side, limit = ("above", joint.upper) if goal[i] > upper[i] else ("below", joint.lower)
        raise Refused("limit", f"{joint.name}: {goal[i]:.6g} {joint.unit} is {side} its limit of {limit:.6g}")


def allowed_range(robot: Robot, start: Array) -> tuple[Array, Array]:
    return (
        np.minimum(robot.limit("lower"), start) - _ROUNDING,
        np.maximum(robot.limit("upper"), start) + _ROUNDING,
    )


def check_size(duration: float, segments: int) -> None:
    if not duration <= MAX_DURATION:
        raise Refused(
            "too_large", f"the motion would take {duration:.6g} s; the maximum is {MAX_DURATION:g} s"
        )
    if segments > MAX_SEGMENTS:
        raise Refused("too_large", f"the motion has {segments} segments; the maximum is {MAX_SEGMENTS}")


def excess(robot: Robot, plan: Plan) -> float:
    """A cheap score for comparing curves: above 1 if a position, velocity or acceleration limit is broken."""
    if not np.isfinite(plan.coefficients).all():
        return np.inf
    found = find_extrema(plan)
    lower, upper = allowed_range(robot, plan.coefficients[0, :, 0])
    beyond = np.maximum(found.highest.value - upper, found.lowest.value + lower).max()
    fractions = [getattr(found, name).value / robot.limit(name) for name in ("velocity", "acceleration")]
    return float(np.max([np.max(fractions), 1.01 + beyond if beyond > 0 else 0.0]))


def verify(robot: Robot, plan: Plan, slack: float = SLACK) -> None:
    """Refuse a plan that jumps, ends moving, or breaks a limit anywhere along its curve.

    `slack` multiplies the limits of velocity and acceleration.
    """
    check_size(plan.duration, len(plan.knots) - 1)
    if not (np.isfinite(plan.coefficients).all() and np.all(np.diff(plan.knots) >= 0)):
        raise Refused("limit", "the motion is too abrupt to compute. Allow it more time.")
    found = find_extrema(plan)
    lower, upper = allowed_range(robot, plan.coefficients[0, :, 0])
    max_jump = np.full(robot.chain.n, _MAX_JUMP)

    def check(peak: Peak, allowed: Array, template: str, sign: float = 1.0, slack: float = 1.0) -> None:
        if not (within := peak.value <= allowed * slack).all():
            i = int(within.argmin())
            joint = robot.chain.joints[i]
            text = template.format(value=sign * peak.value[i], limit=sign * allowed[i], joint=joint)
            raise Refused("limit", f"{joint.name}: {peak.time[i]:.4g} s into the motion {text}")

    check(
        found.highest, upper, "it would reach {value:.6g} {joint.unit}, above its limit of {joint.upper:.6g}"
    )
    check(
        found.lowest,
        -lower,
        "it would reach {value:.6g} {joint.unit}, below its limit of {joint.lower:.6g}",
        -1,
    )
    above = "its {} would be {{value:.5g}} {}, above its limit of {{limit:.5g}}".format
    for name, unit in (("velocity", "{joint.unit}/s"), ("acceleration", "{joint.unit}/s²")):
        check(getattr(found, name), robot.limit(name), above(name, unit), slack=slack)
    # Torque is checked after the speeds, because the time that this takes grows with the plan's speed.
    torque = torque_extrema(robot, plan)
    check(torque, robot.limit("torque"), above("torque", "{joint.effort_unit}"), slack=SLACK)
    if np.any(torque.value > 0.5 * robot.limit("torque")):  # a stop may end anywhere on the way
        holding = above("torque at rest", "{joint.effort_unit}")
        check(torque_extrema(robot, plan, 0.0), robot.limit("torque"), holding, slack=SLACK)
    check(found.position_step, max_jump, "its position would jump by {value:.3g} {joint.unit}")
    check(found.velocity_step, max_jump, "its velocity would jump by {value:.3g} {joint.unit}/s")
    check_clear(robot, plan)
