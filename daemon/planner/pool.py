"""Storing plans in the pool of rows that the planner shares with the tick."""

from ...control.io.commands import CommandType, TickCommand
from ...control.reference.timeline import PlanSlot
from ...control.state import State
from ...core.errors import Refused
from ...core.records import Many, allocate
from ...trajectory.plan import Plan
from ..ipc.shared_memory import SharedMemory


def plan_in(shared: SharedMemory, slot: PlanSlot) -> Plan:
    """The plan that a slot refers to, as a view of the pool."""
    rows = slice(slot.first, slot.first + slot.rows)
    return Plan(shared.knots[rows], shared.coefficients[rows])


def _free_rows(shared: SharedMemory, state: State, rows: int) -> int:
    line = state.motion.line
    first = 0
    for used, count in sorted((line.slot[k].first, line.slot[k].rows) for k in range(line.count)):
        if used - first >= rows:
            break
        first = used + count
    if first + rows > len(shared.knots):
        raise Refused("busy", "there is no room for this motion until an earlier one has ended")
    return first


def store_plan(shared: SharedMemory, state: State, plan: Plan) -> Many[TickCommand]:
    """Write a plan into rows that no live plan uses, and return the command that starts it."""
    commands = allocate(TickCommand)
    command = commands[0]
    slot = commands[0].motion.slot
    command.to = CommandType.MOTION
    command.motion.epoch = state.motion.epoch
    slot.motion = state.motion.last_motion + 1
    slot.duration = plan.duration
    slot.rows = len(plan.knots)
    slot.first = _free_rows(shared, state, slot.rows)
    stored = plan_in(shared, slot)
    stored.knots[:] = plan.knots
    stored.coefficients[:] = plan.coefficients
    return commands
