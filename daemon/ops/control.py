"""The ops that change the controller and the payload, and the one that disturbs a simulated plant."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, model_validator

from ...client.wire import Message
from ...config.load import Config, store_payload
from ...config.running import carrying
from ...config.sections.model import BodySettings
from ...control.design.gains import design_gains
from ...control.design.pose_samples import joint_mobilities, tool_jacobians
from ...control.design.settings import ControllerSettings, NoMargin
from ...control.io.commands import CommandType, TickCommand
from ...control.io.port import Power
from ...control.state import State
from ...core.errors import ConfigError, ModelError, Refused
from ...core.records import Many, allocate, assign
from ...core.schema import NotNegative, Real, Schema, Six, Three, spell
from ...dynamics.inertia import inertia_fault
from ...dynamics.joint_space import gravity, require_inertia
from ...kinematics.body import Body
from ...kinematics.forward import jacobian, pose
from ..gateway.request import Context, Request, joint_vector, op
from ..gateway.stiffness_change import must_move_reference
from ..ipc.servo_channel import Steps

_MAX_PAYLOAD_VALUE = 1e6  # in kg, m or kg·m². Anything larger would overflow in the model.


def controller_command(
    config: Config, state: State, changes: dict[str, Any], lower: bool = False
) -> tuple[Many[TickCommand], list[str]]:
    """The command that applies these changes to the controller, and a warning for each lowered gain."""
    commands = allocate(TickCommand)
    commands[0].to = CommandType.CONTROL
    settings = ControllerSettings.changed(state.controller.tuning, changes)
    try:
        return commands, design_gains(settings, config.design_model, commands[0].control.tuning, lower)
    except ConfigError as error:
        code = "limit" if isinstance(error, NoMargin) else "bad_request"
        raise Refused(code, f"{spell(error.key)}: {error}") from None


@op("set_controller")
class SetController(Request, ControllerSettings):
    """Change the control law or its gains. An omitted key keeps its value, and a null resets its default."""

    @model_validator(mode="before")
    @classmethod
    def _nulls_are_defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        defaults = ControllerSettings().model_dump()
        return {key: defaults.get(key) if value is None else value for key, value in given.items()}

    def run(self, context: Context) -> Steps[Message]:
        state = context.channel.snapshot()
        config = context.channel.shared.running_config(state)
        changes = self.model_dump(include=self.model_fields_set - set(Request.model_fields))
        commands, warnings = controller_command(config, state, changes)
        commands[0].control.takes_up = must_move_reference(config, state, commands[0].control.tuning)
        yield from context.channel.send(commands)
        return {"warnings": warnings} if warnings else {}

    @classmethod
    def warm_up(cls, config: Config) -> None:
        tool_jacobians(config.chain, True)
        joint_mobilities(config.chain)
        gravity(config.chain, config.rig.start)
        jacobian(config.chain, config.rig.start)
        pose(config.chain, config.rig.start)


@op("set_payload")
class SetPayload(Request, BodySettings):
    """Replace the configured `payload` in the model. To load a simulated plant, use `disturb`."""

    mass: Annotated[NotNegative, Field(le=_MAX_PAYLOAD_VALUE)]  # pyright: ignore[reportGeneralTypeIssues]

    def run(self, context: Context) -> Steps[Message]:
        state = context.channel.snapshot()
        payload = self._checked_body()
        if state.motion.line.count > 0:
            raise Refused(
                "busy", "the running motion was checked with the old payload. Wait, or send `stop`."
            )
        config = carrying(context.channel.shared.running_config(state), payload)
        check_can_hold(config, state, "this payload")
        commands, warnings = controller_command(config, state, {}, lower=True)
        command = commands[0].control
        command.reloads = True
        store_payload(payload, command.payload)
        assign(command.last_link, config.chain.model[0].link[config.chain.n - 1])
        yield from context.channel.send(commands)
        return {"warnings": warnings} if warnings else {}

    def _checked_body(self) -> Body:
        payload = self.body()
        for key, value in (("com", payload.com), ("inertia", payload.inertia)):
            if np.abs(value).max() > _MAX_PAYLOAD_VALUE:
                raise Refused("bad_request", f"{key}: has an entry above {_MAX_PAYLOAD_VALUE:g}")
        if fault := inertia_fault(payload, 1e-3):
            raise Refused("bad_request", f"inertia: no real body has this, as {fault}")
        return payload


def check_can_hold(config: Config, state: State, change: str) -> None:
    """Raise `Refused` if the changed model lacks inertia, or an enabled arm could not hold its weight."""
    chain = config.chain
    limit = config.robot.limit("torque")
    q = state.report.sensed.q[: chain.n]
    try:
        require_inertia(chain, q)
    except ModelError as error:
        raise Refused("limit", f"with {change}, {error}") from None
    weight = np.abs(gravity(chain, q))
    for i in np.flatnonzero(weight > limit) if state.machine.power == Power.ON else ():
        joint = chain.joints[i]
        need = f"{joint.name} would need {weight[i]:.3g} {joint.effort_unit} to hold {change} here"
        raise Refused("limit", f"{need}, but its limit is {limit[i]:.3g}")


class PointMass(Schema):
    """A mass in kg, with its position in metres in the tool's frame."""

    mass: NotNegative
    com: Three = Field(default=[0.0, 0.0, 0.0])


@op("disturb")
class Disturb(Request):
    """Apply joint torques, a wrench or a payload to a simulated plant. Each holds until it is changed."""

    tau: list[Real] | None = None
    wrench: Six | None = None
    payload: PointMass | None = None

    def run(self, context: Context) -> Steps[Message]:
        config = context.config
        commands = allocate(TickCommand)
        if not config.driver.simulated:
            raise Refused(
                "unsupported", f"the driver {config.driver_settings.type!r} is not a simulated plant"
            )
        commands[0].to = CommandType.PLANT
        disturbance = commands[0].plant
        assign(disturbance, context.channel.shared.ports[0].disturbance)
        if self.tau is not None:
            disturbance.tau[: config.chain.n] = joint_vector(config, "tau", self.tau)
        if self.wrench is not None:
            disturbance.wrench[:] = self.wrench
        if self.payload is not None:
            disturbance.payload_mass = self.payload.mass
            disturbance.payload_com[:] = self.payload.com
        yield from context.channel.send(commands)
        return {}
