"""Handling one request: decode it, check that it is allowed, run it, and encode the reply."""

from collections.abc import Generator
from typing import NamedTuple

import msgpack

from ...client.wire import Message, encode
from ...core.errors import Refused
from .. import ops  # noqa: F401 (registers the ops)
from ..ipc.servo_channel import Steps
from ..planner.jobs import RequestHeader, run_large
from .commissioning import admit_in_commissioning
from .decoding import MAX_FRAME, SMALL_FRAME, decode_request
from .own_stops import COUNTED_OPS
from .request import LARGE_MESSAGE, Context, Request, echoed_id, parse
from .telemetry import Packed

_WAITING_OPS = {"wait", "gripper"}  # not `step`, which a test uses to let a lease lapse


class Sender(NamedTuple):
    """The client that sent a request."""

    identity: bytes
    may_command: bool = True
    overloaded: bool = False  # so many requests are waiting that only a stop may be added


def refusal(refused: Refused) -> Message:
    """The reply to a refused request."""
    return {"ok": False, "error": {"code": refused.code, "message": refused.message}}


def answer(context: Context, frame: memoryview, sender: Sender) -> Steps[bytes]:
    """Run the request in the frame, record it in the journal, and return the encoded reply."""
    echo: Message = {}
    journal = context.channel.shared.journal
    serial = journal.note_request(context.channel.ticks, frame)
    try:
        reply = {"ok": True, **(yield from _run(context, frame, sender, echo))}
    except Refused as refused:
        reply = refusal(refused)
    journal.note_reply(context.channel.ticks, serial, reply)
    return _encode(reply | echo)


def _run(context: Context, frame: memoryview, sender: Sender, echo: Message) -> Steps[Message]:
    if len(frame) > SMALL_FRAME:
        return (yield from _run_large(context, frame, sender, echo))
    message = decode_request(frame)
    echo |= echoed_id(message)
    request = parse(message)
    _admit(context, request, sender)
    result = request.run(context)
    if not isinstance(result, Generator):
        return result
    if sender.overloaded and request.access != "stop":
        raise Refused("busy", "too many requests are already waiting for their answers")
    if request.op in COUNTED_OPS:
        result = context.own_stops.counted(request.op, result)
    elif request.op in _WAITING_OPS:
        result = context.lease.held_during(sender.identity, result)
    return (yield from result)


def _run_large(context: Context, frame: memoryview, sender: Sender, echo: Message) -> Steps[Message]:
    def admit(header: RequestHeader) -> None:
        echo.update(header.echo)
        if isinstance(header.request, Refused):
            raise header.request
        _admit(context, header.request, sender)

    if len(frame) > MAX_FRAME:
        raise Refused("too_large", f"the request has {len(frame)} bytes; the maximum is {MAX_FRAME}")
    if not sender.may_command:
        raise _read_only()
    steps = run_large(context, frame, admit)
    return context.counted_as_large(steps) if len(frame) >= LARGE_MESSAGE else steps


def _read_only() -> Refused:
    return Refused("unsupported", "this client's key may only read")


def _admit(context: Context, request: Request, sender: Sender) -> None:
    if request.boot not in (None, context.identity["boot"]):
        raise Refused("stale", "the daemon has restarted since this client connected")
    request.check_fresh()
    if request.access != "read" and not sender.may_command:
        raise _read_only()
    if request.access in ("shared", "command") and context.channel.shutting_down:
        raise Refused("not_ready", "the daemon is shutting down")
    if request.access == "command":
        context.lease.admit(sender.identity)
        if context.config.settings.safety.commissioning:
            admit_in_commissioning(context, request)
    context.client = sender.identity


def _encode(reply: Message) -> bytes:
    if not isinstance(reply.get("tick"), Packed):
        return encode(reply)
    parts = [msgpack.Packer().pack_map_header(len(reply))]
    for key, value in reply.items():
        parts += [encode(key), *(value if isinstance(value, Packed) else [encode(value)])]
    return b"".join(parts)
