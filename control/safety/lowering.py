"""Taking the torque away from an arm that has no brakes: it sinks under damping until it lies still."""

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp, row_dot
from ...core.records import Joints, Record, copy_first
from ...dynamics.newton_euler import Terms
from ..laws.controller import Controller, derating
from ..laws.inertia_limit import limit_inertia
from ..setup import Sensed, Setup

_RAMP_TIME = 1.0  # in which the holding torque goes, if the arm does not move
_STILL_TIME = 0.5
_BLIND_TIME = 5.0  # for which drives are left to damp when nothing can be seen of the arm
_LONGEST = 45.0  # in all, should the arm sink without end, or noise keep it from seeming still


class RestSettings(Record):
    """Where and how the arm may be left without torque."""

    brakes: bool
    has_park: bool
    park: Joints
    near: Joints  # this close to `park` counts as parked
    still: Joints  # a joint that strays no further than this counts as still
    sinking: Joints  # how fast a joint may sink
    after_estop: bool


class Lowering(Record):
    resting: RestSettings
    active: bool
    over: bool
    share: float  # of the holding torque that is still given
    unexplained: Joints  # the part of the holding torque that the model's gravity did not account for
    starting: bool  # `unexplained` still holds the whole of that torque
    anchor: Joints
    still_for: float
    elapsed: float


@inline
def parked(n: int, resting: RestSettings, sensed: Sensed) -> bool:
    for i in range(n):
        if abs(sensed.q[i] - resting.park[i]) > resting.near[i]:
            return False
    return resting.has_park


@kernel
def begin_lowering(n: int, lowering: Lowering, sensed: Sensed, tau: Joints) -> None:
    """`tau` is the torque that holds the arm now."""
    lowering.active = True
    lowering.over = False
    lowering.share = 1.0
    lowering.still_for = 0.0
    lowering.elapsed = 0.0
    lowering.starting = True
    copy_first(n, sensed.q, lowering.anchor)
    copy_first(n, tau, lowering.unexplained)


@kernel
def lowering_torque(
    setup: Setup, lowering: Lowering, sensed: Sensed, weight: Terms, controller: Controller, dt: float
) -> None:
    """tau = share · g − k M dq. The share falls, and rises again while the arm sinks too fast.

    `weight` holds the terms at rest.
    """
    n = setup.model.n
    too_fast = False
    lifting = 0.0
    gains = controller.tuning.lowering
    inertia = controller.arm.sized
    demand = controller.demand
    limit_inertia(setup, controller.tuning, weight, controller.payload, gains.headroom, inertia)
    for i in range(n):
        too_fast |= abs(sensed.dq[i]) > lowering.resting.sinking[i]
        lifting += weight.bias[i] * sensed.dq[i]
    lowering.share = clamp(
        lowering.share + (dt if too_fast and lifting < 0.0 else -dt) / _RAMP_TIME, 0.0, 1.0
    )
    for i in range(n):
        damping = derating(controller) * gains.kv * row_dot(n, inertia.matrix, i, sensed.dq)
        if lowering.starting:
            lowering.unexplained[i] += damping - weight.bias[i]
        demand.torque[i] = lowering.share * (weight.bias[i] + lowering.unexplained[i]) - damping
        demand.position[i], demand.velocity[i] = sensed.q[i], 0.0
        demand.kp[i], demand.kd[i] = 0.0, derating(controller) * setup.drive_kd[i]
    lowering.starting = False


@kernel
def monitor_lowering(n: int, lowering: Lowering, sensed: Sensed, blind: bool, dt: float) -> None:
    """It is over once the arm lies still with no torque to hold it, or its time is up."""
    lowering.elapsed += dt
    lowering.still_for = 0.0 if lowering.share > 0.0 else lowering.still_for + dt
    for i in range(n):
        if abs(sensed.q[i] - lowering.anchor[i]) > lowering.resting.still[i]:
            lowering.anchor[i] = sensed.q[i]
            lowering.still_for = 0.0
    lowering.over = (
        lowering.still_for > (_BLIND_TIME if blind else _STILL_TIME) or lowering.elapsed > _LONGEST
    )
