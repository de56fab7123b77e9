"""Monitoring the drives and the arm in each tick: which of the guard's checks apply, and the responses."""

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp
from ...core.records import copy_first
from ...kinematics.chain import METRES_PER_RADIAN
from ..estimation.observer import check_collision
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
from ..laws.catalog import guides_by_hand
from ..laws.controller import (
    DAMPING_TIME,
    cancel_disturbance,
    derate,
    drop_effort,
    estimate_state,
    is_compliant,
    is_hand_guided,
    start_damping,
)
from ..laws.gripper import check_grip
from ..laws.parameters import Reflex
from ..reference.generator import Activity, brake, rest_at, stop
from ..reference.timeline import Pool
from ..state import State
from .commissioning import LAG_FACTOR, check_drift, check_holding_torque
from .guard import (
    check_feedback,
    check_jump,
    check_position,
    check_saturation,
    check_speed,
    check_temperature,
    check_timing,
    check_tracking,
)
from .lowering import monitor_lowering
from .modes import (
    brake_from_measured,
    emergency_stop,
    fault,
    faulted,
    hold_measured_pose,
    latch_fault,
    lose_control,
)
from .oscillation import forget_oscillation, sustained_frequency

_WAKING_TIME = 2.0  # seconds in which the drives must confirm power
_HOLD_LOST = 3.0  # times the tracking limit: after a fault, an error this large ends control
_MAX_HALF_CYCLE = 0.5  # seconds
_MAX_HALF_CYCLE_COMPLIANT = 0.06  # a hand may shake a compliant arm, but not this fast
_MAX_CREEP = 0.005  # rad that a hand-guided joint may move while it should be at rest
_SLOWING = 0.9  # of its peak speed: a joint that is slower than this is being braked
_AHEAD = 0.1  # of its speed limit: how much faster than a joint its reference may be after a fault


@kernel
def sense(state: State, dt: float) -> None:
    """Check the feedback. If it is valid, update the measured state and the estimates; if not, store why."""
    n = state.setup.model.n
    machine = state.machine
    bounds = state.guard.bounds
    feedback = state.report.inputs.feedback
    sensed = state.report.sensed
    status = check_feedback(n, bounds, feedback)
    if status.cause == Cause.NONE and machine.power == Power.ON and not machine.waking:
        status = check_jump(n, bounds, feedback, sensed, dt)
    store_status(status, machine.blind)
    if status.cause in (Cause.NONE, Cause.DRIVE_FAULT):
        copy_first(n, feedback.q, sensed.q)
        copy_first(n, feedback.dq, sensed.dq)
        driving = machine.power == Power.ON and not (machine.waking or state.let_down.active)
        periods = state.report.inputs.timing.periods
        estimate_state(
            state.setup, state.controller, state.motion.now, state.guard.tau, periods, driving, sensed
        )
        copy_first(n, state.controller.observer.torque, state.report.tau_ext)
    else:
        state.controller.tracker.primed = False


@kernel
def monitor_drives(state: State, dt: float, events: EventQueue) -> None:
    """End control if the feedback or the power is lost, and follow the progress of enabling or lowering."""
    machine = state.machine
    feedback = state.report.inputs.feedback
    lowering = state.let_down
    blind = machine.blind.cause != Cause.NONE
    if machine.power != Power.ON:
        lowering.share = 0.0
        if feedback.failed and not faulted(state):
            latch_fault(state, failure(Cause.DRIVER_FAILED), events)
            stop(state.motion, failure(Cause.DRIVER_FAILED), events)
    elif blind:
        lose_control(state, load_status(machine.blind), events)
    elif machine.waking:
        # Until torque is really on the arm can be moved by hand, and must not snap back.
        if state.motion.activity == Activity.REST:
            hold_measured_pose(state)
        machine.waking = not feedback.powered
        machine.waited = machine.waited + state.setup.period
        if machine.waking and machine.waited > _WAKING_TIME:
            lose_control(state, failure_at(Cause.NOT_POWERED, -1, machine.waited, _WAKING_TIME), events)
    elif not feedback.powered:
        lose_control(state, failure(Cause.POWER_LOST), events)
    if lowering.active:
        monitor_lowering(state.setup.model.n, lowering, state.report.sensed, blind, dt)


@inline
def _lag_factor(state: State) -> float:
    return LAG_FACTOR if state.guard.bounds.commissioning else 1.0


@kernel
def _check_commissioning(state: State) -> Status:
    setup = state.setup
    commissioning = state.commissioning
    gravity = state.controller.arm.terms.bias
    commissioning.moved |= state.motion.activity == Activity.RUN
    status = check_drift(
        setup.model.n, commissioning, state.guard.bounds.tracking, state.report.sensed, state.motion.now
    )
    return (
        check_holding_torque(setup, commissioning, gravity, state.guard.tau)
        if status.cause == Cause.NONE
        else status
    )


@kernel
def _monitor_oscillation(state: State, events: EventQueue) -> None:
    """Detect oscillation, also after a fault. Each detection lowers the stiff hold's gains."""
    controller = state.controller
    bounds = state.guard.bounds
    ref = state.motion.now
    n = state.setup.model.n
    dt = state.report.inputs.timing.periods * state.setup.period
    max_half_cycle = _MAX_HALF_CYCLE_COMPLIANT if is_compliant(controller) else _MAX_HALF_CYCLE
    for i in range(n):
        error = ref.q[i] - state.report.sensed.q[i]
        feedback = controller.arm.feedback[i]
        forced = controller.pushed or controller.probe != 0.0
        slow = sustained_frequency(
            state.oscillation.error[i],
            0.0 if forced else error,
            ref.q[i],
            bounds.swing[i],
            max_half_cycle,
            dt,
        )
        fast = sustained_frequency(
            state.oscillation.torque[i],
            feedback,
            controller.forcing[i],
            bounds.torque_swing[i],
            max_half_cycle,
            dt,
        )
        if max(slow, fast) > 0.0 and bounds.swing[i] > 0.0:
            fault(state, failure_at(Cause.OSCILLATION, i, max(slow, fast), 0.0), events)
            derate(state.setup, controller, i, max(slow, fast))
            forget_oscillation(n, state.oscillation)
            return


@kernel
def _check_stopped(state: State) -> Status:
    """After a stop, a hand-guided arm must be at rest for the second half of its extra damping.

    Damping alone only slows a steady drift.
    """
    machine = state.machine
    controller = state.controller
    model = state.setup.model
    q = state.report.sensed.q
    if controller.pushed or not guides_by_hand(controller.tuning):
        machine.stop_check = 0.0
    if machine.stop_check <= 0.0:
        return ok()
    if machine.stop_check > 0.5 * DAMPING_TIME or controller.firm:
        copy_first(model.n, q, machine.stopped_at)
    if not controller.firm:
        machine.stop_check -= state.setup.period
    for i in range(model.n):
        limit = _MAX_CREEP * (METRES_PER_RADIAN if model.link[i].slides else 1.0)
        moved = abs(q[i] - machine.stopped_at[i])
        if moved > limit:
            return failure_at(Cause.STILL_MOVING, i, moved, limit)
    return ok()


@inline
def _first_fault(state: State) -> Status:
    n = state.setup.model.n
    guard = state.guard
    report = state.report
    ref = state.motion.now
    status = check_timing(guard, report.inputs.timing.periods, state.setup.period)
    if status.cause == Cause.NONE:
        status = check_speed(n, guard.bounds, report.sensed)
    if status.cause == Cause.NONE:
        status = check_position(state.setup, guard, report.sensed, ref)
    if status.cause == Cause.NONE:
        status = check_saturation(n, guard)
    if status.cause == Cause.NONE and guard.bounds.commissioning:
        status = _check_commissioning(state)
    if status.cause == Cause.NONE and not is_compliant(state.controller):
        status = check_tracking(n, guard.bounds, report.sensed, ref, _lag_factor(state))
    if status.cause == Cause.NONE:
        status = _check_stopped(state)
    if status.cause == Cause.NONE:
        status = check_temperature(n, guard.bounds, report.inputs.feedback)
    if status.cause == Cause.NONE:
        status = check_grip(state.grip, n, guard.bounds, report.inputs.feedback)
    return status


@inline
def _monitor_after_fault(state: State, events: EventQueue) -> None:
    """Keep the reference from dragging the arm: one wrong speed reading must not set it moving.

    If a joint overshoots its braking reference while it slows, the reference moves to its measured position.
    Control ends only if the joint does not slow.
    """
    n = state.setup.model.n
    bounds = state.guard.bounds
    sensed = state.report.sensed
    ref = state.motion.now
    peak = state.machine.peak_speed
    drags = False
    for i in range(n):
        slack = _AHEAD * bounds.speed[i]
        dq = ref.dq[i]
        ref.dq[i] = clamp(dq, min(0.0, sensed.dq[i]) - slack, max(0.0, sensed.dq[i]) + slack)
        drags |= ref.dq[i] != dq
        peak[i] = max(peak[i], abs(sensed.dq[i]))
    cause, joint, error, limit = check_tracking(n, bounds, sensed, ref, max(_HOLD_LOST, _lag_factor(state)))
    if cause != Cause.NONE and abs(sensed.dq[joint]) >= _SLOWING * peak[joint]:
        lose_control(state, failure_at(Cause.CANNOT_HOLD, joint, error, limit), events)
    elif state.motion.activity == Activity.STOP and (drags or cause != Cause.NONE):
        brake_from_measured(state, load_status(state.machine.fault), events)
    elif cause != Cause.NONE:
        ref.q[joint] = state.motion.ahead.q[joint] = sensed.q[joint]
        peak[joint] = abs(sensed.dq[joint])


@inline
def _monitor_collision(state: State, events: EventQueue) -> Status:
    """Return a collision as a fault, or else start the compliant reflex. The stiff hold never does that."""
    controller = state.controller
    status = check_collision(state.setup.model.n, controller.tuning, controller.observer)
    if status.cause == Cause.NONE or controller.tuning.reflex == Reflex.STOP or controller.firm:
        return status
    controller.gave_way = True
    drop_effort(controller)
    brake(state.motion, status, events)
    rest_at(state.setup.model.n, state.motion, state.report.sensed.q)
    post_event(events, EventType.COLLISION, 0, status)
    return ok()


@inline
def _monitor_efforts(state: State, events: EventQueue) -> None:
    """Follow the client's efforts. When force control ends, the arm stops and stays where it is.

    It must not return to its reference, from which the force has moved it away.
    """
    controller = state.controller
    motion = state.motion
    pressing = controller.tuning.forces and motion.pushes.wrench.left > 0.0
    if controller.pressing and not pressing:
        if motion.activity == Activity.RUN:
            stop(motion, failure(Cause.FORCE_ENDED), events)
        elif motion.activity == Activity.REST:
            rest_at(state.setup.model.n, motion, state.report.sensed.q)
        pressing = controller.tuning.forces and motion.activity == Activity.STOP
    controller.pressing = pressing
    controller.pushed = motion.pushes.live
    controller.calming -= state.setup.period
    if controller.pushed:
        start_damping(controller)


@kernel
def monitor_motion(state: State, pool: Pool, events: EventQueue) -> None:
    """While power is on, run the checks on the arm's motion, and respond to the first that fails."""
    if state.let_down.active:
        hold_measured_pose(state)
        status = check_speed(state.setup.model.n, state.guard.bounds, state.report.sensed)
        if status.cause != Cause.NONE:
            lose_control(state, status, events)
    elif faulted(state):
        _monitor_oscillation(state, events)
        _monitor_after_fault(state, events)
    else:
        _monitor_efforts(state, events)
        if is_hand_guided(state.controller):
            rest_at(state.setup.model.n, state.motion, state.report.sensed.q)
        status = _first_fault(state)
        if (
            status.cause == Cause.NONE
            and state.controller.tuning.reflex != Reflex.NONE
            and not is_hand_guided(state.controller)
        ):
            status = _monitor_collision(state, events)
        if status.cause == Cause.NONE:
            _monitor_oscillation(state, events)
        # Joint n is the gripper.
        elif status.cause in (Cause.HOT, Cause.OVERRUNS) or status.joint == state.setup.model.n:
            emergency_stop(state, pool, status, events)
        else:
            fault(state, status, events)
        if state.guard.bounds.commissioning and status.cause in (
            Cause.DRIFTED,
            Cause.TORQUE_REVERSED,
            Cause.SPEED,
        ):
            cancel_disturbance(state.controller)  # a wrong gravity torque drives the joint
