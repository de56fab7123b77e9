"""The timeline: the running plan, the plans spliced on after it, and the clock that they run on.

The clock's `rate` is its speed relative to real time, and its `ramp` is the change of that rate per second.
"""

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
_MAX_RAMP_DOWN = 50.0  # the maximum change of the clock's rate per second, if no joint limits it further
_MAX_RAMP_UP = 5.0  # the same while the clock speeds up, which is never urgent
_FORECAST_STEPS = 24
_SPLICE_TOLERANCE = 1e-6  # the maximum mismatch in position and in velocity where a plan joins its parent


class Pool(NamedTuple):
    """The rows of every plan, in memory that the planner writes and the tick reads."""

    knots: Array
    coefficients: Array


class PlanSlot(Record):
    """Where a plan is stored in the pool, and how it joins the previous one."""

    motion: int
    parent: int  # the motion that it continues, or 0 if it starts from rest
    splice_at: float  # on the parent's clock
    queued: bool  # it waits until its parent has reached its goal
    blends: bool  # it cuts the last corner of its parent, which then counts as done
    first: int
    rows: int
    duration: float
    start_at: float  # in the tick's time, or 0. A plan that starts from rest waits until then.
    path_tolerance: float  # the maximum tracking error of a joint on the way, or 0 for no limit
    goal_tolerance: float
    settle_time: float  # how long after its end the arm may take to come within the tolerance


class Timeline(Record):
    slot: Annotated[Many[PlanSlot], MAX_PLANS]
    count: int
    tick_time: float  # as in the tick's report
    time: float  # on the clock of slot 0; negative until `setup.lead` has passed
    rate: float  # of that clock, from 0 to 1
    ramp: float  # of the rate, per second
    goal_rate: float
    waiting: bool  # for slot 0's `start_at`
    path: Reference  # scratch: derivatives with respect to the plan's own time
    other: Reference
    dq: Joints
    terms: Terms


@kernel
def evaluate_slot(pool: Pool, slot: PlanSlot, t: float, out: Reference) -> None:
    """Evaluate one plan at `t` seconds on its own clock. Before 0 it is at rest at its start."""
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
def spliced_by(timeline: Timeline, k: int, t: float) -> bool:
    """Has the plan after slot k taken over by time t on k's clock?"""
    return k + 1 < timeline.count and not timeline.slot[k + 1].queued and t >= timeline.slot[k + 1].splice_at


@kernel
def evaluate_path(pool: Pool, timeline: Timeline, t: float, out: Reference) -> None:
    """Evaluate the path at `t` seconds on the running plan's clock, following any splices before then."""
    k = 0
    while spliced_by(timeline, k, t):
        k += 1
        t -= timeline.slot[k].splice_at
    evaluate_slot(pool, timeline.slot[k], t, out)


@inline
def _clock_after(timeline: Timeline, dt: float) -> tuple[float, float, float]:
    """The clock's time, rate and ramp, dt from now. The ramp ends where it reaches the goal."""
    if timeline.ramp == 0.0:
        return timeline.time + timeline.rate * dt, timeline.rate, 0.0
    ramping = max(0.0, (timeline.goal_rate - timeline.rate) / timeline.ramp)
    if ramping > dt * (1.0 + 1e-9):
        return (
            timeline.time + (timeline.rate + 0.5 * timeline.ramp * dt) * dt,
            timeline.rate + timeline.ramp * dt,
            timeline.ramp,
        )
    rate = timeline.goal_rate if ramping > 0.0 else timeline.rate
    return timeline.time + 0.5 * (timeline.rate + rate) * ramping + rate * (dt - ramping), rate, 0.0


@kernel
def _available_ramp(setup: Setup, path: Reference, rate: float, direction: float) -> float:
    max_ramp = _MAX_RAMP_DOWN if direction < 0.0 else _MAX_RAMP_UP
    return min(max_ramp, ramp_within_acceleration(setup, path, rate, direction))


@kernel
def _steepest_ramp(
    setup: Setup, timeline: Timeline, rate: float, direction: float, last: float, remaining: float
) -> float:
    """The steepest ramp within the limits of acceleration and of torque, at `timeline.path`."""
    path = timeline.path
    for i in range(setup.model.n):
        timeline.dq[i] = path.dq[i] * rate
    evaluate(setup.model, path.q, timeline.dq, timeline.terms)
    by_torque = ramp_within_torque(setup, timeline.terms, timeline.dq, path, rate, direction, last, remaining)
    return min(_available_ramp(setup, path, rate, direction), by_torque)


@kernel
def stops_within(setup: Setup, pool: Pool, timeline: Timeline, seconds: float) -> bool:
    """Would the running plan come to rest along its path in this time?"""
    time = timeline.time
    rate = timeline.rate
    dt = seconds / _FORECAST_STEPS
    for _ in range(_FORECAST_STEPS):
        evaluate_slot(pool, timeline.slot[0], time, timeline.path)
        slower = rate - dt * _steepest_ramp(setup, timeline, rate, -1.0, math.inf, math.inf)
        time += 0.5 * (rate + slower) * dt
        rate = slower
        if rate <= 0.0 or time >= timeline.slot[0].duration:
            return True
    return False


@kernel
def advance_clock(timeline: Timeline, dt: float) -> None:
    """Advance the clock by `dt` seconds of real time, or wait for the first plan's `start_at`."""
    if timeline.waiting:
        early = timeline.slot[0].start_at - timeline.tick_time
        timeline.time = -early * timeline.goal_rate
        timeline.rate = timeline.goal_rate
        timeline.waiting = early > 0.0
    else:
        timeline.time, timeline.rate, timeline.ramp = _clock_after(timeline, dt)


@kernel
def fit_ramp(setup: Setup, pool: Pool, timeline: Timeline) -> None:
    """Reduce the ramp to what the joints allow at the end of the coming period, and on average over it."""
    if timeline.ramp == 0.0:
        return
    direction = math.copysign(1.0, timeline.ramp)
    mean = timeline.path
    end = timeline.other
    time, rate, _ = _clock_after(timeline, setup.period)
    evaluate_path(pool, timeline, time, end)
    max_ramp = min(
        _available_ramp(setup, end, rate, direction), _available_ramp(setup, end, timeline.rate, direction)
    )
    if time > timeline.time + 1e-9:
        evaluate_path(pool, timeline, timeline.time, mean)
        for i in range(setup.model.n):
            mean.ddq[i] = (end.dq[i] - mean.dq[i]) / (time - timeline.time)
            mean.dq[i] = 0.5 * (mean.dq[i] + end.dq[i])
        max_ramp = min(max_ramp, _available_ramp(setup, mean, 0.5 * (timeline.rate + rate), direction))
    timeline.ramp = clamp(timeline.ramp, -max_ramp, max_ramp)


@kernel
def choose_ramp(setup: Setup, pool: Pool, timeline: Timeline) -> None:
    """Set the ramp that approaches the goal rate as fast as the joints allow."""
    last = timeline.ramp
    timeline.ramp = 0.0
    if timeline.rate == timeline.goal_rate:
        return
    wanted = (timeline.goal_rate - timeline.rate) / setup.period
    direction = 1.0 if wanted > 0.0 else -1.0
    evaluate_path(pool, timeline, timeline.time, timeline.path)
    remaining = abs(timeline.goal_rate - timeline.rate)
    max_ramp = _steepest_ramp(
        setup, timeline, timeline.rate, direction, max(0.0, direction * last), remaining
    )
    timeline.ramp = clamp(wanted, -max_ramp, max_ramp)
    fit_ramp(setup, pool, timeline)


@kernel
def sample(pool: Pool, timeline: Timeline, ahead: float, out: Reference) -> None:
    """The reference `ahead` seconds from now, with its derivatives with respect to real time."""
    time, rate, ramp = _clock_after(timeline, ahead)
    evaluate_path(pool, timeline, time, out)
    for i in range(pool.coefficients.shape[1]):
        out.ddq[i] = out.ddq[i] * rate * rate + out.dq[i] * ramp
        out.dq[i] *= rate


@inline
def start_passed(timeline: Timeline, slot: PlanSlot) -> Status:
    """Fail with `Cause.LATE` if the plan's `start_at` is already in the past."""
    if 0.0 < slot.start_at < timeline.tick_time - 1e-9:
        return failure_at(Cause.LATE, -1, timeline.tick_time, slot.start_at)
    return ok()


@inline
def start_from_rest(setup: Setup, timeline: Timeline) -> None:
    """Start the clock slightly before 0, so that the feed-forward, which looks ahead, misses nothing."""
    timeline.rate = timeline.goal_rate
    timeline.ramp = 0.0
    timeline.waiting = timeline.slot[0].start_at > 0.0
    timeline.time = -(setup.lead + 0.5 * setup.period) * timeline.rate


@kernel
def end_motion(slot: PlanSlot, outcome: EventType, status: Status, events: EventQueue) -> None:
    """Post a motion's outcome, only once. Its path is kept, so that the arm can brake along it."""
    if slot.motion != 0:
        post_event(events, outcome, slot.motion, status)
    slot.motion = 0


@kernel
def drop_from(timeline: Timeline, first: int, outcome: EventType, status: Status, events: EventQueue) -> None:
    """End the plans in slot `first` and in all later slots."""
    for k in range(first, timeline.count):
        end_motion(timeline.slot[k], outcome, status, events)
    timeline.count = min(timeline.count, first)


@kernel
def retire_first(timeline: Timeline, outcome: EventType, status: Status, events: EventQueue) -> None:
    """End the running plan, and move the others up by one slot."""
    end_motion(timeline.slot[0], outcome, status, events)
    timeline.count -= 1
    for k in range(timeline.count):
        assign(timeline.slot[k], timeline.slot[k + 1])


@inline
def _joins(n: int, a: Reference, b: Reference) -> bool:
    for i in range(n):  # not `all(...)`: kernels have no generators
        if not (abs(a.q[i] - b.q[i]) <= _SPLICE_TOLERANCE and abs(a.dq[i] - b.dq[i]) <= _SPLICE_TOLERANCE):
            return False
    return True


@kernel
def splice(
    setup: Setup, pool: Pool, timeline: Timeline, rest: Reference, new: PlanSlot, events: EventQueue
) -> Status:
    """Join a plan to its parent, or to the state `rest` if it has none. A refusal changes nothing."""
    parent = -1
    splice_at = new.splice_at
    late = start_passed(timeline, new)
    if late.cause != Cause.NONE:
        return late
    if timeline.count == 0 or new.parent == 0:
        assign(timeline.path, rest)
    else:
        for k in range(timeline.count):
            if timeline.slot[k].motion == new.parent:
                parent = k
        if parent < 0:
            return failure(Cause.LATE)
        if parent == 0 and timeline.time > splice_at:
            if splice_at < timeline.slot[0].duration:
                return failure(Cause.LATE)
            splice_at = timeline.time
        if parent + 1 == MAX_PLANS:
            return failure_at(Cause.QUEUE_FULL, -1, 0.0, float(MAX_PLANS))
        evaluate_slot(pool, timeline.slot[parent], splice_at, timeline.path)
    evaluate_slot(pool, new, 0.0, timeline.other)
    if not _joins(setup.model.n, timeline.path, timeline.other):
        return failure(Cause.LATE)

    drop_from(timeline, parent + 1, EventType.PREEMPTED, failure(Cause.REPLACED), events)
    assign(timeline.slot[timeline.count], new)
    timeline.slot[timeline.count].splice_at = splice_at
    timeline.count += 1
    if parent < 0:
        start_from_rest(setup, timeline)
    return ok()
