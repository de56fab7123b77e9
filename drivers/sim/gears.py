"""The `gears` key of `sim` and of the emulators."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, Tag

from ...core.errors import ConfigError
from ...core.per_joint import PerJoint
from ...core.records import Array
from ...core.schema import Flag, Key, NotNegative, Positive, Schema
from ...kinematics.chain import Chain
from ..driver import MotorData, Rig
from .geared_plant import OUTPUT_STAGE, Gears
from .plant import Plant

Fraction = Annotated[NotNegative, Field(le=1)]

# Defaults for when a motor's model gives no value. They are typical of geared actuators, per N·m of peak
# torque.
_ROTOR = 1e-3
_STIFFNESS = 60.0
_COULOMB = 0.015
_VISCOUS = 0.01
_BACKLASH = 0.003
_LOAD_FRICTION = 0.08
_STICTION = 0.3
_BEARING = 0.05  # the friction of the link's own bearing, as a fraction of the rotor's dry friction
_END_STOP = 0.05  # rad beyond each position limit


class GearSettings(PerJoint):
    """A list has one entry per joint, and a single number applies to all joints."""

    stiffness: Positive | list[Positive] | None = None
    backlash: NotNegative | list[NotNegative] | None = None
    stiction: Fraction | list[Fraction] | None = None
    stiction_speed: Positive = 0.05
    load_friction: Fraction | list[Fraction] | None = None
    encoder: Literal["rotor", "output"] | None = None
    current_lag: Annotated[NotNegative, Field(le=0.1)] = 0.0003
    torque_constant_error: Annotated[NotNegative, Field(lt=1)] = 0.05
    delay_jitter: NotNegative = 0.0
    drive_loop: Flag = True

    def check(self, rig: Rig, under: Key) -> None:
        try:
            for key in ("stiffness", "backlash", "stiction", "load_friction"):
                self.per_joint(key, np.zeros(rig.robot.chain.n))
        except ConfigError as error:
            raise ConfigError(str(error), (*under, *error.key)) from None
        if self.delay_jitter > rig.period * (1 + 1e-9):
            raise ConfigError(
                f"may be one period at most, which is {rig.period:g} s", (*under, "delay_jitter")
            )


# Without the tag, the class's name would appear in a fault's key.
GearsKey = Flag | Annotated[GearSettings, Tag("dict[gears]")]


class GearedPlantSettings(Schema):
    gears: GearsKey = False

    def gear_settings(self) -> GearSettings | None:
        """None for a rigid plant."""
        return GearSettings() if self.gears is True else self.gears or None


def end_stops(chain: Chain, start: Array) -> tuple[Array, Array]:
    """A little beyond the position limits, or where the arm starts if that is further."""
    beyond = _END_STOP * chain.scale
    return np.minimum(chain.lower - beyond, start), np.maximum(chain.upper + beyond, start)


def peak_torques(rig: Rig, motors: list[MotorData]) -> Array:
    """Each motor's peak torque at the joint, or the joint's torque limit where that is unknown."""
    rated = np.array([motor.torque * own.ratio for motor, own in zip(motors, rig.gearing, strict=False)])
    return np.where(rated > 0, rated, rig.robot.limit("torque"))


def typical_rotors_and_friction(rig: Rig, motors: list[MotorData]) -> tuple[Array, Array, Array]:
    """Armature, viscous and dry friction: the configured figures, or typical ones where there are none."""
    chain = rig.robot.chain
    friction = rig.robot.friction[0]
    peak = peak_torques(rig, motors)
    units = chain.scale
    configured = (
        np.array([joint.armature for joint in chain.joints]),
        friction.viscous[: chain.n],
        friction.coulomb[: chain.n],
    )
    typical = _ROTOR * peak / units, _VISCOUS * peak / units, _COULOMB * peak
    armature, viscous, coulomb = (
        np.where(own > 0, own, usual) for own, usual in zip(configured, typical, strict=True)
    )
    return armature, viscous, coulomb


def links_of(chain: Chain) -> Chain:
    """The chain with only that part of each rotor which turns with its link."""
    return chain.with_joints(
        [replace(joint, armature=OUTPUT_STAGE * joint.armature) for joint in chain.joints]
    )


def fit_gears(
    own: GearSettings, rig: Rig, motors: list[MotorData], true: Chain, seed: int, plant: Plant, gears: Gears
) -> None:
    """Fill `gears`, for a plant whose friction and start are set. `true` has the plant's own rotors."""
    n = true.n
    units = true.scale
    ratios = np.array([each.ratio for each in rig.gearing[: true.n]])
    armature = np.array([joint.armature for joint in true.joints])
    if not (armature > 0).all():
        raise ConfigError("must be above 0 in a geared plant", ("armature",))
    backlash = np.array([motor.backlash for motor in motors]) / ratios
    load = (
        plant.friction.load[:n]
        if plant.friction.load.any()
        else [m.load_friction or _LOAD_FRICTION for m in motors]
    )
    own.check(rig, ("gears",))
    gears.stiffness[:n] = own.per_joint("stiffness", _STIFFNESS * peak_torques(rig, motors) / units)
    gears.backlash[:n] = own.per_joint("backlash", np.where(backlash > 0, backlash, _BACKLASH * units))
    gears.stiction[:n] = own.per_joint("stiction", np.full(n, _STICTION))
    plant.friction.load[:n] = own.per_joint("load_friction", np.array(load))
    gears.inertia[:n] = (1 - OUTPUT_STAGE) * armature
    gears.bearing[:n] = _BEARING * plant.friction.coulomb[:n]
    gears.torque_gain[:n] = 1 + own.torque_constant_error * np.random.default_rng([seed, 2]).uniform(-1, 1, n)
    gears.output_encoder[:n] = [own.encoder == "output" if own.encoder else m.output_encoder for m in motors]
    gears.lower[:n], gears.upper[:n] = end_stops(true, plant.q[:n])
    gears.stiction_speed = own.stiction_speed
    gears.current_lag = own.current_lag
    gears.q_read[:n] = plant.q[:n]
