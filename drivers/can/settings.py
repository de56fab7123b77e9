"""The `bus` key of the CAN families."""

from abc import ABC
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from ...core.errors import ConfigError
from ...core.schema import Schema, Text, Whole, suggest
from ..motors import FamilySettings
from . import slcan
from .adapter import Adapter
from .bus import CanBus
from .socketcan import SocketCan

_OVER_A_NETWORK = {"udp_multicast", "socketcand"}


class CanSettings(Schema):
    """The `bus` key: the CAN adapter, its channel, and the bit rates in bit/s."""

    interface: Text = "socketcan"
    channel: Annotated[Text, Field(min_length=1, pattern=r"^[^\x00]*$")]
    bitrate: Annotated[Whole, Field(ge=10_000, le=1_000_000)] = 1_000_000
    data_bitrate: Annotated[Whole, Field(ge=1_000_000, le=10_000_000)] | None = None
    baud: Annotated[Whole, Field(ge=9600, le=12_000_000)] | None = None

    @field_validator("channel", mode="before")
    @classmethod
    def _numbered(cls, channel: Any) -> Any:
        return str(channel) if type(channel) is int else channel

    def build(self, folder: Path, fd: bool = True) -> CanBus:
        """Make the bus, not yet open.

        Args:
            folder: The folder that a relative SLCAN port is resolved against.
            fd: Whether the family supports CAN FD.

        Raises:
            ConfigError: The adapter is unknown or networked, or a rate does not suit it or the family.
        """
        if self.data_bitrate and not fd:
            raise ConfigError("these drives are run over classic CAN. Remove it.", ("bus", "data_bitrate"))
        if self.interface == "slcan":
            for key, known in (("bitrate", slcan.BITRATES), ("data_bitrate", slcan.DATA_BITRATES)):
                if (rate := getattr(self, key)) and rate not in known:
                    choices = ", ".join(map(str, known))
                    raise ConfigError(f"SLCAN has no {rate} bit/s. Choose from: {choices}.", ("bus", key))
            return slcan.Slcan(folder / self.channel, self.baud, self.bitrate, self.data_bitrate)
        if self.baud:
            raise ConfigError("only an `slcan` adapter has one. The CAN speed is `bitrate`.", ("bus", "baud"))
        if self.interface == "socketcan":
            return SocketCan(self.channel, self.bitrate, self.data_bitrate)
        from can.interfaces import VALID_INTERFACES

        if self.interface in _OVER_A_NETWORK:
            raise ConfigError(
                "would send torque commands over a network. Use a local adapter.", ("bus", "interface")
            )
        if self.interface not in VALID_INTERFACES:
            choices = suggest(self.interface, sorted(VALID_INTERFACES - _OVER_A_NETWORK))
            raise ConfigError(f"there is no adapter {self.interface!r}. {choices}", ("bus", "interface"))
        channel = int(self.channel) if self.channel.isdecimal() else self.channel
        return Adapter(self.interface, channel, self.bitrate, self.data_bitrate)


class CanFamilySettings(FamilySettings, ABC):
    """The `driver` section of a family of motors on one CAN bus."""

    bus: CanSettings

    @staticmethod
    def starter_section(name: str, joints: list[str], keys: str | list[str], remarks: str) -> str:
        """The YAML text of a `driver` section, for `armd init`.

        Args:
            name: The driver's `type`.
            joints: The joint names, quoted for YAML. The motors' ids count from 1.
            keys: Text to follow each motor's id, such as ", model: DM4310": one string for all, or one per
                motor.
            remarks: Indented lines to put before `motors`.
        """
        keys = [keys] * len(joints) if isinstance(keys, str) else keys
        motors = "".join(f"\n    {joint}: {{id: {k + 1}{keys[k]}}}" for k, joint in enumerate(joints))
        return (
            "# Give each joint its `sign`, `offset` and `gear_ratio` above. `armd calibrate` helps.\n"
            "# To try this file against `armd emulate`, use `interface: slcan` and `channel: can.pty`.\n"
            f"driver:\n  type: {name}\n  bus: {{interface: socketcan, channel: can0, bitrate: 1000000}}\n"
            f"{remarks}\n  motors:{motors}"
        )
