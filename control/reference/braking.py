"""Braking within the limits of acceleration and torque, and the check that there is room to stop.

A plan brakes along its path. Every other motion brakes along a straight line in joint space, in the direction
of its velocity. Both slow a clock's rate r from 1 to 0, so the joints' acceleration is q″ r² + q′ ṙ, where q′
and q″ are derivatives by the clock's time.

A `ramp` is |ṙ|, in 1/s. A distance along the line is measured in seconds, at the velocity from which the
braking starts.
"""

import math

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp, row_dot
from ...core.records import Array, Joints, Record, copy_first, fill_first
from ...dynamics.friction import friction_torque
from ...dynamics.newton_euler import Terms, evaluate
from ...kinematics.collision.clearance import Gaps, find_gaps
from ...kinematics.frames import place
from ..setup import Reference, Setup

BRAKING_TORQUE = 0.95  # the fraction of the torque limit that braking may use
RESERVE = 0.8  # the fraction of the torque left for braking that may be relied on in advance
MAX_GAP = 0.2  # m: wider gaps are ignored
NOT_CLOSING = 1e-7  # m/s: a gap that closes more slowly than this counts as not closing
_GEARED_RESERVE = 0.15  # of the limit, left to feedback where friction and torque constants are uncertain
# Braking may always add this fraction of the torque limit, because a plan that runs at the limit must stop
# too.
_MIN_TORQUE = 0.02
_RISE_FRACTION = 0.8  # of the torque rate that the guard allows
_STEP_TIME = 0.008  # seconds in which the torque must be able to follow a step in acceleration
_STEP_TORQUE = 0.85  # of the limit: the maximum torque after such a step
_MAX_BRAKING_FACTOR = 2.0  # times its acceleration limit, that a joint may use to stop at a position limit
_SPACING = 0.2  # rad or m between the poses at which the torque is checked
_MAX_POSES = 16
# The minimum travel of a point of the arm, in m, between the poses at which clearance is checked
_MIN_CHECK_SPACING = 0.01
_USUAL_CHECKS = 24  # of clearance, along a line where no gap closes
_OVERSTEP = 0.0005  # m inside a margin that a step aims at. The thinnest margin is twice that.


class Braking(Record):
    """Scratch space, and the results of `has_stopping_trajectory`."""

    distance: float  # along the line, in seconds at the initial velocity
    duration: float  # seconds
    path: Reference
    dq: Joints
    ddq: Joints
    terms: Terms
    gaps: Gaps


@kernel
def ramp_within_acceleration(setup: Setup, path: Reference, rate: float, direction: float) -> float:
    """The steepest ramp that keeps every joint within its acceleration limit.

    `path` holds q′ and q″, `rate` is r, and `direction` is 1 to speed up or −1 to slow down.
    """
    steepest = math.inf
    for i in range(setup.model.n):
        accel_per_ramp = direction * path.dq[i]
        used = path.ddq[i] * rate * rate
        left = max(0.0, setup.limits.acceleration[i] - (used if accel_per_ramp > 0.0 else -used))
        if accel_per_ramp != 0.0:
            steepest = min(steepest, left / abs(accel_per_ramp))
    return steepest


@kernel
def ramp_within_torque(
    setup: Setup,
    terms: Terms,
    dq: Array,
    path: Reference,
    rate: float,
    direction: float,
    last: float,
    remaining: float,
) -> float:
    """The steepest ramp that keeps the torque, M (q″ r² + q′ ṙ) + v + g + friction, within its limits.

    `terms` must be evaluated at `dq`. The ramp grows from the `last` one, and dies away over the `remaining`
    change of rate, no faster than the torque may change. An arm that lagged here would have no torque left to
    catch up.
    """
    n = setup.model.n
    rise_rate = _RISE_FRACTION / setup.torque_rise_time
    steepest = math.inf
    for i in range(n):
        torque_per_ramp = direction * row_dot(n, terms.mass, i, path.dq)
        if torque_per_ramp == 0.0:
            continue
        limit = setup.limits.torque[i]
        used = row_dot(n, terms.mass, i, path.ddq) * rate * rate + terms.bias[i]
        used += friction_torque(setup.friction, i, dq[i], used)
        left = BRAKING_TORQUE * limit - (used if torque_per_ramp > 0.0 else -used)
        if setup.geared:
            left = max(left - _GEARED_RESERVE * limit, 0.5 * left)
        left = max(left, _MIN_TORQUE * limit)
        left = min(left, abs(torque_per_ramp) * last + rise_rate * limit * setup.period)
        left = min(left, math.sqrt(2.0 * rise_rate * limit * abs(torque_per_ramp) * remaining))
        steepest = min(steepest, left / abs(torque_per_ramp))
    return steepest


@kernel
def usable_fraction(setup: Setup, terms: Terms, dq: Array, torque_fraction: float) -> float:
    """The fraction of their acceleration limits that all joints can use at once, in any direction.

    They may use `torque_fraction` of their torque limits. `terms` must be evaluated at `dq`.
    """
    n = setup.model.n
    limits = setup.limits
    fraction = 1.0
    for i in range(n):
        limit = limits.torque[i]
        load = abs(terms.bias[i] + friction_torque(setup.friction, i, dq[i], terms.bias[i]))
        needed = 0.0
        for j in range(n):
            needed += abs(terms.mass[i, j]) * limits.acceleration[j]
        left = max(torque_fraction * limit - load, 0.4 * (limit - load), _MIN_TORQUE * limit)
        fraction = min(fraction, left / needed)
    return fraction


@kernel
def heaviest_load(setup: Setup, terms: Terms) -> float:
    """The largest fraction of any joint's torque limit that the gravity and velocity terms use."""
    load = 0.0
    for i in range(setup.model.n):
        load = max(load, abs(terms.bias[i]) / setup.limits.torque[i])
    return load


@inline
def _room(setup: Setup, ref: Reference, i: int) -> float:
    """The distance to the position limit toward which joint i is moving."""
    return setup.limits.upper[i] - ref.q[i] if ref.dq[i] > 0.0 else ref.q[i] - setup.limits.lower[i]


@kernel
def _steepest_ramp(setup: Setup, braking: Braking, last: float) -> float:
    terms = braking.terms
    dq = braking.dq
    path = braking.path
    by_torque = ramp_within_torque(setup, terms, dq, path, 1.0, -1.0, last, 1.0)
    return min(ramp_within_acceleration(setup, path, 1.0, -1.0), by_torque, 1.0 / setup.period)


@kernel
def _can_step(setup: Setup, terms: Terms, old: Array, new: Array) -> bool:
    """Can the torque follow this step in acceleration quickly enough, with some left to catch up?"""
    n = setup.model.n
    fraction = max(_STEP_TIME, setup.period) / setup.torque_rise_time
    for i in range(n):
        tau = row_dot(n, terms.mass, i, new)
        limit = setup.limits.torque[i]
        if abs(tau - row_dot(n, terms.mass, i, old)) > fraction * limit:
            return False
        if abs(tau + terms.bias[i]) > (_STEP_TORQUE - _GEARED_RESERVE * setup.geared) * limit:
            return False
    return True


@inline
def _deceleration_for_limit(setup: Setup, speed: float, room: float, i: int) -> float:
    """The deceleration that stops joint i at its position limit, or else the highest that is allowed."""
    hardest = _MAX_BRAKING_FACTOR * setup.limits.acceleration[i]
    return min(speed * speed / (2.0 * room), hardest) if room > 0.0 else hardest


@kernel
def halt(setup: Setup, now: Reference, braking: Braking) -> None:
    """Set `now.ddq` to the acceleration that stops soonest along the line.

    On entry it must hold the previous acceleration. A joint that the line would take past a position limit
    brakes harder, and so leaves the line.
    """
    n = setup.model.n
    path = braking.path
    squared = 0.0
    slowing = 0.0
    for i in range(n):
        braking.dq[i], path.dq[i], path.ddq[i] = now.dq[i], now.dq[i], 0.0
        squared += now.dq[i] ** 2
        slowing -= now.ddq[i] * now.dq[i]
    last = slowing / squared if squared > 0.0 else 0.0
    evaluate(setup.model, now.q, now.dq, braking.terms)
    full = _steepest_ramp(setup, braking, math.inf)
    for i in range(n):
        speed = abs(now.dq[i])
        room = _room(setup, now, i)
        if speed > 2.0 * full * max(room, 0.0):
            path.dq[i], path.ddq[i] = (
                0.0,
                -math.copysign(_deceleration_for_limit(setup, speed, room, i), now.dq[i]),
            )
    ramp = _steepest_ramp(setup, braking, math.inf)
    for i in range(n):
        braking.ddq[i] = path.ddq[i] - ramp * path.dq[i]
    if not _can_step(setup, braking.terms, now.ddq, braking.ddq):
        ramp = _steepest_ramp(setup, braking, last)
    for i in range(n):
        now.ddq[i] = path.ddq[i] - ramp * path.dq[i]


@kernel
def can_halt_each(setup: Setup, now: Reference, braking: Braking) -> bool:
    """Is there enough torque for all joints to brake at their own acceleration limits at once?

    Those accelerations are left in `braking.ddq`.
    """
    n = setup.model.n
    for i in range(n):
        needed = _deceleration_for_limit(setup, abs(now.dq[i]), _room(setup, now, i), i)
        hardest = max(needed, setup.limits.acceleration[i]) if now.dq[i] != 0.0 else 0.0
        braking.ddq[i] = -math.copysign(hardest, now.dq[i])
    evaluate(setup.model, now.q, now.dq, braking.terms)
    enough_torque = usable_fraction(setup, braking.terms, now.dq, BRAKING_TORQUE) >= 1.0
    return enough_torque and _can_step(setup, braking.terms, now.ddq, braking.ddq)


@kernel
def halt_each(setup: Setup, now: Reference, braking: Braking) -> None:
    """Brake each joint at its own acceleration limit if the torque allows, and otherwise as `halt` does."""
    if can_halt_each(setup, now, braking):
        copy_first(setup.model.n, braking.ddq, now.ddq)
    else:
        halt(setup, now, braking)


@kernel
def slow_down(n: int, start: Reference, dt: float, out: Reference) -> bool:
    """Advance the reference by `dt` seconds at the acceleration that `halt` chose, without reversing.

    Returns True once every joint is at rest.
    """
    still = True
    for i in range(n):
        q, dq, ddq = start.q[i], start.dq[i], start.ddq[i]
        if dq * (dq + ddq * dt * (1.0 + 1e-9)) > 0.0:
            out.q[i], out.dq[i], out.ddq[i] = q + (dq + 0.5 * ddq * dt) * dt, dq + ddq * dt, ddq
            still = False
        else:
            out.q[i], out.dq[i], out.ddq[i] = q - (0.5 * dq * dq / ddq if ddq != 0.0 else 0.0), 0.0, 0.0
    return still


@kernel
def _go_along(setup: Setup, start: Reference, distance: float, q: Array) -> None:
    for i in range(setup.model.n):
        low, high = min(setup.limits.lower[i], start.q[i]), max(setup.limits.upper[i], start.q[i])
        q[i] = clamp(start.q[i] + distance * start.dq[i], low, high)


@kernel
def _max_point_speed(setup: Setup, dq: Array) -> float:
    """An upper bound on the speed of any point of the arm, in m/s."""
    speed = 0.0
    for i in range(setup.model.n):
        speed += abs(dq[i]) * (1.0 if setup.model.link[i].slides else setup.model.reach)
    return speed


@kernel
def is_clear(setup: Setup, start: Reference, distance: float, braking: Braking) -> bool:
    """Can the arm go `distance` along the line without approaching anything inside its margin?

    A step ends where a gap that goes on closing as it does would be just inside its margin. So a thin wall is
    not stepped over, while a path along a surface needs few steps. A line that needs too many is not clear.
    """
    gaps = braking.gaps
    frames = braking.terms.frames
    speed = _max_point_speed(setup, start.dq)
    if setup.solids.count == 0 or distance * speed == 0.0:
        return True
    along = 0.0
    for _ in range(2 * _USUAL_CHECKS):
        _go_along(setup, start, along, braking.path.q)
        place(setup.model, braking.path.q, frames)
        find_gaps(setup.model, setup.solids, frames, MAX_GAP, gaps)
        nearest = MAX_GAP
        step = MAX_GAP / speed
        for k in range(gaps.count):
            gap = gaps.gap[k]
            closing = 0.0
            for i in range(setup.model.n):
                closing -= gap.gradient[i] * start.dq[i]
            if closing > NOT_CLOSING:
                if gap.clearance < 0.0:
                    return False
                step = min(step, (gap.clearance + _OVERSTEP) / closing)
            nearest = min(nearest, gap.clearance)
        if along == distance:
            return True
        step = min(step, max(max(nearest, _MIN_CHECK_SPACING) / speed, distance / _USUAL_CHECKS))
        along = min(along + step, distance)
    return False


@kernel
def _ramp_at(setup: Setup, start: Reference, distance: float, rate: float, braking: Braking) -> float:
    """The ramp that can be relied on at a point of the line."""
    path = braking.path
    _go_along(setup, start, distance, path.q)
    for i in range(setup.model.n):
        braking.dq[i] = rate * start.dq[i]
    evaluate(setup.model, path.q, braking.dq, braking.terms)
    by_torque = ramp_within_torque(setup, braking.terms, braking.dq, path, rate, -1.0, math.inf, math.inf)
    return min(ramp_within_acceleration(setup, path, rate, -1.0), RESERVE * by_torque)


@kernel
def has_stopping_trajectory(setup: Setup, start: Reference, max_load: float, braking: Braking) -> bool:
    """Does this state have a stopping trajectory? Fills `braking.distance` and `braking.duration`.

    It has one if `halt` would stop it within the limits of torque and position, and clear of obstacles. On
    the way, the gravity and velocity terms may use at most `max_load` of a joint's torque limit.
    """
    n = setup.model.n
    fastest = 0.0
    for i in range(n):
        fastest = max(fastest, abs(start.dq[i]))
    braking.distance = braking.duration = 0.0
    if fastest == 0.0:
        return True
    copy_first(n, start.dq, braking.path.dq)
    fill_first(n, 0.0, braking.path.ddq)
    delay = 0.5 * setup.period + setup.torque_rise_time / _RISE_FRACTION  # while the torque builds up
    ramp = _ramp_at(setup, start, delay, 1.0, braking)
    spacing = max(_SPACING / fastest, 1.0 / (ramp * _MAX_POSES))
    usable = usable_fraction(setup, braking.terms, braking.dq, BRAKING_TORQUE)
    distance = delay
    squared_rate = 1.0
    for _ in range(_MAX_POSES):
        if heaviest_load(setup, braking.terms) > max_load:
            return False
        if squared_rate < 0.01:
            break
        step = min(spacing, 0.5 * squared_rate / ramp)
        distance += step
        rate = math.sqrt(max(0.0, squared_rate - 2.0 * ramp * step))
        before = ramp
        ramp = _ramp_at(setup, start, distance, rate, braking)
        usable = min(usable, usable_fraction(setup, braking.terms, braking.dq, BRAKING_TORQUE))
        slower = max(0.0, squared_rate - 2.0 * min(before, ramp) * step)
        braking.duration += 2.0 * step / (math.sqrt(squared_rate) + math.sqrt(slower))
        squared_rate = slower
    else:
        return False
    braking.distance = distance + 0.5 * squared_rate / ramp
    braking.duration += math.sqrt(squared_rate) / ramp
    for i in range(n):
        speed = abs(start.dq[i])
        room = max(0.0, _room(setup, start, i))
        leaves_line = usable < 1.0 and speed * braking.distance > room
        if leaves_line and speed * speed > 2.0 * usable * setup.limits.acceleration[i] * room + 1e-12:
            return False
    return is_clear(setup, start, braking.distance, braking)


@kernel
def is_far_from_obstacles(setup: Setup, start: Reference, braking: Braking) -> bool:
    """Is every obstacle too far away to be reached while braking, even if the arm leaves the line?"""
    if setup.solids.count == 0:
        return True
    if not has_stopping_trajectory(setup, start, math.inf, braking):
        return False
    place(setup.model, start.q, braking.terms.frames)
    within = braking.distance * _max_point_speed(setup, start.dq)
    find_gaps(setup.model, setup.solids, braking.terms.frames, within, braking.gaps)
    return braking.gaps.count == 0
