"""The op that advances time in lockstep."""

from typing import Annotated

from pydantic import Field

from ...client.wire import Message
from ...core.errors import Refused
from ...core.schema import Whole
from ..gateway.request import Context, Request, op
from ..ipc.servo_channel import Steps

_MAX_TICKS = 10_000_000


@op("step")
class Step(Request):
    """Run `ticks` ticks in lockstep, and reply with the state."""

    access = "shared"  # any client may advance time, whoever holds the lease
    ticks: Annotated[Whole, Field(ge=0)] = 1

    def run(self, context: Context) -> Steps[Message]:
        if not context.channel.lockstep:
            raise Refused("unsupported", "this daemon runs in real time. Start it with `--lockstep`.")
        if self.ticks > _MAX_TICKS:
            raise Refused("too_large", f"ticks: {self.ticks} is above the maximum of {_MAX_TICKS} per step")
        yield from context.channel.until(lambda: False, self.ticks * context.config.period)
        return context.telemetry.state()
