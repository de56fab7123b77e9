"""A move to a joint goal, from rest or from any moving state."""

from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np

from ..core.errors import Refused
from ..core.records import Array
from ..dynamics.joint_space import gravity, mass_matrix
from .checks.extrema import torque_extrema
from .checks.verify import SLACK, check_goal, check_size, verify
from .generators import cubic, quintic
from .parabolic import trapezoid
from .pieces import still
from .plan import JointState, Plan
from .robot import Robot
from .timing.jerk_limited import Effort, jerk_limited

Profile = Literal["jerk_limited", "cubic", "quintic", "parabolic"]

TORQUE_FRACTION = 0.9  # of the torque limit that a generated move may use: feedback needs the rest
# fractions of the acceleration limit, tried in turn when there is too little torque
_FRACTIONS: Array = np.power(0.85, np.arange(0, 16, 2))
_ABRUPT = 100.0  # times the jerk limit
_NEGLIGIBLE = 1e-12  # a move shorter than this is rounding
_LONG = 60.0  # seconds. A longer move is slow to verify, and gains nothing from trying many efforts.


def move_to(
    robot: Robot,
    start: JointState,
    goal: Array,
    speed: float = 1.0,
    duration: float | None = None,
    profile: Profile = "jerk_limited",
) -> Plan:
    """A verified plan to rest at `goal`, at `speed` times the fastest, or in exactly `duration`."""
    check_goal(robot, start.q, goal)
    with np.errstate(over="ignore"):
        min_duration = float(np.max(np.abs(goal - start.q) / robot.limit("velocity") / speed))
    check_size(max(min_duration, duration or 0), 0)
    if start.moving:
        efforts = _efforts(robot, start, _FRACTIONS[:: 4 if max(min_duration, duration or 0) > _LONG else 1])
        plans = _while_moving(robot, start, goal, speed, duration, profile, efforts)
    else:
        plans = [_from_rest(robot, start.q, goal, speed, duration, profile)]
    return _first_verified(robot, plans, duration)


def brake(robot: Robot, start: JointState, slack: float = SLACK) -> Plan:
    """A verified plan to rest, as soon as the limits allow."""
    if not start.moving:
        return still(start.q)
    braking_plans = (
        jerk_limited(robot, start, None, effort=effort) for effort in _efforts(robot, start, _FRACTIONS)
    )
    return _first_verified(robot, braking_plans, slack=slack)


def _efforts(robot: Robot, start: JointState, fractions: Array) -> Iterator[Effort]:
    """The efforts to try, fastest first. A weak joint is slowed alone, so that the others do not overshoot.

    Those that waive the jerk limit come last. Some states allow nothing else, since a motion with steps in
    its acceleration can approach a limit at full acceleration.
    """
    yield Effort()
    spare = np.maximum(robot.limit("torque") - np.abs(gravity(robot.chain, start.q)), 0.0)
    achievable = np.clip(
        spare / np.diag(mass_matrix(robot.chain, start.q)) / robot.limit("acceleration"), 1e-3, 1.0
    )
    for jerk in (1.0, _ABRUPT):
        for fraction in fractions:
            if fraction < 1 or jerk > 1:
                yield Effort(fraction, jerk)
            if achievable.min() < 1:
                yield Effort(fraction * achievable, jerk)


def rate_within_torque(robot: Robot, plan: Plan, rate: float, fraction: float = TORQUE_FRACTION) -> float:
    """`rate`, lowered until the plan played at it leaves some torque for feedback."""
    limit = robot.limit("torque")

    def torque_at(rate: float) -> Array:
        return torque_extrema(robot, plan, rate).value

    if np.all(torque_at(rate) <= fraction * limit):
        return rate
    weight = torque_at(0.0)
    allowed = np.maximum(fraction * limit, (weight + limit) / 2)
    fits = rate / 100
    fails = rate
    if not np.all(torque_at(fits) <= allowed):
        return rate  # no speed fits, and verification will name the joint
    for _ in range(7):
        middle = (fits * fails) ** 0.5
        if np.all(torque_at(middle) <= allowed):
            fits = middle
        else:
            fails = middle
    return fits


def _first_verified(
    robot: Robot, plans: Iterable[Plan], duration: float | None = None, slack: float = SLACK
) -> Plan:
    refusals: list[Refused] = []
    for plan in plans:
        if duration is not None and plan.duration > duration * (1 + 1e-9):
            if refusals:
                continue
            needed = f"the move needs {plan.duration:.4g} s within the limits"
            raise Refused("limit", f"duration: {duration:g} s is too short; {needed}")
        try:
            verify(robot, plan, slack)
        except Refused as refusal:
            refusals.append(refusal)
        else:
            return plan
    raise refusals[0]


def _fastest(robot: Robot, start: Array, goal: Array, profile: Profile) -> Plan:
    velocity, acceleration, jerk = (robot.limit(name) for name in ("velocity", "acceleration", "jerk"))

    def least_time(*peaks: float) -> float:
        """The minimum time for a profile with these velocity, acceleration and jerk peaks on a unit move."""
        limits = zip(peaks, (velocity, acceleration, jerk), strict=False)
        return max(
            float(np.max(peak * np.abs(goal - start) / limit)) ** (1 / order)
            for order, (peak, limit) in enumerate(limits, 1)
        )

    match profile:
        case "cubic":
            return cubic(start, goal, least_time(1.5, 6))
        case "quintic":
            return quintic(start, goal, least_time(1.875, 10 / 3**0.5, 60))
        case "parabolic":
            return trapezoid(start, goal, velocity, acceleration)
        case "jerk_limited":
            return jerk_limited(robot, JointState.at_rest(start), goal)


def _from_rest(
    robot: Robot, start: Array, goal: Array, speed: float, duration: float | None, profile: Profile
) -> Plan:
    """The fastest profile, scaled uniformly in time: gentler than full acceleration to a low speed."""
    if np.all(np.abs(goal - start) < _NEGLIGIBLE):
        return still(goal, duration or 0.0)
    plan = _fastest(robot, start, goal, profile)
    if plan.duration == 0:
        return still(goal, duration or 0.0)
    check_size(plan.duration / speed, 0)
    if duration is not None:
        return plan.stretched(max(duration / plan.duration, 1 / speed))
    return plan.stretched(1 / rate_within_torque(robot, plan, speed))


def _while_moving(
    robot: Robot,
    start: JointState,
    goal: Array,
    speed: float,
    duration: float | None,
    profile: Profile,
    efforts: Iterable[Effort],
) -> Iterator[Plan]:
    """Candidates, best first. `speed` never softens braking, which would overshoot far."""
    for effort in efforts:
        if profile == "jerk_limited":
            try:
                direct = jerk_limited(
                    robot, start, goal, speed * np.max(effort.acceleration) ** 0.5, effort, duration
                )
            except Refused:
                pass  # Ruckig fails on a few states, and braking first avoids them
            else:
                yield direct
        braking = jerk_limited(robot, start, None, effort=effort)
        left = duration and max(duration - braking.duration, 1e-9)
        yield braking.then(_from_rest(robot, braking.at(braking.duration).q, goal, speed, left, profile))
