"""Keeps a stream clear of obstacles and of self-collision.

What is kept clear is the braking segment: the straight line in joint space along which the reference could
come gently to rest. Braking along it leaves its far end where it is. So the acceleration is blended toward
that braking, just enough that the segment approaches no obstacle faster than its gap allows.
"""

import math

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp
from ...core.records import Array
from ...kinematics.collision.clearance import Gaps, find_gaps
from ...kinematics.frames import place
from ..setup import Reference, Setup
from .braking import MAX_GAP, NOT_CLOSING, Braking
from .rate_limiter import RateLimiter, braking_segment_time, track_velocity

_STOP_CLEARANCE = 2e-4  # m beyond the margin: where a head-on approach comes to rest
_PASS_CLEARANCE = 1e-3  # m beyond the margin: where a glancing approach passes
_GLANCING = 0.1  # the sine of the steepest approach, in joint space, that is deflected and not stopped
_CLOSING = 0.5  # of the rate limiter's gain: how fast a gap may close, per second
_SPACING = 0.1  # rad or m between the poses that are checked along the braking segment
_MAX_POSES = 8


@kernel
def _dot(n: int, a: Array, b: Array) -> float:
    total = 0.0
    for i in range(n):
        total += a[i] * b[i]
    return total


@kernel
def _find_gaps_ahead(setup: Setup, now: Reference, time: float, scratch: Braking) -> None:
    for i in range(setup.model.n):
        scratch.path.q[i] = now.q[i] + time * now.dq[i]
    place(setup.model, scratch.path.q, scratch.terms.frames)
    find_gaps(setup.model, setup.solids, scratch.terms.frames, MAX_GAP, scratch.gaps)


@inline
def _deflect(n: int, limiter: RateLimiter, gaps: Gaps) -> None:
    """Deflect the desired velocity past what it would only graze, so that the arm can follow a surface."""
    wanted = limiter.wanted
    speed = math.sqrt(_dot(n, limiter.wanted, limiter.wanted))
    for k in range(gaps.count):
        gap = gaps.gap[k]
        squared = _dot(n, gap.gradient, gap.gradient)
        closing = -_dot(n, gap.gradient, wanted)
        max_deflection = _GLANCING * math.sqrt(squared) * speed
        excess = min(
            closing - _CLOSING * limiter.gain * (gap.clearance - _PASS_CLEARANCE),
            2.0 * max_deflection - closing,
        )
        if excess > 0.0 and squared > 1e-12:
            for i in range(n):
                wanted[i] += gap.gradient[i] * min(excess, max_deflection) / squared


@kernel
def track_velocity_safely(
    setup: Setup, now: Reference, limiter: RateLimiter, together: bool, scratch: Braking
) -> bool:
    """Like `track_velocity`, but keep the braking segment clear. Return False if it is already blocked."""
    n = setup.model.n
    period = setup.period
    gaps = scratch.gaps
    end_velocity = scratch.path.dq  # the velocity of the braking segment's far end
    time = braking_segment_time(n, now.dq, limiter)
    length = 0.0
    _find_gaps_ahead(setup, now, time, scratch)
    _deflect(n, limiter, gaps)
    track_velocity(setup, now, limiter, together)

    for i in range(n):
        scratch.dq[i] = now.dq[i] + now.ddq[i] * period
        length = max(length, abs(now.dq[i]) * time)
    next_time = braking_segment_time(n, scratch.dq, limiter)
    for i in range(n):
        moved = scratch.dq[i] * (next_time + 0.5 * period) - now.dq[i] * (time - 0.5 * period)
        end_velocity[i] = moved / period

    poses = int(clamp(length / _SPACING + 1.0, 1.0, _MAX_POSES))
    kept = 1.0
    for pose in range(poses, 0, -1):
        if pose < poses:
            _find_gaps_ahead(setup, now, time * pose / poses, scratch)
        for k in range(gaps.count):
            gap = gaps.gap[k]
            if gap.clearance < 0.0 and _dot(n, gap.gradient, now.dq) < -NOT_CLOSING:
                return False
            closing = -_dot(n, gap.gradient, end_velocity) * pose / poses
            allowed = _CLOSING * limiter.gain * max(gap.clearance - _STOP_CLEARANCE, 0.0) + NOT_CLOSING
            if kept * closing > allowed:
                kept = allowed / closing
    braking_time = 2.0 * time - 1.0 / limiter.gain
    for i in range(n):
        now.ddq[i] = kept * now.ddq[i] - (1.0 - kept) * now.dq[i] / braking_time
    return True
