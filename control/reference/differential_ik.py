"""From a wanted twist of the tool to the joint velocities that give it, or come nearest.

The Jacobian is taken apart into its singular directions. Each is solved exactly, unless the joints
would move along it too fast to stop before its singular value reaches zero. An arm of fewer than six
joints serves position first, and orientation with the freedom that is left. The posture has the rest.
"""

import math

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp, row_dot
from ...core.records import Array, JacobianMatrix, Joints, Record, Spatial, copy_first, fill_first
from ...core.vec3 import norm, vec
from ...kinematics.frames import Frames, place, tool_jacobian
from ..setup import Reference, Setup
from .rate_limiter import BRAKING, RateLimiter, allowed_speed, closing_speed, stopping_time

# These are shares of the lever.
_TURN = 0.5  # the length that weighs as much as a radian
_SLOPE = 0.35  # how fast a singular value can fall, for each radian along its direction
_DAMPED = 0.005  # singular values below this are damped
_STANDOFF = 0.02  # the singular value at which a twist comes to rest

_POSTURE_PULL = 0.5  # the most that a joint moves toward its posture, for each radian of the tool's motion
_POSTURE_GAIN = 8.0  # near its posture: how fast the distance decays, over the same radian
_ASTRAY = 0.05  # of a twist: how much of it may be lost to a joint's limit or a singularity
_PASSES = 4
_SWEEPS = 10


class DifferentialIk(Record):
    twist: Spatial  # that is wanted
    time_left: float  # the distance to its target over its speed, or infinity for a streamed twist
    posture: Joints
    pull: Joints  # toward it
    lever: float  # the longest from a joint to the tool, as a measure of the size of the arm
    q: Joints
    frames: Frames
    jacobian: JacobianMatrix
    rows: JacobianMatrix  # the freedom that is left
    rest: Spatial  # the twist that is left
    least: float  # singular value of a direction that the twist needs
    exact: float  # the share of the twist that is slow enough to be given exactly
    safe: float  # and to stop short of a singularity
    free: Joints  # 1, or 0 for a joint that is held at the speed which its position limit allows
    held: Joints
    unheld: Joints  # the solution with every joint free


@kernel
def _extent(twist: Array, lever: float) -> float:
    """A twist's magnitude as one angular speed."""
    return norm(vec(twist)) / lever + norm(vec(twist[3:]))


@kernel
def look_ahead(
    setup: Setup, now: Reference, limiter: RateLimiter, tool: DifferentialIk, probe: float
) -> None:
    """Take the Jacobian where the arm will be once it has the wanted velocity, so that lag bends no line.

    `probe` adds so many seconds at that velocity.
    """
    for i in range(setup.model.n):
        tool.q[i] = now.q[i] + now.dq[i] / (4.0 * limiter.gain) + probe * limiter.wanted[i]
    place(setup.model, tool.q, tool.frames)
    tool_jacobian(setup.model, tool.frames, tool.jacobian)
    if probe == 0.0:
        tool.lever = 0.05
        for i in range(setup.model.n):
            tool.lever = max(tool.lever, norm(vec(tool.jacobian[:, i])))


@kernel
def _orthogonalise(n: int, rows: Array, rest: Array, first: int, end: int) -> None:
    """Turn equations in pairs until their rows are orthogonal, and so the singular directions (Jacobi)."""
    for _ in range(_SWEEPS):
        turned = False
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
                    turned = True
                    tangent = 1.0 / (ratio + math.copysign(math.sqrt(1.0 + ratio * ratio), ratio))
                    c = 1.0 / math.sqrt(1.0 + tangent * tangent)
                    s = c * tangent
                    rest[a], rest[b] = c * rest[a] - s * rest[b], s * rest[a] + c * rest[b]
                    for i in range(n):
                        x, y = rows[a, i], rows[b, i]
                        rows[a, i], rows[b, i] = c * x - s * y, s * x + c * y
        if not turned:
            return


@kernel
def _resolve(n: int, tool: DifferentialIk, limiter: RateLimiter, dq: Array) -> None:
    """Add to the free joints' `dq` the least that gives the twist."""
    rows = tool.rows
    rest = tool.rest
    lever = tool.lever
    count = 6 if n >= 6 else 3
    for k in range(6):
        weight = 1.0 if k < 3 else _TURN * lever
        rest[k] = weight * (tool.twist[k] - row_dot(n, tool.jacobian, k, dq))
        for i in range(n):
            rows[k, i] = weight * tool.jacobian[k, i] * tool.free[i]
    needed = _ASTRAY * _TURN * lever * _extent(tool.twist, lever)
    slope = _SLOPE * lever
    weakest = lever
    tool.least = math.inf
    tool.exact = 1.0
    tool.safe = 1.0
    for k in range(6):
        if k % count == 0:
            _orthogonalise(n, rows, rest, k, k + count)
            # Keeping the position costs more joint motion the weaker it is, which steepens what comes after.
            slope *= lever / weakest
        sigma = math.sqrt(row_dot(n, rows, k, rows[k]))
        if sigma < 1e-9:
            continue
        weakest = min(weakest, sigma)
        inverse = 1.0 / max(sigma, _DAMPED * lever) ** 2
        braking = BRAKING * sigma / stopping_time(n, rows[k], limiter)
        fastest = closing_speed(sigma / slope, limiter.gain, braking) / sigma
        step = clamp(rest[k] * inverse, -fastest, fastest)
        if k < count and abs(rest[k]) > needed:
            safe = closing_speed((sigma - _STANDOFF * lever) / slope, limiter.gain, braking)
            tool.least = min(tool.least, sigma)
            tool.safe = min(tool.safe, safe * sigma / abs(rest[k]))
            tool.exact = min(tool.exact, fastest * sigma * sigma / abs(rest[k]))
        for i in range(n):
            dq[i] += rows[k, i] * step
        for later in range(count if k < count else 6, 6):
            overlap = row_dot(n, rows, later, rows[k])
            rest[later] -= overlap * step
            for i in range(n):
                rows[later, i] -= overlap * inverse * rows[k, i]


@inline
def _add_posture(n: int, now: Reference, tool: DifferentialIk, extent: float, dq: Array) -> None:
    """Move toward the posture, along what `_resolve` found to leave the tool alone."""
    pull = tool.pull
    largest = _POSTURE_PULL / _POSTURE_GAIN
    for i in range(n):
        pull[i] = tool.free[i] * (tool.posture[i] - now.q[i])
    for k in range(6):
        squared = row_dot(n, tool.rows, k, tool.rows[k])
        along = row_dot(n, tool.rows, k, pull) / squared if squared > 1e-18 else 0.0
        for i in range(n):
            pull[i] -= along * tool.rows[k, i]
    for i in range(n):
        largest = max(largest, abs(pull[i]))
    for i in range(n):
        dq[i] += extent * _POSTURE_PULL * pull[i] / largest


@inline
def _slow_before_singularity(
    setup: Setup, now: Reference, limiter: RateLimiter, tool: DifferentialIk
) -> None:
    """Slow a twist as a whole near a singularity: to a stop if it leads toward it, but never if away."""
    n = setup.model.n
    fill_first(n, 0.0, limiter.wanted)
    _resolve(n, tool, limiter, limiter.wanted)
    least = tool.least
    safe = tool.safe
    leaving = max(tool.exact, _ASTRAY)
    if safe < 1.0:
        look_ahead(setup, now, limiter, tool, 1e-5)
        fill_first(n, 0.0, limiter.wanted)
        _resolve(n, tool, limiter, limiter.wanted)
        look_ahead(setup, now, limiter, tool, 0.0)
        for k in range(6):
            tool.twist[k] *= safe if tool.least < least else leaving


@kernel
def _share_within_limits(setup: Setup, limiter: RateLimiter, tool: DifferentialIk, speed: float) -> float:
    """How much of the wanted velocity is within the speed limits, and can be braked by the target."""
    fraction = 1.0
    for i in range(setup.model.n):
        wanted = abs(limiter.wanted[i])
        if wanted > 0.0:
            braked = math.sqrt(2.0 * BRAKING * limiter.usable[i] * tool.time_left / wanted)
            fraction = min(fraction, speed * setup.limits.velocity[i] / wanted, braked)
    return fraction


@kernel
def resolve_rates(
    setup: Setup, now: Reference, limiter: RateLimiter, tool: DifferentialIk, speed: float
) -> None:
    """Fill `steering.wanted`, using `speed` of the velocity limits at most. Call `look_ahead` first.

    The other joints make up for one that nears its position limit. Where they cannot, a pose is
    approached as nearly as may be, but a twist slows to a stop: it must not turn into another.
    """
    n = setup.model.n
    dq = limiter.wanted
    fraction = 1.0
    holding = 0
    fill_first(n, 1.0, tool.free)
    if tool.time_left == math.inf:
        _slow_before_singularity(setup, now, limiter, tool)
    extent = _extent(tool.twist, tool.lever)
    for attempt in range(_PASSES):
        for i in range(n):
            dq[i] = 0.0 if tool.free[i] > 0.0 else tool.held[i]
        _resolve(n, tool, limiter, dq)
        if n > 6:
            _add_posture(n, now, tool, extent, dq)
        if attempt == 0:
            copy_first(n, dq, tool.unheld)
        fraction = _share_within_limits(setup, limiter, tool, speed)
        before = holding
        for i in range(n):
            allowed = allowed_speed(setup, now, limiter, i, dq[i])
            if tool.free[i] > 0.0 and fraction * abs(dq[i]) > allowed:
                tool.free[i] = 0.0
                tool.held[i] = math.copysign(allowed / fraction, dq[i])
                holding = holding + 1
        if holding == before:
            break
    if holding > 0 and tool.time_left == math.inf:
        for k in range(6):
            tool.rest[k] = row_dot(n, tool.jacobian, k, dq) - row_dot(n, tool.jacobian, k, tool.unheld)
        if _extent(tool.rest, tool.lever) > _ASTRAY * extent:
            copy_first(n, tool.unheld, dq)
            fraction = _share_within_limits(setup, limiter, tool, speed)
    for i in range(n):
        allowed = allowed_speed(setup, now, limiter, i, dq[i])
        if fraction * abs(dq[i]) > allowed:
            fraction = allowed / abs(dq[i])
    for i in range(n):
        dq[i] *= fraction
