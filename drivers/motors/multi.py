"""The `multi` driver: one arm over several buses, of any families."""

from typing import Annotated, Any

from pydantic import Field, ValidationError

from ...core.errors import ConfigError
from ...core.schema import first_fault
from ..driver import MotorData, RateError, Rig
from ..registry import settings_for
from .group import Group
from .settings import FamilySettings, MotorsSettings


class MultiSettings(MotorsSettings):
    buses: Annotated[list[dict[str, Any]], Field(min_length=1)]  # each as a whole `driver` section

    def groups(self, rig: Rig) -> list[Group]:
        groups: list[Group] = []
        for k, section in enumerate(self.buses):
            try:
                for group in _family(section).groups(rig):
                    _require_apart(group, groups)
                    groups.append(group)
            except RateError:
                raise
            except ConfigError as error:
                raise ConfigError(str(error), ("buses", k, *error.key)) from None
        return groups

    def motor_data(self) -> dict[str, MotorData]:
        data: dict[str, MotorData] = {}
        for k, section in enumerate(self.buses):
            try:
                data |= _family(section).motor_data()
            except ConfigError as error:
                raise ConfigError(str(error), ("buses", k, *error.key)) from None
        return data

    @classmethod
    def starter(cls, name: str, joints: list[str]) -> tuple[float, str]:
        raise ConfigError("start from one family's configuration, and list its `driver` under `buses`")


def _family(section: dict[str, Any]) -> FamilySettings:
    if "type" not in section:
        raise ConfigError("is required", ("type",))
    if "emulator" in section:
        raise ConfigError("belongs beside `buses`, as there is one plant for all of them", ("emulator",))
    schema = settings_for(str(section["type"]))
    if not issubclass(schema, FamilySettings):
        raise ConfigError(f"{section['type']!r} is not a family of motors", ("type",))
    try:
        return schema.model_validate(section)
    except ValidationError as error:
        key, message = first_fault(schema, error)
        raise ConfigError(message, key) from None


def _require_apart(group: Group, others: list[Group]) -> None:
    for other in others:
        if other.bus.name == group.bus.name:
            raise ConfigError(f"{group.bus.name} is listed twice. A bus carries one family, in one entry.")
        for name in {m.axis.name for m in group.members} & {m.axis.name for m in other.members}:
            raise ConfigError(f"already has a motor on {other.bus.name}", ("motors", name))
