"""The ops that read and replace the arm's model, and the test torque with which `armd tune` measures it."""

import math
from typing import Annotated

from pydantic import Field

from ...client.wire import Message
from ...config.description import describe_model
from ...config.identified import Measurements
from ...config.load import Config
from ...config.running import carrying, payload_of, remeasured
from ...control.design.gains import DesignModel
from ...control.design.settings import chosen_keys
from ...control.io.commands import CommandType, TickCommand
from ...control.laws.model_update import JointModel
from ...control.laws.parameters import LawParameters
from ...core.errors import ConfigError, Refused
from ...core.records import allocate, assign
from ...core.schema import NotNegative, Positive, Real, Text, spell, suggest
from ..gateway.request import Context, Request, Stops, op
from ..gateway.stiffness_change import model_must_move_reference
from ..ipc.servo_channel import Steps
from .control import check_can_hold, controller_command

_MAX_PROBE_TORQUE = 0.5  # as a fraction of the joint's torque limit
_MAX_PROBE_RATE = 0.8  # as a fraction of the guard's limit on the rate of change of torque
_MIN_TICKS_PER_CYCLE = 3
_TUNED_KEYS = (
    "omega",
    "velocity",
    "velocity_bandwidth",
    "disturbance_bandwidth",
    "dead_band",
    "collision_torque",
)


@op("set_model")
class SetModel(Request, Measurements):
    """Replace the model while the arm is at rest, with `joints` and `drivetrain` as in an identified file.

    A key that is omitted returns to what the daemon started with.
    """

    may_be_large = True

    def run(self, context: Context) -> Steps[Message]:
        channel = context.channel
        state = context.channel.snapshot()
        if state.motion.line.count > 0 or channel.updating_model:
            raise Refused("busy", "the model changes only while the arm is at rest. Wait, or send `stop`.")
        measurements = Measurements(joints=self.joints, drivetrain=self.drivetrain)
        try:
            measurements.check(context.config.chain)
            config, warnings = remeasured(context.config, measurements)
        except ConfigError as error:
            raise Refused("bad_request", f"{spell(error.key)}: {error}") from None
        config = carrying(config, payload_of(state.controller))
        check_can_hold(config, state, "this model")
        commands, lowered = controller_command(config, state, {}, lower=True)
        control = commands[0].control
        old = channel.shared.running_config(state)
        control.takes_up = model_must_move_reference(old, config, state, control.tuning)
        model = control.model
        drivetrain = config.design_model.drivetrain
        model.number = state.model_update.number + 1
        model.lead = drivetrain.delay + config.period / 2
        channel.shared.store_measurements(
            model.number, measurements.model_dump_json(exclude_none=True).encode()
        )
        channel.updating_model = True
        try:
            for i in range(config.chain.n):
                joints = allocate(TickCommand)
                joints[0].to = CommandType.JOINT
                joints[0].joint.index = i
                _describe_joint(config.design_model, i, joints[0].joint.joint)
                channel.post(joints)
            yield from channel.send(commands)
        finally:
            channel.updating_model = False
        return {"warnings": warnings + lowered}


def _describe_joint(design_model: DesignModel, i: int, joint: JointModel) -> None:
    robot = design_model.robot
    drivetrain = design_model.drivetrain
    friction = robot.friction[0]
    assign(joint.link, robot.chain.model[0].link[i])
    joint.viscous = friction.viscous[i]
    joint.coulomb = friction.coulomb[i]
    joint.stribeck = friction.stribeck[i]
    joint.load_friction = friction.load[i]
    joint.offset = friction.offset[i]
    joint.drive_kp = drivetrain.drive_kp[i]
    joint.drive_kd = drivetrain.drive_kd[i]


@op("probe")
class Probe(Request):
    """Add a test torque to one joint. Its amplitude and frequency sweep exponentially from first to last."""

    joint: Text
    duration: Annotated[Positive, Field(le=60)]
    torque: Annotated[list[Real], Field(min_length=2, max_length=2)]
    frequency: Annotated[list[NotNegative], Field(min_length=2, max_length=2)] = Field(default=[0.0, 0.0])
    travel: Positive
    stops: Stops | None = None

    def run(self, context: Context) -> Steps[Message]:
        names = context.config.chain.joint_names
        commands = allocate(TickCommand)
        if self.joint not in names:
            raise Refused("bad_request", f"joint: is not a joint of the arm. {suggest(self.joint, names)}")
        i = names.index(self.joint)
        self._check(context, i)
        commands[0].to = CommandType.PROBE
        signal = commands[0].probe
        commands[0].stops = -1 if self.stops is None else self.stops
        signal.joint = i
        signal.duration = self.duration
        signal.travel = self.travel
        signal.first_torque, signal.last_torque = self.torque
        signal.first_frequency, signal.last_frequency = self.frequency
        yield from context.channel.send(commands)
        return {}

    def _check(self, context: Context, i: int) -> None:
        config = context.config
        bounds = context.config.initial[0].guard.bounds
        joint = config.chain.joints[i]
        (first, last) = self.torque
        if min(abs(first), abs(last)) < 1e-9 or (first > 0) != (last > 0):
            raise Refused("bad_request", "torque: the two must have the same sign, and neither may be 0")
        if max(self.frequency) > 0 and min(self.frequency) < 1e-3:
            raise Refused("bad_request", "frequency: must be 0.001 Hz or more, or both 0 for a ramp")
        slope = max(
            abs(torque) * math.tau * hertz for torque, hertz in zip(self.torque, self.frequency, strict=True)
        )
        for key, value, maximum, unit in (
            (
                "torque",
                max(abs(first), abs(last)),
                _MAX_PROBE_TORQUE * config.robot.limit("torque")[i],
                joint.effort_unit,
            ),
            ("frequency", max(self.frequency), 1 / (_MIN_TICKS_PER_CYCLE * config.period), "Hz"),
            ("torque", slope, _MAX_PROBE_RATE * bounds.torque_rate[i], f"{joint.effort_unit}/s"),
            ("travel", self.travel, bounds.tracking[i] / 2, joint.unit),
        ):
            if value > maximum:
                raise Refused(
                    "limit", f"{key}: {value:.4g} {unit} is above the {maximum:.4g} allowed for {joint.name}"
                )


def _overrides(config: Config, params: LawParameters) -> list[str]:
    """The keys that the user has set, and whose defaults would follow from what `armd tune` measures."""
    keys = [f"controller.{key}" for key in _TUNED_KEYS if key in chosen_keys(params)]
    for name, settings in zip(config.chain.joint_names, config.joints, strict=True):
        keys += [f"joints.{name}.{key}" for key in ("kp", "kd") if getattr(settings, key) is not None]
    return keys


@op("model")
class GetModel(Request):
    """Report the whole model that the daemon is using, with its measurements and its drives' gains."""

    access = "read"

    def run(self, context: Context) -> Message:
        state = context.channel.snapshot()
        config = context.channel.shared.running_config(state)
        bounds = state.guard.bounds
        drivetrain = config.design_model.drivetrain
        n = config.chain.n
        return describe_model(config, payload_of(state.controller)) | {
            "measurements": config.measurements.model_dump(exclude_none=True),
            "drives": {
                "kp": drivetrain.drive_kp,
                "kd": drivetrain.drive_kd,
                "resolution": drivetrain.resolution,
            },
            "rotor_inertia": [settings.rotor_inertia * settings.gear_ratio**2 for settings in config.joints],
            "geared": drivetrain.geared,
            "driver_delay": config.driver.delay,
            "overrides": _overrides(config, state.controller.tuning),
            "safety": {
                "commissioning": bool(bounds.commissioning),
                "tracking_error": bounds.tracking[:n],
                "torque_rate": bounds.torque_rate[:n],
            },
        }
