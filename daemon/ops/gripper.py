"""The op that moves the gripper."""

from typing import Annotated

from pydantic import Field

from ...client.wire import Message
from ...control.io.commands import CommandType, TickCommand
from ...control.laws.gripper import Grasp
from ...core.errors import Refused
from ...core.records import allocate
from ...core.schema import Coordinate, Flag, Positive
from ...drivers.gripper import Gripper
from ..gateway.request import Context, Request, op
from ..gateway.telemetry import gripper_state
from ..ipc.servo_channel import ServoChannel, Steps

_POLL_INTERVAL = 0.02
_MAX_STROKE_WAIT = 3600.0
_TIMEOUT_MARGIN = 5.0  # seconds, added to twice the time of a full stroke


@op("gripper")
class MoveGripper(Request):
    """Move the gripper to `position`, with at most `effort`. With `wait`, reply once it stops moving."""

    position: Coordinate
    effort: Positive | None = None
    speed: Annotated[Positive, Field(ge=0.001, le=1)] = 1.0
    wait: Flag = False

    def run(self, context: Context) -> Steps[Message]:
        gripper = self._checked(context.config.rig.gripper)
        commands = allocate(TickCommand)
        commands[0].to = CommandType.GRIPPER
        command = commands[0].gripper
        command.position = self.position
        command.effort = self.effort or gripper.effort
        command.velocity = self.speed * gripper.velocity
        yield from context.channel.send(commands)
        if self.wait:
            stroke = (gripper.upper - gripper.lower) / min(command.velocity, command.effort / gripper.kd)
            yield from _wait_until_settled(
                context.channel, min(2 * stroke, _MAX_STROKE_WAIT) + _TIMEOUT_MARGIN
            )
        return gripper_state(context.channel.snapshot().grip)

    def _checked(self, gripper: Gripper | None) -> Gripper:
        if gripper is None:
            raise Refused("unsupported", "this arm has no gripper. Add `gripper` to its configuration.")
        if not gripper.lower <= self.position <= gripper.upper:
            span = f"{gripper.lower:g} to {gripper.upper:g}"
            raise Refused("limit", f"position: {self.position:g} is outside the gripper's range, {span}")
        if self.effort and self.effort > gripper.effort:
            raise Refused(
                "limit", f"effort: {self.effort:g} is above the gripper's limit of {gripper.effort:g}"
            )
        return gripper


def _wait_until_settled(channel: ServoChannel, timeout: float) -> Steps[None]:
    end = channel.time + timeout
    while channel.snapshot().grip.now.status == Grasp.MOVING:
        if channel.time > end:
            raise Refused("timeout", f"the gripper is still moving after {timeout:.3g} s")
        yield from channel.until(lambda: False, max(_POLL_INTERVAL, channel.config.period))
