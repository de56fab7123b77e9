"""The disturbance observer: it cancels the friction and the model error that feed-forward leaves.

Its estimate is the momentum observer's residual, through one more low-pass filter. On a joint that is
stuck it therefore acts as an integrator, and would break the joint loose again and again ("hunting").
So a joint whose reference is at rest is left alone once it is within a dead band.

A load that nobody declared adds inertia, and the observer feeds that inertia's acceleration back late. So
it slows down as its own estimate shows such a load.
"""

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp
from ...core.records import Array, Joints, Record
from ...core.vec3 import Vec3, add, cross, dot, norm, vec
from ...dynamics.newton_euler import Terms
from ..setup import Reference, Setup

_RESTING = 1e-4  # rad/s or m/s, below which a joint's reference is at rest
_STUCK = 0.01  # rad/s or m/s
_BREAKAWAY_TIME = 0.6  # seconds, in which the estimate of a stuck joint grows by its friction, at least
_LEAVING = 1.5  # times the dead band: a joint that has settled must stray this far to be corrected again
_WIDEST = 16.0  # times the dead band, that hunting can widen it to
_OVERSHOOTS_ALLOWED = 1
_LOAD_MARGIN = 0.35  # bandwidth × undeclared inertia may be this fraction of a joint's damping
_SHORT_LEVER = 0.1  # of the arm's reach: a weight on a shorter lever cannot be told from friction


class DeadBand(Record):
    """For each joint, since its reference came to rest."""

    settled: Joints  # 1 while the joint is left alone
    side: Joints  # the sign of the error when it was last outside the band, or 0
    overshoots: Joints  # how often it has crossed the band without stopping in it
    wound: Joints  # what the estimate has gained


@kernel
def is_resting(n: int, ref: Reference) -> bool:
    resting = True
    for i in range(n):
        resting &= abs(ref.dq[i]) <= _RESTING
    return resting


@kernel
def is_corrected(band: DeadBand, i: int, width: float, error: float, ref: Reference, still: bool) -> bool:
    """Should joint i's estimate follow the residual now? `still` says that no joint's reference moves.

    A joint that sticks and slips can jump right over the band. Each time, the band doubles, so hunting ends.
    """
    if not still:
        band.side[i] = band.overshoots[i] = 0.0
    if abs(ref.dq[i]) > _RESTING:
        band.settled[i] = 0.0
        return True
    width *= min(2.0 ** max(0.0, band.overshoots[i] - _OVERSHOOTS_ALLOWED), _WIDEST)
    band.settled[i] = abs(error) <= width * (_LEAVING if band.settled[i] else 1.0)
    if band.settled[i]:
        return False
    band.overshoots[i] += band.side[i] * error < 0.0
    band.side[i] = 1.0 if error > 0.0 else -1.0
    return True


@kernel
def move_estimate(
    band: DeadBand, i: int, ref: Reference, step: float, friction: float, dt: float, dq: float
) -> float:
    """The change of joint i's estimate, which the residual would move by `step`.

    What it gains at rest goes first into the joint's stuck `friction`. Once the reference moves, feed-forward
    pays for that friction, so that much is taken back, or it would be paid twice.
    """
    if abs(ref.dq[i]) <= _RESTING:
        if band.side[i] * dq < _STUCK and 0.0 < band.side[i] * step < friction * dt / _BREAKAWAY_TIME:
            step = band.side[i] * friction * dt / _BREAKAWAY_TIME
        band.wound[i] += step
        return step
    unwound = clamp(band.wound[i], -friction, friction)
    band.wound[i] = 0.0
    return step - unwound


@kernel
def reset_dead_band(n: int, band: DeadBand) -> None:
    for i in range(n):
        band.settled[i] = band.side[i] = band.overshoots[i] = band.wound[i] = 0.0


@inline
def _tool_velocity(terms: Terms, i: int) -> Vec3:
    """For a unit speed of joint i."""
    return add(vec(terms.link[i].linear), cross(vec(terms.link[i].angular), vec(terms.frames.tool.origin)))


@kernel
def undeclared_mass(setup: Setup, terms: Terms, estimate: Array) -> float:
    """The mass at the tool whose weight explains the estimate best."""
    gravity = vec(setup.model.gravity)
    explained = 0.0
    squared = 0.0
    strongest = 0.0
    for i in range(setup.model.n):
        limit = setup.limits.torque[i]
        weight = -dot(gravity, _tool_velocity(terms, i)) / limit
        explained += weight * estimate[i] / limit
        squared += weight * weight
        strongest = max(strongest, limit)
    squared += (_SHORT_LEVER * setup.model.reach * norm(gravity) / strongest) ** 2
    return max(0.0, explained / squared) if squared > 0.0 else 0.0


@kernel
def bandwidth_under_load(terms: Terms, i: int, mass: float, damping: float, bandwidth: float) -> float:
    """The bandwidth, or less if joint i's `damping` is too little for an undeclared `mass` at the tool."""
    inertia = mass * norm(_tool_velocity(terms, i)) ** 2
    return _LOAD_MARGIN * damping / inertia if bandwidth * inertia > _LOAD_MARGIN * damping else bandwidth
