"""Keeps a stream clear of obstacles, and the arm clear of itself.

What is kept clear is the runway: the straight line in joint space along which the reference could
come gently to rest. Braking along it leaves its far end where it is. So the acceleration is blended
toward that brake, just enough that the runway closes on no obstacle faster than its gap allows.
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

_NEAREST = 2e-4  # m beyond the margin: where a head-on approach comes to rest
_GLIDE = 1e-3  # and where a glancing one passes
_GLANCING = 0.1  # the sine of the steepest approach, in joint space, that is turned aside and not stopped
_CLOSING = 0.5  # of the steering's gain: how fast a gap may close, per second
_SPACING = 0.1  # rad or m between the poses looked at along the runway
_MOST_POSES = 8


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
def _turn_aside(n: int, limiter: RateLimiter, gaps: Gaps) -> None:
    """Bend the wanted velocity past what it would only graze, so that the arm can move along a surface."""
    wanted = limiter.wanted
    speed = math.sqrt(_dot(n, limiter.wanted, limiter.wanted))
    for k in range(gaps.count):
        gap = gaps.gap[k]
        squared = _dot(n, gap.gradient, gap.gradient)
        closing = -_dot(n, gap.gradient, wanted)
        most = _GLANCING * math.sqrt(squared) * speed
        excess = min(closing - _CLOSING * limiter.gain * (gap.clearance - _GLIDE), 2.0 * most - closing)
        if excess > 0.0 and squared > 1e-12:
            for i in range(n):
                wanted[i] += gap.gradient[i] * min(excess, most) / squared


@kernel
def track_velocity_safely(
    setup: Setup, now: Reference, limiter: RateLimiter, together: bool, scratch: Braking
) -> bool:
    """As `follow`, but keep the runway clear. False if it is blocked already."""
    n = setup.model.n
    period = setup.period
    gaps = scratch.gaps
    drift = scratch.path.dq  # the velocity of the runway's end
    time = braking_segment_time(n, now.dq, limiter)
    length = 0.0
    _find_gaps_ahead(setup, now, time, scratch)
    _turn_aside(n, limiter, gaps)
    track_velocity(setup, now, limiter, together)

    for i in range(n):
        scratch.dq[i] = now.dq[i] + now.ddq[i] * period
        length = max(length, abs(now.dq[i]) * time)
    next_time = braking_segment_time(n, scratch.dq, limiter)
    for i in range(n):
        moved = scratch.dq[i] * (next_time + 0.5 * period) - now.dq[i] * (time - 0.5 * period)
        drift[i] = moved / period

    poses = int(clamp(length / _SPACING + 1.0, 1.0, _MOST_POSES))
    kept = 1.0
    for pose in range(poses, 0, -1):
        if pose < poses:
            _find_gaps_ahead(setup, now, time * pose / poses, scratch)
        for k in range(gaps.count):
            gap = gaps.gap[k]
            if gap.clearance < 0.0 and _dot(n, gap.gradient, now.dq) < -NOT_CLOSING:
                return False
            closing = -_dot(n, gap.gradient, drift) * pose / poses
            allowed = _CLOSING * limiter.gain * max(gap.clearance - _NEAREST, 0.0) + NOT_CLOSING
            if kept * closing > allowed:
                kept = allowed / closing
    gentle = 2.0 * time - 1.0 / limiter.gain
    for i in range(n):
        now.ddq[i] = kept * now.ddq[i] - (1.0 - kept) * now.dq[i] / gentle
    return True
