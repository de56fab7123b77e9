"""Steers the reference toward a wanted joint velocity, a period at a time, within the joints' limits.

The reference's `ddq` is the acceleration chosen for the coming period. The soft limits shape the
wanted velocity and are smooth. The hard ones, in `restrain`, hold whatever was wanted.
"""

import math

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp
from ...core.records import Array, Joints, Record
from ...dynamics.newton_euler import Terms, evaluate
from ..setup import Reference, Setup
from .braking import RESERVE, Braking, ramp_within_torque, usable_fraction

BRAKING = 0.7  # of the usable acceleration, that an approach plans on
_STANDOFF = 1e-3  # rad or m: how far from a position limit a rate comes to rest
_TORQUE_FRACTION = 0.8  # of the limit, that the reference may need: feedback has the rest
_SPACING = 0.4  # rad or m between the poses on the way at which the torque is gauged
_POSES_AHEAD = 4
_SHORTEST_RISE = 0.02
_STILL = 0.001  # of what a period's braking takes off the speed


class RateLimiter(Record):
    rise: float  # seconds in which an acceleration builds up
    gain: float  # from a distance to the speed at which it is closed, per second
    available: Joints  # the acceleration limits, lowered to what the torque limits leave here
    usable: Joints  # the same at the worst pose on the way to `destination`: braking is planned on these
    destination: Joints
    wanted: Joints  # velocity
    harder: Reference  # scratch: `ddq` is the acceleration asked for, and `dq` what may be added to brake
    terms: Terms  # of the reference


@inline
def closing_speed(distance: float, gain: float, braking: float) -> float:
    """The speed from which `distance` is enough to react for 1/gain and then brake.

    Near zero it is gain · distance, and following it never takes more than `braking`.
    """
    knee = braking / gain
    return math.sqrt(2.0 * braking * max(distance, 0.0) + knee * knee) - knee


@inline
def set_bandwidth(setup: Setup, limiter: RateLimiter) -> None:
    """As fast as jerk limits and the period allow. Speed is servoed at 4 × gain: critical damping."""
    limiter.rise = max(_SHORTEST_RISE, 5.0 * setup.period, 2.0 * setup.torque_rise_time)
    for i in range(setup.model.n):
        limiter.rise = max(limiter.rise, setup.limits.acceleration[i] / setup.limits.jerk[i])
    limiter.gain = 0.625 / limiter.rise


@kernel
def update_accel_limits(setup: Setup, now: Reference, limiter: RateLimiter, scratch: Braking) -> None:
    """Find the accelerations that fit the torque limits, even if every joint uses its own at once."""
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
    """How fast joint i may head toward one of its position limits."""
    room = setup.limits.upper[i] - now.q[i] if direction > 0.0 else now.q[i] - setup.limits.lower[i]
    return closing_speed(room - _STANDOFF, limiter.gain, BRAKING * limiter.usable[i])


@inline
def stopping_time(n: int, dq: Joints, limiter: RateLimiter) -> float:
    time = 0.0
    for i in range(n):
        time = max(time, abs(dq[i]) / limiter.usable[i])
    return time


@inline
def is_still(setup: Setup, now: Reference, limiter: RateLimiter) -> bool:
    """Is so little speed left that dropping it is no jolt?"""
    return stopping_time(setup.model.n, now.dq, limiter) <= _STILL * setup.period


@inline
def braking_segment_time(n: int, dq: Joints, limiter: RateLimiter) -> float:
    """The runway, along which the reference could come gently to rest, is this long at the velocity dq."""
    return stopping_time(n, dq, limiter) / (2.0 * BRAKING) + 1.0 / limiter.gain


@kernel
def _own_acceleration(limiter: RateLimiter, limit: float, gap: float) -> float:
    """With which a joint would close this gap in its speed, if it were alone."""
    return min(closing_speed(gap, 4.0 * limiter.gain, limit / limiter.rise), limit)


@kernel
def _toward_wanted(
    setup: Setup, now: Reference, limiter: RateLimiter, together: bool, limits: Array, ddq: Array
) -> None:
    """Joints that go `together` keep the direction, but none waits for the others to brake for its limit."""
    n = setup.model.n
    gain = 4.0 * limiter.gain
    fraction = 1.0
    for i in range(n):
        gap = abs(limiter.wanted[i] - now.dq[i])
        if together and gap > 1e-9:
            fraction = min(fraction, _own_acceleration(limiter, limits[i], gap) / (gain * gap))
    for i in range(n):
        gap = limiter.wanted[i] - now.dq[i]
        heading = math.copysign(1.0, now.dq[i])
        if together:
            ddq[i] = fraction * gain * gap
            excess = abs(now.dq[i]) - allowed_speed(setup, now, limiter, i, heading)
            if excess > 0.0:
                ddq[i] = -heading * max(-heading * ddq[i], _own_acceleration(limiter, limits[i], excess))
        else:
            ddq[i] = math.copysign(_own_acceleration(limiter, limits[i], abs(gap)), gap)


@inline
def _brake_harder(setup: Setup, now: Reference, limiter: RateLimiter, together: bool) -> None:
    """`available` holds in the worst direction. Slowing down may use the torque left in its own."""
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
    """Choose the acceleration toward the wanted velocity."""
    asked = limiter.harder.ddq
    limits = setup.limits.acceleration
    _toward_wanted(setup, now, limiter, together, limiter.available, asked)
    if limiter.available[0] < limits[0]:
        _brake_harder(setup, now, limiter, together)
    for i in range(setup.model.n):
        # Harder braking builds up in one rise, and may die away as fast as the speed loop asks.
        scale = max(limiter.available[i], abs(asked[i]))
        if abs(now.ddq[i]) > limiter.available[i]:
            scale = max(scale, 4.0 * limiter.gain * limiter.rise * abs(now.ddq[i]))
        step = min(scale, limits[i]) * setup.period / limiter.rise
        now.ddq[i] = clamp(asked[i], now.ddq[i] - step, now.ddq[i] + step)


@kernel
def _fastest(room: float, dq: float, limit: float, period: float) -> float:
    """The greatest speed after this period from which braking at `limit` still ends within `room`."""
    half = 0.5 * limit * period
    return math.sqrt(half * half + 2.0 * limit * max(room - 0.5 * dq * period, 0.0)) - half


@kernel
def clamp_to_limits(setup: Setup, now: Reference) -> None:
    """Change the chosen acceleration as little as keeps each joint within its limits, now and later."""
    limits = setup.limits
    period = setup.period
    for i in range(setup.model.n):
        dq = now.dq[i]
        most = limits.acceleration[i]
        up = min(_fastest(limits.upper[i] - now.q[i], dq, most, period), limits.velocity[i])
        down = min(_fastest(now.q[i] - limits.lower[i], -dq, most, period), limits.velocity[i])
        now.ddq[i] = clamp(clamp(now.ddq[i], (-down - dq) / period, (up - dq) / period), -most, most)


@kernel
def integrate(setup: Setup, start: Reference, dt: float, out: Reference) -> None:
    """The reference after dt at its chosen acceleration."""
    for i in range(setup.model.n):
        q, dq, ddq = start.q[i], start.dq[i], start.ddq[i]
        # A stop takes a whole period, which can be a hair further than the limit.
        low, high = min(setup.limits.lower[i], q), max(setup.limits.upper[i], q)
        out.q[i], out.dq[i], out.ddq[i] = clamp(q + (dq + 0.5 * ddq * dt) * dt, low, high), dq + ddq * dt, ddq
