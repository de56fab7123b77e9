"""Finds a driver's settings by its `type`: armd's own, and those that other packages add."""

from importlib import import_module
from importlib.metadata import entry_points

from ..core.errors import ConfigError
from ..core.schema import suggest
from .driver import DriverSettings

ENTRY_POINTS = "armd.drivers"

# Imported on demand, so that a configuration loads only its own driver's libraries.
_OWN = {
    "sim": (".sim.driver", "SimSettings"),
    "mujoco": (".sim.mujoco_driver", "MujocoSettings"),
    "damiao": (".damiao.driver", "DamiaoSettings"),
    "dynamixel": (".dynamixel.driver", "DynamixelSettings"),
    "odrive": (".odrive.driver", "OdriveSettings"),
    "canopen": (".canopen.driver", "CanopenSettings"),
    "link": (".link.driver", "LinkSettings"),
    "multi": (".motors.multi", "MultiSettings"),
}


def driver_types() -> list[str]:
    return [*_OWN, *(point.name for point in entry_points(group=ENTRY_POINTS))]


def settings_for(name: str) -> type[DriverSettings]:
    if name in _OWN:
        module, attribute = _OWN[name]
        return getattr(import_module(module, __package__), attribute)
    for point in entry_points(group=ENTRY_POINTS, name=name):
        try:
            settings = point.load()
        except Exception as error:  # another package's code
            raise ConfigError(
                f"the driver {name!r} cannot be loaded from {point.value}: {error}", ("type",)
            ) from None
        if not (isinstance(settings, type) and issubclass(settings, DriverSettings)):
            raise ConfigError(
                f"the driver {name!r} names {point.value}, which is not a `DriverSettings`", ("type",)
            )
        return settings
    raise ConfigError(f"there is no driver {name!r}. {suggest(name, driver_types())}", ("type",))
