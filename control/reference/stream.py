"""Streaming: the reference follows the newest position or velocity target that a client has sent."""

import math
from enum import IntEnum

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp
from ...core.records import MAX_JOINTS, Array, Joints, Record, Spatial, assign, copy_first, fill_first
from ...core.vec3 import norm, store, store_matrix, vec
from ...kinematics.chain import Frame
from ...kinematics.frames import pose_error
from ...kinematics.rotations import rotation_of
from ..io.events import Cause, Status, failure_at, ok
from ..setup import Reference, Setup
from .braking import BRAKING_TORQUE, Braking, halt, has_stopping_trajectory, heaviest_load
from .differential_ik import DifferentialIk, look_ahead, resolve_rates
from .obstacle_braking import track_velocity_safely
from .rate_limiter import (
    BRAKING,
    RateLimiter,
    allowed_speed,
    clamp_to_limits,
    closing_speed,
    integrate,
    is_still,
    set_bandwidth,
    stopping_time,
    track_velocity,
    update_accel_limits,
)

MAX_PERIODS = 1000  # the maximum number of missed periods that one tick catches up on
MAX_TARGET_GAP = 0.2  # seconds: targets further apart than this are not samples of one curve
_SMOOTHING = 0.25  # the weight of the newest gap in the estimate of the interval between targets
_ARRIVED = 1e-7  # rad or m from the target
_NEAR_ENOUGH = 1e-4  # the same, for a stream that can get no closer
_PROGRESS = 1e-4  # rad or m: getting closer by this much, or by 5%, counts as progress
_CRAWL_SPEED = 0.01  # of the speed limits: below this, the reference is hardly moving
_HORIZON = 6.0  # braking distances: how far ahead of a streamed velocity the torque is checked


class TargetType(IntEnum):
    NONE = 0
    Q = 1
    DQ = 2
    POSE = 3
    TWIST = 4


class Target(Record):
    feed: TargetType  # which quantity `values` holds
    values: Joints  # a pose is its position, then its quaternion as x, y, z, w
    timeout: float  # seconds without a new target after which the stream brakes. It may be infinite.
    linear_speed: float  # m/s: the maximum while approaching a pose
    angular_speed: float  # rad/s
    goal_tolerance: float  # as for a plan, once the reference has arrived
    settle_time: float


class Remainder(Record):
    """The reference's distance from the target, and its minimum since the target arrived."""

    now: float
    least: float


class Stream(Record):
    target: Target
    # The interpolated target. It reaches each new target in one interval, which smooths the steps.
    aim: Joints
    aim_time: float  # seconds until it reaches the target
    interval: float  # seconds between targets, smoothed; 0 if unknown
    quiet: float  # seconds since the last target
    fresh: bool  # a target arrived in this tick, so periods that were missed earlier do not count against it
    distance: Remainder
    angle: Remainder
    idle: float  # seconds, scaled by the speed override, since the reference last got closer
    has_posture: bool  # the last motion was a task-space stream, whose posture the next one keeps
    goal: Frame
    error: Spatial
    steering: RateLimiter
    tool: DifferentialIk
    braking: Braking
    last_ddq: Joints
    after: Reference  # scratch: at the end of the coming period


@inline
def is_streaming(stream: Stream) -> bool:
    """Is a stream running?"""
    return stream.target.feed != TargetType.NONE


@inline
def has_arrived(stream: Stream) -> bool:
    """Has the reference reached the stream's target?"""
    return max(stream.distance.now, stream.angle.now) <= _ARRIVED


@inline
def moves_tool(target_type: TargetType) -> bool:
    """Is this a task-space target: a pose or a twist?"""
    return target_type == TargetType.POSE or target_type == TargetType.TWIST


@inline
def _is_rate(target_type: TargetType) -> bool:
    return target_type == TargetType.DQ or target_type == TargetType.TWIST


@kernel
def retarget(setup: Setup, stream: Stream, now: Reference, target: Target) -> None:
    """Replace the target, or start a stream from the present reference."""
    if not is_streaming(stream):
        set_bandwidth(setup, stream.steering)
        fill_first(setup.model.n, 0.0, stream.steering.wanted)
        copy_first(setup.model.n, now.q, stream.steering.destination)
        update_accel_limits(setup, now, stream.steering, stream.braking)
        clamp_to_limits(setup, now)
    if moves_tool(target.feed) and not stream.has_posture:
        copy_first(setup.model.n, now.q, stream.tool.posture)
    stream.has_posture = moves_tool(target.feed)

    gap = stream.quiet + setup.period
    if target.feed != stream.target.feed or _is_rate(target.feed) or gap > MAX_TARGET_GAP:
        stream.interval = 0.0
        copy_first(MAX_JOINTS, target.values, stream.aim)
    elif not stream.fresh:
        stream.interval += (gap - stream.interval) * (_SMOOTHING if stream.interval > 0.0 else 1.0)
    if target.feed == TargetType.POSE:  # q and −q are the same rotation, so start from the nearer one
        dot_product = 0.0
        for k in range(3, 7):
            dot_product += stream.aim[k] * target.values[k]
        for k in range(3, 7):
            stream.aim[k] *= math.copysign(1.0, dot_product)
    assign(stream.target, target)
    stream.aim_time = stream.interval
    stream.quiet = 0.0
    stream.fresh = True
    stream.idle = 0.0
    stream.distance.least = stream.angle.least = math.inf


@inline
def _interpolate_target(stream: Stream, period: float) -> None:
    fraction = period / max(stream.aim_time, period)
    stream.aim_time -= period
    for k in range(MAX_JOINTS):
        stream.aim[k] += fraction * (stream.target.values[k] - stream.aim[k])


@inline
def _find_destination(setup: Setup, stream: Stream, now: Reference) -> None:
    """Set the limiter's destination: the joint target, or else where the desired velocity leads."""
    n = setup.model.n
    limits = setup.limits
    limiter = stream.steering
    time = 0.0
    if stream.target.feed == TargetType.Q:
        copy_first(n, stream.aim, limiter.destination)
        return
    for i in range(n):
        time = max(time, 0.5 * _HORIZON * abs(limiter.wanted[i]) / limits.acceleration[i])
    if stream.target.feed == TargetType.POSE:
        time = min(time, stream.tool.time_left)
    for i in range(n):
        ahead = now.q[i] + time * limiter.wanted[i]
        limiter.destination[i] = clamp(ahead, limits.lower[i], limits.upper[i])


@inline
def _limit_step(setup: Setup, stream: Stream, now: Reference, together: bool) -> bool:
    """Choose the acceleration toward the desired velocity. False if it leaves no stopping trajectory."""
    limiter = stream.steering
    if setup.solids.count == 0:
        track_velocity(setup, now, limiter, together)
    elif not track_velocity_safely(setup, now, limiter, together, stream.braking):
        return False
    clamp_to_limits(setup, now)
    integrate(setup, now, setup.period, stream.after)
    max_load = max(BRAKING_TORQUE, heaviest_load(setup, limiter.terms))
    return has_stopping_trajectory(setup, stream.after, max_load, stream.braking)


@inline
def _halt(setup: Setup, stream: Stream, now: Reference) -> None:
    copy_first(setup.model.n, stream.last_ddq, now.ddq)
    halt(setup, now, stream.braking)
    for i in range(setup.model.n):
        if now.dq[i] * (now.dq[i] + now.ddq[i] * setup.period) < 0.0:  # it stops, and must not reverse
            now.ddq[i] = -now.dq[i] / setup.period
    clamp_to_limits(setup, now)


@inline
def _toward_joints(setup: Setup, stream: Stream, now: Reference, speed: float) -> None:
    limiter = stream.steering
    stream.distance.now = 0.0
    stream.angle.now = 0.0
    for i in range(setup.model.n):
        gap = stream.aim[i] - now.q[i]
        closing = closing_speed(abs(gap), limiter.gain, BRAKING * limiter.usable[i])
        limiter.wanted[i] = math.copysign(min(closing, speed * setup.limits.velocity[i]), gap)
        stream.distance.now += abs(stream.target.values[i] - now.q[i])


@inline
def _at_joint_rates(setup: Setup, stream: Stream, now: Reference, speed: float) -> None:
    for i in range(setup.model.n):
        dq = speed * stream.aim[i]
        allowed = allowed_speed(setup, now, stream.steering, i, dq)
        stream.steering.wanted[i] = clamp(dq, -allowed, allowed)


@kernel
def _close_gap(
    error: Array, gain: float, braking: float, max_speed: float, twist: Array
) -> tuple[float, float]:
    """Fill `twist` with the velocity that closes the linear or the angular part of a pose error.

    Returns the size of that error, and the size divided by the speed.
    """
    size = norm(vec(error))
    speed = min(closing_speed(size, gain, braking), max_speed)
    for k in range(3):
        twist[k] = error[k] * speed / size if speed > 0.0 else 0.0
    return size, size / speed if speed > 0.0 else 0.0


@inline
def _toward_pose(setup: Setup, stream: Stream, speed: float) -> None:
    limiter = stream.steering
    ik = stream.tool
    aim = stream.aim
    target = stream.target
    braking = math.inf
    store(vec(aim), stream.goal.origin)
    store_matrix(rotation_of((aim[3], aim[4], aim[5], aim[6])), stream.goal.rotation)
    pose_error(stream.goal, limiter.terms.frames.tool, stream.error)
    for i in range(setup.model.n):
        braking = min(braking, BRAKING * limiter.usable[i])
    stream.distance.now, moving = _close_gap(
        stream.error, limiter.gain, 0.5 * braking * ik.lever, speed * target.linear_speed, ik.twist
    )
    stream.angle.now, turning = _close_gap(
        stream.error[3:], limiter.gain, braking, speed * target.angular_speed, ik.twist[3:]
    )
    ik.time_left = max(moving, turning)


@kernel
def _set_wanted_velocity(setup: Setup, stream: Stream, now: Reference, speed: float) -> None:
    """Set the rate limiter's desired velocity. `speed` is the speed override, from 0 to 1."""
    target_type = stream.target.feed
    ik = stream.tool
    if target_type == TargetType.Q:
        _toward_joints(setup, stream, now, speed)
    elif target_type == TargetType.DQ:
        _at_joint_rates(setup, stream, now, speed)
    else:
        look_ahead(setup, now, stream.steering, ik, 0.0)
        if target_type == TargetType.POSE:
            _toward_pose(setup, stream, speed)
        else:
            ik.time_left = math.inf
            for k in range(6):
                ik.twist[k] = speed * stream.aim[k]
        resolve_rates(setup, now, stream.steering, ik, speed)


@kernel
def _made_progress(remainder: Remainder) -> bool:
    nearer = _ARRIVED / 2 < remainder.now < max(remainder.least - _PROGRESS, 0.95 * remainder.least)
    if nearer:
        remainder.least = remainder.now
    return nearer


@inline
def _is_stuck(setup: Setup, stream: Stream, now: Reference, speed: float) -> bool:
    """Has the reference made no progress for longer than it could need to turn around?"""
    limiter = stream.steering
    crawling = True
    for i in range(setup.model.n):
        crawling = crawling and abs(now.dq[i]) <= _CRAWL_SPEED * speed * setup.limits.velocity[i]
    turning = 0.0 if crawling else 1.0 + 3.0 * stopping_time(setup.model.n, setup.limits.velocity, limiter)
    return stream.idle > MAX_TARGET_GAP + 5.0 * limiter.rise + turning


@inline
def _has_expired(stream: Stream, period: float) -> bool:
    return stream.quiet > stream.target.timeout - 0.5 * period


@inline
def _shortfall(setup: Setup, stream: Stream) -> float:
    """The distance left to the target. Orientation is ignored on an arm with fewer than six joints."""
    return max(stream.distance.now, stream.angle.now if setup.model.n >= 6 else 0.0)


@kernel
def advance_stream(
    setup: Setup, stream: Stream, now: Reference, speed: float, halting: bool, dt: float
) -> tuple[bool, Status]:
    """Advance the reference by `dt` seconds. `speed` is the speed override, from 0 to 1.

    Returns whether the stream has ended and is at rest, and a status that says why if it missed its target.
    """
    limiter = stream.steering
    target = stream.target
    period = setup.period
    periods = min(int(dt / period + 0.5), MAX_PERIODS)
    for _ in range(periods):
        integrate(setup, now, period, now)
        copy_first(setup.model.n, now.ddq, stream.last_ddq)
        _find_destination(setup, stream, now)
        update_accel_limits(setup, now, limiter, stream.braking)
        stream.quiet += 0.0 if stream.fresh else period
        expired = _has_expired(stream, period)
        if not halting:
            _interpolate_target(stream, period)
            _set_wanted_velocity(setup, stream, now, speed)
            if _is_rate(target.feed) or stream.aim_time > 0.0:
                stream.idle = 0.0
            elif stream.idle < math.inf:
                nearer = _made_progress(stream.distance) | _made_progress(stream.angle)
                stream.idle = 0.0 if nearer else stream.idle + speed * period
                if _is_stuck(setup, stream, now, speed):
                    stream.idle = math.inf
            if expired or stream.idle == math.inf:
                fill_first(setup.model.n, 0.0, limiter.wanted)
        if halting or not _limit_step(setup, stream, now, expired or target.feed != TargetType.Q):
            _halt(setup, stream, now)
    stream.fresh = stream.fresh and periods == 0

    if periods == 0 or not is_still(setup, now, limiter):
        return False, ok()
    if halting or speed == 0.0:  # a paused stream must not end: the next target would start another
        return halting, ok()
    shortfall = math.inf if _is_rate(target.feed) else _shortfall(setup, stream)
    if _has_expired(stream, period):
        cause = Cause.NONE if shortfall <= _NEAR_ENOUGH else Cause.STREAM_QUIET
        return True, failure_at(cause, -1, stream.quiet, target.timeout)
    if stream.idle == math.inf:
        cause = Cause.NONE if shortfall <= _NEAR_ENOUGH else Cause.STREAM_BLOCKED
        return True, failure_at(cause, -1, shortfall, _NEAR_ENOUGH)
    return stream.quiet > MAX_TARGET_GAP and not _is_rate(target.feed) and has_arrived(stream), ok()
