"""The tick: one compiled call a period. It never allocates, blocks, logs or raises."""

from ..core.jit.compile import inline, kernel
from ..core.jit.fence import fence
from ..core.records import Array, Many, assign
from .io.commands import Mail, take_orders
from .io.events import Cause, Notices
from .io.port import Port, Power
from .laws.controller import control
from .laws.gripper import drive_gripper
from .reference.generator import advance, running_motion
from .reference.timeline import Pool
from .safety.guard import admit, admit_gripper, cut
from .safety.lowering import sink
from .safety.modes import heed_signals, hold_measured_pose, lose_control, settle_mode, weigh
from .safety.monitor import sense, watch_drives, watch_motion
from .state import Report, State


@inline
def _begin(state: State) -> None:
    state.version += 1
    fence()


@inline
def _end(state: State) -> None:
    fence()
    state.version += 1


@inline
def _demand(state: State, dt: float) -> None:
    setup, controller, motion, sensed = state.setup, state.controller, state.motion, state.report.sensed
    if state.let_down.active:
        sink(setup, state.let_down, sensed, weigh(state), controller, dt)
    else:
        assign(controller.push, motion.push)
        controller.probe_joint, controller.probe = (
            motion.pushes.probe.signal.joint,
            motion.pushes.probe.torque,
        )
        control(setup, controller, sensed, motion.now, motion.ahead, state.guard, dt)


@inline
def _drive_gripper(state: State, port: Port) -> None:
    grip, slot, demand, command = state.grip, state.setup.model.n, state.controller.demand, port.command
    feedback, bounds, stops = state.report.inputs.feedback, state.guard.bounds, state.motion.stops
    drive_gripper(grip, slot, state.setup.period, stops, command.power, bounds, feedback, demand)
    grip.now.effort = admit_gripper(
        slot, grip.setup.effort, grip.setup.has_pd, bounds, feedback, demand, command
    )


@inline
def _drive(state: State, port: Port, pool: Pool, dt: float, notices: Notices) -> None:
    """Reference, law and guard. Each stage may end control, and then the later ones do not run."""
    setup, machine, sensed = state.setup, state.machine, state.report.sensed
    watch_drives(state, dt, notices)
    if machine.power == Power.ON:
        advance(setup, pool, state.motion, sensed, 0.0 if machine.waking else dt, notices)
        watch_motion(state, pool, notices)
    settle_mode(state, notices)
    if machine.power == Power.ON:
        _demand(state, dt)
        refusal = admit(setup, state.guard, sensed, state.controller.demand, port.command)
        if refusal[0] != Cause.NONE:
            lose_control(state, refusal, notices)
            settle_mode(state, notices)
    if machine.power != Power.ON:
        hold_measured_pose(state)
        cut(setup.model.n, state.guard, machine.power, port.command)
    if state.grip.setup.fitted:
        _drive_gripper(state, port)


@inline
def _report_status(state: State, mail: Mail) -> None:
    report = state.report
    report.orders = mail.orders.tail
    report.mode, report.motion = state.machine.mode, running_motion(state.motion)
    assign(report.fault, state.machine.fault)
    assign(report.ref, state.motion.now)


@kernel
def tick(
    states: Many[State],
    ports: Many[Port],
    mails: Many[Mail],
    knots: Array,
    coefficients: Array,
    ring: Many[Report],
) -> bool:
    """One period: from the port's inputs and the orders to its command. True if it posted a notice."""
    state, port, mail, pool = states[0], ports[0], mails[0], Pool(knots, coefficients)
    report, notices = state.report, mail.notices
    posted = notices.head
    _begin(state)
    take_orders(state, port, pool, mail)

    assign(report.inputs, port.inputs)
    dt = report.inputs.timing.periods * state.setup.period
    state.periods += report.inputs.timing.periods
    report.tick = notices.tick = state.reports
    report.time = state.periods * state.setup.period
    sense(state, dt)
    heed_signals(state, notices)
    _drive(state, port, pool, dt, notices)

    _report_status(state, mail)
    for i in range(state.setup.model.n):
        report.tau[i], report.saturated[i] = state.guard.tau[i], state.guard.saturated[i]
        easing = port.command.kp[i] * report.sensed.dq[i] + port.command.kd[i] * report.ref.ddq[i]
        report.tau_acting[i] = report.tau[i] - state.setup.lead * easing
        report.tau_feedforward[i] = port.command.torque[i]
    report.tau_probe = state.motion.pushes.probe.torque
    assign(ring[state.reports % len(ring)], report)
    fence()
    state.reports += 1
    _end(state)
    return notices.head != posted


@kernel
def between_ticks(
    states: Many[State], ports: Many[Port], mails: Many[Mail], knots: Array, coefficients: Array
) -> None:
    """Take the orders while no time passes, for lockstep. The next tick would do just the same."""
    _begin(states[0])
    take_orders(states[0], ports[0], Pool(knots, coefficients), mails[0])
    _report_status(states[0], mails[0])
    _end(states[0])
