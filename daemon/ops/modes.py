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
    change = ModeChange.ENABLE

    def run(self, context: Context) -> Steps[Message]:
        if blocker := load_text(context.channel.shared.status.enable_blocker):
            raise Refused("not_ready", blocker)
        return super().run(context)


@op("disable")
class Disable(ModeRequest):
    force: Flag = False

    def run(self, context: Context) -> Steps[Message]:
        yield from super().run(context)
        context.stops += 1  # only now, as a refused request changes nothing
        return {}

    def _change(self) -> ModeChange:
        return ModeChange.FORCE_DISABLE if self.force else ModeChange.DISABLE


@op("stop")
class Stop(ModeRequest):
    access = "stop"
    change = ModeChange.STOP


@op("estop")
class Estop(ModeRequest):
    access = "stop"
    change = ModeChange.ESTOP


@op("reset")
class Reset(ModeRequest):
    change = ModeChange.RESET
