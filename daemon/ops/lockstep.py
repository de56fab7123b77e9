"""The op that lets time pass in lockstep."""

from typing import Annotated

from pydantic import Field

from ...client.wire import Message
from ...core.errors import Refused
from ...core.schema import Whole
from ..gateway.request import Context, Request, op
from ..ipc.servo_channel import Steps

_MOST_STEPS = 10_000_000


@op("step")
class Step(Request):
    access = "shared"  # time is everybody's, whoever holds the lease
    ticks: Annotated[Whole, Field(ge=0)] = 1

    def run(self, context: Context) -> Steps[Message]:
        if not context.channel.lockstep:
            raise Refused("unsupported", "this daemon runs in real time. Start it with `--lockstep`.")
        if self.ticks > _MOST_STEPS:
            raise Refused("too_large", f"ticks: {self.ticks} is more than the {_MOST_STEPS} of one step")
        yield from context.channel.until(lambda: False, self.ticks * context.config.period)
        return context.telemetry.state()
