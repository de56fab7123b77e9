"""The X series' control table and models, from ROBOTIS's e-Manual."""

import math
import struct
from enum import IntEnum
from typing import NamedTuple

from ..driver import MotorData

COUNTS_PER_TURN = 4096
RADIANS_PER_COUNT = math.tau / COUNTS_PER_TURN
SPEED_PER_COUNT = 0.229 * math.tau / 60
VOLTS_PER_COUNT = 0.1
WATCHDOG_PER_COUNT = 0.02
WATCHDOG_MOST = 127
WATCHDOG_EXPIRED = 0xFF
WATCHDOG_FIRMWARE = 38
BAUDS = (9600, 57_600, 115_200, 1_000_000, 2_000_000, 3_000_000, 4_000_000, 4_500_000)

CURRENT_MODE = 0
POSITION_MODE = 3
# In DRIVE_MODE
REVERSED = 0x01
SLAVE = 0x02
ON_BY_GOAL = 0x08
ON_AT_START = 0x01  # in STARTUP

BAD_VOLTAGE = 0x01
HOT = 0x04
OVERLOAD = 0x20
HARDWARE_ERRORS = {
    BAD_VOLTAGE: "supply voltage out of range",
    HOT: "overheated",
    0x08: "encoder failure",
    0x10: "electrical shock or too little power",
    OVERLOAD: "overloaded",
}


class Address(IntEnum):
    MODEL = 0
    FIRMWARE = 6
    ID = 7
    BAUD = 8
    RETURN_DELAY = 9
    DRIVE_MODE = 10
    OPERATING_MODE = 11
    SECOND_ID = 12
    HOMING_OFFSET = 20
    TEMPERATURE_LIMIT = 31
    CURRENT_LIMIT = 38
    STARTUP = 60
    SHUTDOWN = 63
    TORQUE_ENABLE = 64  # what lies below is in EEPROM, and locked while this is set
    RETURN_LEVEL = 68
    HARDWARE_ERROR = 70
    WATCHDOG = 98
    GOAL_CURRENT = 102
    CURRENT = 126
    VELOCITY = 128
    POSITION = 132
    VOLTAGE = 144
    TEMPERATURE = 146
    INDIRECT_ADDRESS = 168


# Indirect addresses gather what a cycle needs into one block. A restart of the servo undoes them.
BLOCK = struct.Struct("<hiiHBBBB")
_GATHERED = (
    *range(Address.CURRENT, Address.POSITION + 4),
    *range(Address.VOLTAGE, Address.TEMPERATURE + 1),
    Address.TORQUE_ENABLE,
    Address.HARDWARE_ERROR,
    Address.WATCHDOG,
)
BLOCK_MAP = struct.pack(f"<{BLOCK.size}H", *_GATHERED)


# Rotor inertia, dry and viscous friction as Rhoban's `bam` identified them: on an XL330-M288, an MX-64 and an
# MX-106. The last number is the gear ratio of the X-series servo that each is taken to stand for.
_MEASURED = ((0.0018, 0.013, 0.0037, 288.4), (0.012, 0.09, 0.012, 353.5), (0.027, 0.104, 0.035, 272.5))
_LOAD_FRICTION = 0.2
_BACKLASH = math.radians(0.25)


class Model(NamedTuple):
    """Torque and speed are those of the output shaft, at the recommended voltage."""

    number: int
    amps_a_count: float
    current_limit: int  # the maximum, in counts
    stall_torque: float
    stall_current: float
    rpm: float  # with no load
    volts: float
    gears: float  # the ratio
    small: bool = False  # of the 330 series, whose indirect data moved with firmware 53

    @property
    def torque_constant(self) -> float:
        return self.stall_torque / self.stall_current

    @property
    def speed(self) -> float:
        return self.rpm * math.tau / 60

    def data(self) -> MotorData:
        """ROBOTIS publishes neither inertia nor friction. These are scaled from servos of the same size."""
        inertia, coulomb, viscous, gears = _MEASURED[0 if self.small else 1 if self.stall_torque < 5 else 2]
        ratio = self.gears / gears
        figures = inertia * ratio**2, viscous * ratio**2, coulomb * ratio
        return MotorData(
            self.stall_torque, self.speed, *figures, _LOAD_FRICTION, _BACKLASH, output_encoder=True
        )

    def block_address(self, firmware: int) -> int:
        return 208 if self.small and firmware <= 52 else 224


MODELS = {
    "XM430-W210": Model(1030, 0.00269, 1193, 3.0, 2.3, 77, 12.0, 212.6),
    "XM430-W350": Model(1020, 0.00269, 1193, 4.1, 2.3, 46, 12.0, 353.5),
    "XM540-W150": Model(1130, 0.00269, 2047, 7.3, 4.4, 53, 12.0, 152.3),
    "XM540-W270": Model(1120, 0.00269, 2047, 10.6, 4.4, 30, 12.0, 272.5),
    "XH430-W210": Model(1010, 0.00269, 648, 2.5, 1.3, 50, 12.0, 212.6),
    "XH430-W350": Model(1000, 0.00269, 648, 3.4, 1.3, 30, 12.0, 353.5),
    "XH430-V350": Model(1040, 0.00134, 689, 3.3, 0.7, 31, 24.0, 353.5),
    "XH540-W150": Model(1110, 0.00269, 2047, 7.1, 4.9, 70, 12.0, 152.3),
    "XH540-W270": Model(1100, 0.00269, 2047, 9.9, 4.9, 39, 12.0, 272.5),
    "XL330-M288": Model(1200, 0.001, 1750, 0.52, 1.47, 103, 5.0, 288.4, small=True),
    "XC330-T288": Model(1220, 0.001, 910, 0.92, 0.8, 65, 11.1, 288.35, small=True),
}
NO_CURRENT_MODE = {1060: "XL430-W250", 1070: "XC430-W150", 1080: "XC430-W240"}
