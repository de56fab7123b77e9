"""The reference: at rest, along the plans, after a stream, or braking. It never jumps while enabled.

A stream takes the timeline's first slot, with no rows, so it has a number and an outcome as plans do.
A plan that replaces a stream starts from rest, and the stream's steering first takes the reference there.
"""

import math
from enum import IntEnum

from ..core.compile import inline, kernel
from ..core.records import Array, Record, assign, copy_first
from .notices import Cause, Finding, Kind, Notices, Reason, because, found, keep, recall
from .probe import advance_probe
from .pushes import Pushes, clear_pushes, fade_pushes
from .setup import Push, Reference, Sensed, Setup
from .steering import coast
from .stream import Feed, Stream, Target, advance_stream, has_arrived, is_streaming, retarget
from .timeline import (
    Pool,
    Slot,
    Timeline,
    advance_clock,
    choose_ramp,
    drop_from,
    evaluate_slot,
    fit_ramp,
    retire_first,
    sample,
    splice,
    spliced_by,
    start_from_rest,
    start_passed,
)

_HARDEST = 2.0  # times its acceleration limit: how hard a joint brakes rather than pass a position limit


class Activity(IntEnum):
    REST = 0
    RUN = 1
    STOP = 2  # slowing the plan's clock, so on the path
    BRAKE = 3  # each joint at its own limit, so off the path


class Motion(Record):
    activity: Activity
    epoch: int  # counts stops, so that what was planned before one cannot start after it
    stops: int  # the same, but a stream that starts is not counted
    last_motion: int
    now: Reference
    ahead: Reference  # at the time when this tick's torque will act
    push: Push
    pushes: Pushes
    line: Timeline
    stream: Stream
    departing: bool  # the stream is only taking the reference to where the first plan starts
    start: Reference  # scratch: where a new plan must start
    way_there: Target
    slowed_by: float  # 1 − the speed override, so that a fresh state runs at full speed
    paused: bool
    settling: float  # seconds since the running plan ended
    stopped_by: Reason


class MotionOrder(Record):
    epoch: int
    slot: Slot


class PaceChange(IntEnum):
    PAUSE = 0
    RESUME = 1
    SPEED = 2


class PaceOrder(Record):
    change: PaceChange
    speed: float


@inline
def running_motion(motion: Motion) -> int:
    return motion.line.slot[0].motion if motion.line.count > 0 else 0


@inline
def _set_pace(motion: Motion, paused: bool) -> None:
    motion.paused, motion.line.goal_rate = paused, 0.0 if paused else 1.0 - motion.slowed_by


@kernel
def rest_at(n: int, motion: Motion, q: Array) -> None:
    for i in range(n):
        motion.now.q[i], motion.now.dq[i], motion.now.ddq[i] = q[i], 0.0, 0.0
    assign(motion.ahead, motion.now)
    motion.stream.target.feed, motion.departing = Feed.NONE, False
    motion.activity, motion.settling, motion.paused = Activity.REST, 0.0, False


@kernel
def take_motion_order(
    setup: Setup, pool: Pool, motion: Motion, order: MotionOrder, notices: Notices
) -> Finding:
    if order.epoch != motion.epoch:
        return because(Cause.STOPPED_MEANWHILE)
    paused, departs = motion.paused, is_streaming(motion.stream) and order.slot.parent == 0
    assign(motion.start, motion.now)
    if departs:
        evaluate_slot(pool, order.slot, -1.0, motion.start)
    _set_pace(motion, paused and order.slot.queued)
    refusal = splice(setup, pool, motion.line, motion.start, order.slot, notices)
    if refusal[0] != Cause.NONE:
        _set_pace(motion, paused)
        return refusal
    motion.activity, motion.last_motion = Activity.RUN, order.slot.motion
    if motion.line.count == 1:
        motion.settling = 0.0
    if departs:
        motion.stream.target.feed, motion.departing = Feed.NONE, True
        motion.way_there.feed, motion.way_there.timeout = Feed.Q, math.inf
        copy_first(setup.model.n, motion.start.q, motion.way_there.values)
        retarget(setup, motion.stream, motion.now, motion.way_there)
        motion.stream.quiet = math.inf
    motion.stream.has_posture = False
    return refusal


@kernel
def take_target(setup: Setup, motion: Motion, target: Target, notices: Notices) -> None:
    """Give the running stream a new target, or start one in place of every plan, made or in the making."""
    line = motion.line
    if motion.departing or not is_streaming(motion.stream):
        drop_from(line, 0, Kind.PREEMPTED, because(Cause.REPLACED), notices)
        motion.epoch, motion.last_motion = motion.epoch + 1, motion.last_motion + 1
        motion.activity, motion.departing, line.waiting, line.count = Activity.RUN, False, False, 1
        line.slot[0].motion, line.slot[0].rows, line.slot[0].duration = motion.last_motion, 0, 0.0
        _set_pace(motion, False)
    motion.settling = 0.0
    retarget(setup, motion.stream, motion.now, target)


@inline
def take_pace_order(motion: Motion, order: PaceOrder) -> None:
    """The speed holds until it is changed. A pause concerns only what is running."""
    if order.change == PaceChange.SPEED:
        motion.slowed_by = 1.0 - order.speed
    if motion.activity == Activity.RUN:
        _set_pace(
            motion, motion.paused if order.change == PaceChange.SPEED else order.change == PaceChange.PAUSE
        )


@kernel
def stop(motion: Motion, why: Finding, notices: Notices) -> None:
    """Come to rest along the path, and forget what was to follow."""
    motion.epoch, motion.stops, motion.stream.has_posture = motion.epoch + 1, motion.stops + 1, False
    clear_pushes(motion.pushes, motion.push)
    if motion.activity == Activity.RUN:
        motion.activity, motion.line.goal_rate = Activity.STOP, 0.0
        keep(why, motion.stopped_by)
        drop_from(motion.line, 1, Kind.STOPPED, why, notices)


@kernel
def brake(motion: Motion, why: Finding, notices: Notices) -> None:
    """Fail every motion, and brake each joint from the present reference at its own limit."""
    motion.epoch, motion.stops = motion.epoch + 1, motion.stops + 1
    motion.activity, motion.stream.target.feed = Activity.BRAKE, Feed.NONE
    motion.stream.has_posture = False
    clear_pushes(motion.pushes, motion.push)
    drop_from(motion.line, 0, Kind.FAILED, why, notices)


@kernel
def take_up(n: int, motion: Motion, sensed: Sensed) -> None:
    """Put the reference where the arm really is, for a brake to start from."""
    for i in range(n):
        motion.now.q[i], motion.now.dq[i] = sensed.q[i], sensed.dq[i]


@kernel
def _braked(setup: Setup, start: Reference, dt: float, out: Reference) -> bool:
    """The reference after braking for dt. True once every joint is still."""
    still = True
    for i in range(setup.model.n):
        q, dq, limit = start.q[i], start.dq[i], setup.limits.acceleration[i]
        room = setup.limits.upper[i] - q if dq > 0.0 else q - setup.limits.lower[i]
        if dq * dq > 2.0 * limit * room:  # only a brake that starts from the measured state gets here
            limit = min(dq * dq / (2.0 * room), _HARDEST * limit) if room > 0.0 else _HARDEST * limit
        if abs(dq) > limit * dt:
            ddq = -limit if dq > 0.0 else limit
            out.q[i], out.dq[i], out.ddq[i] = q + (dq + 0.5 * ddq * dt) * dt, dq + ddq * dt, ddq
            still = False
        else:
            out.q[i], out.dq[i], out.ddq[i] = q + 0.5 * dq * abs(dq) / limit, 0.0, 0.0
    return still


@inline
def _strayed(n: int, motion: Motion, sensed: Sensed, cause: Cause, tolerance: float) -> Finding:
    for i in range(n):
        error = abs(motion.now.q[i] - sensed.q[i])
        if error > tolerance:
            return found(cause, i, error, tolerance)
    return because(Cause.NONE)


@inline
def _finish(setup: Setup, motion: Motion, sensed: Sensed, dt: float, notices: Notices) -> None:
    """The plan has ended. It is done when the arm has arrived too, and fails if that takes too long."""
    line = motion.line
    missed = _strayed(setup.model.n, motion, sensed, Cause.GOAL_MISSED, line.slot[0].goal_tolerance)
    motion.settling += dt
    if missed[0] == Cause.NONE:
        retire_first(line, Kind.DONE, missed, notices)
        start_from_rest(setup, line)
        motion.settling = 0.0
        if line.count > 0:
            missed = start_passed(line, line.slot[0])
    elif motion.settling <= line.slot[0].settle_time:
        return
    if missed[0] != Cause.NONE:
        drop_from(line, 0, Kind.FAILED, missed, notices)
        motion.epoch += 1


@inline
def _follow_stream(setup: Setup, motion: Motion, sensed: Sensed, dt: float, notices: Notices) -> None:
    line, target, stopping = motion.line, motion.stream.target, motion.activity == Activity.STOP
    over, why = advance_stream(setup, motion.stream, motion.now, line.goal_rate, stopping, dt)
    coast(setup, motion.now, setup.lead, motion.ahead)
    if not over:
        return
    if why[0] == Cause.NONE and not (stopping or motion.departing):
        why = _strayed(setup.model.n, motion, sensed, Cause.GOAL_MISSED, target.goal_tolerance)
        motion.settling += dt
        if why[0] != Cause.NONE and motion.settling <= target.settle_time:
            return
    outcome = Kind.DONE if why[0] == Cause.NONE else Kind.FAILED
    if stopping or why[0] == Cause.STREAM_QUIET:
        outcome, why = Kind.STOPPED, recall(motion.stopped_by) if stopping else why
    elif motion.departing:
        why = (
            start_passed(line, line.slot[0]) if has_arrived(motion.stream) else because(Cause.STREAM_BLOCKED)
        )
        if why[0] == Cause.NONE:
            motion.stream.target.feed, motion.departing = Feed.NONE, False
            start_from_rest(setup, line)
            return
        outcome, motion.epoch = Kind.FAILED, motion.epoch + 1
    drop_from(line, 0, outcome, why, notices)
    rest_at(setup.model.n, motion, motion.now.q)


@kernel
def advance(setup: Setup, pool: Pool, motion: Motion, sensed: Sensed, dt: float, notices: Notices) -> None:
    """Move `now` and `ahead` on by dt, and end the motions that are over."""
    line, n = motion.line, setup.model.n
    line.tick_time += dt
    if motion.pushes.live:
        fade_pushes(motion.pushes, dt, motion.push)
    if motion.pushes.probe.running:
        joint = motion.pushes.probe.signal.joint
        advance_probe(motion.pushes.probe, motion.now.q[joint] - sensed.q[joint], dt)
    if motion.activity == Activity.BRAKE:
        if _braked(setup, motion.now, dt, motion.now):
            rest_at(n, motion, motion.now.q)
        _braked(setup, motion.now, setup.lead, motion.ahead)
    elif is_streaming(motion.stream):
        _follow_stream(setup, motion, sensed, dt, notices)
    elif motion.activity != Activity.REST:
        fit_ramp(setup, pool, line)  # an order may have changed the path since the ramp was chosen
        advance_clock(line, dt)
        while spliced_by(line, 0, line.time):
            line.time -= line.slot[1].splice_at
            if line.slot[1].blends:
                retire_first(line, Kind.DONE, because(Cause.NONE), notices)
            else:
                retire_first(line, Kind.PREEMPTED, because(Cause.REPLACED), notices)
            motion.settling = 0.0
        choose_ramp(setup, pool, line)
        sample(pool, line, 0.0, motion.now)
        sample(pool, line, setup.lead, motion.ahead)
        ended = line.time >= line.slot[0].duration and not line.waiting
        if motion.activity == Activity.STOP:
            if ended or line.rate == 0.0:
                outcome = Kind.FAILED if motion.stopped_by.cause == Cause.OFF_PATH else Kind.STOPPED
                retire_first(line, outcome, recall(motion.stopped_by), notices)
        elif ended:
            _finish(setup, motion, sensed, dt, notices)
        elif line.slot[0].path_tolerance > 0.0:
            strayed = _strayed(n, motion, sensed, Cause.OFF_PATH, line.slot[0].path_tolerance)
            if strayed[0] != Cause.NONE:
                stop(motion, strayed, notices)
        if line.count == 0:
            rest_at(n, motion, motion.now.q)
