"""The `emulator` key of a driver for real motors. Only `armd emulate` acts on it."""

from typing import Annotated, Literal

from pydantic import Field

from ...core.errors import ConfigError
from ...core.joint_vectors import check_length
from ...core.schema import Coordinate, Flag, NotNegative, Positive, Real, Schema, Text, Whole, suggest
from ..driver import Rig
from ..sim.gears import GearedPlantSettings, GearsKey


class Fault(Schema):
    """Something that goes wrong, from `at` until `duration` later."""

    kind: Literal["drop", "corrupt", "delay", "silence", "overheat", "unplug", "power_loss"]
    motor: Text | None = None  # None means all motors
    at: NotNegative = 0.0
    after: Literal["start", "enable"] = "start"
    duration: Positive | None = None  # None means permanent
    every: Annotated[Whole, Field(ge=1)] = 1  # drop and corrupt: one reply in this many
    count: Annotated[Whole, Field(ge=1)] | None = None  # drop and corrupt: it ends after this many
    delay: Positive = 0.016
    temperature: Real = 130.0


class EmulatorSettings(GearedPlantSettings):
    """Except for `faults`, these keys mean the same as for `sim`."""

    start: list[Coordinate] | None = None
    falls: Flag = False
    seed: Annotated[Whole, Field(ge=0)] = 0
    mass_error: Annotated[NotNegative, Field(lt=1)] = 0.0
    viscous: NotNegative | list[NotNegative] | None = None
    coulomb: NotNegative | list[NotNegative] | None = None
    armature: NotNegative | list[NotNegative] | None = None
    gears: GearsKey = True
    faults: list[Fault] = Field(default_factory=list)

    def check(self, rig: Rig) -> None:
        names = [axis.name for axis in rig.axes()]
        n = rig.robot.chain.n
        for key in ("start", "viscous", "coulomb", "armature"):
            if isinstance(value := getattr(self, key), list):
                check_length(value, n, lambda fault, key=key: ConfigError(fault, ("emulator", key)))
        if gears := self.gear_settings():
            gears.check(rig, ("emulator", "gears"))
        for k, fault in enumerate(self.faults):
            if fault.motor is not None and fault.motor not in names:
                unknown = f"is not a joint of the arm. {suggest(fault.motor, names)}"
                raise ConfigError(unknown, ("emulator", "faults", k, "motor"))
