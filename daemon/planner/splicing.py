"""In the planner: where a new plan starts from, and where in the pool its rows go."""

from typing import NamedTuple

from ...control.io.commands import Addressee, Order
from ...control.io.events import Reason, keep
from ...control.io.messages import in_words, refusal_code
from ...control.reference.timeline import Slot
from ...control.safety.modes import motion_refusal
from ...control.state import State
from ...core.errors import Refused
from ...core.records import Many, allocate
from ...trajectory.plan import JointState, Plan
from ..ipc.shared_memory import Shared
from .departure import departure
from .process import Desk


class Start(NamedTuple):
    """The point on the old reference that a new plan continues from."""

    state: JointState
    parent: int  # the motion that it lies on, or 0 at rest
    splice_at: float  # on that motion's clock
    queued: bool


def look(desk: Desk) -> State:
    """The tick's state, unless no motion could start from it."""
    copies, reason = allocate(State), allocate(Reason)[0]
    desk.shared.snapshot(copies)
    keep(motion_refusal(copies[0]), reason)
    if why := in_words(reason, desk.config.chain, desk.config.driver.explain):
        raise Refused(refusal_code(reason), why)
    return copies[0]


def plan_in(shared: Shared, slot: Slot) -> Plan:
    rows = slice(slot.first, slot.first + slot.rows)
    return Plan(shared.knots[rows], shared.coefficients[rows])


def find_start(shared: Shared, state: State, lead: float, queue: bool) -> Start:
    """The end of the last plan if the new one is queued, and else the path `lead` seconds from now."""
    line = state.motion.line
    if (rest := departure(state, queue)) is not None:
        return Start(JointState.at_rest(rest), 0, 0.0, False)
    if queue:
        k, time = line.count - 1, line.slot[line.count - 1].duration
    else:
        k, time = 0, line.time + (lead + state.setup.lead) * max(line.rate, line.goal_rate)
        if time < 0:  # it has not begun, so the acceleration with which it begins is not the arm's
            return Start(JointState.at_rest(plan_in(shared, line.slot[0]).at(0.0).q), 0, 0.0, False)
        while k + 1 < line.count and not line.slot[k + 1].queued and time >= line.slot[k + 1].splice_at:
            k, time = k + 1, time - line.slot[k + 1].splice_at
    return Start(plan_in(shared, line.slot[k]).at(time), int(line.slot[k].motion), float(time), queue)


def time_on_last(state: State) -> float:
    """Where the clock stands, counted from the start of the last plan in line: negative until it starts."""
    line = state.motion.line
    return float(line.time - sum(line.slot[k].splice_at for k in range(1, line.count)))


def _free_rows(shared: Shared, state: State, rows: int) -> int:
    line, first = state.motion.line, 0
    for used, count in sorted((line.slot[k].first, line.slot[k].rows) for k in range(line.count)):
        if used - first >= rows:
            break
        first = used + count
    if first + rows > len(shared.knots):
        raise Refused("busy", "there is no room for this motion until an earlier one has ended")
    return first


def store(shared: Shared, state: State, start: Start, plan: Plan) -> Many[Order]:
    """Put a plan's rows where no live plan lies, and give the order that starts it."""
    orders = allocate(Order)
    order, slot = orders[0], orders[0].motion.slot
    order.to, order.motion.epoch = Addressee.MOTION, state.motion.epoch
    slot.motion, slot.duration, slot.rows = state.motion.last_motion + 1, plan.duration, len(plan.knots)
    slot.parent, slot.splice_at, slot.queued = start.parent, start.splice_at, start.queued
    slot.first = _free_rows(shared, state, slot.rows)
    stored = plan_in(shared, slot)
    stored.knots[:], stored.coefficients[:] = plan.knots, plan.coefficients
    return orders
