"""The rate limiter: it moves the reference toward a desired joint velocity, within the joints' limits.

It works one period at a time. The reference's `ddq` is the acceleration chosen for the coming period. The
soft limits shape the desired velocity, and are smooth. The hard limits, in `clamp_to_limits`, hold whatever
the desired velocity is.
"""

import math

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp
from ...core.records import Array, Joints, Record
from ...dynamics.newton_euler import Terms, evaluate
from ..setup import Reference, Setup
from .braking import RESERVE, Braking, ramp_within_torque, usable_fraction

BRAKING = 0.7  # the fraction of the usable acceleration with which an approach is planned
_STANDOFF = 1e-3  # rad or m: how far from a position limit a streamed velocity comes to rest
_TORQUE_FRACTION = 0.8  # of the torque limit, which the reference may use. The rest is left for feedback.
_SPACING = 0.4  # rad or m between the poses ahead at which the torque is checked
_POSES_AHEAD = 4
_MIN_RISE_TIME = 0.02  # seconds
_STILL = 0.001  # the reference is at rest if it could stop within this fraction of a period


class RateLimiter(Record):
    rise: float  # seconds in which an acceleration builds up
    gain: float  # 1/s: the ratio of the closing speed to a small distance
    available: Joints  # the acceleration limits, lowered to what the torque limits leave here
    usable: Joints  # the same at the worst pose on the way to `destination`. Braking is planned with these.
    destination: Joints
    wanted: Joints  # the desired joint velocity
    harder: Reference  # scratch: `ddq` is the acceleration asked for, and `dq` what may be added to brake
    terms: Terms  # of the reference


@inline
def closing_speed(distance: float, gain: float, braking: float) -> float:
    """The speed at which `distance` is enough to react for 1/gain seconds and then brake.

    Near zero it is gain · distance. Following it never takes a deceleration above `braking`.
    """
    knee = braking / gain
    return math.sqrt(2.0 * braking * max(distance, 0.0) + knee * knee) - knee


@inline
def set_bandwidth(setup: Setup, limiter: RateLimiter) -> None:
    """Make the limiter as fast as the jerk limits, the torque's rise time and the period allow.

    The velocity loop runs at 4 × gain, which makes the approach to a position critically damped.
    """
    limiter.rise = max(_MIN_RISE_TIME, 5.0 * setup.period, 2.0 * setup.torque_rise_time)
    for i in range(setup.model.n):
        limiter.rise = max(limiter.rise, setup.limits.acceleration[i] / setup.limits.jerk[i])
    limiter.gain = 0.625 / limiter.rise


@kernel
def update_accel_limits(setup: Setup, now: Reference, limiter: RateLimiter, scratch: Braking) -> None:
    """Fill `available` and `usable`: accelerations within the torque limits even if all are used at once."""
    n = setup.model.n
    limits = setup.limits
    q = scratch.path.q
    terms = scratch.terms
    evaluate(setup.model, now.q, now.dq, limiter.terms)
    here = worst = usable_fraction(setup, limiter.terms, now.dq, _TORQUE_FRACTION)
    length = 0.0
    for i in range(n):
        length = max(length, abs(limiter.destination[i] - now.q[i]))
    poses = int(min(length / _SPACING + 1.0, _POSES_AHEAD))
    for pose in range(1, poses + 1):
        for i in range(n):
            q[i] = now.q[i] + (limiter.destination[i] - now.q[i]) * pose / poses
        evaluate(setup.model, q, terms.zero, terms)
        worst = min(worst, usable_fraction(setup, terms, terms.zero, _TORQUE_FRACTION))
    for i in range(n):
        limiter.available[i] = here * limits.acceleration[i]
        limiter.usable[i] = worst * limits.acceleration[i]


@kernel
def allowed_speed(setup: Setup, now: Reference, limiter: RateLimiter, i: int, direction: float) -> float:
    """How fast, in rad/s or m/s, joint i may move toward the position limit in this `direction`."""
    room = setup.limits.upper[i] - now.q[i] if direction > 0.0 else now.q[i] - setup.limits.lower[i]
    return closing_speed(room - _STANDOFF, limiter.gain, BRAKING * limiter.usable[i])


@inline
def stopping_time(n: int, dq: Joints, limiter: RateLimiter) -> float:
    """The seconds that the slowest joint needs to stop from the velocity `dq`."""
    time = 0.0
    for i in range(n):
        time = max(time, abs(dq[i]) / limiter.usable[i])
    return time


@inline
def is_still(setup: Setup, now: Reference, limiter: RateLimiter) -> bool:
    """Is the reference so slow that setting its speed to zero causes no jolt?"""
    return stopping_time(setup.model.n, now.dq, limiter) <= _STILL * setup.period


@inline
def braking_segment_time(n: int, dq: Joints, limiter: RateLimiter) -> float:
    """The length of the braking segment, in seconds at the velocity `dq`.

    That is the straight line in joint space along which the reference could come gently to rest.
    """
    return stopping_time(n, dq, limiter) / (2.0 * BRAKING) + 1.0 / limiter.gain


@kernel
def _own_acceleration(limiter: RateLimiter, limit: float, gap: float) -> float:
    """The acceleration with which a joint on its own would close this `gap` in velocity."""
    return min(closing_speed(gap, 4.0 * limiter.gain, limit / limiter.rise), limit)


@kernel
def _toward_wanted(
    setup: Setup, now: Reference, limiter: RateLimiter, together: bool, limits: Array, ddq: Array
) -> None:
    """Fill `ddq` with the acceleration toward the desired velocity.

    Joints that move `together` keep its direction, but each still brakes for its own position limit.
    """
    n = setup.model.n
    gain = 4.0 * limiter.gain
    fraction = 1.0
    for i in range(n):
        gap = abs(limiter.wanted[i] - now.dq[i])
        if together and gap > 1e-9:
            fraction = min(fraction, _own_acceleration(limiter, limits[i], gap) / (gain * gap))
    for i in range(n):
        gap = limiter.wanted[i] - now.dq[i]
        direction = math.copysign(1.0, now.dq[i])
        if together:
            ddq[i] = fraction * gain * gap
            excess = abs(now.dq[i]) - allowed_speed(setup, now, limiter, i, direction)
            if excess > 0.0:
                ddq[i] = -direction * max(-direction * ddq[i], _own_acceleration(limiter, limits[i], excess))
        else:
            ddq[i] = math.copysign(_own_acceleration(limiter, limits[i], abs(gap)), gap)


@inline
def _brake_harder(setup: Setup, now: Reference, limiter: RateLimiter, together: bool) -> None:
    """Add more braking where there is torque for it: `available` assumes the worst direction."""
    n = setup.model.n
    asked = limiter.harder.ddq
    extra = limiter.harder.dq
    power = 0.0
    _toward_wanted(setup, now, limiter, together, setup.limits.acceleration, extra)
    for i in range(n):
        power += extra[i] * now.dq[i]
    for i in range(n):
        slows = power < 0.0 if together else extra[i] * now.dq[i] < 0.0
        extra[i] = extra[i] - asked[i] if slows else 0.0
    fits = ramp_within_torque(setup, limiter.terms, now.dq, limiter.harder, 1.0, 1.0, math.inf, math.inf)
    for i in range(n):
        asked[i] += min(1.0, RESERVE * fits) * extra[i]


@kernel
def track_velocity(setup: Setup, now: Reference, limiter: RateLimiter, together: bool) -> None:
    """Set `now.ddq` to move toward `limiter.wanted`. If `together`, the joints are scaled alike."""
    asked = limiter.harder.ddq
    limits = setup.limits.acceleration
    _toward_wanted(setup, now, limiter, together, limiter.available, asked)
    if limiter.available[0] < limits[0]:
        _brake_harder(setup, now, limiter, together)
    for i in range(setup.model.n):
        # Harder braking builds up in one rise time, and may die away as fast as the velocity loop asks.
        scale = max(limiter.available[i], abs(asked[i]))
        if abs(now.ddq[i]) > limiter.available[i]:
            scale = max(scale, 4.0 * limiter.gain * limiter.rise * abs(now.ddq[i]))
        step = min(scale, limits[i]) * setup.period / limiter.rise
        now.ddq[i] = clamp(asked[i], now.ddq[i] - step, now.ddq[i] + step)


@kernel
def _max_next_speed(room: float, dq: float, limit: float, period: float) -> float:
    """The maximum speed after this period from which braking at `limit` still ends within `room`."""
    half = 0.5 * limit * period
    return math.sqrt(half * half + 2.0 * limit * max(room - 0.5 * dq * period, 0.0)) - half


@kernel
def clamp_to_limits(setup: Setup, now: Reference) -> None:
    """Change `now.ddq` by the minimum that keeps each joint within its limits, now and later."""
    limits = setup.limits
    period = setup.period
    for i in range(setup.model.n):
        dq = now.dq[i]
        max_accel = limits.acceleration[i]
        up = min(_max_next_speed(limits.upper[i] - now.q[i], dq, max_accel, period), limits.velocity[i])
        down = min(_max_next_speed(now.q[i] - limits.lower[i], -dq, max_accel, period), limits.velocity[i])
        now.ddq[i] = clamp(
            clamp(now.ddq[i], (-down - dq) / period, (up - dq) / period), -max_accel, max_accel
        )


@kernel
def integrate(setup: Setup, start: Reference, dt: float, out: Reference) -> None:
    """Advance the reference by `dt` seconds at its chosen acceleration."""
    for i in range(setup.model.n):
        q, dq, ddq = start.q[i], start.dq[i], start.ddq[i]
        # A stop takes a whole period, so it could end very slightly beyond the limit.
        low, high = min(setup.limits.lower[i], q), max(setup.limits.upper[i], q)
        out.q[i], out.dq[i], out.ddq[i] = clamp(q + (dq + 0.5 * ddq * dt) * dt, low, high), dq + ddq * dt, ddq
