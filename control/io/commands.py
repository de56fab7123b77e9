"""Orders: how the gateway tells the tick what to do. Each gets one answer, as a notice."""

from enum import IntEnum
from typing import Annotated

from ...core.jit.compile import inline, kernel
from ...core.jit.fence import fence
from ...core.records import Many, Record, assign
from ..laws.controller import ControlOrder, take_control_order
from ..laws.gripper import GripperOrder, check_grip, refusal_when_hot, take_gripper_order
from ..laws.joint_space import follows_tool
from ..laws.model_update import JointOrder, commit_model, stage_joint
from ..reference.effort_stream import PushOrder, take_push_order
from ..reference.generator import (
    Activity,
    MotionOrder,
    PaceOrder,
    stop,
    take_motion_order,
    take_pace_order,
    take_target,
)
from ..reference.probe import ProbeSignal, start_probe
from ..reference.stream import Target, moves_tool
from ..reference.timeline import Pool
from ..safety.modes import (
    ModeOrder,
    hold_measured_pose,
    motion_refusal,
    prepare_law,
    settle_mode,
    take_mode_order,
)
from ..state import Release, State
from .events import Cause, Finding, Kind, Notices, because, post
from .port import Disturbance, Port, Power

CAPACITY = 64


class Addressee(IntEnum):
    MODE = 0
    MOTION = 1
    CONTROL = 2
    PLANT = 3
    PACE = 4
    PUSH = 5
    STREAM = 6
    GRIPPER = 7
    JOINT = 8
    PROBE = 9


class Order(Record):
    to: Addressee  # which of the parts below is meant
    mode: ModeOrder
    motion: MotionOrder
    control: ControlOrder
    plant: Disturbance
    pace: PaceOrder
    push: PushOrder
    gripper: GripperOrder
    target: Target
    joint: JointOrder
    probe: ProbeSignal
    stops: int  # a push or a target is refused unless this is the count of stops so far, or −1


class Orders(Record):
    """A ring that the gateway writes and the tick reads. An order's number is its place in line."""

    head: int
    tail: int
    slot: Annotated[Many[Order], CAPACITY]


class Mail(Record):
    orders: Orders
    notices: Notices


@inline
def _law_suits(state: State, target: Target) -> bool:
    return not moves_tool(target.feed) or follows_tool(state.controller.tuning.law)


@inline
def _change_controller(state: State, order: ControlOrder, notices: Notices) -> Finding:
    motion = state.motion
    if order.model.number != 0 or order.reloads:
        if motion.activity != Activity.REST and (order.model.number != 0 or motion.line.count > 0):
            return because(Cause.IS_RUNNING)
        motion.epoch += 1  # a motion that is being planned rests on the old model
    if order.model.number != 0:
        commit_model(state.setup, state.model_update, order.model)
    if order.takes_up and motion.activity == Activity.REST:
        hold_measured_pose(state)
        motion.epoch += 1
    streams_tool = moves_tool(motion.takeover.feed) or moves_tool(motion.stream.target.feed)
    if streams_tool and not follows_tool(order.tuning.law):
        stop(motion, because(Cause.NEEDS_TASK_LAW), notices)
    prepare_law(state, order.tuning, notices)
    take_control_order(state.setup, state.controller, order)
    return because(Cause.NONE)


@inline
def _move_gripper(state: State, order: GripperOrder) -> Finding:
    """A hot gripper latches a fault, and must still be able to let go."""
    refusal, machine = motion_refusal(state), state.machine
    health = check_grip(state.grip, state.setup.model.n, state.guard.bounds, state.report.inputs.feedback)
    held = machine.power == Power.ON and machine.releasing == Release.NONE
    if refusal[0] == Cause.IS_FAULTED and health[0] == Cause.HOT and held:
        refusal = refusal_when_hot(state.grip, order)
    if refusal[0] not in (Cause.NONE, Cause.IS_FLOATING):
        return refusal
    take_gripper_order(state.grip, order, state.motion.stops)
    return because(Cause.NONE)


@inline
def _obey(state: State, port: Port, pool: Pool, order: Order, notices: Notices) -> Finding:
    if order.to == Addressee.MODE:
        return take_mode_order(state, pool, order.mode, notices)
    if order.to == Addressee.CONTROL:
        return _change_controller(state, order.control, notices)
    if order.to == Addressee.GRIPPER:
        return _move_gripper(state, order.gripper)
    if order.to == Addressee.JOINT:
        stage_joint(state.model_update, order.joint)
    elif order.to == Addressee.PLANT:
        assign(port.disturbance, order.plant)
    elif order.to == Addressee.PACE:
        take_pace_order(state.motion, order.pace)
    else:
        refusal = motion_refusal(state)
        pushes_a_floating_arm = order.to == Addressee.PUSH and refusal[0] == Cause.IS_FLOATING
        if refusal[0] != Cause.NONE and (state.controller.gave_way or not pushes_a_floating_arm):
            return refusal
        if order.to == Addressee.MOTION:
            return take_motion_order(state.setup, pool, state.motion, order.motion, notices)
        if order.stops >= 0 and order.stops != state.motion.stops:
            return because(Cause.STREAM_STOPPED)
        if order.to == Addressee.PUSH:
            take_push_order(state.motion.pushes, order.push)
        elif order.to == Addressee.PROBE:
            start_probe(state.motion.pushes.probe, order.probe)
        elif _law_suits(state, order.target):
            take_target(state.setup, state.motion, order.target, notices)
        else:
            return because(Cause.NEEDS_TASK_LAW)
    return because(Cause.NONE)


@kernel
def take_orders(state: State, port: Port, pool: Pool, mail: Mail) -> None:
    orders = mail.orders
    head = orders.head
    state.motion.line.tick_time = state.report.time
    while orders.tail < head:
        fence()
        answer = _obey(state, port, pool, orders.slot[orders.tail % CAPACITY], mail.notices)
        settle_mode(state, mail.notices)
        post(mail.notices, Kind.ANSWER, orders.tail, answer)
        orders.tail += 1
