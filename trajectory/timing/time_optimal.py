"""Time-optimal path parameterisation under velocity, acceleration and torque limits (TOPP-RA).

A path is a `Plan` whose time is the parameter s. With x = ṡ² and u = s̈, each limit at a point of the grid is
a constraint row a u + b x ≤ 1. A backward pass finds the greatest x from which the arm can still come to rest
at the end, and a forward pass stays within it (reachability analysis: Pham and Pham, 2018).
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.errors import Refused
from ...core.jit.compile import inline, kernel
from ...core.records import Array, Many, copy_first
from ...dynamics.joint_space import WORK, Work
from ...dynamics.newton_euler import newton_euler, place_bodies
from ...kinematics.chain import Model
from ..checks.extrema import find_extrema
from ..checks.verify import check_size, verify
from ..pieces import sample
from ..plan import JointState, Plan
from ..point_to_point import rate_within_torque
from ..polynomials import quintics
from ..robot import Robot
from .accel_smoothing import averaged, rounded_peaks

_SATURATED = 0.85  # a fraction of the usable torque: above it, too little is left to catch up after a delay
_RISE_FRACTION = 0.8  # of the allowed torque rate, for changing u. The other terms change too.
_ONE = 1 + 1e-9  # the right-hand side of a row, with an allowance for rounding


class TimingLimits(NamedTuple):
    """How much of the limits a timing may use. An array has an entry for each point of the grid."""

    speed: float  # as if the fastest timing were played at this rate
    torque_fraction: float
    top_rate: float = math.inf  # the maximum ṡ
    taper: Array | float = 1.0  # multiplies the greatest x that the velocity limits allow
    effort: Array | float = 1.0  # multiplies what the limits leave for accelerating
    jerk_limited: bool = False
    rise_time: float = 0.0  # seconds that a torque needs to change by its limit


class Timed(NamedTuple):
    plan: Plan
    times: Array  # when the plan passes each point of the grid


def grid_over(path: Plan, count: int, min_steps: int) -> Array:
    """About `count` values of s including the path's knots, with at least `min_steps` between two knots."""
    steps = np.maximum(np.round(np.diff(path.knots) * count / path.duration), min_steps)
    ends = np.append(0.0, np.cumsum(steps))
    return np.interp(np.arange(ends[-1] + 1), ends, path.knots)


def fastest_along(robot: Robot, path: Plan, grid: Array, limits: TimingLimits) -> Timed:
    """A verified plan along the whole path, from rest to rest."""
    along = sample(path, grid)
    terms = _torque_terms(robot, along)
    with np.errstate(all="ignore"):  # absurd limits overflow, and the size check refuses them
        x = _squared_rates(robot, along, terms, grid, limits)
        check_size(_timing(grid, x)[0][-1], len(grid))
        if limits.jerk_limited:
            width = 2 * float(np.max(robot.limit("acceleration") / robot.limit("jerk")))
        else:
            x, width = _within_torque_rate(robot, terms, grid, x, limits)
        times, rates, accelerations = _timing(grid, x)
    if width > 0:
        knots, s, rates, accelerations = averaged(times, accelerations, width)
        plan = _composed(
            knots, sample(path, np.append(s[:-1], grid[-1]).clip(max=grid[-1])), rates, accelerations
        )
    else:
        plan = _composed(times, along, rates, accelerations)

    # The limits hold at the grid's points, but can be slightly exceeded between them.
    found = find_extrema(plan)
    factor = max(
        1.0,
        float(np.max(found.velocity.value / robot.limit("velocity"))),
        float(np.max(found.acceleration.value / robot.limit("acceleration"))) ** 0.5,
    )
    try:
        verify(robot, stretched := plan.stretched(factor))
    except Refused:
        check_size(plan.duration * factor, 0)
        factor = 1 / rate_within_torque(robot, plan, 1 / factor, limits.torque_fraction)
        verify(robot, stretched := plan.stretched(factor))
    return Timed(stretched, times * factor)


def warm_up_timing(robot: Robot, q: Array) -> None:
    """Call the kernels, so that they are compiled."""
    along = JointState(np.array([q, q]), *np.ones((2, 2, len(q))))
    with np.errstate(all="ignore"):
        _squared_rates(
            robot, along, _torque_terms(robot, along), np.array([0.0, 1.0]), TimingLimits(1.0, 1.0)
        )


def _timing(grid: Array, x: Array) -> tuple[Array, Array, Array]:
    """The time and ṡ at each point, and s̈ between them."""
    rates = np.sqrt(x)
    steps = np.diff(grid)
    lasts = np.fmin(2 * steps / (rates[:-1] + rates[1:]), math.inf)
    return np.append(0.0, np.cumsum(lasts)), rates, np.diff(x) / (2 * steps)


def _torque_terms(robot: Robot, along: JointState) -> Array:
    """The first three terms of tau = inertial u + centrifugal x + weight + friction."""
    terms = np.empty((3, *along.q.shape))
    q, tangent, curvature = map(np.ascontiguousarray, along)
    _path_dynamics(robot.chain.model, WORK, q, tangent, curvature, terms)
    terms[2] += robot.friction[0].offset[: robot.chain.n]
    return terms


def _within_torque_rate(
    robot: Robot, terms: Array, grid: Array, x: Array, limits: TimingLimits
) -> tuple[Array, float]:
    """x with its peaks rounded, and the time over which the remaining steps in u must be spread.

    An arm with torque to spare needs neither: it soon catches up after the guard has delayed a torque step.
    """
    (times, _, accelerations) = _timing(grid, x)
    (inertial, centrifugal, weight) = terms / robot.limit("torque")
    used = inertial[1:] * accelerations[:, None] + centrifugal[1:] * x[1:, None] + weight[1:]
    if not (limits.rise_time > 0 and np.abs(used).max() > _SATURATED * limits.torque_fraction):
        return x, 0.0
    slowness = limits.rise_time * np.maximum(np.abs(inertial).max(axis=1), 1e-9)  # seconds to change u by 1
    x = rounded_peaks(grid, x, _RISE_FRACTION * (times[2:] - times[:-2]) / (2 * slowness[1:-1]))
    rises = np.diff(_timing(grid, x)[2], prepend=0.0, append=0.0) * slowness
    return x, float(rises.max())


def _squared_rates(robot: Robot, along: JointState, terms: Array, grid: Array, limits: TimingLimits) -> Array:
    """x at each point of the grid."""
    n = robot.chain.n
    tangent = along.dq
    slowness = np.max(np.abs(tangent) / robot.limit("velocity"), axis=1) / limits.speed
    ceiling = limits.taper / np.maximum(slowness, max(1 / limits.top_rate, 1e-9)) ** 2
    effort = np.reshape(limits.effort, (-1, 1))
    allowed = robot.limit("acceleration") * limits.speed**2 * effort
    u_terms = tangent / allowed
    x_terms = along.ddq / allowed

    inertial, centrifugal, weight = terms  # each side of a limit is a row
    friction = robot.friction[0]
    limit = np.tile(robot.limit("torque"), 2)
    ahead = np.maximum(_both_sides(tangent), 0.0)  # friction that would help is not counted on
    load = _both_sides(weight) + np.tile(friction.coulomb[:n], 2) * (ahead > 0)
    # Load-dependent friction takes a fraction of the joint's remaining torque.
    efficiency = 1 / (1 + np.tile(friction.load[:n] + friction.stribeck[:n], 2) * (ahead > 0))
    room = np.maximum(limits.torque_fraction * limit * efficiency - load, (limit * efficiency - load) / 2)
    room = np.where(room > 0, room, limit) * effort  # verification names a joint that cannot hold the arm
    drag = np.tile(friction.viscous[:n], 2) * ahead

    def solve(curving: Array, room: Array) -> Array:
        a = np.hstack([u_terms, -u_terms, _both_sides(inertial) / room])
        b = np.hstack([x_terms, -x_terms, curving / room])
        x = ceiling.copy()
        _sweep(grid, a, b, x, np.empty((2, 2 * a.shape[1])))
        return x

    if not drag.any():
        return solve(_both_sides(centrifugal), room)
    # Viscous friction is proportional to √x, which is bounded above by its tangent at any guess.
    x = ceiling
    for _ in range(3):
        guess = np.minimum(np.sqrt(np.maximum(x, 1e-4 * x.max()))[:, None], room / drag)
        x = solve(_both_sides(centrifugal) + drag / (2 * guess), room - drag * guess / 2)
    return x


def _both_sides(values: Array) -> Array:
    return np.hstack([values, -values])


def _composed(times: Array, along: JointState, rates: Array, accelerations: Array) -> Plan:
    """Compose a path with its timing. `accelerations` is s̈, either per point or constant per segment."""
    steps = len(accelerations) < len(times)
    curving = along.ddq * (rates**2)[:, None]
    after = curving + along.dq * (np.append(accelerations, 0.0) if steps else accelerations)[:, None]
    before = curving + along.dq * np.append(0.0, accelerations)[:, None] if steps else None
    segments = quintics(times, along.q, along.dq * rates[:, None], after, before)
    return Plan.from_segments(times, segments, along.q[-1])


@kernel
def _path_dynamics(
    models: Many[Model], works: Many[Work], q: Array, tangent: Array, curvature: Array, terms: Array
) -> None:
    model = models[0]
    work = works[0]
    for k in range(len(q)):
        copy_first(model.n, q[k], work.q)
        place_bodies(model, work.q, work.terms)
        for term in range(2, -1, -1):
            for i in range(model.n):
                work.dq[i] = tangent[k, i] if term == 1 else 0.0
                work.ddq[i] = tangent[k, i] if term == 0 else curvature[k, i] if term == 1 else 0.0
            newton_euler(model, work.terms, work.dq, work.ddq, work.tau)
            for i in range(model.n):
                terms[term, k, i] = work.tau[i] - (0.0 if term == 2 else terms[2, k, i])


@kernel
def _load_rows(k: int, grid: Array, a: Array, b: Array, rows: Array) -> float:
    """Write the limits at both ends of step k as rows[0, j] x + rows[1, j] y ≤ 1, where y is the next x.

    A row that trades x against y would make the speed zigzag. Such a row is zeroed, and instead both must
    stay below the returned value.
    """
    m = a.shape[1]
    per_step = 0.5 / (grid[k + 1] - grid[k])
    bound = 0.0
    zigzags = 0
    of_x = rows[0]
    of_y = rows[1]
    _row_coefficients(a[k], b[k], -per_step, of_x[:m], of_y[:m])
    _row_coefficients(a[k + 1], b[k + 1], per_step, of_y[m:], of_x[m:])
    for j in range(len(of_x)):
        zigzags += (of_x[j] >= 0.0) & (of_y[j] >= 0.0) & (of_x[j] + of_y[j] > 0.0)
    for j in range(len(of_x) if zigzags else 0):
        if of_x[j] >= 0.0 and of_y[j] >= 0.0:
            bound = max(bound, of_x[j] + of_y[j])
            of_x[j] = of_y[j] = 0.0
    return 1.0 / bound


@inline
def _row_coefficients(a: Array, b: Array, per_step: float, here: Array, there: Array) -> None:
    """The coefficients of a u + b x at one end of a step, with u expressed by the x at both ends."""
    for j in range(len(a)):
        here[j] = b[j] + a[j] * per_step
        there[j] = -a[j] * per_step


@inline
def _tightest(own: Array, others: Array, other: float, bound: float) -> tuple[float, int]:
    """The maximum x or y for this value of the other, and the index of the active row, or −1."""
    active = -1
    for j in range(len(own)):
        if own[j] * bound + others[j] * other > _ONE and own[j] > 0.0:
            bound = (1.0 - others[j] * other) / own[j]
            active = j
    return bound, active


@kernel
def _sweep(grid: Array, a: Array, b: Array, x: Array, rows: Array) -> None:
    """On entry x holds each point's upper bound. On return it holds the time-optimal profile."""
    x[0] = x[-1] = 0.0
    of_x = rows[0]
    of_y = rows[1]
    for k in range(len(grid) - 2, -1, -1):
        both = _load_rows(k, grid, a, b, rows)
        x[k], x[k + 1] = min(x[k], both), min(x[k + 1], both)
        for _ in range(len(of_x)):
            y, j = _tightest(of_y, of_x, x[k], x[k + 1])
            x[k], i = _tightest(of_x, of_y, y, x[k])
            if i < 0:  # only at this point is y known to be reachable from x
                break
            if j >= 0:  # two rows limit each other, so go straight to their intersection
                crossing = (of_y[j] - of_y[i]) / (of_x[i] * of_y[j] - of_x[j] * of_y[i])
                if not 0.0 < crossing < x[k]:
                    break
                x[k] = crossing
    for k in range(len(grid) - 1):
        _load_rows(k, grid, a, b, rows)
        x[k + 1] = _tightest(of_y, of_x, x[k], x[k + 1])[0]
