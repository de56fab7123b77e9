"""The ops that change the mode."""

from typing import ClassVar

from ...client.wire import Message
from ...control.io.commands import Addressee, Order
from ...control.safety.modes import ModeChange
from ...core.errors import Refused
from ...core.records import allocate
from ...core.schema import Flag
from ..gateway.request import Context, Request, op
from ..ipc.servo_channel import Steps
from ..ipc.shared_memory import read_words


class ModeRequest(Request):
    change: ClassVar[ModeChange]

    def run(self, context: Context) -> Steps[Message]:
        orders = allocate(Order)
        orders[0].to, orders[0].mode.change = Addressee.MODE, self._change()
        context.stops += self.access == "stop"
        yield from context.link.order(orders, urgent=self.access == "stop")
        return {}

    def _change(self) -> ModeChange:
        return self.change


@op("enable")
class Enable(ModeRequest):
    change = ModeChange.ENABLE

    def run(self, context: Context) -> Steps[Message]:
        if objection := read_words(context.link.shared.status.objection):
            raise Refused("not_ready", objection)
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
    access, change = "stop", ModeChange.STOP


@op("estop")
class Estop(ModeRequest):
    access, change = "stop", ModeChange.ESTOP


@op("reset")
class Reset(ModeRequest):
    change = ModeChange.RESET
