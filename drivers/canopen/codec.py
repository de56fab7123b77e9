"""The part of CANopen (CiA 301) and of its drive profile (CiA 402) that cyclic synchronous torque needs."""

import struct
from enum import IntEnum
from typing import NamedTuple

from ..can.bus import Frame

# Ids. All but the first two have the node's number added.
NMT = 0
SYNC = 0x80
EMERGENCY = 0x80
TPDO = 0x180
RPDO = 0x200
SDO_ANSWER = 0x580
SDO_REQUEST = 0x600
HEARTBEAT = 0x700
START = 0x01
STOP = 0x02
PRE_OPERATE = 0x80
RESET = 0x81
RESET_COMMUNICATION = 0x82
BOOTED = 0x00
STOPPED = 0x04
OPERATIONAL = 0x05
PRE_OPERATIONAL = 0x7F
# The top bits of an SDO's first byte
READ = 0x40
WRITE = 0x20
DATA = 0x40
WRITTEN = 0x60
ABORT = 0x80

POWER_OFF = 0x00
QUICK_STOP = 0x02
SHUT_DOWN = 0x06
SWITCH_ON = 0x07
ENABLE = 0x0F
FAULT_RESET = 0x80
CYCLIC_TORQUE = 10
PDO_OFF = 1 << 31
HOST = 127  # the node number in our own heartbeat


class Entry(NamedTuple):
    """An object of a drive's dictionary."""

    at: int
    sub: int
    kind: str  # a `struct` format character

    def __str__(self) -> str:
        return f"object {self.at:04X}" + (f":{self.sub}" if self.sub else "")

    @property
    def size(self) -> int:
        return struct.calcsize(f"<{self.kind}")

    def mapping(self) -> int:
        return self.at << 16 | self.sub << 8 | 8 * self.size


DEVICE_TYPE = Entry(0x1000, 0, "I")
WATCHED_HEARTBEAT = Entry(0x1016, 1, "I")
OWN_HEARTBEAT = Entry(0x1017, 0, "H")
VENDOR = Entry(0x1018, 1, "I")
PRODUCT = Entry(0x1018, 2, "I")
ON_LOST_CONNECTION = Entry(0x6007, 0, "h")
ERROR_CODE = Entry(0x603F, 0, "H")
CONTROLWORD = Entry(0x6040, 0, "H")
STATUSWORD = Entry(0x6041, 0, "H")
MODE = Entry(0x6060, 0, "b")
MODE_DISPLAY = Entry(0x6061, 0, "b")
MODES = Entry(0x6502, 0, "I")
POSITION = Entry(0x6064, 0, "i")
VELOCITY = Entry(0x606C, 0, "i")
TARGET_TORQUE = Entry(0x6071, 0, "h")
MAX_TORQUE = Entry(0x6072, 0, "H")
TORQUE = Entry(0x6077, 0, "h")
RATED_TORQUE = Entry(0x6076, 0, "I")
TORQUE_OFFSET = Entry(0x60B2, 0, "h")
VOLTAGE = Entry(0x6079, 0, "I")
INCREMENTS = Entry(0x608F, 1, "I")
REVOLUTIONS = Entry(0x608F, 2, "I")
SCALINGS = [(Entry(at, 1, "I"), Entry(at, 2, "I")) for at in (0x6091, 0x6092)]  # gear ratio, feed constant
CYCLE = Entry(0x60C2, 1, "B")
CYCLE_EXPONENT = Entry(0x60C2, 2, "b")
OUTPUTS = Entry(0x60FE, 1, "I")
OUTPUT_MASK = Entry(0x60FE, 2, "I")
SET_BRAKE = 1  # the bit in those two

RPDO_SETTINGS = 0x1400
TPDO_SETTINGS = 0x1800
MAPPING = 0x200  # a PDO's mapping is this far above its settings
COMMAND = (CONTROLWORD, TARGET_TORQUE)
FEEDBACK = (STATUSWORD, POSITION, TORQUE)
_COMMAND = struct.Struct("<Hh")
_FEEDBACK = struct.Struct("<Hih")


class State(IntEnum):
    """Each value is the state's pattern in the statusword."""

    NOT_READY = 0x00
    SWITCH_ON_DISABLED = 0x40
    READY = 0x21
    SWITCHED_ON = 0x23
    OPERATION_ENABLED = 0x27
    QUICK_STOP_ACTIVE = 0x07
    FAULT_REACTION = 0x0F
    FAULT = 0x08


_STATES = [
    next((s for s in State if word & (0x6F if s & 0x0F in (1, 3, 7) else 0x4F) == s), State.NOT_READY)
    for word in range(0x80)
]
GENERIC_ERROR = 0x1000
HEARTBEAT_LOST = 0x8130
_ERRORS = {
    HEARTBEAT_LOST: "it missed the host's heartbeat",
    0x8611: "a following error",
    0x3210: "overvoltage",
    0x3220: "undervoltage",
    0x7300: "a sensor fault",
    0x8100: "a communication error",
    0x8200: "a protocol error",
    0x2000: "overcurrent",
    0x3000: "a voltage fault",
    0x4000: "it is too hot",
    0x5000: "a hardware fault",
    0x6000: "a software fault",
}


def state_of(statusword: int) -> State:
    return _STATES[statusword & 0x7F]


def explain(code: int) -> str:
    """An error code as a message, looked up by the code itself or else by its class."""
    message = _ERRORS.get(code) or _ERRORS.get(code & 0xFF00) or _ERRORS.get(code & 0xF000, "a fault")
    return f"{message} (error code {code:#06x})"


def nmt(node: int, command: int) -> Frame:
    return NMT, bytes([command, node])


def sdo(command: int, at: int, sub: int, value: bytes = b"", sized: bool = False) -> bytes:
    """An expedited transfer, in either direction."""
    return struct.pack("<BHB4s", command | (3 | 4 - len(value) << 2 if sized else 0), at, sub, value)


def read_request(node: int, entry: Entry) -> Frame:
    return SDO_REQUEST + node, sdo(READ, entry.at, entry.sub)


def write_request(node: int, entry: Entry, value: int) -> Frame:
    return SDO_REQUEST + node, sdo(WRITE, entry.at, entry.sub, struct.pack(f"<{entry.kind}", value), True)


def decode_sdo(data: bytes) -> tuple[int, int, int, bytes] | None:
    """Command, index, subindex and the four bytes of data."""
    if len(data) != 8:
        return None
    command, at, sub, value = struct.unpack("<BHB4s", data)
    return command & 0xE0, at, sub, value


def value_of(entry: Entry, data: bytes) -> int:
    return struct.unpack_from(f"<{entry.kind}", data)[0]


def pdo_setup(settings: int, can_id: int, entries: tuple[Entry, ...]) -> list[tuple[Entry, int]]:
    """The writes that map a PDO, and have it act at every SYNC."""
    identity = Entry(settings, 1, "I")
    count = Entry(settings + MAPPING, 0, "B")
    return [
        (identity, can_id | PDO_OFF),
        (Entry(settings, 2, "B"), 1),
        (count, 0),
        *((Entry(count.at, k + 1, "I"), entry.mapping()) for k, entry in enumerate(entries)),
        (count, len(entries)),
        (identity, can_id),
    ]


def encode_command(node: int, controlword: int, torque: float, rated: float) -> Frame:
    """The torque saturates, and never wraps. NaN raises ValueError."""
    return RPDO + node, _COMMAND.pack(controlword, round(min(max(torque / rated * 1000, -0x8000), 0x7FFF)))


def decode_feedback(data: bytes, rated: float) -> tuple[int, int, float] | None:
    """Statusword, position in counts, and torque."""
    if len(data) != _FEEDBACK.size:
        return None
    status, counts, thousandths = _FEEDBACK.unpack(data)
    return status, counts, thousandths * rated / 1000


def decode_emergency(data: bytes) -> tuple[int, int] | None:
    """Error code and error register."""
    return struct.unpack_from("<HB", data) if len(data) == 8 else None
