"""Moves to a pose of the tool: through joint space, or along lines and arcs with rounded corners."""

import math
from typing import NamedTuple

import numpy as np

from ...core.errors import Refused
from ...core.records import Array
from ...kinematics.forward import wire_poses
from ..checks.verify import check_size, verify
from ..pieces import added, part, sample, still
from ..plan import JointState, Plan
from ..point_to_point import TORQUE_FRACTION, brake, move_to
from ..robot import Robot
from ..timing.time_optimal import TimingLimits, fastest_along, grid_over
from .path_ik import Tracer, solve_goal
from .tool_paths import angles_between, arc, line

_NEGLIGIBLE = 1e-7  # m and rad: a shorter path counts as no motion
_GRID = 200
# extra grid points in the first and last step, so that a slow move starts promptly
_ENDS = 4.0 ** -np.arange(1, 5)
_LEVER = 0.25  # as a fraction of the arm's reach: converts the tool's rotation to a length, to size a blend
_BLEND_EFFORT = 0.5  # two motions run at once in a corner, so each has half of the limits


class ToolLimits(NamedTuple):
    speed: float = 1.0  # a fraction of the maximum speed that the joints allow
    linear: float = math.inf  # m/s
    angular: float = math.inf  # rad/s
    position_only: bool = False


class Corners(NamedTuple):
    """How far from its start and from its end a path is to be blended with its neighbours, in metres."""

    first: float = 0.0
    last: float = 0.0


class ToolMove(NamedTuple):
    """A verified plan along a tool path."""

    plan: Plan
    posture: Array
    first_corner: float = 0.0  # the seconds spent within each of the distances in `Corners`
    last_corner: float = 0.0


def move_to_pose(robot: Robot, start: JointState, goal: Array, limits: ToolLimits) -> Plan:
    """Through joint space, to the solution nearest the start. A pose is as in `tool_paths`."""
    q = solve_goal(robot.chain, goal, start.q, limits.position_only)
    if limits.linear == limits.angular == math.inf:
        return move_to(robot, start, q, limits.speed)
    braking = brake(robot, start)
    plan = move_to(robot, braking.at(braking.duration), q, limits.speed)
    if plan.duration > 0:
        times, step = np.linspace(0, plan.duration, 2001, retstep=True)
        poses = wire_poses(robot.chain, sample(plan, times).q)
        linear = float(np.linalg.norm(np.diff(poses[:, :3], axis=0), axis=1).max())
        angular = float(angles_between(poses[:-1, 3:], poses[1:, 3:]).max())
        factor = max(1.0, 1.001 * max(linear / limits.linear, angular / limits.angular) / float(step))
        check_size(plan.duration * factor, 0)
        plan = plan.stretched(factor)
    verify(robot, plan := braking.then(plan))
    return plan


def move_along(
    robot: Robot,
    start: JointState,
    goal: Array,
    limits: ToolLimits,
    via: Array | None = None,
    posture: Array | None = None,
    corners: Corners = Corners(),  # noqa: B008 (a tuple cannot change)
) -> ToolMove:
    """Along a line, or along an arc if there is a `via`. An arm that is moving brakes first."""
    chain = robot.chain
    # an unreachable goal is reported before any problem on the way
    solve_goal(chain, goal, start.q, limits.position_only)
    if via is not None and np.abs(via).max() > 1e6:
        raise Refused("unreachable", "via: is far out of reach. Positions are in metres.")
    braking = brake(robot, start)
    tracer = Tracer(chain, braking.at(braking.duration).q, posture, limits.position_only)
    if limits.position_only:
        goal = np.append(goal[:3], tracer.pose[3:])
    tool = line(tracer.pose, goal) if via is None else arc(tracer.pose, via, goal)
    if max(tool.length, tool.angle) < _NEGLIGIBLE:
        return ToolMove(braking, tracer.posture)
    slowest = max(tool.length / limits.linear, tool.angle / limits.angular)
    check_size(slowest, 0)
    path = tracer.trace(tool)

    grid = grid_over(path, _GRID, 3)
    grid = np.union1d(grid, np.append(grid[1] * _ENDS, 1 - (1 - grid[-2]) * _ENDS))
    size = max(tool.length, _LEVER * chain.model[0].reach * tool.angle)
    first, last = (min(0.5, radius / size) for radius in corners)
    # Speed proportional to the square root of the remaining distance is constant deceleration, which gives a
    # parabolic corner.
    with np.errstate(all="ignore"):
        taper = np.fmin(np.fmin(grid / first, (1 - grid) / last), 1.0)
    effort = np.where(taper < 1, _BLEND_EFFORT, 1.0)
    timing_limits = TimingLimits(
        limits.speed, TORQUE_FRACTION, 1 / max(slowest, 1e-9), taper, effort, jerk_limited=True
    )
    plan, times = fastest_along(robot, path, grid, timing_limits)
    if start.moving:
        verify(robot, plan := braking.then(plan))
    entered, left = np.interp([first, 1 - last], grid, times)
    return ToolMove(plan, tracer.posture, float(entered), float(times[-1] - left))


def round_corner(robot: Robot, before: Plan, after: Plan, overlap: float) -> tuple[float, Plan] | None:
    """Start `after` up to `overlap` seconds before `before` ends, and superpose the two motions.

    Returns the time on `before` at which the sum takes over, and the sum; or None if no overlap is safe.
    """
    back = still(-before.coefficients[-1, :, 0])
    for fraction in (1.0, 0.8, 0.6, 0.4, 0.2) if overlap > 0 else ():
        begin = before.duration - fraction * overlap
        plan = added(added(part(before, begin, before.duration), back), after)
        try:
            verify(robot, plan)
        except Refused:
            continue
        return begin, plan
    return None
