"""What every request has, and the table of ops. An op is a subclass of `Request` in `ops/`."""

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

BULKY = 1024 * 1024
MOST_BULKY = 6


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
    client: bytes = b""  # who sent the request, during the call of its `run`
    bulky: int = 0  # requests and replies of a megabyte or more that are being held
    lease: Lease = field(init=False)
    own_stops: OwnStops = field(init=False)

    def __post_init__(self) -> None:
        self.lease = Lease(self.channel)
        self.own_stops = OwnStops(self.channel, self.telemetry)

    def holding_bulk(self, steps: Steps[Message]) -> Steps[Message]:
        """Run steps that hold much memory, unless too many others do."""
        if self.bulky >= MOST_BULKY:
            raise Refused("busy", f"{MOST_BULKY} large requests or unread replies are waiting already")
        self.bulky += 1
        try:
            return (yield from steps)
        finally:
            self.bulky -= 1


class Request(Schema):
    op: Text
    id: Any = None
    boot: Text | None = None
    expires: Annotated[Real | None, Field(description="on the clock that `describe` gives")] = None

    # "read" is open to every client. The rest need the right to command: "command" also obeys the
    # lease, "shared" does not, and "stop" is never refused for being one of too many.
    access: ClassVar[Literal["read", "stop", "shared", "command"]] = "command"
    may_be_large: ClassVar[bool] = False  # other than a motion, it may be too large for the gateway to decode

    def run(self, context: Context) -> Message | Steps[Message]:
        """The reply's fields, at once or in steps. To refuse, raise `Refused` and change nothing."""
        raise NotImplementedError

    @classmethod
    def warm_up(cls, config: Config) -> None:
        """Call every kernel that this op needs, so that none is compiled while the arm is live."""

    def check_fresh(self) -> None:
        if self.expires is not None and (late := time.monotonic() - self.expires) > 0:
            raise Refused("late", f"the request expired {late:.3g} s before it could take effect")


Q = TypeVar("Q", bound=type[Request])

OPS: dict[str, type[Request]] = {}


def op(name: str) -> Callable[[Q], Q]:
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
    check_length(values, config.chain.n, lambda fault: Refused("bad_request", f"{name}: {fault}"))
    return np.array(values)
