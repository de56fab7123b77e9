"""The keys that families on a serial port share."""

from abc import ABC
from typing import Annotated

from pydantic import Field

from ..core.errors import ConfigError
from ..core.schema import Text, Whole
from .driver import Rig
from .motors import FamilySettings
from .serial_bus import SerialBus


class SerialSettings(FamilySettings, ABC):
    """The `driver` section of a family of motors on one serial port."""

    port: Annotated[Text, Field(min_length=1)]  # a relative path starts from the configuration's folder
    baud: Annotated[Whole, Field(ge=1200, le=100_000_000)] = 1_000_000

    def serial_bus(self, rig: Rig) -> SerialBus:
        """Make the bus at `port` and `baud`, not yet open.

        Raises:
            ConfigError: `port` contains a control character.
        """
        if not self.port.isprintable():
            raise ConfigError("holds a control character", ("port",))
        return SerialBus(rig.folder / self.port, self.baud)
