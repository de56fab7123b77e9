"""The keys `limits` and `joints`, and how they combine with what the model says."""

import math
from dataclasses import replace
from typing import Annotated, Literal

from ...core.errors import ConfigError
from ...core.records import allocate, raw
from ...core.schema import Coordinate, NotNegative, Positive, Schema, angular, suggest
from ...drivers.driver import Gearing, MotorData
from ...dynamics.friction import Friction
from ...kinematics.chain import Chain, Joint
from ...trajectory.robot import Limits, Robot
from .model import Range

JERK_TIME = 0.02  # without a jerk limit, a joint may reach its full acceleration in this many seconds


class Caps(Schema):
    """Limits of velocity, acceleration, jerk and torque."""

    velocity: Annotated[Positive, *angular(1)] | None = None
    acceleration: Annotated[Positive, *angular(2)] | None = None
    jerk: Annotated[Positive, *angular(3)] | None = None
    torque: Positive | None = None


class JointSettings(Caps):
    """One joint's own limits, gearing, rotor inertia, friction and drive gains."""

    position: Range | None = None
    gear_ratio: Positive = 1.0
    sign: Literal[1, -1] = 1
    offset: Coordinate = 0.0
    rotor_inertia: NotNegative = 0.0
    viscous: NotNegative = 0.0
    coulomb: NotNegative = 0.0
    kp: NotNegative | None = None
    kd: NotNegative | None = None

    def gearing(self) -> Gearing:
        """The conversion between the motor's coordinate and the joint's."""
        return Gearing(self.gear_ratio, float(self.sign), self.offset)

    def with_defaults(self, motor: MotorData, joint: Joint, caps: Caps) -> "JointSettings":
        """These settings, with the motor's value for each one that is not given anywhere else."""
        ratio = self.gear_ratio
        defaults = {
            "rotor_inertia": motor.rotor_inertia,
            "viscous": motor.viscous * ratio**2,
            "coulomb": motor.coulomb * ratio,
            "torque": 0.0 if _limit("torque", joint, caps, self) else motor.torque * ratio,
            "velocity": 0.0 if _limit("velocity", joint, caps, self) else motor.velocity / ratio,
        }
        given = self.model_dump(exclude_unset=True, exclude_none=True)
        return self.model_copy(
            update={key: value for key, value in defaults.items() if value and key not in given}
        )


def in_chain_order(
    chain: Chain, given: dict[str, JointSettings], caps: Caps, motors: dict[str, MotorData]
) -> list[JointSettings]:
    """The settings of every joint, in chain order and with their motors' defaults."""
    for name in given:
        if name not in chain.joint_names:
            raise ConfigError(
                f"is not a joint of the chain. {suggest(name, chain.joint_names)}", ("joints", name)
            )
    return [
        (given.get(joint.name) or JointSettings()).with_defaults(
            motors.get(joint.name, MotorData()), joint, caps
        )
        for joint in chain.joints
    ]


def build_robot(chain: Chain, caps: Caps, settings: list[JointSettings]) -> Robot:
    """Apply the limits, rotors and friction to the chain. Raises `ConfigError` if a limit is missing."""
    chain = chain.with_joints([_with_settings(*pair) for pair in zip(chain.joints, settings, strict=True)])
    limits = allocate(Limits)
    friction = allocate(Friction)
    n = chain.n
    limits[0].lower[:n], limits[0].upper[:n] = chain.lower, chain.upper
    for name in ("velocity", "acceleration", "torque", "jerk"):
        values = [
            _limit(name, joint, caps, setting) for joint, setting in zip(chain.joints, settings, strict=True)
        ]
        if name == "jerk":
            values = [value or limits[0].acceleration[i] / JERK_TIME for i, value in enumerate(values)]
        if lacking := [
            joint for joint, value in zip(chain.joint_names, values, strict=True) if value is None
        ]:
            remedy = f"Set `{name}` here for every joint, or under `joints` for each."
            raise ConfigError(
                f"the model has no {name} limit for {', '.join(lacking)}. {remedy}", ("limits",)
            )
        raw(limits)[name][0, :n] = values
    friction[0].viscous[:n] = [setting.viscous for setting in settings]
    friction[0].coulomb[:n] = [setting.coulomb for setting in settings]
    return Robot(chain, limits, friction)


def _with_settings(joint: Joint, setting: JointSettings) -> Joint:
    lower, upper = setting.position or (joint.lower, joint.upper)
    key = ("joints", joint.name, "position")
    if not lower < upper:
        raise ConfigError(f"the lower limit, {lower:g}, is not below the upper, {upper:g}", key)
    if joint.slides and not math.isfinite(upper - lower):
        raise ConfigError("is required, because the joint slides and the model gives it no range", key)
    return replace(joint, lower=lower, upper=upper, armature=setting.rotor_inertia * setting.gear_ratio**2)


def _limit(name: str, joint: Joint, caps: Caps, setting: JointSettings) -> float | None:
    both = [value for value in (getattr(joint, name, None), getattr(caps, name)) if value]
    return getattr(setting, name) or min(both, default=None)
