"""The velocity filter, for drives that report no usable speed, and the observer of external torque."""

import math
from typing import Annotated

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp, row_dot
from ...core.records import MAX_JOINTS, Array, Joints, Record
from ...dynamics.friction import dry_friction
from ...dynamics.newton_euler import Terms
from ..io.events import Cause, Status, failure_at, ok
from ..laws.parameters import LawParameters
from ..setup import Reference, Sensed, Setup

HISTORY_PERIODS = 64  # periods of torque history, and so roughly the longest delay that can be compensated

# Below these speeds (rad/s or m/s) the direction of dry friction is uncertain.
_STICKING_REPORTED = 0.02
_STICKING_ESTIMATED = 0.05
_SETTLING_TIME = 0.05  # seconds after enabling in which the drives turn on and the brakes open


class Tracker(Record):
    """An α-β filter of the positions, with both poles at `velocity_bandwidth`."""

    primed: bool
    q: Joints
    dq: Joints
    measured: Joints  # the last position
    plain: Joints  # the unfiltered speed: the finite difference of positions, or what the drive reports


class Observer(Record):
    """The state of the momentum observer. Torques are in N·m or N."""

    age: float  # seconds for which it has run
    spent: Joints  # the part of the last torque that, according to the model, causes no acceleration
    net: Annotated[Array, HISTORY_PERIODS, MAX_JOINTS]  # the rest of that torque, one row per period
    periods: int
    dq: Joints  # the last unfiltered speed
    change: Joints  # of that speed, per second
    first: Joints  # the stages of the filter
    second: Joints
    torque: Joints  # the estimate of the external torque
    doubt: Joints  # the estimate's recent uncertainty due to static friction
    friction_given: Joints  # the friction that the law feeds forward at the joints' present motion
    # Like `torque`, but relative to `friction_given`; one row per filter stage.
    residual: Annotated[Array, 3, MAX_JOINTS]


@kernel
def track(n: int, params: LawParameters, tracker: Tracker, ref: Reference, dt: float, sensed: Sensed) -> None:
    """Update the velocity filter by `dt` seconds, and replace `sensed.dq` if velocity is estimated.

    The filter predicts with the reference's acceleration, so it does not lag while the arm tracks well.
    """
    if not params.estimates_velocity:
        for i in range(n):
            tracker.q[i] = tracker.measured[i] = sensed.q[i]
            tracker.dq[i] = tracker.plain[i] = sensed.dq[i]
    elif not tracker.primed:
        for i in range(n):
            tracker.q[i] = tracker.measured[i] = sensed.q[i]
            tracker.dq[i] = tracker.plain[i] = sensed.dq[i] = 0.0
    else:
        pole = math.exp(-params.velocity_bandwidth * dt)
        for i in range(n):
            if dt > 0.0:
                innovation = sensed.q[i] - (tracker.q[i] + (tracker.dq[i] + 0.5 * ref.ddq[i] * dt) * dt)
                tracker.q[i] = sensed.q[i] - pole * pole * innovation
                tracker.dq[i] += ref.ddq[i] * dt + (1.0 - pole) ** 2 * innovation / dt
                tracker.plain[i] = (sensed.q[i] - tracker.measured[i]) / dt
                tracker.measured[i] = sensed.q[i]
            sensed.dq[i] = tracker.dq[i]
    tracker.primed = True


@kernel
def forget(n: int, observer: Observer, tracker: Tracker) -> None:
    """Reset the momentum observer. This is called on every tick in which no law drives the arm."""
    if observer.age > 0.0:
        for i in range(n):
            observer.first[i] = observer.second[i] = observer.torque[i] = observer.doubt[i] = 0.0
            observer.residual[0, i] = observer.residual[1, i] = observer.residual[2, i] = 0.0
            for row in range(HISTORY_PERIODS):
                observer.net[row, i] = 0.0
    observer.age = 0.0
    for i in range(n):
        observer.dq[i] = tracker.plain[i]


@inline
def _friction(setup: Setup, i: int, dq: float, load: float, sticking: float) -> tuple[float, float]:
    """The friction torque of joint i, and its uncertainty."""
    friction = setup.friction
    dry = dry_friction(setup.friction, i, dq, load)
    lost = friction.viscous[i] * dq + dry * clamp(dq / sticking, -1.0, 1.0) + friction.offset[i]
    return lost, dry * clamp(2.0 - abs(dq) / sticking, 0.0, 1.0)


@kernel
def observe(
    setup: Setup,
    params: LawParameters,
    observer: Observer,
    tracker: Tracker,
    terms: Terms,
    last_tau: Array,
    periods: int,
) -> None:
    """Update the momentum observer (De Luca), which estimates the external torque.

    That is the rate of change of momentum that the drives' torque does not account for. `last_tau` is the
    torque last commanded, in N·m or N, and `periods` is how many have passed since the last update.

    Over one period, the change of M dq minus the part due to Ṁ is M Δdq. So no acceleration is needed, and M
    is never inverted. The unexplained torque is low-pass filtered twice, and once more if the speed is itself
    a finite difference.
    """
    n = setup.model.n
    estimated = params.estimates_velocity
    gain = 1.0 - params.observer_pole
    sticking = _STICKING_ESTIMATED if estimated else _STICKING_REPORTED
    residual = observer.residual
    residual_gain = 1.0 - params.residual_pole
    # A finite difference of positions gives the speed of half a period ago.
    delay = min(setup.lead / setup.period - (0.0 if estimated else 0.5), HISTORY_PERIODS - 2.0)
    whole = int(delay)
    for i in range(n):
        observer.change[i] = (tracker.plain[i] - observer.dq[i]) / (max(periods, 1) * setup.period)
        observer.dq[i] = tracker.plain[i]
    for _ in range(min(periods, HISTORY_PERIODS)):
        observer.periods += 1
        observer.age += setup.period
        newest = observer.periods % HISTORY_PERIODS
        acted = (observer.periods - whole) % HISTORY_PERIODS
        for i in range(n):
            observer.net[newest, i] = last_tau[i] - observer.spent[i]
            net = observer.net[acted, i]
            net += (delay - whole) * (observer.net[(acted - 1) % HISTORY_PERIODS, i] - net)
            lost, uncertainty = _friction(setup, i, tracker.dq[i], terms.bias[i], sticking)
            unexplained = row_dot(n, terms.mass, i, observer.change) - net
            observer.first[i] += (gain if estimated else 1.0) * (unexplained + lost - observer.first[i])
            observer.second[i] += gain * (observer.first[i] - observer.second[i])
            observer.torque[i] += gain * (observer.second[i] - observer.torque[i])
            observer.doubt[i] = max(uncertainty, (1.0 - 0.25 * gain) * observer.doubt[i])
            unexplained += observer.friction_given[i]
            residual[0, i] += (residual_gain if estimated else 1.0) * (unexplained - residual[0, i])
            residual[1, i] += residual_gain * (residual[0, i] - residual[1, i])
            residual[2, i] += residual_gain * (residual[1, i] - residual[2, i])


@inline
def disturbance(observer: Observer, i: int) -> float:
    """The torque on joint i, in N·m or N, that the law's feed-forward does not cancel."""
    return observer.residual[2, i]


@kernel
def check_collision(n: int, params: LawParameters, observer: Observer) -> Status:
    """Fail if a joint's external torque exceeds its threshold plus the estimate's uncertainty."""
    if observer.age > _SETTLING_TIME:
        for i in range(n):
            if abs(observer.torque[i]) > params.collision_torque[i] + observer.doubt[i]:
                return failure_at(Cause.COLLISION, i, abs(observer.torque[i]), params.collision_torque[i])
    return ok()
