"""The guard's checks for an arm's first run, which must distinguish a wrong sign from friction.

Friction only ever holds a joint back. A wrong sign or offset makes the gravity torque wrong, and that drives
the joint: either away from its reference, or until feedback has to reverse the holding torque.
"""

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp
from ...core.records import Joints, Record
from ..io.events import Cause, Status, failure_at, ok
from ..setup import Reference, Sensed, Setup

LAG_FACTOR = 4.0  # times the tracking limit: how far friction may hold a joint back
_MIN_WEIGHT = 0.03  # of the torque limit. A smaller gravity torque may be outweighed by a cable.
_REVERSED = 0.25  # of the gravity torque: an opposite holding torque above this counts as reversed
_REVERSED_TIME = 0.05  # seconds


class Commissioning(Record):
    reached: Joints  # the position at which each joint has been closest to its reference
    moved: bool  # a motion has started since `enable`, so static friction may act in either direction
    reversed_for: Joints


@inline
def restart_commissioning(n: int, commissioning: Commissioning, sensed: Sensed) -> None:
    """Restart the checks from the measured position."""
    for i in range(n):
        commissioning.reached[i] = sensed.q[i]
        commissioning.reversed_for[i] = 0.0


@kernel
def check_drift(
    n: int, commissioning: Commissioning, tracking: Joints, sensed: Sensed, ref: Reference
) -> Status:
    """Check that each joint is between its reference and the closest that it has been to the reference.

    It may be outside that range by `tracking`, in rad or m.
    """
    for i in range(n):
        reached = commissioning.reached[i]
        commissioning.reached[i] = clamp(sensed.q[i], min(reached, ref.q[i]), max(reached, ref.q[i]))
        drift = abs(sensed.q[i] - commissioning.reached[i])
        if drift > tracking[i]:
            return failure_at(Cause.DRIFTED, i, drift, tracking[i])
    return ok()


@kernel
def check_holding_torque(setup: Setup, commissioning: Commissioning, gravity: Joints, tau: Joints) -> Status:
    """Until the first motion, check that each joint that carries weight is held with the expected sign.

    `gravity` is the model's gravity torque, and `tau` is the commanded torque, both in N·m or N.
    """
    for i in range(setup.model.n):
        weight = abs(gravity[i])
        is_reversed = tau[i] * gravity[i] < -_REVERSED * weight * weight
        if is_reversed and weight > _MIN_WEIGHT * setup.limits.torque[i] and not commissioning.moved:
            commissioning.reversed_for[i] += setup.period
        else:
            commissioning.reversed_for[i] = 0.0
        if commissioning.reversed_for[i] > _REVERSED_TIME:
            return failure_at(Cause.TORQUE_REVERSED, i, tau[i], gravity[i])
    return ok()
