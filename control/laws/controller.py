"""The controller's state, and the changes to it that commands and the mode machine make."""

import math
from enum import IntEnum

from ...core.jit.compile import inline, kernel
from ...core.records import Joints, Record, assign
from ...kinematics.chain import LinkModel
from ..estimation.disturbance import (
    DeadBand,
    reset_dead_band,
)
from ..estimation.observer import Observer, Tracker, forget, observe, track
from ..io.port import DriveCommand
from ..setup import ClientEffort, Payload, Reference, Sensed, Setup
from .catalog import guides_by_hand
from .joint_space import LawContext
from .model_update import ModelCommand
from .parameters import Gains, LawParameters
from .potentials import Field
from .task_space import TaskError

_MAX_DERATINGS = 3
_SLOW_OSCILLATION = 2.0  # times the whole joint's natural frequency. Faster oscillations are caused by delay.
DAMPING_TIME = 0.5  # seconds of extra damping for a hand-guided arm


class Regime(IntEnum):
    """What controls the arm at the moment. The torque is blended when this changes."""

    LAW = 0
    FORCE = 1  # operational space, with a client's wrench along the force axes
    REFLEX = 2  # hand guiding with heavy damping
    STIFF_HOLD = 3


class ControlCommand(Record):
    tuning: LawParameters
    # Move the reference to the measured position, or the new stiffness would jerk the arm back.
    takes_up: bool
    reloads: bool  # the payload changes too, and with it the last link
    payload: Payload
    last_link: LinkModel
    model: ModelCommand


class Controller(Record):
    """The controller's state. Torques are in N·m or N."""

    tuning: LawParameters
    reloaded: bool  # `payload` has replaced the configured one
    payload: Payload
    push: ClientEffort  # the client's feed-forward effort
    probe_joint: int
    probe: float  # the test torque on that joint
    firm: bool  # set by the mode machine: use the stiff hold, in joint space, whatever law is chosen
    compensates: bool  # also set by the mode machine: the disturbance observer may act
    deratings: int  # how many times the hold's natural frequency has been halved to end an oscillation
    spared: int  # how many of those times its damping was left unchanged
    hold: Gains  # the stiff hold's gains, after derating
    gave_way: bool  # a collision has triggered the compliant reflex
    pressing: bool  # a client's wrench controls the force axes
    pushed: bool  # a client's torque or wrench is active
    calming: float  # seconds of extra damping left for a hand-guided arm. It does not apply while `pushed`.
    regime: Regime
    arm: LawContext
    aim: TaskError  # the error in task space
    field: Field
    tracker: Tracker
    observer: Observer
    integral: Joints  # of the feedback, or the disturbance observer's estimate
    dead_band: DeadBand
    takes_over: bool  # the estimate is to jump to the present disturbance
    forcing: Joints  # the part of the torque that does not depend on the arm's motion
    tau: Joints  # the mean torque over the interval in which it acts
    skew: Joints  # the extra torque that the guard sees, because the drives' setpoints are ahead of the arm
    fresh: bool  # there is no previous torque
    abrupt: bool  # do not blend from the previous torque
    rebase: bool  # the law or its reference has just changed
    reweighed: bool  # the payload has just changed
    step: Joints  # the step in torque that such a change would have caused
    blend: float  # the fraction of `step` that is still added
    demand: DriveCommand


@inline
def is_hand_guided(controller: Controller) -> bool:
    """Is the arm free to be moved by hand? Then the reference follows it, and no motion may start."""
    return (guides_by_hand(controller.tuning) or controller.gave_way) and not controller.firm


@inline
def is_compliant(controller: Controller) -> bool:
    """Is the arm meant to deflect under external force? If so, tracking error is not a fault."""
    return (controller.tuning.yielding or controller.gave_way or controller.pressing) and not controller.firm


@kernel
def spring_exceeds_braking(setup: Setup, kp: float, ref: Reference, sensed: Sensed) -> bool:
    """Would the gain kp (1/s²) pull some joint toward the reference beyond its acceleration limit?"""
    exceeds = False
    for i in range(setup.model.n):
        exceeds |= kp * abs(ref.q[i] - sensed.q[i]) > setup.limits.acceleration[i]
    return exceeds


@inline
def added_stiffness(controller: Controller) -> float:
    """By how much, in 1/s², a switch to the stiff hold raises the kp of the law's softest mode."""
    params = controller.tuning
    return 0.0 if controller.firm else params.firm.kp - min(params.loop.kp, params.posture.kp)


@kernel
def apply_control_command(setup: Setup, controller: Controller, command: ControlCommand) -> None:
    """Install new parameters, and the new payload if the command has one. The torque will be blended."""
    if command.tuning.gravity_compensation != controller.tuning.gravity_compensation:
        controller.integral[:] = 0.0
    assign(controller.tuning, command.tuning)
    controller.rebase = True
    if command.reloads:
        assign(controller.payload, command.payload)
        assign(setup.model.link[setup.model.n - 1], command.last_link)
        controller.reloaded = True
        controller.reweighed = True
    elif command.model.number != 0:  # the estimate includes friction that the new model feeds forward
        controller.integral[:] = 0.0
        reset_dead_band(setup.model.n, controller.dead_band)
    else:
        controller.gave_way = False


@inline
def restart_controller(controller: Controller) -> None:
    """Start with no previous torque, as on enabling. At the measured pose the law gives gravity's torque."""
    controller.fresh = True
    controller.gave_way = False
    controller.pressing = False


@inline
def drop_effort(controller: Controller) -> None:
    """Discard the previous torque without blending: it may oppose braking, or be pressing on someone."""
    controller.abrupt = True


@inline
def derating(controller: Controller) -> float:
    """The factor on every kd of the stiff hold."""
    return 1.0 / (1 << (controller.deratings - controller.spared))


@inline
def softening(controller: Controller) -> float:
    """The factor on every kp of the stiff hold, and on the disturbance observer's bandwidth."""
    return 1.0 / (1 << 2 * controller.deratings)


@kernel
def joint_gains(setup: Setup, controller: Controller, i: int) -> tuple[float, float]:
    """The approximate stiffness and damping that a tracking law and the drive together give joint i."""
    gains = controller.tuning.firm if controller.firm else controller.tuning.loop
    inertia = controller.arm.inertia[i]
    kp, kd = gains.kp * inertia + setup.drive_kp[i], gains.kv * inertia + setup.drive_kd[i]
    return softening(controller) * kp, derating(controller) * kd


@kernel
def derate(setup: Setup, controller: Controller, i: int, frequency: float) -> None:
    """Halve the stiff hold's natural frequency, because joint i oscillates at `frequency` Hz.

    The damping is kept if the oscillation is slow, since that kind needs all the damping available. The
    disturbance observer is turned on, to keep the softer hold from sagging.
    """
    natural = math.sqrt(joint_gains(setup, controller, i)[0] / controller.arm.terms.mass[i, i])
    if controller.deratings < _MAX_DERATINGS:
        controller.deratings += 1
        controller.spared += 2.0 * math.pi * frequency < _SLOW_OSCILLATION * natural
    elif controller.spared > 0 and 2.0 * math.pi * frequency >= _SLOW_OSCILLATION * natural:
        controller.spared -= 1
    controller.compensates = True


@inline
def cancel_disturbance(controller: Controller) -> None:
    """Make the disturbance observer cancel the whole of the present disturbance at once."""
    controller.compensates = controller.takes_over = True


@inline
def start_damping(controller: Controller) -> None:
    """Start the extra damping, which keeps a hand-guided arm from coasting at a speed no hand gave it."""
    controller.calming = DAMPING_TIME


@kernel
def estimate_state(
    setup: Setup,
    controller: Controller,
    ref: Reference,
    last_tau: Joints,
    periods: int,
    driving: bool,
    sensed: Sensed,
) -> None:
    """Process valid feedback: estimate the velocity, and the external torque if a law is `driving`.

    `last_tau` is the torque last commanded, in N·m or N. `periods` is how many have passed since the last
    tick.
    """
    n = setup.model.n
    params = controller.tuning
    tracker = controller.tracker
    observer = controller.observer
    track(n, params, tracker, ref, periods * setup.period, sensed)
    if driving and not controller.fresh:
        observe(setup, params, observer, tracker, controller.arm.terms, last_tau, periods)
    else:
        forget(n, observer, tracker)
