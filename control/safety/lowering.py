"""Lowering: removing the torque from an arm without brakes, which sinks under damping until it lies still."""

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp, row_dot
from ...core.records import Joints, Record, copy_first
from ...dynamics.newton_euler import Terms
from ..laws.controller import Controller, derating
from ..laws.inertia_limit import limit_inertia
from ..setup import Sensed, Setup

_RAMP_TIME = 1.0  # seconds in which the holding torque fades, if the arm does not move
_STILL_TIME = 0.5
_NO_FEEDBACK_TIME = 5.0  # seconds for which the drives are left to damp when there is no valid feedback
# Seconds in all, in case the arm never stops sinking, or noise keeps it from seeming still
_MAX_DURATION = 45.0


class RestSettings(Record):
    """Where and how the arm may be left without torque."""

    brakes: bool
    has_park: bool
    park: Joints
    near: Joints  # this close to `park` counts as parked
    still: Joints  # a joint that moves no further than this counts as still
    sinking: Joints  # how fast a joint may sink
    after_estop: bool  # `estop` releases the arm too


class Lowering(Record):
    resting: RestSettings
    active: bool
    over: bool  # lowering has finished
    share: float  # the fraction of the holding torque that is still applied
    unexplained: Joints  # the part of the holding torque that the model's gravity did not account for
    starting: bool  # `unexplained` still holds the whole of that torque
    anchor: Joints  # the position from which stillness is measured
    still_for: float
    elapsed: float


@inline
def parked(n: int, resting: RestSettings, sensed: Sensed) -> bool:
    """Is the arm at its `park` pose? False if it has none."""
    for i in range(n):
        if abs(sensed.q[i] - resting.park[i]) > resting.near[i]:
            return False
    return resting.has_park


@kernel
def begin_lowering(n: int, lowering: Lowering, sensed: Sensed, tau: Joints) -> None:
    """Start lowering. `tau` is the torque that holds the arm now, in N·m or N."""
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
    """Fill `controller.demand` with tau = s g − kv M dq.

    The fraction s is `lowering.share`. It falls with time, and rises again while the arm sinks too fast.
    `weight` holds the dynamics terms at rest, so its bias is g.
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
    """Set `lowering.over` once the arm lies still with no holding torque, or the time limit is reached.

    `blind` means that there is no valid feedback. `dt` is in seconds.
    """
    lowering.elapsed += dt
    lowering.still_for = 0.0 if lowering.share > 0.0 else lowering.still_for + dt
    for i in range(n):
        if abs(sensed.q[i] - lowering.anchor[i]) > lowering.resting.still[i]:
            lowering.anchor[i] = sensed.q[i]
            lowering.still_for = 0.0
    lowering.over = (
        lowering.still_for > (_NO_FEEDBACK_TIME if blind else _STILL_TIME) or lowering.elapsed > _MAX_DURATION
    )
