"""Differential inverse kinematics: the joint velocities that give a twist of the tool, or come closest.

The Jacobian is decomposed into its singular directions. Each is solved exactly, unless the joints would move
along it too fast to stop before its singular value reaches zero. An arm with fewer than six joints satisfies
position first, and orientation with the freedom that is left. Any remaining freedom serves the posture.
"""

import math

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp, row_dot
from ...core.records import Array, JacobianMatrix, Joints, Record, Spatial, copy_first, fill_first
from ...core.vec3 import norm, vec
from ...kinematics.frames import Frames, place, tool_jacobian
from ..setup import Reference, Setup
from .rate_limiter import BRAKING, RateLimiter, allowed_speed, closing_speed, stopping_time

# These are fractions of `DifferentialIk.lever`.
_ROTATION_WEIGHT = 0.5  # the length that has the same weight as one radian
_SLOPE = 0.35  # how fast a singular value can fall, per radian along its direction
_DAMPED = 0.005  # singular values below this are damped
_STANDOFF = 0.02  # the singular value at which a twist comes to rest

_POSTURE_PULL = 0.5  # the maximum motion of a joint toward its posture, per radian of the tool's motion
_POSTURE_GAIN = 8.0  # near the posture: the decay rate of the distance to it, per radian of the tool's motion
_MAX_TWIST_ERROR = 0.05  # the fraction of a twist that may be lost to a joint's limit or a singularity
_PASSES = 4
_SWEEPS = 10


class DifferentialIk(Record):
    twist: Spatial  # the desired one: m/s and then rad/s, at the tool point, in base axes
    time_left: float  # the distance to the target divided by the speed, or infinity for a streamed twist
    posture: Joints
    pull: Joints  # the direction toward the posture
    lever: float  # m: the longest distance from a joint to the tool, as a measure of the arm's size
    q: Joints
    frames: Frames
    jacobian: JacobianMatrix
    rows: JacobianMatrix  # the weighted Jacobian of the freedom that is left
    rest: Spatial  # the part of the twist that is still to be produced
    least: float  # the smallest singular value among the directions that the twist needs
    exact: float  # the fraction of the twist that is slow enough to be produced exactly
    safe: float  # the fraction that is slow enough to stop before a singularity
    free: Joints  # 1, or 0 for a joint whose speed is clamped to what its position limit allows
    held: Joints  # those clamped speeds
    unheld: Joints  # the solution with every joint free


@kernel
def _magnitude(twist: Array, lever: float) -> float:
    """A twist's magnitude, as a single angular speed."""
    return norm(vec(twist)) / lever + norm(vec(twist[3:]))


@kernel
def look_ahead(
    setup: Setup, now: Reference, limiter: RateLimiter, ik: DifferentialIk, extra_time: float
) -> None:
    """Compute the Jacobian where the arm will be when it reaches the desired velocity.

    That keeps the rate limiter's lag from bending a straight line. `extra_time` looks that many seconds
    further ahead, at the desired velocity.
    """
    for i in range(setup.model.n):
        ik.q[i] = now.q[i] + now.dq[i] / (4.0 * limiter.gain) + extra_time * limiter.wanted[i]
    place(setup.model, ik.q, ik.frames)
    tool_jacobian(setup.model, ik.frames, ik.jacobian)
    if extra_time == 0.0:
        ik.lever = 0.05
        for i in range(setup.model.n):
            ik.lever = max(ik.lever, norm(vec(ik.jacobian[:, i])))


@kernel
def _orthogonalise(n: int, rows: Array, residual: Array, first: int, end: int) -> None:
    """Rotate the equations in pairs (Jacobi's method) until their rows are orthogonal.

    The rows are then the singular directions.
    """
    for _ in range(_SWEEPS):
        rotated = False
        for a in range(first, end):
            for b in range(first, a):
                aa = bb = ab = 0.0
                for i in range(n):
                    x, y = rows[a, i], rows[b, i]
                    aa = aa + x * x
                    bb = bb + y * y
                    ab = ab + x * y
                if ab * ab > 1e-14 * aa * bb + 1e-40:
                    ratio = 0.5 * (bb - aa) / ab
                    rotated = True
                    tangent = 1.0 / (ratio + math.copysign(math.sqrt(1.0 + ratio * ratio), ratio))
                    c = 1.0 / math.sqrt(1.0 + tangent * tangent)
                    s = c * tangent
                    residual[a], residual[b] = (
                        c * residual[a] - s * residual[b],
                        s * residual[a] + c * residual[b],
                    )
                    for i in range(n):
                        x, y = rows[a, i], rows[b, i]
                        rows[a, i], rows[b, i] = c * x - s * y, s * x + c * y
        if not rotated:
            return


@kernel
def _resolve(n: int, ik: DifferentialIk, limiter: RateLimiter, dq: Array) -> None:
    """Add to the free joints' `dq` the minimum-norm velocity that produces the twist."""
    rows = ik.rows
    residual = ik.rest
    lever = ik.lever
    count = 6 if n >= 6 else 3
    for k in range(6):
        weight = 1.0 if k < 3 else _ROTATION_WEIGHT * lever
        residual[k] = weight * (ik.twist[k] - row_dot(n, ik.jacobian, k, dq))
        for i in range(n):
            rows[k, i] = weight * ik.jacobian[k, i] * ik.free[i]
    needed = _MAX_TWIST_ERROR * _ROTATION_WEIGHT * lever * _magnitude(ik.twist, lever)
    slope = _SLOPE * lever
    min_sigma = lever
    ik.least = math.inf
    ik.exact = 1.0
    ik.safe = 1.0
    for k in range(6):
        if k % count == 0:
            _orthogonalise(n, rows, residual, k, k + count)
            # The smaller the position's singular value, the more joint motion it takes to hold the position,
            # so the faster the later singular values can fall.
            slope *= lever / min_sigma
        sigma = math.sqrt(row_dot(n, rows, k, rows[k]))
        if sigma < 1e-9:
            continue
        min_sigma = min(min_sigma, sigma)
        inverse = 1.0 / max(sigma, _DAMPED * lever) ** 2
        braking = BRAKING * sigma / stopping_time(n, rows[k], limiter)
        max_step = closing_speed(sigma / slope, limiter.gain, braking) / sigma
        step = clamp(residual[k] * inverse, -max_step, max_step)
        if k < count and abs(residual[k]) > needed:
            safe = closing_speed((sigma - _STANDOFF * lever) / slope, limiter.gain, braking)
            ik.least = min(ik.least, sigma)
            ik.safe = min(ik.safe, safe * sigma / abs(residual[k]))
            ik.exact = min(ik.exact, max_step * sigma * sigma / abs(residual[k]))
        for i in range(n):
            dq[i] += rows[k, i] * step
        for later in range(count if k < count else 6, 6):
            overlap = row_dot(n, rows, later, rows[k])
            residual[later] -= overlap * step
            for i in range(n):
                rows[later, i] -= overlap * inverse * rows[k, i]


@inline
def _add_posture(n: int, now: Reference, ik: DifferentialIk, magnitude: float, dq: Array) -> None:
    """Add motion toward the posture, in the null space that `_resolve` found."""
    pull = ik.pull
    largest = _POSTURE_PULL / _POSTURE_GAIN
    for i in range(n):
        pull[i] = ik.free[i] * (ik.posture[i] - now.q[i])
    for k in range(6):
        squared = row_dot(n, ik.rows, k, ik.rows[k])
        along = row_dot(n, ik.rows, k, pull) / squared if squared > 1e-18 else 0.0
        for i in range(n):
            pull[i] -= along * ik.rows[k, i]
    for i in range(n):
        largest = max(largest, abs(pull[i]))
    for i in range(n):
        dq[i] += magnitude * _POSTURE_PULL * pull[i] / largest


@inline
def _slow_before_singularity(setup: Setup, now: Reference, limiter: RateLimiter, ik: DifferentialIk) -> None:
    """Scale the whole twist near a singularity: down to a stop if it approaches, but never if it leaves."""
    n = setup.model.n
    fill_first(n, 0.0, limiter.wanted)
    _resolve(n, ik, limiter, limiter.wanted)
    sigma_before = ik.least
    safe = ik.safe
    leaving = max(ik.exact, _MAX_TWIST_ERROR)
    if safe < 1.0:
        look_ahead(setup, now, limiter, ik, 1e-5)
        fill_first(n, 0.0, limiter.wanted)
        _resolve(n, ik, limiter, limiter.wanted)
        look_ahead(setup, now, limiter, ik, 0.0)
        for k in range(6):
            ik.twist[k] *= safe if ik.least < sigma_before else leaving


@kernel
def _fraction_within_limits(setup: Setup, limiter: RateLimiter, ik: DifferentialIk, speed: float) -> float:
    """The fraction of the desired velocity that is within the speed limits, and can stop at the target."""
    fraction = 1.0
    for i in range(setup.model.n):
        wanted = abs(limiter.wanted[i])
        if wanted > 0.0:
            braked = math.sqrt(2.0 * BRAKING * limiter.usable[i] * ik.time_left / wanted)
            fraction = min(fraction, speed * setup.limits.velocity[i] / wanted, braked)
    return fraction


@kernel
def resolve_rates(
    setup: Setup, now: Reference, limiter: RateLimiter, ik: DifferentialIk, speed: float
) -> None:
    """Fill `limiter.wanted` with the joint velocities for `ik.twist`. Call `look_ahead` first.

    They use at most the fraction `speed` of the velocity limits. The other joints compensate for one that
    nears its position limit. If they cannot, a pose is approached as closely as possible, but a twist slows
    to a stop, because it must not turn into a different twist.
    """
    n = setup.model.n
    dq = limiter.wanted
    fraction = 1.0
    held_count = 0
    fill_first(n, 1.0, ik.free)
    if ik.time_left == math.inf:
        _slow_before_singularity(setup, now, limiter, ik)
    magnitude = _magnitude(ik.twist, ik.lever)
    for attempt in range(_PASSES):
        for i in range(n):
            dq[i] = 0.0 if ik.free[i] > 0.0 else ik.held[i]
        _resolve(n, ik, limiter, dq)
        if n > 6:
            _add_posture(n, now, ik, magnitude, dq)
        if attempt == 0:
            copy_first(n, dq, ik.unheld)
        fraction = _fraction_within_limits(setup, limiter, ik, speed)
        before = held_count
        for i in range(n):
            allowed = allowed_speed(setup, now, limiter, i, dq[i])
            if ik.free[i] > 0.0 and fraction * abs(dq[i]) > allowed:
                ik.free[i] = 0.0
                ik.held[i] = math.copysign(allowed / fraction, dq[i])
                held_count = held_count + 1
        if held_count == before:
            break
    if held_count > 0 and ik.time_left == math.inf:
        for k in range(6):
            ik.rest[k] = row_dot(n, ik.jacobian, k, dq) - row_dot(n, ik.jacobian, k, ik.unheld)
        if _magnitude(ik.rest, ik.lever) > _MAX_TWIST_ERROR * magnitude:
            copy_first(n, ik.unheld, dq)
            fraction = _fraction_within_limits(setup, limiter, ik, speed)
    for i in range(n):
        allowed = allowed_speed(setup, now, limiter, i, dq[i])
        if fraction * abs(dq[i]) > allowed:
            fraction = allowed / abs(dq[i])
    for i in range(n):
        dq[i] *= fraction
