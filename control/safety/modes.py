"""The mode machine: every change of mode and of power happens here.

disabled ──enable──▶ holding ◀──▶ moving ──stop──▶ stopping ──▶ holding
    ▲                   │ disable: stopping, while it brakes and is let down
    └───────────────────┘
any ──fault or estop──▶ fault ──reset──▶ holding if still under control, else disabled
"""

import math
from enum import IntEnum

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp
from ...core.records import Record, assign, fill_first
from ...dynamics.newton_euler import Terms, evaluate
from ..io.events import Cause, Finding, Kind, Notices, because, found, keep, post, recall
from ..io.port import Power
from ..laws.controller import added_stiffness, calm, drop_effort, floats, outpulls_brake, start_afresh, yields
from ..laws.gripper import check_grip
from ..laws.parameters import Law, Tuning
from ..reference.braking import has_way_to_rest, is_clear
from ..reference.generator import Activity, brake, brake_soonest, rest_at, stop
from ..reference.timeline import Pool
from ..setup import Reference
from ..state import Mode, Release, State
from .commissioning import restart_commissioning
from .guard import allow_pose, check_temperature
from .lowering import begin_let_down, parked

_STILL = 0.1  # of its speed limit: how fast a joint may be moving when the arm is enabled
_WEIGHTLESS = 1e-3  # of its torque limit: a joint that holds less than this, beyond its friction, stays put
_COASTING = 3.0  # times the stiff law's braking distance: how far another law may let the arm run on
_COASTING_TIME = 0.2  # seconds more, while the laws blend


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


@inline
def _measured_state(state: State, out: Reference) -> None:
    """In commissioning it is at rest: a gentle ramp would carry a wrongly signed joint far."""
    bounds, sensed = state.guard.bounds, state.report.sensed
    for i in range(state.setup.model.n):
        fastest = 0.0 if bounds.commissioning else bounds.speed[i]
        out.q[i], out.dq[i], out.ddq[i] = sensed.q[i], clamp(sensed.dq[i], -fastest, fastest), 0.0


@kernel
def brake_from_measured(state: State, why: Finding, notices: Notices) -> None:
    motion = state.motion
    brake(motion, why, notices)
    _measured_state(state, motion.now)
    assign(motion.ahead, motion.now)
    fill_first(state.setup.model.n, 0.0, state.machine.peak_speed)
    drop_effort(state.controller)


@kernel
def _must_take_up(state: State, kp: float) -> bool:
    """Is a brake to start from where the arm is, and not from the reference, as the stiffness rises by kp?

    Only the reference's way to rest is known to be clear. It is left only for another that is clear.
    """
    setup, motion, controller = state.setup, state.motion, state.controller
    strayed, compliant = outpulls_brake(setup, kp, motion.now, state.report.sensed), yields(controller)
    if floats(controller) or (strayed and compliant):
        return True
    if not (strayed or compliant):
        return False
    _measured_state(state, motion.start)
    return has_way_to_rest(setup, motion.start, math.inf, motion.stream.braking)


@kernel
def _choose_firmness(state: State, notices: Notices) -> None:
    machine, controller = state.machine, state.controller
    if machine.changing_law and state.motion.activity == Activity.REST:
        machine.changing_law = False
        calm(controller)
    ending = machine.releasing != Release.NONE or machine.heeded.shutdown
    firm = faulted(state) or ending or machine.changing_law or state.guard.bounds.commissioning
    rise = controller.tuning.firm.kp if yields(controller) else added_stiffness(controller)
    if firm and machine.power == Power.ON and _must_take_up(state, rise):
        brake_from_measured(state, recall(state.motion.stopped_by), notices)
    controller.firm = firm
    if not faulted(state):
        controller.deratings, controller.spared, controller.compensates = 0, 0, True


@inline
def _has_room_to_coast(state: State) -> bool:
    setup, now, braking = state.setup, state.motion.now, state.motion.stream.braking
    if setup.solids.count == 0:
        return True
    if not has_way_to_rest(setup, now, 1.0, braking):
        return False
    return is_clear(setup, now, _COASTING * braking.distance + _COASTING_TIME, braking)


@kernel
def prepare_law(state: State, new: Tuning, notices: Notices) -> None:
    """Before a change of law at speed: stop first, unless the new law has room to let the arm run on."""
    motion = state.motion
    if new.law == state.controller.tuning.law or motion.activity == Activity.REST:
        return
    if new.law != Law.GRAVITY and (new.law == Law.COMPUTED_TORQUE or _has_room_to_coast(state)):
        return
    cause = Cause.IS_FLOATING if new.law == Law.GRAVITY else Cause.LAW_CHANGED
    stop(motion, because(cause), notices)
    state.machine.changing_law = True
    _choose_firmness(state, notices)


@inline
def _release(state: State) -> None:
    """The reference is at rest. Brakes can take over at once; without them the arm is let down first."""
    machine, down = state.machine, state.let_down
    if machine.power == Power.OFF or machine.waking or down.resting.brakes or down.over:
        machine.power, machine.releasing, machine.waking = Power.OFF, Release.NONE, False
        down.active = down.over = False
    elif not down.active:
        begin_let_down(state.setup.model.n, down, state.report.sensed, state.guard.tau)


@kernel
def settle_mode(state: State, notices: Notices) -> None:
    """Go on with a release that was waiting for rest, and derive the mode."""
    _choose_firmness(state, notices)
    machine, activity = state.machine, state.motion.activity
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


@kernel
def fault(state: State, why: Finding, notices: Notices) -> None:
    """The arm has left its reference, or met something. Brake from where it really is, and hold."""
    latch(state, why, notices)
    brake_from_measured(state, why, notices)


@kernel
def emergency_stop(state: State, pool: Pool, why: Finding, notices: Notices) -> None:
    """A fault that says nothing of the arm's motion, so that it may brake from the reference.

    `estop` does so whenever the arm follows closely, which is smoother. The others do so near an obstacle.
    """
    setup, motion, controller = state.setup, state.motion, state.controller
    if _must_take_up(state, controller.tuning.firm.kp if why[0] == Cause.ESTOP else math.inf):
        fault(state, why, notices)
    else:
        latch(state, why, notices)
        brake_soonest(setup, pool, motion, why, notices)
        fill_first(setup.model.n, 0.0, state.machine.peak_speed)
        drop_effort(controller)
    controller.firm = True


@kernel
def lose_control(state: State, why: Finding, notices: Notices) -> None:
    latch(state, why, notices)
    brake(state.motion, why, notices)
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
    why = check_grip(state.grip, n, state.guard.bounds, report.inputs.feedback)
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
    braking = machine.power == Power.ON and state.motion.activity != Activity.REST
    if braking or machine.releasing != Release.NONE:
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
    if state.machine.power == Power.OFF or state.machine.releasing != Release.NONE or resting.brakes:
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
    """Take hold again of an arm that `disable` is lowering, or is about to."""
    machine, down = state.machine, state.let_down
    if machine.releasing != Release.REQUESTED or machine.power != Power.ON or down.resting.brakes:
        return
    machine.releasing = Release.NONE
    if down.active:
        down.active = False
        brake_from_measured(state, why, notices)
        start_afresh(state.controller)


@inline
def _estop(state: State, pool: Pool, notices: Notices) -> None:
    """A later one leaves the brake as it is: a sagging arm would sink a little each time it was taken up."""
    why = because(Cause.ESTOP)
    if faulted(state):
        latch(state, why, notices)
        stop(state.motion, why, notices)
    else:
        emergency_stop(state, pool, why, notices)
    if state.let_down.resting.after_estop:
        state.machine.releasing = Release.FINAL
    _catch(state, why, notices)


@kernel
def take_mode_order(state: State, pool: Pool, order: ModeOrder, notices: Notices) -> Finding:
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
        _estop(state, pool, notices)
    else:
        if change == ModeChange.DISABLE:
            refusal = _would_fall(state)
        if refusal[0] == Cause.NONE:
            stop(state.motion, because(Cause.DISABLE), notices)
            if state.machine.releasing == Release.NONE:
                state.machine.releasing = Release.REQUESTED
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
    if signals.let_go or (signals.shutdown and state.machine.releasing != Release.NONE):
        state.machine.releasing = Release.FINAL
