"""The disturbance observer, which cancels the friction and model error that feed-forward misses.

Its estimate is the momentum observer's residual, passed through one more low-pass filter. On a stuck joint it
therefore acts as an integrator, and would break the joint loose again and again ("hunting"). To prevent that,
a joint whose reference is at rest is not corrected while its error is within a dead band.

An undeclared load adds inertia, and the observer feeds that inertia's acceleration back with a delay. So the
bandwidth is lowered when the estimate itself indicates such a load.
"""

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp
from ...core.records import Array, Joints, Record
from ...core.vec3 import Vec3, add, cross, dot, norm, vec
from ...dynamics.newton_euler import Terms
from ..setup import Reference, Setup

_REST_SPEED = 1e-4  # rad/s or m/s, below which a joint's reference is at rest
_STUCK_SPEED = 0.01  # rad/s or m/s, below which a joint counts as stuck
_BREAKAWAY_TIME = 0.6  # seconds within which the estimate of a stuck joint grows by its dry friction
_HYSTERESIS = 1.5  # times the dead band: the error at which a settled joint is corrected again
_MAX_WIDENING = 16.0  # hunting can widen the dead band by at most this factor
_OVERSHOOTS_ALLOWED = 1
_LOAD_MARGIN = 0.35  # bandwidth × undeclared inertia may be this fraction of a joint's damping
_SHORT_LEVER = 0.1  # of the arm's reach: on a shorter lever, a weight cannot be told apart from friction


class DeadBand(Record):
    """The state of each joint's dead band, since its reference came to rest."""

    settled: Joints  # 1 while the joint is not being corrected
    side: Joints  # the sign of the error when it was last outside the band, or 0
    overshoots: Joints  # how often it has crossed the band without stopping in it
    wound: Joints  # how much the estimate has grown at rest


@kernel
def is_resting(n: int, ref: Reference) -> bool:
    """Is every joint's reference at rest?"""
    resting = True
    for i in range(n):
        resting &= abs(ref.dq[i]) <= _REST_SPEED
    return resting


@kernel
def is_corrected(band: DeadBand, i: int, width: float, error: float, ref: Reference, still: bool) -> bool:
    """Update joint i's dead band, and return whether its estimate should follow the residual.

    `width` and the tracking `error` are in rad or m. `still` means that no joint's reference is moving. A
    joint that sticks and slips can jump right across the band. The band then doubles, so that hunting ends.
    """
    if not still:
        band.side[i] = band.overshoots[i] = 0.0
    if abs(ref.dq[i]) > _REST_SPEED:
        band.settled[i] = 0.0
        return True
    width *= min(2.0 ** max(0.0, band.overshoots[i] - _OVERSHOOTS_ALLOWED), _MAX_WIDENING)
    band.settled[i] = abs(error) <= width * (_HYSTERESIS if band.settled[i] else 1.0)
    if band.settled[i]:
        return False
    band.overshoots[i] += band.side[i] * error < 0.0
    band.side[i] = 1.0 if error > 0.0 else -1.0
    return True


@kernel
def move_estimate(
    band: DeadBand, i: int, ref: Reference, step: float, friction: float, dt: float, dq: float
) -> float:
    """Return the change in joint i's estimate, given the `step` that the residual asks for (N·m or N).

    What the estimate gains at rest first goes to overcome the joint's dry `friction`. Once the reference
    moves, feed-forward compensates that friction. So that much is removed from the estimate, or it would
    count twice.
    """
    if abs(ref.dq[i]) <= _REST_SPEED:
        if band.side[i] * dq < _STUCK_SPEED and 0.0 < band.side[i] * step < friction * dt / _BREAKAWAY_TIME:
            step = band.side[i] * friction * dt / _BREAKAWAY_TIME
        band.wound[i] += step
        return step
    unwound = clamp(band.wound[i], -friction, friction)
    band.wound[i] = 0.0
    return step - unwound


@kernel
def reset_dead_band(n: int, band: DeadBand) -> None:
    """Clear the dead band's state for every joint."""
    for i in range(n):
        band.settled[i] = band.side[i] = band.overshoots[i] = band.wound[i] = 0.0


@inline
def _tool_velocity(terms: Terms, i: int) -> Vec3:
    """The tool point's velocity in base axes, per unit speed of joint i."""
    return add(vec(terms.link[i].linear), cross(vec(terms.link[i].angular), vec(terms.frames.tool.origin)))


@kernel
def undeclared_mass(setup: Setup, terms: Terms, estimate: Array) -> float:
    """The mass at the tool, in kg, whose weight best explains the estimated joint torques."""
    gravity = vec(setup.model.gravity)
    explained = 0.0
    squared = 0.0
    largest_limit = 0.0
    for i in range(setup.model.n):
        limit = setup.limits.torque[i]
        weight = -dot(gravity, _tool_velocity(terms, i)) / limit
        explained += weight * estimate[i] / limit
        squared += weight * weight
        largest_limit = max(largest_limit, limit)
    squared += (_SHORT_LEVER * setup.model.reach * norm(gravity) / largest_limit) ** 2
    return max(0.0, explained / squared) if squared > 0.0 else 0.0


@kernel
def bandwidth_under_load(terms: Terms, i: int, mass: float, damping: float, bandwidth: float) -> float:
    """Return `bandwidth` (rad/s), lowered if joint i has too little damping for an undeclared load.

    `mass` is that load, at the tool, in kg. `damping` is in N·m·s/rad or N·s/m.
    """
    inertia = mass * norm(_tool_velocity(terms, i)) ** 2
    return _LOAD_MARGIN * damping / inertia if bandwidth * inertia > _LOAD_MARGIN * damping else bandwidth
