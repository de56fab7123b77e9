"""The running plan, those spliced on after it, and the clock that they run on."""

import math
from typing import Annotated, NamedTuple

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp
from ...core.records import Array, Joints, Many, Record, assign
from ...dynamics.newton_euler import Terms, evaluate
from ...trajectory.plan import polynomial
from ..io.events import Cause, EventQueue, EventType, Status, failure, failure_at, ok, post_event
from ..setup import Reference, Setup
from .braking import ramp_within_acceleration, ramp_within_torque

MAX_PLANS = 32
_FASTEST_RAMP = 50.0  # of the clock's rate, per second, where no joint holds it back
_FASTEST_RISE = 5.0  # the same while it speeds up, where nothing is gained by haste
_FORECAST_STEPS = 24
_SEAM = 1e-6  # how far a plan may start from where its parent is, in position and in velocity


class Pool(NamedTuple):
    """The rows of every plan, in memory that the planner writes and the tick reads."""

    knots: Array
    coefficients: Array


class PlanSlot(Record):
    """Where a plan lies in the pool, and how it joins on."""

    motion: int
    parent: int  # the motion that it continues, or 0 if it starts from rest
    splice_at: float  # on the parent's clock
    queued: bool  # it waits until its parent has reached its goal
    blends: bool  # it cuts the last corner of its parent, which then counts as done
    first: int
    rows: int
    duration: float
    start_at: float  # on the tick's own time, or 0. A plan that starts from rest waits until then.
    path_tolerance: float  # how far a joint may stray from the reference on the way, or 0 for no limit
    goal_tolerance: float
    settle_time: float  # how long after its end the arm may take to come within the tolerance


class Timeline(Record):
    slot: Annotated[Many[PlanSlot], MAX_PLANS]
    count: int
    tick_time: float  # as in the tick's report
    time: float  # on the clock of slot 0; negative until the feed-forward's lead has passed
    rate: float  # of that clock, from 0 to 1
    ramp: float  # of the rate, per second
    goal_rate: float
    waiting: bool  # for slot 0's `start_at`
    path: Reference  # scratch: derivatives by the plan's own time
    other: Reference
    dq: Joints
    terms: Terms


@kernel
def evaluate_slot(pool: Pool, slot: PlanSlot, t: float, out: Reference) -> None:
    """One plan at its own time t. Before 0 it stands at its start."""
    low, high = slot.first, slot.first + slot.rows - 1
    while low < high:
        middle = (low + high + 1) // 2
        if pool.knots[middle] <= max(t, 0.0):
            low = middle
        else:
            high = middle - 1
    for i in range(pool.coefficients.shape[1]):
        if t < 0.0:
            out.q[i], out.dq[i], out.ddq[i] = pool.coefficients[low, i, 0], 0.0, 0.0
        else:
            out.q[i], out.dq[i], out.ddq[i] = polynomial(pool.coefficients[low, i], t - pool.knots[low])


@inline
def spliced_by(line: Timeline, k: int, t: float) -> bool:
    """Has the plan after slot k taken over by time t on k's clock?"""
    return k + 1 < line.count and not line.slot[k + 1].queued and t >= line.slot[k + 1].splice_at


@kernel
def evaluate_path(pool: Pool, line: Timeline, t: float, out: Reference) -> None:
    """The path at a time on the running plan's clock, across any splices before it."""
    k = 0
    while spliced_by(line, k, t):
        k += 1
        t -= line.slot[k].splice_at
    evaluate_slot(pool, line.slot[k], t, out)


@inline
def _clock_after(line: Timeline, dt: float) -> tuple[float, float, float]:
    """The clock's time, rate and ramp, dt from now. The ramp ends where it reaches the goal."""
    if line.ramp == 0.0:
        return line.time + line.rate * dt, line.rate, 0.0
    ramping = max(0.0, (line.goal_rate - line.rate) / line.ramp)
    if ramping > dt * (1.0 + 1e-9):
        return line.time + (line.rate + 0.5 * line.ramp * dt) * dt, line.rate + line.ramp * dt, line.ramp
    rate = line.goal_rate if ramping > 0.0 else line.rate
    return line.time + 0.5 * (line.rate + rate) * ramping + rate * (dt - ramping), rate, 0.0


@kernel
def _ramp_left(setup: Setup, path: Reference, rate: float, direction: float) -> float:
    fastest = _FASTEST_RAMP if direction < 0.0 else _FASTEST_RISE
    return min(fastest, ramp_within_acceleration(setup, path, rate, direction))


@kernel
def _steepest_ramp(
    setup: Setup, line: Timeline, rate: float, direction: float, last: float, remaining: float
) -> float:
    """Within the limits of acceleration and of torque, at `line.path`."""
    path = line.path
    for i in range(setup.model.n):
        line.dq[i] = path.dq[i] * rate
    evaluate(setup.model, path.q, line.dq, line.terms)
    by_torque = ramp_within_torque(setup, line.terms, line.dq, path, rate, direction, last, remaining)
    return min(_ramp_left(setup, path, rate, direction), by_torque)


@kernel
def stops_within(setup: Setup, pool: Pool, line: Timeline, seconds: float) -> bool:
    """Would the running plan come to rest along its path in this time?"""
    time = line.time
    rate = line.rate
    dt = seconds / _FORECAST_STEPS
    for _ in range(_FORECAST_STEPS):
        evaluate_slot(pool, line.slot[0], time, line.path)
        slower = rate - dt * _steepest_ramp(setup, line, rate, -1.0, math.inf, math.inf)
        time += 0.5 * (rate + slower) * dt
        rate = slower
        if rate <= 0.0 or time >= line.slot[0].duration:
            return True
    return False


@kernel
def advance_clock(line: Timeline, dt: float) -> None:
    if line.waiting:
        early = line.slot[0].start_at - line.tick_time
        line.time = -early * line.goal_rate
        line.rate = line.goal_rate
        line.waiting = early > 0.0
    else:
        line.time, line.rate, line.ramp = _clock_after(line, dt)


@kernel
def fit_ramp(setup: Setup, pool: Pool, line: Timeline) -> None:
    """Lessen the ramp to what the joints allow at the end of the coming period, and on average over it."""
    if line.ramp == 0.0:
        return
    direction = math.copysign(1.0, line.ramp)
    mean = line.path
    end = line.other
    time, rate, _ = _clock_after(line, setup.period)
    evaluate_path(pool, line, time, end)
    fastest = min(_ramp_left(setup, end, rate, direction), _ramp_left(setup, end, line.rate, direction))
    if time > line.time + 1e-9:
        evaluate_path(pool, line, line.time, mean)
        for i in range(setup.model.n):
            mean.ddq[i] = (end.dq[i] - mean.dq[i]) / (time - line.time)
            mean.dq[i] = 0.5 * (mean.dq[i] + end.dq[i])
        fastest = min(fastest, _ramp_left(setup, mean, 0.5 * (line.rate + rate), direction))
    line.ramp = clamp(line.ramp, -fastest, fastest)


@kernel
def choose_ramp(setup: Setup, pool: Pool, line: Timeline) -> None:
    """Head for the goal rate as fast as the joints allow."""
    last = line.ramp
    line.ramp = 0.0
    if line.rate == line.goal_rate:
        return
    wanted = (line.goal_rate - line.rate) / setup.period
    direction = 1.0 if wanted > 0.0 else -1.0
    evaluate_path(pool, line, line.time, line.path)
    remaining = abs(line.goal_rate - line.rate)
    fastest = _steepest_ramp(setup, line, line.rate, direction, max(0.0, direction * last), remaining)
    line.ramp = clamp(wanted, -fastest, fastest)
    fit_ramp(setup, pool, line)


@kernel
def sample(pool: Pool, line: Timeline, ahead: float, out: Reference) -> None:
    """The reference `ahead` seconds from now, with its derivatives by real time."""
    time, rate, ramp = _clock_after(line, ahead)
    evaluate_path(pool, line, time, out)
    for i in range(pool.coefficients.shape[1]):
        out.ddq[i] = out.ddq[i] * rate * rate + out.dq[i] * ramp
        out.dq[i] *= rate


@inline
def start_passed(line: Timeline, slot: PlanSlot) -> Status:
    if 0.0 < slot.start_at < line.tick_time - 1e-9:
        return failure_at(Cause.LATE, -1, line.tick_time, slot.start_at)
    return ok()


@inline
def start_from_rest(setup: Setup, line: Timeline) -> None:
    """Wind the clock back, so that the led feed-forward meets the plan's first instant."""
    line.rate = line.goal_rate
    line.ramp = 0.0
    line.waiting = line.slot[0].start_at > 0.0
    line.time = -(setup.lead + 0.5 * setup.period) * line.rate


@kernel
def end_motion(slot: PlanSlot, outcome: EventType, why: Status, events: EventQueue) -> None:
    """Tell how a motion ended, once. Its path stays, for braking along."""
    if slot.motion != 0:
        post_event(events, outcome, slot.motion, why)
    slot.motion = 0


@kernel
def drop_from(line: Timeline, first: int, outcome: EventType, why: Status, events: EventQueue) -> None:
    """End the plans from this slot on."""
    for k in range(first, line.count):
        end_motion(line.slot[k], outcome, why, events)
    line.count = min(line.count, first)


@kernel
def retire_first(line: Timeline, outcome: EventType, why: Status, events: EventQueue) -> None:
    end_motion(line.slot[0], outcome, why, events)
    line.count -= 1
    for k in range(line.count):
        assign(line.slot[k], line.slot[k + 1])


@inline
def _joins(n: int, a: Reference, b: Reference) -> bool:
    for i in range(n):  # noqa: SIM110 (kernels have no generators)
        if not (abs(a.q[i] - b.q[i]) <= _SEAM and abs(a.dq[i] - b.dq[i]) <= _SEAM):
            return False
    return True


@kernel
def splice(
    setup: Setup, pool: Pool, line: Timeline, rest: Reference, new: PlanSlot, events: EventQueue
) -> Status:
    """Join a plan on to its parent, or to `rest` if it has none. A refusal changes nothing."""
    parent = -1
    splice_at = new.splice_at
    late = start_passed(line, new)
    if late.cause != Cause.NONE:
        return late
    if line.count == 0 or new.parent == 0:
        assign(line.path, rest)
    else:
        for k in range(line.count):
            if line.slot[k].motion == new.parent:
                parent = k
        if parent < 0:
            return failure(Cause.LATE)
        if parent == 0 and line.time > splice_at:
            if splice_at < line.slot[0].duration:
                return failure(Cause.LATE)
            splice_at = line.time
        if parent + 1 == MAX_PLANS:
            return failure_at(Cause.QUEUE_FULL, -1, 0.0, float(MAX_PLANS))
        evaluate_slot(pool, line.slot[parent], splice_at, line.path)
    evaluate_slot(pool, new, 0.0, line.other)
    if not _joins(setup.model.n, line.path, line.other):
        return failure(Cause.LATE)

    drop_from(line, parent + 1, EventType.PREEMPTED, failure(Cause.REPLACED), events)
    assign(line.slot[line.count], new)
    line.slot[line.count].splice_at = splice_at
    line.count += 1
    if parent < 0:
        start_from_rest(setup, line)
    return ok()
