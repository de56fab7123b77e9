"""The base class of requests, and the registry of ops. An op is a subclass of `Request` in `ops/`."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal, TypeVar

import numpy as np
from pydantic import Field, ValidationError

from ...client.wire import Message
from ...config.load import Config
from ...core.errors import Refused
from ...core.joint_vectors import check_length
from ...core.records import Array
from ...core.schema import Real, Schema, Text, Whole, first_fault, spell, suggest
from ..ipc.servo_channel import ServoChannel, Steps
from ..planner.process import PlannerProcess
from .lease import Lease
from .own_stops import OwnStops
from .telemetry import Telemetry

Stops = Annotated[Whole, Field(ge=0, lt=2**63)]  # the count of stops that a client last saw

LARGE_MESSAGE = 1024 * 1024
MAX_LARGE_MESSAGES = 6


@dataclass(eq=False)
class Context:
    """What an op may use in the gateway."""

    config: Config
    channel: ServoChannel
    telemetry: Telemetry
    planner: PlannerProcess
    identity: Message  # the parts of `describe` that only the gateway knows
    pids: Message
    stops: int = 0  # counts the requests that cancel whatever is still being planned
    client: bytes = b""  # the sender of the request; valid only during the call to its `run`
    large_messages: int = 0  # how many large requests and unread large replies are held in memory
    lease: Lease = field(init=False)
    own_stops: OwnStops = field(init=False)

    def __post_init__(self) -> None:
        self.lease = Lease(self.channel)
        self.own_stops = OwnStops(self.channel, self.telemetry)

    def counted_as_large(self, steps: Steps[Message]) -> Steps[Message]:
        """Run steps that hold a lot of memory, or refuse them if too many others already do."""
        if self.large_messages >= MAX_LARGE_MESSAGES:
            raise Refused(
                "busy", f"{MAX_LARGE_MESSAGES} large requests or unread replies are waiting already"
            )
        self.large_messages += 1
        try:
            return (yield from steps)
        finally:
            self.large_messages -= 1


class Request(Schema):
    """The fields that every request has."""

    op: Text
    id: Any = None
    boot: Text | None = None
    expires: Annotated[Real | None, Field(description="on the clock that `describe` gives")] = None

    # "read" is open to every client. The others need the right to command. "command" is also subject to
    # the lease, "shared" is not, and "stop" is never refused because too many requests are waiting.
    access: ClassVar[Literal["read", "stop", "shared", "command"]] = "command"
    may_be_large: ClassVar[bool] = False  # not a motion, but may be too large for the gateway to decode

    def run(self, context: Context) -> Message | Steps[Message]:
        """Return the reply's fields, at once or in steps. To refuse, raise `Refused` and change nothing."""
        raise NotImplementedError

    @classmethod
    def warm_up(cls, config: Config) -> None:
        """Call every kernel that this op needs, so that none is compiled while the arm is live."""

    def check_fresh(self) -> None:
        """Raise `Refused` if the time given in `expires` has passed."""
        if self.expires is not None and (late := time.monotonic() - self.expires) > 0:
            raise Refused("late", f"the request expired {late:.3g} s before it could take effect")


Q = TypeVar("Q", bound=type[Request])

OPS: dict[str, type[Request]] = {}


def op(name: str) -> Callable[[Q], Q]:
    """A class decorator that registers a request class as the op `name`."""

    def register(kind: Q) -> Q:
        OPS[name] = kind
        return kind

    return register


def echoed_id(message: Message) -> Message:
    """The part of a reply that repeats the request's `id`."""
    given = message.get("id")
    if not (isinstance(given, int | float | None) or (isinstance(given, str | bytes) and len(given) <= 256)):
        raise Refused("bad_request", "id: should be a number, or a string of at most 256 characters")
    return {"id": given} if "id" in message else {}


def parse(message: Message) -> Request:
    """Validate a decoded message as the request of its op, or raise `Refused`."""
    name = message.get("op")
    if not isinstance(name, str):
        raise Refused("bad_request", "op: is required, and should be a string")
    if name not in OPS:
        raise Refused("unknown_op", f"there is no op {name[:40]!r}. {suggest(name, list(OPS))}")
    try:
        return OPS[name].model_validate(message)
    except ValidationError as error:
        key, fault = first_fault(OPS[name], error)
        raise Refused("bad_request", f"{spell(key)}: {fault}") from None


def joint_vector(config: Config, name: str, values: list[float]) -> Array:
    """The field `name` as an array. Raises `Refused` unless it has one entry per joint."""
    check_length(values, config.chain.n, lambda fault: Refused("bad_request", f"{name}: {fault}"))
    return np.array(values)
