"""The keys that all motor families share."""

from abc import ABC, abstractmethod
from typing import Annotated, Literal

from pydantic import Field

from ...core.errors import ConfigError
from ...core.schema import NotNegative, Positive, Schema, Whole, suggest
from ..driver import Driver, DriverSettings, MotorData, Rig
from ..emulation.settings import EmulatorSettings
from ..member import Member, Rating
from .driver import MotorDriver
from .group import Group
from .watchdog import LONGEST_WATCHDOG, choose_watchdog

_TORQUE_MARGIN = 1.5  # a motor that `armd init` suggests has this many times its joint's peak gravity torque


def suggested_models(models: dict[str, MotorData], weights: list[float]) -> list[tuple[str, MotorData]]:
    """For each joint, the first model that holds it against gravity with torque to spare, or else the last.

    No joint gets a weaker model than a joint further out on the arm.
    """
    needed = [_TORQUE_MARGIN * max(weights[i:]) for i in range(len(weights))]
    last = list(models.items())[-1]
    return [next((pair for pair in models.items() if pair[1].torque >= torque), last) for torque in needed]


class MotorSettings(Schema, ABC):
    """An entry of `motors`. A family subclasses it, and implements `rating` to give the motor's `Rating`."""

    id: Whole
    damping: NotNegative | None = None

    @abstractmethod
    def rating(self) -> Rating:
        """What this motor and its drive can do, in SI units at the shaft that the drive reports."""

    def data(self) -> MotorData:
        """The data of this motor's model, at the shaft that its drive reports. By default all is unknown."""
        return MotorData()


class MotorsSettings(DriverSettings, ABC):
    """A `driver` section for real motors, of one family or of several."""

    emulator: EmulatorSettings = Field(default_factory=EmulatorSettings)

    @abstractmethod
    def groups(self, rig: Rig) -> list[Group]: ...

    def build(self, rig: Rig) -> Driver:
        """Make the `MotorDriver`. Raises `ConfigError` if a joint or the gripper has no motor."""
        groups = self.groups(rig)
        driven = {member.slot for group in groups for member in group.members}
        if lacking := [axis.name for slot, axis in enumerate(rig.axes()) if slot not in driven]:
            raise ConfigError(f"there is no motor for {', '.join(lacking)}. Add each under `motors`.")
        self.emulator.check(rig)
        return MotorDriver(rig, groups)


class FamilySettings(MotorsSettings, ABC):
    """One family on one bus. A family subclasses it, narrows `motors`, and adds its bus's keys."""

    motors: dict[str, MotorSettings]
    watchdog: Annotated[Positive, Field(le=LONGEST_WATCHDOG)] | None = None
    brake_time: Annotated[Positive, Field(le=1)] = 0.1
    accept_risks: list[Literal["no_watchdog", "lost_turn"]] = Field(default_factory=list)

    @abstractmethod
    def group(self, rig: Rig, members: list[Member]) -> Group:
        """Make the family's `Group`, without touching a device.

        Args:
            rig: The arm.
            members: The configured motors, in the port's order.
        """

    def motor_data(self) -> dict[str, MotorData]:
        return {name: motor.data() for name, motor in self.motors.items()}

    def groups(self, rig: Rig) -> list[Group]:
        """The one group from `group`, with its watchdog, brake time, accepted risks and period set.

        Raises:
            ConfigError: `motors` is empty, names an unknown joint or repeats an id, or a value is out of
                range.
        """
        group = self.group(rig, self._members(rig))
        group.watchdog, group.watchdog_warning = choose_watchdog(group, self.watchdog, rig)
        group.brake_time = self.brake_time
        group.risks = frozenset(self.accept_risks)
        group.period = rig.period
        return [group]

    def _members(self, rig: Rig) -> list[Member]:
        axes = rig.axes()
        owners = {}
        members = []
        names = [axis.name for axis in axes]
        if not self.motors:
            raise ConfigError(f"is empty. Give a motor for each of {', '.join(names)}.", ("motors",))
        for name, motor in self.motors.items():
            if name not in names:
                raise ConfigError(f"is not a joint of the arm. {suggest(name, names)}", ("motors", name))
            if owners.setdefault(motor.id, name) != name:
                raise ConfigError(f"{motor.id} is also the id of {owners[motor.id]}", ("motors", name, "id"))
            slot = names.index(name)
            rating = motor.rating()
            if motor.damping is not None:
                cap = rating.kd * axes[slot].gearing.ratio ** 2
                if motor.damping > cap:
                    beyond = f"{motor.damping:g} is more than the {cap:g} that this drive can give by itself"
                    raise ConfigError(beyond, ("motors", name, "damping"))
            members.append(Member(slot, axes[slot], motor.id, motor, rating))
        return sorted(members, key=lambda member: member.slot)
