"""How a motion request becomes a running plan: planned in the planner process, then offered to the tick."""

import time
from collections.abc import Callable, Generator
from typing import NamedTuple, TypeVar

from ...client.wire import Message
from ...config.load import Config
from ...control.io.commands import TickCommand
from ...core.errors import Refused
from ...core.records import Many, allocate, raw
from ...core.schema import Flag, NotNegative, Positive, Real
from ...trajectory.plan import JointState, Plan
from ..gateway.decoding import decode_request
from ..gateway.request import Context, Request, Stops, echoed_id, parse
from ..ipc.servo_channel import Steps
from .pool import store_plan
from .process import PlannerContext
from .start import Planned, PlanStart, find_plan_start, remember_blend

T = TypeVar("T")

_LEAD = 0.02  # seconds. The first attempt splices this far ahead, to leave time for planning.
_TRIES = 5
_MAX_RETURNED_BYTES = 16 * 1024  # bytes, of a request that the planner decodes and the gateway runs


class MotionRequest(Request):
    """The fields that every planned motion has."""

    queue: Flag = False
    start_at: Real | None = None
    path_tolerance: NotNegative | None = None
    goal_tolerance: Positive = 0.01
    settle_time: NotNegative = 1.0
    stops: Stops | None = None

    def plan(self, config: Config, start: JointState) -> Plan:
        """Return a verified plan from `start`, or raise `Refused`. This runs in the planner process."""
        raise NotImplementedError

    def compose(self, plan_start: PlanStart) -> Planned:
        """Plan the motion. An op overrides this if it needs to know more than its starting state."""
        plan_start.refuse_if_late()
        return Planned(self.plan(plan_start.config, plan_start.start.state), plan_start.start)

    def run(self, context: Context) -> Steps[Message]:
        stops = context.stops
        arrived = context.channel.time
        with context.planner.join_queue() as turn:
            return (yield from _unless_stopped(context, stops, _launch(context, turn, arrived, self, self)))


class RequestHeader(NamedTuple):
    """What the gateway needs to know about a request that it has not decoded."""

    echo: Message
    request: Request | Refused  # for a motion, only the fields that every request has


def run_large(context: Context, frame: memoryview, admit: Callable[[RequestHeader], None]) -> Steps[Message]:
    """Run a request whose frame is so large that even decoding it is left to the planner."""
    stops = context.stops
    arrived = context.channel.time
    with context.planner.join_queue() as turn:
        yield from turn
        header = yield from context.planner.call(_decode_and_keep, frame=frame)
        admit(header)
        assert isinstance(header.request, Request)
        if header.request.may_be_large:
            result = header.request.run(context)
            return (yield from result) if isinstance(result, Generator) else result
        launch = _launch(context, turn, arrived, header.request, None)
        return (yield from _unless_stopped(context, stops, launch))


def _unless_stopped(context: Context, stops: int, steps: Steps[T]) -> Steps[T]:
    while context.stops == stops:
        try:
            yield next(steps)
        except StopIteration as end:
            return end.value
    try:
        steps.throw(Refused("stale", "a stop came while the motion was being planned"))
    except StopIteration as end:
        return end.value
    return (yield from steps)


def _launch(
    context: Context, turn: Steps[None], arrived: float, envelope: Request, request: MotionRequest | None
) -> Steps[Message]:
    yield from turn
    lead = 0.0 if context.channel.lockstep else _LEAD
    stops = context.stops
    for _ in range(_TRIES):
        began = time.monotonic()
        commands = allocate(TickCommand)
        command, reply = yield from context.planner.call(_plan, request, lead, arrived)
        raw(commands).view("u1").data[:] = command
        envelope.check_fresh()
        try:
            yield from _offer(context, commands)
        except Refused as refusal:
            if refusal.code != "late":
                raise
            if context.stops != stops:
                break
            lead = 2 * max(lead, time.monotonic() - began)
        else:
            return reply
    raise Refused("late", "the motion could not be planned before the arm had moved on")


def _offer(context: Context, commands: Many[TickCommand]) -> Steps[None]:
    """Send the command. Once it is queued only the tick can refuse it, so a cancellation is ignored."""
    for ready in context.channel.send(commands):
        try:
            yield ready
        except Refused:
            continue


def _decode_and_keep(planner: PlannerContext) -> RequestHeader:
    message = decode_request(planner.frame or b"")
    echo = echoed_id(message)
    planner.kept = None
    try:
        planner.kept = request = parse(message)
    except Refused as refusal:
        return RequestHeader(echo, refusal)
    if request.may_be_large and len(planner.frame or b"") <= _MAX_RETURNED_BYTES:
        return RequestHeader(echo, request)
    if not isinstance(request, MotionRequest):
        return RequestHeader(
            echo, Refused("too_large", f"only a motion may be as large as {len(planner.frame or b'')} bytes")
        )
    return RequestHeader(
        echo, Request.model_construct(**{name: getattr(request, name) for name in Request.model_fields})
    )


def _plan(
    planner: PlannerContext, given: MotionRequest | None, lead: float, arrived: float
) -> tuple[bytes, Message]:
    """Return the command that starts the motion, and the reply to send once the tick has accepted it."""
    request: MotionRequest = given or planner.kept
    plan_start = find_plan_start(planner, lead, request.queue, request.start_at, arrived)
    if request.stops not in (None, plan_start.state.motion.stops):
        raise Refused("stale", "the arm has been stopped since the count of `stops` in this request")
    planned = request.compose(plan_start)
    commands = store_plan(planner.shared, plan_start.state, planned.plan)
    slot = commands[0].motion.slot
    slot.parent = planned.start.parent
    slot.splice_at = planned.start.splice_at
    slot.queued = planned.start.queued
    slot.start_at = plan_start.wait_until
    slot.blends = bool(planned.blended)
    slot.goal_tolerance = request.goal_tolerance
    slot.settle_time = request.settle_time
    slot.path_tolerance = planned.path_tolerance if request.path_tolerance is None else request.path_tolerance
    remember_blend(planner, int(slot.motion), planned)
    reply: Message = {"motion": int(slot.motion), "duration": planned.plan.duration + planned.skipped}
    if planned.blended is not None:
        reply["blended"] = planned.blended
    return raw(commands).tobytes(), reply
