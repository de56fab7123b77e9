"""The tick: one compiled call per period. It never allocates, blocks, logs or raises."""

from ..core.jit.compile import inline, kernel
from ..core.jit.fence import fence
from ..core.records import Array, Many, assign
from .io.commands import Queues, apply_commands
from .io.events import Cause, EventQueue
from .io.port import Port, Power
from .laws.gripper import drive_gripper
from .laws.torque import control
from .reference.generator import advance, running_motion
from .reference.timeline import Pool
from .safety.guard import admit, admit_gripper, cut
from .safety.lowering import lowering_torque
from .safety.modes import gravity_terms, handle_signals, hold_measured_pose, lose_control, update_mode
from .safety.monitor import monitor_drives, monitor_motion, sense
from .state import Report, State


@inline
def _begin_write(state: State) -> None:
    state.version += 1
    fence()


@inline
def _end_write(state: State) -> None:
    fence()
    state.version += 1


@inline
def _compute_demand(state: State, dt: float) -> None:
    setup = state.setup
    controller = state.controller
    motion = state.motion
    sensed = state.report.sensed
    if state.let_down.active:
        lowering_torque(setup, state.let_down, sensed, gravity_terms(state), controller, dt)
    else:
        assign(controller.push, motion.push)
        controller.probe_joint = motion.pushes.probe.signal.joint
        controller.probe = motion.pushes.probe.torque
        control(setup, controller, sensed, motion.now, motion.ahead, state.guard, dt)


@inline
def _drive_gripper(state: State, port: Port) -> None:
    grip = state.grip
    slot = state.setup.model.n
    demand = state.controller.demand
    command = port.command
    feedback = state.report.inputs.feedback
    bounds = state.guard.bounds
    stops = state.motion.stops
    drive_gripper(grip, slot, state.setup.period, stops, command.power, bounds, feedback, demand)
    grip.now.effort = admit_gripper(
        slot, grip.setup.effort, grip.setup.has_pd, bounds, feedback, demand, command
    )


@inline
def _drive(state: State, port: Port, pool: Pool, dt: float, events: EventQueue) -> None:
    """Run the reference, the law and the guard. If a stage ends control, the later ones are skipped."""
    setup = state.setup
    machine = state.machine
    sensed = state.report.sensed
    monitor_drives(state, dt, events)
    if machine.power == Power.ON:
        advance(setup, pool, state.motion, sensed, 0.0 if machine.waking else dt, events)
        monitor_motion(state, pool, events)
    update_mode(state, events)
    if machine.power == Power.ON:
        _compute_demand(state, dt)
        refusal = admit(setup, state.guard, sensed, state.controller.demand, port.command)
        if refusal.cause != Cause.NONE:
            lose_control(state, refusal, events)
            update_mode(state, events)
    if machine.power != Power.ON:
        hold_measured_pose(state)
        cut(setup.model.n, state.guard, machine.power, port.command)
    if state.grip.setup.fitted:
        _drive_gripper(state, port)


@inline
def _report_status(state: State, queues: Queues) -> None:
    report = state.report
    report.orders = queues.orders.tail
    report.mode = state.machine.mode
    report.motion = running_motion(state.motion)
    assign(report.fault, state.machine.fault)
    assign(report.ref, state.motion.now)


@kernel
def tick(
    states: Many[State],
    ports: Many[Port],
    queue_records: Many[Queues],
    knots: Array,
    coefficients: Array,
    ring: Many[Report],
) -> bool:
    """Run one period: read the port's inputs and the queued commands, and write the port's drive command.

    `states`, `ports` and `queue_records` each hold one record. `knots` and `coefficients` are the pool of
    plans. The tick's report is appended to `ring`. Returns True if an event was posted.
    """
    state = states[0]
    port = ports[0]
    queues = queue_records[0]
    pool = Pool(knots, coefficients)
    report = state.report
    events = queues.notices
    posted = events.head
    _begin_write(state)
    apply_commands(state, port, pool, queues)

    assign(report.inputs, port.inputs)
    dt = report.inputs.timing.periods * state.setup.period
    state.periods += report.inputs.timing.periods
    report.tick = events.tick = state.reports
    report.time = state.periods * state.setup.period
    sense(state, dt)
    handle_signals(state, events)
    _drive(state, port, pool, dt, events)

    _report_status(state, queues)
    for i in range(state.setup.model.n):
        report.tau[i] = state.guard.tau[i]
        report.saturated[i] = state.guard.saturated[i]
        decay_rate = port.command.kp[i] * report.sensed.dq[i] + port.command.kd[i] * report.ref.ddq[i]
        report.tau_acting[i] = report.tau[i] - state.setup.lead * decay_rate
        report.tau_feedforward[i] = port.command.torque[i]
    report.tau_probe = state.motion.pushes.probe.torque
    assign(ring[state.reports % len(ring)], report)
    fence()
    state.reports += 1
    _end_write(state)
    return events.head != posted


@kernel
def between_ticks(
    states: Many[State], ports: Many[Port], queue_records: Many[Queues], knots: Array, coefficients: Array
) -> None:
    """Apply the queued commands without advancing time, for lockstep. The next tick would do the same."""
    _begin_write(states[0])
    apply_commands(states[0], ports[0], Pool(knots, coefficients), queue_records[0])
    _report_status(states[0], queue_records[0])
    _end_write(states[0])
