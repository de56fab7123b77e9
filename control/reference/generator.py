"""The reference: at rest, along the plans, after a stream, or braking. It never jumps while enabled.

A stream takes the timeline's first slot, with no rows, so it has a number and an outcome as plans do.
A plan that replaces a stream starts from rest, and the stream's steering first takes the reference there.
A stream that replaces a plan waits, while the plan brakes, until it has a way to rest of its own.
"""

import math
from enum import IntEnum

from ...core.jit.compile import inline, kernel
from ...core.records import Array, Record, assign, copy_first
from ..io.events import (
    Cause,
    EventQueue,
    EventType,
    Status,
    StatusRecord,
    failure,
    failure_at,
    load_status,
    ok,
    store_status,
)
from ..setup import ClientEffort, Reference, Sensed, Setup
from .braking import (
    BRAKING_TORQUE,
    can_halt_each,
    halt,
    halt_each,
    has_way_to_rest,
    is_in_the_open,
    slow_down,
)
from .effort_stream import EffortStream, clear_efforts, fade_efforts
from .probe import advance_probe
from .rate_limiter import integrate
from .stream import (
    MOST_PERIODS,
    Stream,
    Target,
    TargetType,
    advance_stream,
    has_arrived,
    is_streaming,
    retarget,
)
from .timeline import (
    PlanSlot,
    Pool,
    Timeline,
    advance_clock,
    choose_ramp,
    drop_from,
    end_motion,
    evaluate_slot,
    fit_ramp,
    retire_first,
    sample,
    splice,
    spliced_by,
    start_from_rest,
    start_passed,
    stops_within,
)

_NO_SLOWER = 1.1  # times as long as braking along a line: so long a stop along the path counts as no slower


class Activity(IntEnum):
    REST = 0
    RUN = 1
    STOP = 2  # slowing the plan's clock, so on the path
    BRAKE = 3  # off the path: along a straight line in joint space, or each joint by itself


class ReferenceGenerator(Record):
    activity: Activity
    epoch: int  # counts stops, so that what was planned before one cannot start after it
    stops: int  # the same, but a stream that starts is not counted
    last_motion: int
    now: Reference
    ahead: Reference  # at the time when this tick's torque will act
    push: ClientEffort
    pushes: EffortStream
    line: Timeline
    stream: Stream
    departing: bool  # the stream is only taking the reference to where the first plan starts
    start: Reference  # scratch: where a new plan must start
    way_there: Target
    takeover: Target  # of a stream that waits while the plan brakes
    takeover_age: float
    in_the_open: bool  # no obstacle is near, so each joint may brake by itself
    slowed_by: float  # 1 − the speed override, so that a fresh state runs at full speed
    paused: bool
    settling: float  # seconds since the running plan ended
    stopped_by: StatusRecord


class MotionCommand(Record):
    epoch: int
    slot: PlanSlot


class SpeedChange(IntEnum):
    PAUSE = 0
    RESUME = 1
    SPEED = 2


class SpeedCommand(Record):
    change: SpeedChange
    speed: float


@inline
def running_motion(motion: ReferenceGenerator) -> int:
    return motion.line.slot[0].motion if motion.line.count > 0 else 0


@inline
def is_handing_over(motion: ReferenceGenerator) -> bool:
    return motion.takeover.feed != TargetType.NONE


@inline
def follows_plan(motion: ReferenceGenerator) -> bool:
    return motion.line.count > 0 and not is_streaming(motion.stream)


@inline
def _set_speed(motion: ReferenceGenerator, paused: bool) -> None:
    motion.paused = paused
    motion.line.goal_rate = 0.0 if paused or is_handing_over(motion) else 1.0 - motion.slowed_by


@kernel
def rest_at(n: int, motion: ReferenceGenerator, q: Array) -> None:
    for i in range(n):
        motion.now.q[i], motion.now.dq[i], motion.now.ddq[i] = q[i], 0.0, 0.0
    assign(motion.ahead, motion.now)
    motion.stream.target.feed = TargetType.NONE
    motion.takeover.feed = TargetType.NONE
    motion.departing = False
    motion.activity = Activity.REST
    motion.settling = 0.0
    motion.paused = False


@kernel
def apply_motion_command(
    setup: Setup, pool: Pool, motion: ReferenceGenerator, command: MotionCommand, events: EventQueue
) -> Status:
    if command.epoch != motion.epoch:
        return failure(Cause.STOPPED_MEANWHILE)
    paused = motion.paused
    departs = is_streaming(motion.stream) and command.slot.parent == 0
    assign(motion.start, motion.now)
    if departs:
        evaluate_slot(pool, command.slot, -1.0, motion.start)
    takeover = motion.takeover.feed
    motion.takeover.feed = TargetType.NONE
    _set_speed(motion, paused and command.slot.queued)
    refusal = splice(setup, pool, motion.line, motion.start, command.slot, events)
    if refusal.cause != Cause.NONE:
        motion.takeover.feed = takeover
        _set_speed(motion, paused)
        return refusal
    motion.activity = Activity.RUN
    motion.last_motion = command.slot.motion
    if motion.line.count == 1:
        motion.settling = 0.0
    if departs:
        motion.stream.target.feed = TargetType.NONE
        motion.departing = True
        motion.way_there.feed = TargetType.Q
        motion.way_there.timeout = math.inf
        copy_first(setup.model.n, motion.start.q, motion.way_there.values)
        retarget(setup, motion.stream, motion.now, motion.way_there)
        motion.stream.quiet = math.inf
    motion.stream.has_posture = False
    return refusal


@kernel
def _hand_over(setup: Setup, motion: ReferenceGenerator) -> None:
    """Let the stream that waits take the reference, unless only the plan's path leads safely to rest."""
    line = motion.line
    stream = motion.stream
    on_path = follows_plan(motion) and line.slot[0].rows > 0 and line.rate > 0.0
    if on_path and not has_way_to_rest(setup, motion.now, BRAKING_TORQUE, stream.braking):
        return
    motion.departing = False
    line.waiting = False
    line.slot[0].rows = 0
    line.slot[0].duration = 0.0
    retarget(setup, stream, motion.now, motion.takeover)
    stream.quiet = motion.takeover_age
    stream.fresh = motion.takeover_age == 0.0
    motion.takeover.feed = TargetType.NONE
    motion.settling = 0.0
    _set_speed(motion, motion.paused)


@kernel
def apply_target(setup: Setup, motion: ReferenceGenerator, target: Target, events: EventQueue) -> None:
    """Give the running stream a new target, or start one in place of every plan, made or in the making."""
    line = motion.line
    if not is_handing_over(motion) and (motion.departing or not is_streaming(motion.stream)):
        for k in range(line.count):
            end_motion(line.slot[k], EventType.PREEMPTED, failure(Cause.REPLACED), events)
        if line.count == 0:
            line.slot[0].rows = 0
        motion.epoch = motion.epoch + 1
        motion.last_motion = motion.last_motion + 1
        motion.activity = Activity.RUN
        motion.paused = False
        line.count = 1
        line.slot[0].motion = motion.last_motion
    assign(motion.takeover, target)
    motion.takeover_age = 0.0
    _set_speed(motion, motion.paused)
    _hand_over(setup, motion)


@inline
def apply_speed_command(motion: ReferenceGenerator, command: SpeedCommand) -> None:
    """The speed holds until it is changed. A pause concerns only what is running."""
    if command.change == SpeedChange.SPEED:
        motion.slowed_by = 1.0 - command.speed
    if motion.activity == Activity.RUN:
        _set_speed(
            motion,
            motion.paused if command.change == SpeedChange.SPEED else command.change == SpeedChange.PAUSE,
        )


@kernel
def stop(motion: ReferenceGenerator, why: Status, events: EventQueue) -> None:
    """Come to rest along the path, and forget what was to follow."""
    motion.epoch = motion.epoch + 1
    motion.stops = motion.stops + 1
    motion.stream.has_posture = False
    motion.takeover.feed = TargetType.NONE
    clear_efforts(motion.pushes, motion.push)
    if motion.activity == Activity.RUN:
        motion.activity = Activity.STOP
        motion.line.goal_rate = 0.0
        store_status(why, motion.stopped_by)
        drop_from(motion.line, 1, EventType.STOPPED, why, events)


@kernel
def brake(motion: ReferenceGenerator, why: Status, events: EventQueue) -> None:
    """Fail every motion, and brake from the present reference."""
    drop_from(motion.line, 0, EventType.FAILED, why, events)
    motion.activity = Activity.BRAKE
    motion.stream.target.feed = TargetType.NONE
    motion.in_the_open = False
    stop(motion, why, events)


@inline
def _may_leave_path(setup: Setup, pool: Pool, motion: ReferenceGenerator) -> bool:
    braking = motion.stream.braking
    if not has_way_to_rest(setup, motion.now, 1.0, braking):
        return False
    if braking.duration == 0.0:
        return True
    if is_in_the_open(setup, motion.now, braking) and can_halt_each(setup, motion.now, braking):
        return True
    return not stops_within(setup, pool, motion.line, _NO_SLOWER * braking.duration)


@kernel
def brake_soonest(
    setup: Setup, pool: Pool, motion: ReferenceGenerator, why: Status, events: EventQueue
) -> None:
    """Fail every motion. A plan brakes along its path, unless leaving it is faster and as safe."""
    line = motion.line
    if not follows_plan(motion) or _may_leave_path(setup, pool, motion):
        brake(motion, why, events)
        return
    for k in range(line.count):
        end_motion(line.slot[k], EventType.FAILED, why, events)
    stop(motion, why, events)


@inline
def _follow_brake(setup: Setup, motion: ReferenceGenerator, dt: float) -> None:
    n = setup.model.n
    now = motion.now
    braking = motion.stream.braking
    for _ in range(min(int(dt / setup.period + 0.5), MOST_PERIODS)):
        motion.in_the_open = motion.in_the_open or is_in_the_open(setup, now, braking)
        if motion.in_the_open:
            halt_each(setup, now, braking)
        else:
            halt(setup, now, braking)
        if slow_down(n, now, setup.period, now):
            rest_at(n, motion, now.q)
            break
    slow_down(n, now, setup.lead, motion.ahead)


@inline
def _strayed(n: int, motion: ReferenceGenerator, sensed: Sensed, cause: Cause, tolerance: float) -> Status:
    for i in range(n):
        error = abs(motion.now.q[i] - sensed.q[i])
        if error > tolerance:
            return failure_at(cause, i, error, tolerance)
    return ok()


@inline
def _finish(setup: Setup, motion: ReferenceGenerator, sensed: Sensed, dt: float, events: EventQueue) -> None:
    """The plan has ended. It is done when the arm has arrived too, and fails if that takes too long."""
    line = motion.line
    missed = _strayed(setup.model.n, motion, sensed, Cause.GOAL_MISSED, line.slot[0].goal_tolerance)
    motion.settling += dt
    if missed.cause == Cause.NONE:
        retire_first(line, EventType.DONE, missed, events)
        start_from_rest(setup, line)
        motion.settling = 0.0
        if line.count > 0:
            missed = start_passed(line, line.slot[0])
    elif motion.settling <= line.slot[0].settle_time:
        return
    if missed.cause != Cause.NONE:
        drop_from(line, 0, EventType.FAILED, missed, events)
        motion.epoch += 1


@inline
def _outcome_of_stop(motion: ReferenceGenerator) -> EventType:
    failed = motion.stopped_by.cause == Cause.OFF_PATH or motion.stopped_by.cause == Cause.IS_FLOATING
    return EventType.FAILED if failed else EventType.STOPPED


@inline
def _follow_stream(
    setup: Setup, motion: ReferenceGenerator, sensed: Sensed, dt: float, events: EventQueue
) -> None:
    line = motion.line
    target = motion.stream.target
    stopping = motion.activity == Activity.STOP
    over, why = advance_stream(setup, motion.stream, motion.now, line.goal_rate, stopping, dt)
    integrate(setup, motion.now, setup.lead, motion.ahead)
    if not over:
        return
    if why.cause == Cause.NONE and not (stopping or motion.departing):
        why = _strayed(setup.model.n, motion, sensed, Cause.GOAL_MISSED, target.goal_tolerance)
        motion.settling += dt
        if why.cause != Cause.NONE and motion.settling <= target.settle_time:
            return
    outcome = EventType.DONE if why.cause == Cause.NONE else EventType.FAILED
    if stopping or why.cause == Cause.STREAM_QUIET:
        outcome = _outcome_of_stop(motion) if stopping else EventType.STOPPED
        why = load_status(motion.stopped_by) if stopping else why
    elif motion.departing:
        why = (
            start_passed(line, line.slot[0]) if has_arrived(motion.stream) else failure(Cause.STREAM_BLOCKED)
        )
        if why.cause == Cause.NONE:
            motion.stream.target.feed = TargetType.NONE
            motion.departing = False
            start_from_rest(setup, line)
            return
        outcome = EventType.FAILED
        motion.epoch = motion.epoch + 1
    drop_from(line, 0, outcome, why, events)
    rest_at(setup.model.n, motion, motion.now.q)


@kernel
def advance(
    setup: Setup, pool: Pool, motion: ReferenceGenerator, sensed: Sensed, dt: float, events: EventQueue
) -> None:
    """Move `now` and `ahead` on by dt, and end the motions that are over."""
    line = motion.line
    n = setup.model.n
    line.tick_time += dt
    if motion.pushes.live:
        fade_efforts(motion.pushes, dt, motion.push)
    if motion.pushes.probe.running:
        joint = motion.pushes.probe.signal.joint
        advance_probe(motion.pushes.probe, motion.now.q[joint] - sensed.q[joint], dt)
    if motion.activity == Activity.BRAKE:
        _follow_brake(setup, motion, dt)
    elif is_streaming(motion.stream):
        _follow_stream(setup, motion, sensed, dt, events)
    elif motion.activity != Activity.REST:
        fit_ramp(setup, pool, line)  # an order may have changed the path since the ramp was chosen
        advance_clock(line, dt)
        while spliced_by(line, 0, line.time):
            line.time -= line.slot[1].splice_at
            if line.slot[1].blends:
                retire_first(line, EventType.DONE, ok(), events)
            else:
                retire_first(line, EventType.PREEMPTED, failure(Cause.REPLACED), events)
            motion.settling = 0.0
        choose_ramp(setup, pool, line)
        sample(pool, line, 0.0, motion.now)
        sample(pool, line, setup.lead, motion.ahead)
        ended = line.time >= line.slot[0].duration and not line.waiting
        if motion.activity == Activity.STOP:
            if ended or line.rate == 0.0:
                retire_first(line, _outcome_of_stop(motion), load_status(motion.stopped_by), events)
        elif is_handing_over(motion):
            motion.takeover_age += dt
            _hand_over(setup, motion)
        elif ended:
            _finish(setup, motion, sensed, dt, events)
        elif line.slot[0].path_tolerance > 0.0:
            strayed = _strayed(n, motion, sensed, Cause.OFF_PATH, line.slot[0].path_tolerance)
            if strayed.cause != Cause.NONE:
                stop(motion, strayed, events)
        if line.count == 0:
            rest_at(n, motion, motion.now.q)
