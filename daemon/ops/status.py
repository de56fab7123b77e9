"""The ops that report the daemon's description, state, history and timing."""

import time
from typing import Annotated

from pydantic import Field

from ...client.wire import PROTOCOL, Message
from ...config.sections.gripper import gripper_limits
from ...config.summary import limits_of
from ...control.design.settings import ControllerSettings
from ...core.errors import Refused
from ...core.schema import Text, Whole, suggest
from ..gateway.request import Context, Request, op
from ..gateway.telemetry import DEFAULT_HISTORY, HISTORY_FIELDS
from ..ipc.servo_channel import Steps
from ..ipc.shared_memory import load_text
from ..servo.stats import summary


@op("describe")
class Describe(Request):
    """Report the arm's joints and limits, the controller's settings, and how the daemon was started."""

    access = "read"

    def run(self, context: Context) -> Message:
        config = context.config
        controller = ControllerSettings.of(context.channel.snapshot().controller.tuning)
        return {
            "protocol": PROTOCOL,
            **context.identity,
            "name": config.name,
            "joint_names": config.chain.joint_names,
            "joint_types": ["prismatic" if joint.slides else "revolute" for joint in config.chain.joints],
            "rate": config.settings.rate,
            "limits": limits_of(config.robot),
            "gripper": gripper_limits(config.rig),
            "law": controller.law,
            "controller": controller.model_dump(),
            "driver": config.driver_settings.type,
            "lockstep": context.channel.lockstep,
            "clock": time.monotonic(),
        }


@op("state")
class GetState(Request):
    """Report the state at the latest tick."""

    access = "read"

    def run(self, context: Context) -> Message:
        return context.telemetry.state()


@op("history")
class History(Request):
    """Report the recent ticks from `since` on, as lists with one entry per tick."""

    access = "read"
    since: Annotated[Whole, Field(ge=0)] = 0
    fields: Annotated[list[Text], Field(max_length=len(HISTORY_FIELDS))] | None = None

    def run(self, context: Context) -> Steps[Message]:
        for name in self.fields or ():
            if name not in HISTORY_FIELDS:
                raise Refused(
                    "bad_request", f"fields: there is no {name[:40]!r}. {suggest(name, list(HISTORY_FIELDS))}"
                )
        fields = DEFAULT_HISTORY if self.fields is None else self.fields
        return context.counted_as_large(context.telemetry.history(self.since, fields))


@op("stats")
class GetStats(Request):
    """Report the servo loop's timing, the traffic on the buses, and the process IDs."""

    access = "read"

    def run(self, context: Context) -> Message:
        shared = context.channel.shared
        denied = load_text(shared.status.realtime).splitlines()
        buses = context.config.driver.traffic()
        return {**summary(shared.stats[0]), "buses": buses, "pids": context.pids, "not_granted": denied}
