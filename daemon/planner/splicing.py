"""In the planner: where a new plan starts from, and where in the pool its rows go."""

from typing import NamedTuple

from ...control.io.commands import CommandType, TickCommand
from ...control.io.events import StatusRecord, store_status
from ...control.io.messages import format_reason, refusal_code
from ...control.reference.timeline import PlanSlot
from ...control.safety.modes import motion_refusal
from ...control.state import State
from ...core.errors import Refused
from ...core.records import Many, allocate
from ...trajectory.plan import JointState, Plan
from ..ipc.shared_memory import SharedMemory
from .departure import _start_at_rest
from .process import PlannerContext


class SplicePoint(NamedTuple):
    """The point on the old reference that a new plan continues from."""

    state: JointState
    parent: int  # the motion that it lies on, or 0 at rest
    splice_at: float  # on that motion's clock
    queued: bool


def _movable_state(planner: PlannerContext) -> State:
    """The tick's state, unless no motion could start from it."""
    copies, reason = allocate(State), allocate(StatusRecord)[0]
    planner.shared.snapshot(copies)
    store_status(motion_refusal(copies[0]), reason)
    if why := format_reason(reason, planner.config.chain, planner.config.driver.explain):
        raise Refused(refusal_code(reason), why)
    return copies[0]


def plan_in(shared: SharedMemory, slot: PlanSlot) -> Plan:
    rows = slice(slot.first, slot.first + slot.rows)
    return Plan(shared.knots[rows], shared.coefficients[rows])


def find_splice_point(shared: SharedMemory, state: State, lead: float, queue: bool) -> SplicePoint:
    """The end of the last plan if the new one is queued, and else the path `lead` seconds from now."""
    line = state.motion.line
    if (rest := _start_at_rest(state, queue)) is not None:
        return SplicePoint(JointState.at_rest(rest), 0, 0.0, False)
    if queue:
        k, time = line.count - 1, line.slot[line.count - 1].duration
    else:
        k, time = 0, line.time + (lead + state.setup.lead) * max(line.rate, line.goal_rate)
        if time < 0:  # it has not begun, so the acceleration with which it begins is not the arm's
            return SplicePoint(JointState.at_rest(plan_in(shared, line.slot[0]).at(0.0).q), 0, 0.0, False)
        while k + 1 < line.count and not line.slot[k + 1].queued and time >= line.slot[k + 1].splice_at:
            k, time = k + 1, time - line.slot[k + 1].splice_at
    return SplicePoint(plan_in(shared, line.slot[k]).at(time), int(line.slot[k].motion), float(time), queue)


def time_on_last(state: State) -> float:
    """Where the clock stands, counted from the start of the last plan in line: negative until it starts."""
    line = state.motion.line
    return float(line.time - sum(line.slot[k].splice_at for k in range(1, line.count)))


def _free_rows(shared: SharedMemory, state: State, rows: int) -> int:
    line, first = state.motion.line, 0
    for used, count in sorted((line.slot[k].first, line.slot[k].rows) for k in range(line.count)):
        if used - first >= rows:
            break
        first = used + count
    if first + rows > len(shared.knots):
        raise Refused("busy", "there is no room for this motion until an earlier one has ended")
    return first


def store_plan(shared: SharedMemory, state: State, start: SplicePoint, plan: Plan) -> Many[TickCommand]:
    """Put a plan's rows where no live plan lies, and give the order that starts it."""
    commands = allocate(TickCommand)
    command, slot = commands[0], commands[0].motion.slot
    command.to, command.motion.epoch = CommandType.MOTION, state.motion.epoch
    slot.motion, slot.duration, slot.rows = state.motion.last_motion + 1, plan.duration, len(plan.knots)
    slot.parent, slot.splice_at, slot.queued = start.parent, start.splice_at, start.queued
    slot.first = _free_rows(shared, state, slot.rows)
    stored = plan_in(shared, slot)
    stored.knots[:], stored.coefficients[:] = plan.knots, plan.coefficients
    return commands
