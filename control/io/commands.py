"""Commands from the gateway to the tick. The tick answers each with one event."""

from enum import IntEnum
from typing import Annotated

from ...core.jit.compile import inline, kernel
from ...core.jit.fence import fence
from ...core.records import Many, Record, assign
from ..laws.catalog import is_task_space
from ..laws.controller import ControlCommand, apply_control_command
from ..laws.gripper import GripperCommand, apply_gripper_command, check_grip, refusal_when_hot
from ..laws.model_update import JointCommand, commit_model, stage_joint
from ..reference.effort_stream import EffortCommand, apply_effort_command
from ..reference.generator import (
    Activity,
    MotionCommand,
    SpeedCommand,
    apply_motion_command,
    apply_speed_command,
    apply_target,
    stop,
)
from ..reference.probe import ProbeSignal, start_probe
from ..reference.stream import Target, moves_tool
from ..reference.timeline import Pool
from ..safety.modes import (
    ModeCommand,
    apply_mode_command,
    hold_measured_pose,
    motion_refusal,
    prepare_law,
    update_mode,
)
from ..state import Release, State
from .events import Cause, EventQueue, EventType, Status, failure, ok, post_event
from .port import Disturbance, Port, Power

CAPACITY = 64


class CommandType(IntEnum):
    MODE = 0
    MOTION = 1
    CONTROL = 2
    PLANT = 3
    SPEED = 4
    EFFORT = 5
    STREAM = 6
    GRIPPER = 7
    JOINT = 8
    PROBE = 9


class TickCommand(Record):
    to: CommandType  # selects which of the fields below is used
    mode: ModeCommand
    motion: MotionCommand
    control: ControlCommand
    plant: Disturbance
    pace: SpeedCommand  # the speed override, pause or resume
    push: EffortCommand  # a client's feed-forward effort
    gripper: GripperCommand
    target: Target
    joint: JointCommand
    probe: ProbeSignal
    stops: int  # an effort, probe or target is refused unless this is the number of stops so far, or −1


class CommandQueue(Record):
    """A ring buffer that the gateway writes and the tick reads. Commands are numbered in sequence."""

    head: int
    tail: int
    slot: Annotated[Many[TickCommand], CAPACITY]


class Queues(Record):
    orders: CommandQueue  # commands, to the tick
    notices: EventQueue  # events, from the tick


@inline
def _law_accepts(state: State, target: Target) -> bool:
    return not moves_tool(target.feed) or is_task_space(state.controller.tuning)


@inline
def _change_controller(state: State, command: ControlCommand, events: EventQueue) -> Status:
    motion = state.motion
    if command.model.number != 0 or command.reloads:
        if motion.activity != Activity.REST and (command.model.number != 0 or motion.line.count > 0):
            return failure(Cause.IS_RUNNING)
        motion.epoch += 1  # a motion that is still being planned uses the old model
    if command.model.number != 0:
        commit_model(state.setup, state.model_update, command.model)
    if command.takes_up and motion.activity == Activity.REST:
        hold_measured_pose(state)
        motion.epoch += 1
    streams_tool = moves_tool(motion.takeover.feed) or moves_tool(motion.stream.target.feed)
    if streams_tool and not is_task_space(command.tuning):
        stop(motion, failure(Cause.NEEDS_TASK_LAW), events)
    prepare_law(state, command.tuning, events)
    apply_control_command(state.setup, state.controller, command)
    return ok()


@inline
def _move_gripper(state: State, command: GripperCommand) -> Status:
    """Apply a gripper command. A hot gripper latches a fault, but must still be able to open."""
    refusal = motion_refusal(state)
    machine = state.machine
    health = check_grip(state.grip, state.setup.model.n, state.guard.bounds, state.report.inputs.feedback)
    held = machine.power == Power.ON and machine.releasing == Release.NONE
    if refusal.cause == Cause.IS_FAULTED and health.cause == Cause.HOT and held:
        refusal = refusal_when_hot(state.grip, command)
    if refusal.cause not in (Cause.NONE, Cause.IS_FLOATING):
        return refusal
    apply_gripper_command(state.grip, command, state.motion.stops)
    return ok()


@inline
def _apply(state: State, port: Port, pool: Pool, command: TickCommand, events: EventQueue) -> Status:
    if command.to == CommandType.MODE:
        return apply_mode_command(state, pool, command.mode, events)
    if command.to == CommandType.CONTROL:
        return _change_controller(state, command.control, events)
    if command.to == CommandType.GRIPPER:
        return _move_gripper(state, command.gripper)
    if command.to == CommandType.JOINT:
        stage_joint(state.model_update, command.joint)
    elif command.to == CommandType.PLANT:
        assign(port.disturbance, command.plant)
    elif command.to == CommandType.SPEED:
        apply_speed_command(state.motion, command.pace)
    else:
        refusal = motion_refusal(state)
        effort_while_hand_guided = command.to == CommandType.EFFORT and refusal.cause == Cause.IS_FLOATING
        if refusal.cause != Cause.NONE and (state.controller.gave_way or not effort_while_hand_guided):
            return refusal
        if command.to == CommandType.MOTION:
            return apply_motion_command(state.setup, pool, state.motion, command.motion, events)
        if command.stops >= 0 and command.stops != state.motion.stops:
            return failure(Cause.STREAM_STOPPED)
        if command.to == CommandType.EFFORT:
            apply_effort_command(state.motion.pushes, command.push)
        elif command.to == CommandType.PROBE:
            start_probe(state.motion.pushes.probe, command.probe)
        elif _law_accepts(state, command.target):
            apply_target(state.setup, state.motion, command.target, events)
        else:
            return failure(Cause.NEEDS_TASK_LAW)
    return ok()


@kernel
def apply_commands(state: State, port: Port, pool: Pool, queues: Queues) -> None:
    """Apply every queued command, and post the answer to each."""
    commands = queues.orders
    head = commands.head
    state.motion.line.tick_time = state.report.time
    while commands.tail < head:
        fence()
        answer = _apply(state, port, pool, commands.slot[commands.tail % CAPACITY], queues.notices)
        update_mode(state, queues.notices)
        post_event(queues.notices, EventType.ANSWER, commands.tail, answer)
        commands.tail += 1
