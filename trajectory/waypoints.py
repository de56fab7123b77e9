"""The fastest motion along a smooth path through joint waypoints."""

import numpy as np

from ..core.errors import Refused
from ..core.records import Array
from .checks.verify import allowed_range, check_goal, check_size, verify
from .plan import JointState, Plan
from .point_to_point import brake
from .polynomials import cubics, smooth_velocities
from .robot import Robot
from .timed_trajectory import JOIN_AT_REST
from .timing.time_optimal import TimingLimits, fastest_along, grid_over

MAX_WAYPOINTS = 10_000
TORQUE_FRACTION = 0.99

_SAME = 1e-6  # waypoints this close together are merged
# With this many grid points, the duration is within about 1% of that on an infinitely fine grid.
_GRID = 300
_GRID_PER_WAYPOINT = 40
_MAX_GRID = 100_000


def path_through(waypoints: Array) -> Plan:
    """The natural cubic spline through the waypoints, parameterised by chord length."""
    s = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(waypoints, axis=0), axis=1)))
    tangents = smooth_velocities(s, waypoints, "natural", "natural")
    return Plan.from_segments(s, cubics(s, waypoints, tangents), waypoints[-1])


def along_waypoints(
    robot: Robot,
    start: JointState,
    waypoints: Array,
    speed: float = 1.0,
    torque_fraction: float = TORQUE_FRACTION,
    rise_time: float = 0.0,
) -> Plan:
    """A verified plan from `start` through the rows of `waypoints`. An arm that is moving brakes first."""
    lower, upper = allowed_range(robot, start.q)
    for k in np.flatnonzero(np.any((waypoints < lower) | (waypoints > upper), axis=1)):
        try:
            check_goal(robot, start.q, waypoints[k])
        except Refused as refusal:
            raise Refused(refusal.code, f"waypoints[{k}]: {refusal}") from None
    braking = brake(robot, start)
    origin = braking.at(braking.duration).q
    with np.errstate(all="ignore"):
        travel = np.abs(np.diff(waypoints, axis=0, prepend=[origin])).sum(axis=0)
        check_size(float(np.max(travel / robot.limit("velocity") / speed)), 0)
    # A first waypoint near the start is a measured position, and would only put a hook in the path.
    if len(waypoints) > 1 and np.all(np.abs(waypoints[0] - origin) <= JOIN_AT_REST):
        waypoints = waypoints[1:]
    distinct = [origin]
    for waypoint in waypoints:
        if np.abs(waypoint - distinct[-1]).max() > _SAME:
            distinct.append(waypoint)
    if len(distinct) == 1:
        return braking
    path = path_through(np.array([*distinct[:-1], waypoints[-1]]))
    count = min(max(_GRID, _GRID_PER_WAYPOINT * len(distinct)), _MAX_GRID - 6 * len(distinct))
    grid = grid_over(path, count, 6)
    plan = fastest_along(robot, path, grid, TimingLimits(speed, torque_fraction, rise_time=rise_time)).plan
    if start.moving:
        verify(robot, plan := braking.then(plan))
    return plan
