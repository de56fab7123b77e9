"""The reference generator: it rests, follows plans, follows a stream, or brakes.

The reference never jumps while the arm is enabled.

A stream occupies the timeline's first slot, with no rows, so it has a number and an outcome as plans do. A
plan that replaces a stream starts from rest, and the stream's rate limiter first takes the reference to that
start. A stream that replaces a plan waits, while the plan brakes, until it has a stopping trajectory of its
own.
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
    has_stopping_trajectory,
    is_far_from_obstacles,
    slow_down,
)
from .effort_stream import EffortStream, clear_efforts, fade_efforts
from .probe import advance_probe
from .rate_limiter import integrate
from .stream import (
    MAX_PERIODS,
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

# A stop along the path is preferred if it takes at most this many times as long as one along a line.
_PATH_STOP_FACTOR = 1.1


class Activity(IntEnum):
    REST = 0
    RUN = 1
    STOP = 2  # slowing the plan's clock, and so staying on the path
    BRAKE = 3  # off the path: along a straight line in joint space, or each joint by itself


class ReferenceGenerator(Record):
    activity: Activity
    epoch: int  # counts stops, so that a motion planned before a stop cannot start after it
    stops: int  # like `epoch`, but the start of a stream is not counted
    last_motion: int
    now: Reference
    ahead: Reference  # at the time when this tick's torque will act
    push: ClientEffort  # the client's feed-forward effort in this tick
    pushes: EffortStream  # the streamed efforts from which `push` is computed
    line: Timeline
    stream: Stream
    departing: bool  # the stream is only taking the reference to where the first plan starts
    start: Reference  # scratch: where a new plan must start
    way_there: Target  # the stream's target while `departing`
    takeover: Target  # the target of a stream that is waiting while the plan brakes
    takeover_age: float
    in_the_open: bool  # no obstacle is near, so each joint may brake by itself
    slowed_by: float  # 1 − the speed override, so that a zeroed state runs at full speed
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
    """The number of the running motion, or 0."""
    return motion.line.slot[0].motion if motion.line.count > 0 else 0


@inline
def is_handing_over(motion: ReferenceGenerator) -> bool:
    """Is a stream waiting to take over from a plan that is braking?"""
    return motion.takeover.feed != TargetType.NONE


@inline
def follows_plan(motion: ReferenceGenerator) -> bool:
    """Does the reference come from a plan, and not from a stream?"""
    return motion.line.count > 0 and not is_streaming(motion.stream)


@inline
def _set_speed(motion: ReferenceGenerator, paused: bool) -> None:
    motion.paused = paused
    motion.line.goal_rate = 0.0 if paused or is_handing_over(motion) else 1.0 - motion.slowed_by


@kernel
def rest_at(n: int, motion: ReferenceGenerator, q: Array) -> None:
    """Put the reference at rest at the joint positions `q`, and end any stream."""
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
    """Splice a new plan onto the timeline, or return why it is refused."""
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
    """Let the waiting stream take over, unless the plan's path is the only safe stopping trajectory."""
    timeline = motion.line
    stream = motion.stream
    on_path = follows_plan(motion) and timeline.slot[0].rows > 0 and timeline.rate > 0.0
    if on_path and not has_stopping_trajectory(setup, motion.now, BRAKING_TORQUE, stream.braking):
        return
    motion.departing = False
    timeline.waiting = False
    timeline.slot[0].rows = 0
    timeline.slot[0].duration = 0.0
    retarget(setup, stream, motion.now, motion.takeover)
    stream.quiet = motion.takeover_age
    stream.fresh = motion.takeover_age == 0.0
    motion.takeover.feed = TargetType.NONE
    motion.settling = 0.0
    _set_speed(motion, motion.paused)


@kernel
def apply_target(setup: Setup, motion: ReferenceGenerator, target: Target, events: EventQueue) -> None:
    """Give the running stream a new target, or start a stream.

    A new stream replaces every plan, including any that is still being planned.
    """
    timeline = motion.line
    if not is_handing_over(motion) and (motion.departing or not is_streaming(motion.stream)):
        for k in range(timeline.count):
            end_motion(timeline.slot[k], EventType.PREEMPTED, failure(Cause.REPLACED), events)
        if timeline.count == 0:
            timeline.slot[0].rows = 0
        motion.epoch = motion.epoch + 1
        motion.last_motion = motion.last_motion + 1
        motion.activity = Activity.RUN
        motion.paused = False
        timeline.count = 1
        timeline.slot[0].motion = motion.last_motion
    assign(motion.takeover, target)
    motion.takeover_age = 0.0
    _set_speed(motion, motion.paused)
    _hand_over(setup, motion)


@inline
def apply_speed_command(motion: ReferenceGenerator, command: SpeedCommand) -> None:
    """Set the speed override, which lasts until it is changed, or pause or resume the running motion."""
    if command.change == SpeedChange.SPEED:
        motion.slowed_by = 1.0 - command.speed
    if motion.activity == Activity.RUN:
        _set_speed(
            motion,
            motion.paused if command.change == SpeedChange.SPEED else command.change == SpeedChange.PAUSE,
        )


@kernel
def stop(motion: ReferenceGenerator, status: Status, events: EventQueue) -> None:
    """Come to rest along the path, and drop the queued plans and the client's efforts."""
    motion.epoch = motion.epoch + 1
    motion.stops = motion.stops + 1
    motion.stream.has_posture = False
    motion.takeover.feed = TargetType.NONE
    clear_efforts(motion.pushes, motion.push)
    if motion.activity == Activity.RUN:
        motion.activity = Activity.STOP
        motion.line.goal_rate = 0.0
        store_status(status, motion.stopped_by)
        drop_from(motion.line, 1, EventType.STOPPED, status, events)


@kernel
def brake(motion: ReferenceGenerator, status: Status, events: EventQueue) -> None:
    """Fail every motion, and brake from the present reference."""
    drop_from(motion.line, 0, EventType.FAILED, status, events)
    motion.activity = Activity.BRAKE
    motion.stream.target.feed = TargetType.NONE
    motion.in_the_open = False
    stop(motion, status, events)


@inline
def _may_leave_path(setup: Setup, pool: Pool, motion: ReferenceGenerator) -> bool:
    braking = motion.stream.braking
    if not has_stopping_trajectory(setup, motion.now, 1.0, braking):
        return False
    if braking.duration == 0.0:
        return True
    if is_far_from_obstacles(setup, motion.now, braking) and can_halt_each(setup, motion.now, braking):
        return True
    return not stops_within(setup, pool, motion.line, _PATH_STOP_FACTOR * braking.duration)


@kernel
def brake_soonest(
    setup: Setup, pool: Pool, motion: ReferenceGenerator, status: Status, events: EventQueue
) -> None:
    """Fail every motion. A plan brakes along its path, unless leaving the path is faster and as safe."""
    timeline = motion.line
    if not follows_plan(motion) or _may_leave_path(setup, pool, motion):
        brake(motion, status, events)
        return
    for k in range(timeline.count):
        end_motion(timeline.slot[k], EventType.FAILED, status, events)
    stop(motion, status, events)


@inline
def _follow_brake(setup: Setup, motion: ReferenceGenerator, dt: float) -> None:
    n = setup.model.n
    now = motion.now
    braking = motion.stream.braking
    for _ in range(min(int(dt / setup.period + 0.5), MAX_PERIODS)):
        motion.in_the_open = motion.in_the_open or is_far_from_obstacles(setup, now, braking)
        if motion.in_the_open:
            halt_each(setup, now, braking)
        else:
            halt(setup, now, braking)
        if slow_down(n, now, setup.period, now):
            rest_at(n, motion, now.q)
            break
    slow_down(n, now, setup.lead, motion.ahead)


@inline
def _check_tolerance(
    n: int, motion: ReferenceGenerator, sensed: Sensed, cause: Cause, tolerance: float
) -> Status:
    for i in range(n):
        error = abs(motion.now.q[i] - sensed.q[i])
        if error > tolerance:
            return failure_at(cause, i, error, tolerance)
    return ok()


@inline
def _finish(setup: Setup, motion: ReferenceGenerator, sensed: Sensed, dt: float, events: EventQueue) -> None:
    """Handle a plan that has ended. It is done once the arm arrives, and fails if that takes too long."""
    timeline = motion.line
    missed = _check_tolerance(
        setup.model.n, motion, sensed, Cause.GOAL_MISSED, timeline.slot[0].goal_tolerance
    )
    motion.settling += dt
    if missed.cause == Cause.NONE:
        retire_first(timeline, EventType.DONE, missed, events)
        start_from_rest(setup, timeline)
        motion.settling = 0.0
        if timeline.count > 0:
            missed = start_passed(timeline, timeline.slot[0])
    elif motion.settling <= timeline.slot[0].settle_time:
        return
    if missed.cause != Cause.NONE:
        drop_from(timeline, 0, EventType.FAILED, missed, events)
        motion.epoch += 1


@inline
def _outcome_of_stop(motion: ReferenceGenerator) -> EventType:
    failed = motion.stopped_by.cause == Cause.OFF_PATH or motion.stopped_by.cause == Cause.IS_FLOATING
    return EventType.FAILED if failed else EventType.STOPPED


@inline
def _follow_stream(
    setup: Setup, motion: ReferenceGenerator, sensed: Sensed, dt: float, events: EventQueue
) -> None:
    timeline = motion.line
    target = motion.stream.target
    stopping = motion.activity == Activity.STOP
    finished, status = advance_stream(setup, motion.stream, motion.now, timeline.goal_rate, stopping, dt)
    integrate(setup, motion.now, setup.lead, motion.ahead)
    if not finished:
        return
    if status.cause == Cause.NONE and not (stopping or motion.departing):
        status = _check_tolerance(setup.model.n, motion, sensed, Cause.GOAL_MISSED, target.goal_tolerance)
        motion.settling += dt
        if status.cause != Cause.NONE and motion.settling <= target.settle_time:
            return
    outcome = EventType.DONE if status.cause == Cause.NONE else EventType.FAILED
    if stopping or status.cause == Cause.STREAM_QUIET:
        outcome = _outcome_of_stop(motion) if stopping else EventType.STOPPED
        status = load_status(motion.stopped_by) if stopping else status
    elif motion.departing:
        status = (
            start_passed(timeline, timeline.slot[0])
            if has_arrived(motion.stream)
            else failure(Cause.STREAM_BLOCKED)
        )
        if status.cause == Cause.NONE:
            motion.stream.target.feed = TargetType.NONE
            motion.departing = False
            start_from_rest(setup, timeline)
            return
        outcome = EventType.FAILED
        motion.epoch = motion.epoch + 1
    drop_from(timeline, 0, outcome, status, events)
    rest_at(setup.model.n, motion, motion.now.q)


@kernel
def advance(
    setup: Setup, pool: Pool, motion: ReferenceGenerator, sensed: Sensed, dt: float, events: EventQueue
) -> None:
    """Advance `motion.now` and `motion.ahead` by `dt` seconds, and end the motions that are finished."""
    timeline = motion.line
    n = setup.model.n
    timeline.tick_time += dt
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
        fit_ramp(setup, pool, timeline)  # a command may have changed the path since the ramp was chosen
        advance_clock(timeline, dt)
        while spliced_by(timeline, 0, timeline.time):
            timeline.time -= timeline.slot[1].splice_at
            if timeline.slot[1].blends:
                retire_first(timeline, EventType.DONE, ok(), events)
            else:
                retire_first(timeline, EventType.PREEMPTED, failure(Cause.REPLACED), events)
            motion.settling = 0.0
        choose_ramp(setup, pool, timeline)
        sample(pool, timeline, 0.0, motion.now)
        sample(pool, timeline, setup.lead, motion.ahead)
        ended = timeline.time >= timeline.slot[0].duration and not timeline.waiting
        if motion.activity == Activity.STOP:
            if ended or timeline.rate == 0.0:
                retire_first(timeline, _outcome_of_stop(motion), load_status(motion.stopped_by), events)
        elif is_handing_over(motion):
            motion.takeover_age += dt
            _hand_over(setup, motion)
        elif ended:
            _finish(setup, motion, sensed, dt, events)
        elif timeline.slot[0].path_tolerance > 0.0:
            off_path = _check_tolerance(n, motion, sensed, Cause.OFF_PATH, timeline.slot[0].path_tolerance)
            if off_path.cause != Cause.NONE:
                stop(motion, off_path, events)
        if timeline.count == 0:
            rest_at(n, motion, motion.now.q)
