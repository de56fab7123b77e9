"""The ops that change how fast a motion runs, without leaving its path."""

from typing import Annotated

from pydantic import Field

from ...client.wire import Message
from ...control.io.commands import CommandType, TickCommand
from ...control.reference.generator import SpeedChange
from ...core.records import allocate
from ...core.schema import NotNegative
from ..gateway.request import Context, Request, op
from ..ipc.servo_channel import Steps


def _change_speed(context: Context, change: SpeedChange, speed: float = 0.0) -> Steps[Message]:
    commands = allocate(TickCommand)
    commands[0].to = CommandType.SPEED
    commands[0].pace.change = change
    commands[0].pace.speed = speed
    yield from context.channel.send(commands, urgent=change == SpeedChange.PAUSE)
    return {}


@op("pause")
class Pause(Request):
    """Bring the motion to rest along its path, until `resume`."""

    access = "stop"

    def run(self, context: Context) -> Steps[Message]:
        context.stops += 1  # a motion that is still being planned would start the arm again
        return _change_speed(context, SpeedChange.PAUSE)


@op("resume")
class Resume(Request):
    """Continue a paused motion."""

    def run(self, context: Context) -> Steps[Message]:
        return _change_speed(context, SpeedChange.RESUME)


@op("set_speed")
class SetSpeed(Request):
    """Set the speed override: the fraction of their planned speed at which motions run."""

    speed: Annotated[NotNegative, Field(le=1)]

    def run(self, context: Context) -> Steps[Message]:
        return _change_speed(context, SpeedChange.SPEED, self.speed)
