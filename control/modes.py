"""The mode machine: every change of mode and of power happens here.

disabled ──enable──▶ holding ◀──▶ moving ──stop──▶ stopping ──▶ holding
    ▲                   │ disable: stopping, while it brakes and is let down
    └───────────────────┘
any ──fault or estop──▶ fault ──reset──▶ holding if still under control, else disabled
"""

from enum import IntEnum

from ..core.compile import inline, kernel
from ..core.linalg import clamp
from ..core.records import Record, assign
from ..dynamics.newton_euler import Terms, evaluate
from .commissioning import restart_commissioning
from .controller import added_stiffness, calm, drop_effort, floats, outpulls_brake, start_afresh, yields
from .gripper import check_gripper
from .guard import allow_pose, check_temperature
from .letdown import begin_let_down, parked
from .motion import Activity, brake, rest_at, stop, take_up
from .notices import Cause, Finding, Kind, Notices, because, found, keep, post, recall
from .port import Power
from .state import Mode, State

_STILL = 0.1  # of its speed limit: how fast a joint may be moving when the arm is enabled
_WEIGHTLESS = 1e-3  # of its torque limit: a joint that holds less than this, beyond its friction, stays put


class ModeChange(IntEnum):
    ENABLE = 0
    DISABLE = 1
    STOP = 2
    ESTOP = 3
    RESET = 4
    FORCE_DISABLE = 5


class ModeOrder(Record):
    change: ModeChange


@inline
def faulted(state: State) -> bool:
    return state.machine.fault.cause != Cause.NONE


@kernel
def weigh(state: State) -> Terms:
    """The terms of the measured pose at rest, where the bias is gravity alone."""
    terms = state.controller.arm.terms
    evaluate(state.setup.model, state.report.sensed.q, terms.zero, terms)
    return terms


@kernel
def hold_measured_pose(state: State) -> None:
    rest_at(state.setup.model.n, state.motion, state.report.sensed.q)
    allow_pose(state.setup, state.guard, state.report.sensed)
    restart_commissioning(state.setup.model.n, state.commissioning, state.report.sensed)


@kernel
def _brake_from_measured(state: State, why: Finding, notices: Notices) -> None:
    """In commissioning the reference stops dead: its gentle ramp would carry a wrongly signed joint far."""
    motion = state.motion
    brake(motion, why, notices)
    take_up(state.setup.model.n, motion, state.report.sensed)
    for i in range(state.setup.model.n):
        fastest = 0.0 if state.guard.bounds.commissioning else state.guard.bounds.speed[i]
        motion.now.dq[i], motion.now.ddq[i] = clamp(motion.now.dq[i], -fastest, fastest), 0.0
    assign(motion.ahead, motion.now)
    drop_effort(state.controller)


@inline
def _choose_firmness(state: State, notices: Notices) -> None:
    """A soft law leaves the arm far from its reference, and turning firm must not snatch it back."""
    machine, controller = state.machine, state.controller
    firm = faulted(state) or machine.releasing or machine.heeded.shutdown or state.guard.bounds.commissioning
    if (firm and machine.power == Power.ON) and (
        yields(controller)
        or outpulls_brake(state.setup, added_stiffness(controller), state.motion.now, state.report.sensed)
    ):
        _brake_from_measured(state, recall(state.motion.stopped_by), notices)
    controller.firm = firm
    if not faulted(state):
        controller.deratings, controller.compensates = 0, True


@inline
def _release(state: State) -> None:
    """The reference is at rest. Brakes can take over at once; without them the arm is let down first."""
    machine, down = state.machine, state.let_down
    if machine.power == Power.OFF or machine.waking or down.resting.brakes or down.over:
        machine.power, machine.releasing, machine.waking = Power.OFF, False, False
        down.active = down.over = False
    elif not down.active:
        begin_let_down(state.setup.model.n, down, state.report.sensed, state.guard.tau)


@kernel
def settle_mode(state: State, notices: Notices) -> None:
    """Go on with a release that was waiting for rest, and derive the mode."""
    _choose_firmness(state, notices)
    machine, activity = state.machine, state.motion.activity
    if machine.releasing and (activity == Activity.REST or machine.power != Power.ON):
        _release(state)
    if faulted(state):
        mode = Mode.FAULT
    elif machine.releasing:
        mode = Mode.STOPPING
    elif machine.power != Power.ON:
        mode = Mode.DISABLED
    elif activity == Activity.REST:
        mode = Mode.HOLDING
    else:
        mode = Mode.MOVING if activity == Activity.RUN else Mode.STOPPING
    if mode != machine.mode:
        machine.mode = mode
        post(notices, Kind.MODE, machine.mode, because(Cause.NONE))


@kernel
def latch(state: State, why: Finding, notices: Notices) -> None:
    """The first cause is the one kept. A later one is told too, unless it is that same one."""
    if state.machine.fault.cause != why[0]:
        post(notices, Kind.FAULT, state.report.tick, why)
    if not faulted(state):
        keep(why, state.machine.fault)
        state.controller.compensates = False  # the arm may be pressing on someone
    brake(state.motion, why, notices)


@kernel
def fault(state: State, why: Finding, notices: Notices) -> None:
    """The feedback is good, so brake from where the arm really is, and hold."""
    latch(state, why, notices)
    _brake_from_measured(state, why, notices)


@kernel
def lose_control(state: State, why: Finding, notices: Notices) -> None:
    latch(state, why, notices)
    hold_measured_pose(state)
    state.machine.power = Power.OFF if why[0] == Cause.POWER_LOST else Power.DAMP
    state.machine.waking = False


@kernel
def motion_refusal(state: State) -> Finding:
    """Why no motion may start now, if there is a reason."""
    if state.machine.heeded.let_go:
        return because(Cause.SHUTTING_DOWN)
    if state.machine.mode == Mode.FAULT:
        return because(Cause.IS_FAULTED)
    if state.machine.mode == Mode.DISABLED:
        return because(Cause.IS_DISABLED)
    if state.machine.mode == Mode.STOPPING:
        return because(Cause.IS_STOPPING)
    return because(Cause.IS_FLOATING if floats(state.controller) else Cause.NONE)


@kernel
def _unfit(state: State) -> Finding:
    """Why the arm cannot be taken hold of as it stands, if there is a reason."""
    n, report, limits = state.setup.model.n, state.report, state.setup.limits
    if state.machine.blind.cause != Cause.NONE:
        return recall(state.machine.blind)
    why = check_gripper(state.grip, n, state.guard.bounds, report.inputs.feedback)
    if why[0] != Cause.NONE:
        return why
    weight = weigh(state).bias
    for i in range(n):
        speed, still = abs(report.sensed.dq[i]), _STILL * state.guard.bounds.speed[i]
        if speed > still:
            return found(Cause.IS_MOVING, i, speed, still)
        if abs(weight[i]) > limits.torque[i]:
            return found(Cause.TOO_HEAVY, i, abs(weight[i]), limits.torque[i])
    return check_temperature(n, state.guard.bounds, report.inputs.feedback)


@inline
def _enable(state: State) -> Finding:
    machine, refusal = state.machine, motion_refusal(state)
    if refusal[0] != Cause.IS_DISABLED:
        return because(Cause.NONE) if refusal[0] == Cause.IS_FLOATING else refusal
    refusal = _unfit(state)
    if refusal[0] == Cause.NONE:
        hold_measured_pose(state)
        start_afresh(state.controller)
        state.commissioning.moved = False
        machine.power, machine.waking, machine.waited, state.guard.late_share = Power.ON, True, 0.0, 0.0
    return refusal


@inline
def _reset(state: State) -> Finding:
    machine = state.machine
    if not faulted(state):
        state.controller.gave_way = False
        return because(Cause.NONE)
    if machine.releasing or (machine.power == Power.ON and state.motion.activity != Activity.REST):
        return because(Cause.IS_STOPPING)
    if machine.power == Power.ON:
        refusal = _unfit(state)
        if refusal[0] != Cause.NONE:
            return refusal
        hold_measured_pose(state)
        state.controller.rebase, state.guard.late_share = True, 0.0
    keep(because(Cause.NONE), machine.fault)
    return because(Cause.NONE)


@inline
def _would_fall(state: State) -> Finding:
    setup, resting = state.setup, state.let_down.resting
    if state.machine.power == Power.OFF or state.machine.releasing or resting.brakes:
        return because(Cause.NONE)
    if state.motion.activity == Activity.REST and parked(setup.model.n, resting, state.report.sensed):
        return because(Cause.NONE)
    weight = weigh(state).bias
    for i in range(setup.model.n):
        if abs(weight[i]) > setup.friction.coulomb[i] + _WEIGHTLESS * setup.limits.torque[i]:
            return found(Cause.WOULD_FALL, i, abs(weight[i]), 0.0)
    return because(Cause.NONE)


@kernel
def _catch(state: State, why: Finding, notices: Notices) -> None:
    """Take hold again of an arm that is being let down, unless the daemon has to end."""
    if state.let_down.active and state.machine.power == Power.ON and not state.machine.heeded.let_go:
        state.let_down.active = state.machine.releasing = False
        _brake_from_measured(state, why, notices)
        start_afresh(state.controller)


@inline
def _estop(state: State, notices: Notices) -> None:
    """Brake from the reference, which stays continuous, unless the arm is held back or has strayed from it.

    Only the first estop may take up the measured pose: a sagging arm would sink a little with each.
    """
    why, firm = because(Cause.ESTOP), state.controller.tuning.firm
    if not faulted(state) and outpulls_brake(state.setup, firm.kp, state.motion.now, state.report.sensed):
        fault(state, why, notices)
    else:
        latch(state, why, notices)
        drop_effort(state.controller)
    if state.let_down.resting.after_estop:
        state.machine.releasing = True
    else:
        _catch(state, why, notices)


@kernel
def take_mode_order(state: State, order: ModeOrder, notices: Notices) -> Finding:
    change, refusal = order.change, because(Cause.NONE)
    if change == ModeChange.ENABLE:
        refusal = _enable(state)
    elif change == ModeChange.RESET:
        refusal = _reset(state)
    elif change == ModeChange.STOP:
        _catch(state, because(Cause.STOP), notices)
        stop(state.motion, because(Cause.STOP), notices)
        calm(state.controller)
    elif change == ModeChange.ESTOP:
        _estop(state, notices)
    else:
        if change == ModeChange.DISABLE:
            refusal = _would_fall(state)
        if refusal[0] == Cause.NONE:
            stop(state.motion, because(Cause.DISABLE), notices)
            state.machine.releasing = True
    return refusal


@kernel
def heed_signals(state: State, notices: Notices) -> None:
    """Each signal stops the arm once, when it changes."""
    heeded, signals, cause = state.machine.heeded, state.report.inputs.signals, Cause.NONE
    lease_ended = heeded.lease_ends
    if 0 < signals.lease_ends < state.periods and signals.lease_ends != lease_ended:
        cause, lease_ended = Cause.LEASE_LAPSED, signals.lease_ends
        post(notices, Kind.LEASE, 0, because(cause))
    if signals.gateways_lost != heeded.gateways_lost:
        cause = Cause.GATEWAY_LOST
    if signals.shutdown != heeded.shutdown or signals.let_go != heeded.let_go:
        cause, state.motion.slowed_by = Cause.SHUTTING_DOWN, 0.0  # a speed of 0 would never park
    if cause != Cause.NONE:
        stop(state.motion, because(cause), notices)
        assign(heeded, signals)
        heeded.lease_ends = lease_ended
    state.machine.releasing |= signals.let_go
