"""Braking within the limits of acceleration and torque, and the check that there is room for it.

A plan brakes along its path. Every other motion brakes along a straight line in joint space, in the
direction of its velocity. Both slow a clock r from 1 to 0, so the joints' acceleration is q″ r² + q′ ṙ.
A `ramp` is |ṙ|. A distance along the line is in seconds at the velocity that the braking starts from.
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

BRAKING_TORQUE = 0.95  # of the limit, that braking may use
RESERVE = 0.8  # of the torque that is left for braking, that may be counted on in advance
MAX_GAP = 0.2  # m: wider gaps are not looked at
NOT_CLOSING = 1e-7  # m/s: a gap that closes more slowly than this does not close
_GEARED_RESERVE = 0.15  # of the limit, left to feedback where friction and torque constants are uncertain
_LEAST_TORQUE = 0.02  # of the limit, that braking may always add: a plan that rides the limit must stop too
_RISE_FRACTION = 0.8  # of the torque rate that the guard allows
_STEP_TIME = 0.008  # seconds
_STEP_TORQUE = 0.85  # of the limit
_HARDEST = 2.0  # times its acceleration limit: how hard a joint brakes rather than pass a position limit
_SPACING = 0.2  # rad or m between the poses at which the torque is checked
_MOST_POSES = 16
_FINEST = 0.01  # m that a point of the arm moves between the poses at which clearance is checked
_MOST_CHECKS = 24


class Braking(Record):
    """Scratch, and the results of `has_way_to_rest`."""

    distance: float
    duration: float
    path: Reference
    dq: Joints
    ddq: Joints
    terms: Terms
    gaps: Gaps


@kernel
def ramp_within_acceleration(setup: Setup, path: Reference, rate: float, direction: float) -> float:
    """The steepest ramp, up (1) or down (−1), that keeps every joint within its acceleration limit."""
    steepest = math.inf
    for i in range(setup.model.n):
        push = direction * path.dq[i]
        used = path.ddq[i] * rate * rate
        left = max(0.0, setup.limits.acceleration[i] - (used if push > 0.0 else -used))
        if push != 0.0:
            steepest = min(steepest, left / abs(push))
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
    """The same for the torque, M (q″ r² + q′ ṙ) + v + g + friction, with `terms` evaluated at `dq`.

    It grows from the `last` ramp, and dies away over the `remaining` change of rate, no faster than torque
    may change. An arm that fell behind here would have no torque left to catch up with.
    """
    n = setup.model.n
    rise = _RISE_FRACTION / setup.torque_rise_time
    steepest = math.inf
    for i in range(n):
        push = direction * row_dot(n, terms.mass, i, path.dq)
        if push == 0.0:
            continue
        limit = setup.limits.torque[i]
        used = row_dot(n, terms.mass, i, path.ddq) * rate * rate + terms.bias[i]
        used += friction_torque(setup.friction, i, dq[i], used)
        left = BRAKING_TORQUE * limit - (used if push > 0.0 else -used)
        if setup.geared:
            left = max(left - _GEARED_RESERVE * limit, 0.5 * left)
        left = max(left, _LEAST_TORQUE * limit)
        left = min(left, abs(push) * last + rise * limit * setup.period)
        left = min(left, math.sqrt(2.0 * rise * limit * abs(push) * remaining))
        steepest = min(steepest, left / abs(push))
    return steepest


@kernel
def usable_fraction(setup: Setup, terms: Terms, dq: Array, torque_fraction: float) -> float:
    """How much of their acceleration limits all joints can use at once, in any direction."""
    n = setup.model.n
    limits = setup.limits
    fraction = 1.0
    for i in range(n):
        limit = limits.torque[i]
        load = abs(terms.bias[i] + friction_torque(setup.friction, i, dq[i], terms.bias[i]))
        needed = 0.0
        for j in range(n):
            needed += abs(terms.mass[i, j]) * limits.acceleration[j]
        left = max(torque_fraction * limit - load, 0.4 * (limit - load), _LEAST_TORQUE * limit)
        fraction = min(fraction, left / needed)
    return fraction


@kernel
def heaviest_load(setup: Setup, terms: Terms) -> float:
    """The largest fraction of a joint's torque limit that gravity and speed take."""
    load = 0.0
    for i in range(setup.model.n):
        load = max(load, abs(terms.bias[i]) / setup.limits.torque[i])
    return load


@inline
def _room(setup: Setup, ref: Reference, i: int) -> float:
    """To the position limit that joint i is heading for."""
    return setup.limits.upper[i] - ref.q[i] if ref.dq[i] > 0.0 else ref.q[i] - setup.limits.lower[i]


@kernel
def _steepest(setup: Setup, braking: Braking, last: float) -> float:
    terms = braking.terms
    dq = braking.dq
    path = braking.path
    by_torque = ramp_within_torque(setup, terms, dq, path, 1.0, -1.0, last, 1.0)
    return min(ramp_within_acceleration(setup, path, 1.0, -1.0), by_torque, 1.0 / setup.period)


@kernel
def _can_step(setup: Setup, terms: Terms, old: Array, new: Array) -> bool:
    """Can the torque follow this step of acceleration soon enough, and with some left to catch up?"""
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
def _hardest_for_limit(setup: Setup, speed: float, room: float, i: int) -> float:
    """The deceleration with which joint i stops on its position limit, as far as it can."""
    hardest = _HARDEST * setup.limits.acceleration[i]
    return min(speed * speed / (2.0 * room), hardest) if room > 0.0 else hardest


@kernel
def halt(setup: Setup, now: Reference, braking: Braking) -> None:
    """Choose the acceleration that stops soonest along the line. `now.ddq` must be the last one chosen.

    A joint that the line would take past a position limit brakes harder, and so leaves the line.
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
    full = _steepest(setup, braking, math.inf)
    for i in range(n):
        speed = abs(now.dq[i])
        room = _room(setup, now, i)
        if speed > 2.0 * full * max(room, 0.0):
            path.dq[i], path.ddq[i] = (
                0.0,
                -math.copysign(_hardest_for_limit(setup, speed, room, i), now.dq[i]),
            )
    ramp = _steepest(setup, braking, math.inf)
    for i in range(n):
        braking.ddq[i] = path.ddq[i] - ramp * path.dq[i]
    if not _can_step(setup, braking.terms, now.ddq, braking.ddq):
        ramp = _steepest(setup, braking, last)
    for i in range(n):
        now.ddq[i] = path.ddq[i] - ramp * path.dq[i]


@kernel
def can_halt_each(setup: Setup, now: Reference, braking: Braking) -> bool:
    """Does the torque let each joint brake at its own acceleration limit at once? That is `braking.ddq`."""
    n = setup.model.n
    for i in range(n):
        needed = _hardest_for_limit(setup, abs(now.dq[i]), _room(setup, now, i), i)
        hardest = max(needed, setup.limits.acceleration[i]) if now.dq[i] != 0.0 else 0.0
        braking.ddq[i] = -math.copysign(hardest, now.dq[i])
    evaluate(setup.model, now.q, now.dq, braking.terms)
    strong = usable_fraction(setup, braking.terms, now.dq, BRAKING_TORQUE) >= 1.0
    return strong and _can_step(setup, braking.terms, now.ddq, braking.ddq)


@kernel
def halt_each(setup: Setup, now: Reference, braking: Braking) -> None:
    """Brake each joint at its own acceleration limit if the torque allows all that, and else as `halt`."""
    if can_halt_each(setup, now, braking):
        copy_first(setup.model.n, braking.ddq, now.ddq)
    else:
        halt(setup, now, braking)


@kernel
def slow_down(n: int, start: Reference, dt: float, out: Reference) -> bool:
    """The reference after dt at the acceleration that `halt` chose. True once every joint is still."""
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
def _top_speed(setup: Setup, dq: Array) -> float:
    """No point of the arm is faster, in m/s."""
    speed = 0.0
    for i in range(setup.model.n):
        speed += abs(dq[i]) * (1.0 if setup.model.link[i].slides else setup.model.reach)
    return speed


@kernel
def is_clear(setup: Setup, start: Reference, distance: float, braking: Braking) -> bool:
    """Can the arm go this far along the line without closing on anything inside its margin?"""
    n = setup.model.n
    gaps = braking.gaps
    frames = braking.terms.frames
    speed = _top_speed(setup, start.dq)
    if setup.solids.count == 0:
        return True
    along = distance  # from the far end, which is the likeliest to be blocked
    while along > 0.0 and speed > 0.0:
        _go_along(setup, start, along, braking.path.q)
        place(setup.model, braking.path.q, frames)
        find_gaps(setup.model, setup.solids, frames, MAX_GAP, gaps)
        nearest = MAX_GAP
        for k in range(gaps.count):
            gap = gaps.gap[k]
            opening = 0.0
            for i in range(n):
                opening += gap.gradient[i] * start.dq[i]
            if gap.clearance < 0.0 and opening < -NOT_CLOSING:
                return False
            nearest = min(nearest, gap.clearance)
        along -= max(max(nearest, _FINEST) / speed, distance / _MOST_CHECKS)
    return True


@kernel
def _ramp_at(setup: Setup, start: Reference, distance: float, rate: float, braking: Braking) -> float:
    """The ramp that can be counted on at a point of the line."""
    path = braking.path
    _go_along(setup, start, distance, path.q)
    for i in range(setup.model.n):
        braking.dq[i] = rate * start.dq[i]
    evaluate(setup.model, path.q, braking.dq, braking.terms)
    by_torque = ramp_within_torque(setup, braking.terms, braking.dq, path, rate, -1.0, math.inf, math.inf)
    return min(ramp_within_acceleration(setup, path, rate, -1.0), RESERVE * by_torque)


@kernel
def has_way_to_rest(setup: Setup, start: Reference, most_load: float, braking: Braking) -> bool:
    """Would `halt` bring this state to rest within the limits of torque and position, and in the clear?

    On the way, gravity and speed may take `most_load` of a joint's torque limit.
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
    spacing = max(_SPACING / fastest, 1.0 / (ramp * _MOST_POSES))
    usable = usable_fraction(setup, braking.terms, braking.dq, BRAKING_TORQUE)
    distance = delay
    squared_rate = 1.0
    for _ in range(_MOST_POSES):
        if heaviest_load(setup, braking.terms) > most_load:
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
def is_in_the_open(setup: Setup, start: Reference, braking: Braking) -> bool:
    """Is everything too far away to be reached while braking, even off the line?"""
    if setup.solids.count == 0:
        return True
    if not has_way_to_rest(setup, start, math.inf, braking):
        return False
    place(setup.model, start.q, braking.terms.frames)
    within = braking.distance * _top_speed(setup, start.dq)
    find_gaps(setup.model, setup.solids, braking.terms.frames, within, braking.gaps)
    return braking.gaps.count == 0
