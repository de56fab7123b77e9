"""Ruckig's time-optimal, jerk-limited profiles, turned into plans.

Ruckig is never given intermediate waypoints: it would send them to a cloud service.
"""

from typing import Any, NamedTuple

import numpy as np
import ruckig as _ruckig

from ...core.errors import Refused
from ...core.records import Array
from ..plan import JointState, Plan
from ..robot import Robot

ruckig: Any = _ruckig  # it ships no types


class Effort(NamedTuple):
    """Factors on the acceleration and jerk limits."""

    acceleration: Array | float = 1.0
    jerk: float = 1.0


def jerk_limited(
    robot: Robot,
    start: JointState,
    goal: Array | None,
    speed: float = 1.0,
    effort: Effort = Effort(),  # noqa: B008 (a tuple cannot change)
    duration: float | None = None,
) -> Plan:
    """From any state to rest at `goal`, or to rest anywhere if that is None.

    `speed` scales the velocity limits. Ruckig knows no position or torque limits, so the result is not
    yet verified.
    """
    n = robot.chain.n
    given = ruckig.InputParameter(n)
    given.current_position, given.current_velocity, given.current_acceleration = (x.tolist() for x in start)
    given.max_velocity = (speed * robot.limit("velocity")).tolist()
    given.max_acceleration = (effort.acceleration * robot.limit("acceleration")).tolist()
    given.max_jerk = (effort.jerk * robot.limit("jerk")).tolist()
    given.minimum_duration = duration
    if goal is None:
        given.control_interface = ruckig.ControlInterface.Velocity
        given.synchronization = ruckig.Synchronization.No
    else:
        given.target_position = goal.tolist()
        given.synchronization = ruckig.Synchronization.Phase  # a straight line, where there is one
    found = ruckig.Trajectory(n)
    try:
        result = ruckig.Ruckig(n).calculate(given, found)
    except ruckig.RuckigError:
        result = ruckig.Result.Error
    if result != ruckig.Result.Working:
        raise Refused("limit", "no jerk-limited profile leads there from the present state")
    return _to_plan(found.profiles[0], found.duration, goal)


def _to_plan(profiles: list[Any], duration: float, goal: Array | None) -> Plan:
    """Merge Ruckig's profiles into a plan, whose knots are the union of all joints' phase boundaries."""
    # The phases are two of braking to within the limits, seven of the profile, and one of rest.
    lengths = np.array([[0.0, *p.brake.t, *p.t] for p in profiles])
    q = np.array([[*p.brake.p, *p.p] for p in profiles])
    dq = np.array([[*p.brake.v, *p.v[:-1], 0.0] for p in profiles])
    ddq = np.array([[*p.brake.a, *p.a[:-1], 0.0] for p in profiles])
    jerk = np.array([[*p.brake.j, *p.j, 0.0] for p in profiles])
    starts = np.cumsum(np.maximum(lengths, 0.0), axis=1)

    knots = np.unique(np.append(starts[starts < duration], duration))
    knots = knots[np.append(True, np.diff(knots) > 1e-12)]
    middles = (knots[:-1] + knots[1:]) / 2
    phase = np.arange(len(profiles)), (starts <= middles[:, None, None]).sum(axis=2) - 1
    t = knots[:-1, None] - starts[phase]
    p = q[phase]
    v = dq[phase]
    a = ddq[phase]
    j = jerk[phase]
    segments = np.stack(
        [p + t * (v + t * (a / 2 + t * j / 6)), v + t * (a + t * j / 2), (a + t * j) / 2, j / 6], -1
    )
    return Plan.from_segments(knots, segments, q[:, -1] if goal is None else goal)
