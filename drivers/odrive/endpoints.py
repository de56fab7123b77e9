"""ODrive's `flat_endpoints.json`: the numbers of a 0.6 drive's parameters, which change with each release."""

import json
from pathlib import Path
from typing import NamedTuple

from ...core.errors import InputError
from ...core.text import read_text


class Endpoints(NamedTuple):
    firmware: str
    hardware: str
    watchdog_on: int
    watchdog_timeout: int
    torque_is_speed_limited: int


_PARAMETERS = (
    "axis0.config.enable_watchdog",
    "axis0.config.watchdog_timeout",
    "axis0.controller.config.enable_torque_mode_vel_limit",
)


def read_endpoints(path: Path) -> Endpoints:
    text = read_text(path)
    try:
        table = json.loads(text)
        firmware = table["fw_version"].partition("-")[0]
        hardware = table["hw_version"].strip()
        numbers = [table["endpoints"][name]["id"] for name in _PARAMETERS]
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: is not JSON: {error.msg}") from None
    except KeyError as error:
        raise InputError(f"{path}: has no {error}. Use the flat_endpoints.json of the firmware.") from None
    except (TypeError, AttributeError, ValueError, RecursionError):
        raise InputError(f"{path}: is not laid out as ODrive's flat_endpoints.json is") from None
    for name, number in zip(_PARAMETERS, numbers, strict=True):
        if type(number) is not int or not 0 <= number <= 0xFFFF:
            raise InputError(f"{path}: the id of {name} is not a whole number from 0 to 65535")
    return Endpoints(firmware, hardware, *numbers)
