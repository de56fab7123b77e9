"""The ops that change the mode."""

from typing import ClassVar

from ...client.wire import Message
from ...control.io.commands import CommandType, TickCommand
from ...control.safety.modes import ModeChange
from ...core.errors import Refused
from ...core.records import allocate
from ...core.schema import Flag
from ..gateway.request import Context, Request, op
from ..ipc.servo_channel import Steps
from ..ipc.shared_memory import load_text


class ModeRequest(Request):
    """A request that asks the tick for a change of mode."""

    change: ClassVar[ModeChange]

    def run(self, context: Context) -> Steps[Message]:
        commands = allocate(TickCommand)
        commands[0].to = CommandType.MODE
        commands[0].mode.change = self._change()
        context.stops += self.access == "stop"
        yield from context.channel.send(commands, urgent=self.access == "stop")
        return {}

    def _change(self) -> ModeChange:
        return self.change


@op("enable")
class Enable(ModeRequest):
    """Switch the drives on, and hold the measured position."""

    change = ModeChange.ENABLE

    def run(self, context: Context) -> Steps[Message]:
        if blocker := load_text(context.channel.shared.status.enable_blocker):
            raise Refused("not_ready", blocker)
        return super().run(context)


@op("disable")
class Disable(ModeRequest):
    """Stop, and then remove the torque. Without `force` it is refused if the arm would fall."""

    force: Flag = False

    def run(self, context: Context) -> Steps[Message]:
        yield from super().run(context)
        context.stops += 1  # only after the tick accepts it, because a refused request changes nothing
        return {}

    def _change(self) -> ModeChange:
        return ModeChange.FORCE_DISABLE if self.force else ModeChange.DISABLE


@op("stop")
class Stop(ModeRequest):
    """Bring the arm to rest along its path."""

    access = "stop"
    change = ModeChange.STOP


@op("estop")
class Estop(ModeRequest):
    """Brake as hard as the limits allow, and latch a fault."""

    access = "stop"
    change = ModeChange.ESTOP


@op("reset")
class Reset(ModeRequest):
    """Clear a latched fault."""

    change = ModeChange.RESET
