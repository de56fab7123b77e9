"""Turning any configuration into one for a simulated test bench."""

from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from ..core.errors import ConfigError
from ..drivers.registry import driver_types, settings_for
from ..drivers.sim.base import PlantSettings
from .document import Document
from .load import find_config, read_driver_settings
from .sections.joints import in_chain_order
from .settings import Settings


def merged(base: Any, changes: Any) -> Any:
    """Apply `changes` to `base`. Maps are merged key by key, and anything else is replaced."""
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {key: merged(base.get(key), value) for key, value in changes.items()}


def simulated(source: str | PathLike[str]) -> dict[str, Any]:
    """The settings as plain data, with the `sim` driver in place of real motors, and no host sections.

    They contain no relative path, so they can be saved anywhere.
    """
    document = Document(find_config(source))
    settings = document.validate(Settings, document.data)
    data = settings.model_dump(exclude_unset=True, exclude={"endpoints", "realtime", "recording"})
    data["name"] = settings.name or document.path.stem

    def absolute(name: str) -> str:
        return str(document.path.absolute().parent / Path(name).expanduser())

    if settings.model.urdf:
        data["model"]["urdf"] = absolute(settings.model.urdf)
    if names := settings.identified:
        data["identified"] = absolute(names) if isinstance(names, str) else list(map(absolute, names))
    driver = str(settings.driver.get("type", "sim"))
    if driver in driver_types() and not issubclass(settings_for(driver), PlantSettings):
        data["driver"] = {"type": "sim", "as_identified": bool(settings.identified)}
        with suppress(ConfigError):  # a bench needs no valid section for the real motors
            motors = read_driver_settings(document, settings).motor_data()
            chain = settings.model.load(document.path.absolute().parent)[0]
            joints = in_chain_order(chain, settings.joints, settings.limits, motors)
            data["joints"] = {
                name: joint.model_dump(exclude_unset=True)
                for name, joint in zip(chain.joint_names, joints, strict=True)
            }
    return data
