"""The mode machine: every change of mode and of power happens here.

disabled ──enable──▶ holding ◀──▶ moving ──stop──▶ stopping ──▶ holding
    ▲                   │ disable: stopping, while it brakes and is lowered
    └───────────────────┘
any ──fault or estop──▶ fault ──reset──▶ holding if still under control, else disabled
"""

import math
from enum import IntEnum

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp
from ...core.records import Record, assign, fill_first
from ...dynamics.newton_euler import Terms, evaluate
from ..io.events import (
    Cause,
    EventQueue,
    EventType,
    Status,
    failure,
    failure_at,
    load_status,
    ok,
    post_event,
    store_status,
)
from ..io.port import Power
from ..laws.catalog import Law, guides_by_hand
from ..laws.controller import (
    DAMPING_TIME,
    added_stiffness,
    drop_effort,
    is_compliant,
    is_hand_guided,
    restart_controller,
    spring_exceeds_braking,
    start_damping,
)
from ..laws.gripper import check_grip
from ..laws.parameters import LawParameters
from ..reference.braking import has_stopping_trajectory, is_clear
from ..reference.generator import Activity, brake, brake_soonest, rest_at, stop
from ..reference.timeline import Pool
from ..setup import Reference
from ..state import Mode, Release, State
from .commissioning import restart_commissioning
from .guard import allow_pose, check_temperature
from .lowering import begin_lowering, parked

_STILL = 0.1  # of its speed limit: how fast a joint may be moving when the arm is enabled
# A joint stays in place if its load exceeds its friction by less than this fraction of its torque limit.
_WEIGHTLESS = 1e-3
_LONG_SATURATION = 0.05  # seconds. A shorter one is usually the torque's rate limit, which soon passes.
_COASTING = 3.0  # times the stiff hold's braking distance: how far another law may let the arm coast
_COASTING_TIME = 0.2  # seconds of further travel, while the laws are blended


class ModeChange(IntEnum):
    ENABLE = 0
    DISABLE = 1
    STOP = 2
    ESTOP = 3
    RESET = 4
    FORCE_DISABLE = 5


class ModeCommand(Record):
    change: ModeChange


@inline
def faulted(state: State) -> bool:
    """Is a fault latched?"""
    return state.machine.fault.cause != Cause.NONE


@kernel
def gravity_terms(state: State) -> Terms:
    """The dynamics terms at the measured pose and zero velocity, where the bias is gravity alone."""
    terms = state.controller.arm.terms
    evaluate(state.setup.model, state.report.sensed.q, terms.zero, terms)
    return terms


@kernel
def hold_measured_pose(state: State) -> None:
    """Move the reference to the measured position, at rest."""
    rest_at(state.setup.model.n, state.motion, state.report.sensed.q)
    allow_pose(state.setup, state.guard, state.report.sensed)
    restart_commissioning(state.setup.model.n, state.commissioning, state.report.sensed)


@inline
def _measured_state(state: State, out: Reference) -> None:
    """Write the measured state to `out`, as the start of braking.

    In commissioning its velocity is zero, because a gentle ramp would carry a joint with a wrong sign far.
    """
    bounds = state.guard.bounds
    sensed = state.report.sensed
    for i in range(state.setup.model.n):
        fastest = 0.0 if bounds.commissioning else bounds.speed[i]
        out.q[i], out.dq[i], out.ddq[i] = sensed.q[i], clamp(sensed.dq[i], -fastest, fastest), 0.0


@kernel
def brake_from_measured(state: State, status: Status, events: EventQueue) -> None:
    """Fail every motion, and brake from the measured position and velocity."""
    motion = state.motion
    brake(motion, status, events)
    _measured_state(state, motion.now)
    assign(motion.ahead, motion.now)
    fill_first(state.setup.model.n, 0.0, state.machine.peak_speed)
    drop_effort(state.controller)


@kernel
def _brakes_from_measured(state: State, kp: float) -> bool:
    """Should braking start from the measured state, not the reference, as the stiffness rises by kp?

    Only the reference's stopping trajectory is known to be clear. So it is given up only for another that is
    clear, or if the arm is hand-guided, or is compliant and far from its reference.
    """
    setup = state.setup
    motion = state.motion
    controller = state.controller
    far_from_reference = spring_exceeds_braking(setup, kp, motion.now, state.report.sensed)
    compliant = is_compliant(controller)
    if is_hand_guided(controller) or (far_from_reference and compliant):
        return True
    if not (far_from_reference or compliant):
        return False
    _measured_state(state, motion.start)
    return has_stopping_trajectory(setup, motion.start, math.inf, motion.stream.braking)


@kernel
def _update_stiff_hold(state: State, events: EventQueue) -> None:
    machine = state.machine
    controller = state.controller
    if machine.changing_law and state.motion.activity == Activity.REST:
        machine.changing_law = False
        start_damping(controller)
    ending = machine.releasing != Release.NONE or machine.heeded.shutdown
    firm = faulted(state) or ending or machine.changing_law or state.guard.bounds.commissioning
    rise = controller.tuning.firm.kp if is_compliant(controller) else added_stiffness(controller)
    if firm and machine.power == Power.ON and _brakes_from_measured(state, rise):
        brake_from_measured(state, load_status(state.motion.stopped_by), events)
    controller.firm = firm
    if not faulted(state):
        controller.deratings = 0
        controller.spared = 0
        controller.compensates = True


@inline
def _has_room_to_coast(state: State) -> bool:
    setup = state.setup
    now = state.motion.now
    braking = state.motion.stream.braking
    if setup.solids.count == 0:
        return True
    if not has_stopping_trajectory(setup, now, 1.0, braking):
        return False
    return is_clear(setup, now, _COASTING * braking.distance + _COASTING_TIME, braking)


@kernel
def prepare_law(state: State, new: LawParameters, events: EventQueue) -> None:
    """Before a change of law during a motion, stop first unless the new law has room to coast."""
    motion = state.motion
    if new.law == state.controller.tuning.law or motion.activity == Activity.REST:
        return
    if not guides_by_hand(new) and (new.law == Law.COMPUTED_TORQUE or _has_room_to_coast(state)):
        return
    cause = Cause.IS_FLOATING if guides_by_hand(new) else Cause.LAW_CHANGED
    stop(motion, failure(cause), events)
    state.machine.changing_law = True
    _update_stiff_hold(state, events)


@inline
def _release(state: State) -> None:
    """Release an arm whose reference is at rest. Brakes take over at once; without them it is lowered."""
    machine = state.machine
    lowering = state.let_down
    if machine.power == Power.OFF or machine.waking or lowering.resting.brakes or lowering.over:
        machine.power = Power.OFF
        machine.releasing = Release.NONE
        machine.waking = False
        lowering.active = lowering.over = False
    elif not lowering.active:
        begin_lowering(state.setup.model.n, lowering, state.report.sensed, state.guard.tau)


@kernel
def update_mode(state: State, events: EventQueue) -> None:
    """Continue a release that was waiting for rest, derive the mode, and post an event if it changed."""
    _update_stiff_hold(state, events)
    machine = state.machine
    activity = state.motion.activity
    if machine.releasing != Release.NONE and (activity == Activity.REST or machine.power != Power.ON):
        _release(state)
    if faulted(state):
        mode = Mode.FAULT
    elif machine.releasing != Release.NONE:
        mode = Mode.STOPPING
    elif machine.power != Power.ON:
        mode = Mode.DISABLED
    elif activity == Activity.REST:
        mode = Mode.HOLDING
    else:
        mode = Mode.MOVING if activity == Activity.RUN else Mode.STOPPING
    if mode in (Mode.FAULT, Mode.DISABLED):
        machine.stop_check = 0.0
    if mode != machine.mode:
        machine.mode = mode
        post_event(events, EventType.MODE, machine.mode, ok())


@kernel
def latch_fault(state: State, status: Status, events: EventQueue) -> None:
    """Latch a fault. The first cause is kept. A later one is only reported, unless it is the same."""
    if state.machine.fault.cause != status.cause:
        post_event(events, EventType.FAULT, state.report.tick, status)
    if not faulted(state):
        store_status(status, state.machine.fault)
        state.controller.compensates = False  # the arm may be pressing on someone


@kernel
def fault(state: State, status: Status, events: EventQueue) -> None:
    """Latch a fault in which the arm left its reference or hit something. Brake from the measured state."""
    latch_fault(state, status, events)
    brake_from_measured(state, status, events)


@kernel
def emergency_stop(state: State, pool: Pool, status: Status, events: EventQueue) -> None:
    """Latch a fault that does not concern the arm's motion, so braking may start from the reference.

    `estop` brakes from there whenever the arm tracks closely, which is smoother. Other faults do so only near
    an obstacle. So does `estop` if the torque has been saturated, or the arm would first have to catch up.
    """
    setup = state.setup
    motion = state.motion
    controller = state.controller
    prefers_reference = status.cause == Cause.ESTOP
    for i in range(setup.model.n):
        if state.guard.saturated_for[i] > _LONG_SATURATION:
            prefers_reference = False
    if _brakes_from_measured(state, controller.tuning.firm.kp if prefers_reference else math.inf):
        fault(state, status, events)
    else:
        latch_fault(state, status, events)
        brake_soonest(setup, pool, motion, status, events)
        fill_first(setup.model.n, 0.0, state.machine.peak_speed)
        drop_effort(controller)
    controller.firm = True


@kernel
def lose_control(state: State, status: Status, events: EventQueue) -> None:
    """Latch a fault after which the arm cannot be held. The drives damp, or are off if power was lost."""
    latch_fault(state, status, events)
    brake(state.motion, status, events)
    hold_measured_pose(state)
    state.machine.power = Power.OFF if status.cause == Cause.POWER_LOST else Power.DAMP
    state.machine.waking = False


@kernel
def motion_refusal(state: State) -> Status:
    """The reason why no motion may start now, or `ok()`."""
    if state.machine.heeded.let_go:
        return failure(Cause.SHUTTING_DOWN)
    if state.machine.mode == Mode.FAULT:
        return failure(Cause.IS_FAULTED)
    if state.machine.mode == Mode.DISABLED:
        return failure(Cause.IS_DISABLED)
    if state.machine.mode == Mode.STOPPING:
        return failure(Cause.IS_STOPPING)
    return failure(Cause.IS_FLOATING) if is_hand_guided(state.controller) else ok()


@kernel
def _hold_refusal(state: State) -> Status:
    """The reason why the arm cannot be held where it is, or `ok()`."""
    n = state.setup.model.n
    report = state.report
    limits = state.setup.limits
    if state.machine.blind.cause != Cause.NONE:
        return load_status(state.machine.blind)
    status = check_grip(state.grip, n, state.guard.bounds, report.inputs.feedback)
    if status.cause != Cause.NONE:
        return status
    weight = gravity_terms(state).bias
    for i in range(n):
        speed = abs(report.sensed.dq[i])
        still = _STILL * state.guard.bounds.speed[i]
        if speed > still:
            return failure_at(Cause.IS_MOVING, i, speed, still)
        if abs(weight[i]) > limits.torque[i]:
            return failure_at(Cause.TOO_HEAVY, i, abs(weight[i]), limits.torque[i])
    return check_temperature(n, state.guard.bounds, report.inputs.feedback)


@inline
def _enable(state: State) -> Status:
    machine = state.machine
    refusal = motion_refusal(state)
    if refusal.cause != Cause.IS_DISABLED:
        return ok() if refusal.cause == Cause.IS_FLOATING else refusal
    refusal = _hold_refusal(state)
    if refusal.cause == Cause.NONE:
        hold_measured_pose(state)
        restart_controller(state.controller)
        state.commissioning.moved = False
        machine.power = Power.ON
        machine.waking = True
        machine.waited = 0.0
        state.guard.late_share = 0.0
    return refusal


@inline
def _reset(state: State) -> Status:
    machine = state.machine
    if not faulted(state):
        state.controller.gave_way = False
        return ok()
    braking = machine.power == Power.ON and state.motion.activity != Activity.REST
    if braking or machine.releasing != Release.NONE:
        return failure(Cause.IS_STOPPING)
    if machine.power == Power.ON:
        refusal = _hold_refusal(state)
        if refusal.cause != Cause.NONE:
            return refusal
        hold_measured_pose(state)
        state.controller.rebase = True
        state.guard.late_share = 0.0
    store_status(ok(), machine.fault)
    return ok()


@inline
def _would_fall(state: State) -> Status:
    setup = state.setup
    resting = state.let_down.resting
    if state.machine.power == Power.OFF or state.machine.releasing != Release.NONE or resting.brakes:
        return ok()
    if state.motion.activity == Activity.REST and parked(setup.model.n, resting, state.report.sensed):
        return ok()
    weight = gravity_terms(state).bias
    for i in range(setup.model.n):
        if abs(weight[i]) > setup.friction.coulomb[i] + _WEIGHTLESS * setup.limits.torque[i]:
            return failure_at(Cause.WOULD_FALL, i, abs(weight[i]), 0.0)
    return ok()


@kernel
def _cancel_lowering(state: State, status: Status, events: EventQueue) -> None:
    """Hold an arm again that `disable` is lowering, or is about to lower."""
    machine = state.machine
    lowering = state.let_down
    if machine.releasing != Release.REQUESTED or machine.power != Power.ON or lowering.resting.brakes:
        return
    machine.releasing = Release.NONE
    if lowering.active:
        lowering.active = False
        brake_from_measured(state, status, events)
        restart_controller(state.controller)


@inline
def _stop(state: State, status: Status, events: EventQueue) -> None:
    """End every motion. A hand-guided arm has none, so it is damped, and then checked for rest."""
    stop(state.motion, status, events)
    start_damping(state.controller)
    if state.machine.stop_check <= 0.0:  # repeated stops must not put the check off
        state.machine.stop_check = DAMPING_TIME if guides_by_hand(state.controller.tuning) else 0.0


@inline
def _estop(state: State, pool: Pool, events: EventQueue) -> None:
    """Handle `estop`. If a fault is already latched, the braking is not restarted.

    Otherwise a sagging arm would sink a little each time that the reference moved to the measured position.
    """
    status = failure(Cause.ESTOP)
    if faulted(state):
        latch_fault(state, status, events)
        stop(state.motion, status, events)
    else:
        emergency_stop(state, pool, status, events)
    if state.let_down.resting.after_estop:
        state.machine.releasing = Release.FINAL
    _cancel_lowering(state, status, events)


@kernel
def apply_mode_command(state: State, pool: Pool, command: ModeCommand, events: EventQueue) -> Status:
    """Apply `enable`, `disable`, `stop`, `estop` or `reset`. Return why it is refused, or `ok()`."""
    change = command.change
    refusal = ok()
    if change == ModeChange.ENABLE:
        refusal = _enable(state)
    elif change == ModeChange.RESET:
        refusal = _reset(state)
    elif change == ModeChange.STOP:
        _cancel_lowering(state, failure(Cause.STOP), events)
        _stop(state, failure(Cause.STOP), events)
    elif change == ModeChange.ESTOP:
        _estop(state, pool, events)
    else:
        if change == ModeChange.DISABLE:
            refusal = _would_fall(state)
        if refusal.cause == Cause.NONE:
            stop(state.motion, failure(Cause.DISABLE), events)
            if state.machine.releasing == Release.NONE:
                state.machine.releasing = Release.REQUESTED
    return refusal


@kernel
def handle_signals(state: State, events: EventQueue) -> None:
    """Handle a lapsed lease, a lost gateway or a shutdown. Each stops the arm once, when it changes."""
    handled = state.machine.heeded
    signals = state.report.inputs.signals
    cause = Cause.NONE
    lease_ended = handled.lease_ends
    if 0 < signals.lease_ends < state.periods and signals.lease_ends != lease_ended:
        cause = Cause.LEASE_LAPSED
        lease_ended = signals.lease_ends
        post_event(events, EventType.LEASE, 0, failure(cause))
    if signals.gateways_lost != handled.gateways_lost:
        cause = Cause.GATEWAY_LOST
    if signals.shutdown != handled.shutdown or signals.let_go != handled.let_go:
        cause = Cause.SHUTTING_DOWN
        state.motion.slowed_by = 0.0  # a speed of 0 would never park
    if cause != Cause.NONE:
        _stop(state, failure(cause), events)
        assign(handled, signals)
        handled.lease_ends = lease_ended
    if signals.let_go or (signals.shutdown and state.machine.releasing != Release.NONE):
        state.machine.releasing = Release.FINAL
