"""Damiao's frames: MIT commands, feedback, the special commands and the registers. All have eight bytes.

The `inline` functions serve both Python, with bytes, and the kernels in `cycle`, with arrays.
"""

import math
import struct
from enum import IntEnum
from typing import Any, NamedTuple

from ...core.errors import InputError
from ...core.jit.compile import inline

MAX_KP = 500.0
MAX_KD = 5.0
REGISTER_ID = 0x7FF  # register requests go here; commands go to the motor's own id
TIMEOUT_COUNT = 50e-6  # seconds
MIT_MODE = 1

CLEAR_FAULT, ENABLE, DISABLE, SET_ZERO = (b"\xff" * 7 + bytes([last]) for last in range(0xFB, 0xFF))
READ = 0x33
WRITE = 0x55
STORE = 0xAA
REPORT = 0xCC

DISABLED = 0x0
ENABLED = 0x1
WINDING_HOT = 0xC
LOST = 0xD
FAULTS = {
    0x8: "overvoltage",
    0x9: "undervoltage",
    0xA: "overcurrent",
    0xB: "its transistors are too hot",
    WINDING_HOT: "its winding is too hot",
    LOST: "its watchdog expired",
    0xE: "overload",
}


class Ranges(NamedTuple):
    """Each field's counts span this much on either side of zero, at the output shaft."""

    position: float
    velocity: float
    torque: float


MODELS = {
    "DM3507": Ranges(12.5, 50.0, 5.0),
    "DM4310": Ranges(12.5, 30.0, 10.0),
    "DM4310-48V": Ranges(12.5, 50.0, 10.0),
    "DM4340": Ranges(12.5, 10.0, 28.0),
    "DM4340P": Ranges(12.5, 10.0, 28.0),
    "DM6006": Ranges(12.5, 45.0, 20.0),
    "DM6248P": Ranges(12.5, 20.0, 120.0),
    "DM8006": Ranges(12.5, 45.0, 40.0),
    "DM8009": Ranges(12.5, 45.0, 54.0),
    "DM10010": Ranges(12.5, 20.0, 200.0),
    "DM10010L": Ranges(12.5, 25.0, 200.0),
}


class Register(IntEnum):
    FEEDBACK_ID = 7
    ID = 8
    TIMEOUT = 9
    MODE = 10
    FIRMWARE = 14
    POSITION_RANGE = 21
    VELOCITY_RANGE = 22
    TORQUE_RANGE = 23
    BITRATE = 35
    OUTPUT_POSITION = 81


_WHOLE_REGISTERS = {7, 8, 9, 10, 13, 14, 15, 16, 35, 36}


@inline
def _count(value: float, low: float, high: float, top: int) -> int:
    """Quantise a value to a count from 0 to `top`. It saturates, and never wraps."""
    return top if value >= high else 0 if value <= low else int((value - low) * top / (high - low))


@inline
def _value(count: int, limit: float, top: int) -> float:
    return (count * 2 / top - 1) * limit


@inline
def pack_command(ranges: Any, command: tuple[float, float, float, float, float], data: Any) -> bool:
    """Fill eight bytes from position, velocity, kp, kd and torque, unless one is not finite."""
    if not math.isfinite(command[0] + command[1] + command[2] + command[3] + command[4]):
        return False
    position = _count(command[0], -ranges[0], ranges[0], 0xFFFF)
    velocity = _count(command[1], -ranges[1], ranges[1], 0xFFF)
    kp, kd = _count(command[2], 0.0, MAX_KP, 0xFFF), _count(command[3], 0.0, MAX_KD, 0xFFF)
    torque = _count(command[4], -ranges[2], ranges[2], 0xFFF)
    if position == 0xFFFF and velocity & kp & kd == 0xFFF and 0xFFB <= torque <= 0xFFE:
        kd -= 1  # or these would be the bytes of a special command
    data[0], data[1], data[2] = position >> 8, position & 0xFF, velocity >> 4
    data[3], data[4], data[5] = (velocity & 0xF) << 4 | kp >> 8, kp & 0xFF, kd >> 4
    data[6], data[7] = (kd & 0xF) << 4 | torque >> 8, torque & 0xFF
    return True


def encode_command(
    ranges: Ranges, position: float, velocity: float, kp: float, kd: float, torque: float
) -> bytes:
    if not pack_command(ranges, (position, velocity, kp, kd, torque), data := bytearray(8)):
        raise InputError("a Damiao command must be finite")
    return bytes(data)


def decode_command(ranges: Ranges, data: bytes) -> tuple[float, float, float, float, float]:
    """Position, velocity, kp, kd and torque."""
    word = int.from_bytes(data)
    return (
        _value(word >> 48, ranges.position, 0xFFFF),
        _value(word >> 36 & 0xFFF, ranges.velocity, 0xFFF),
        (word >> 24 & 0xFFF) * MAX_KP / 0xFFF,
        (word >> 12 & 0xFFF) * MAX_KD / 0xFFF,
        _value(word & 0xFFF, ranges.torque, 0xFFF),
    )


def encode_feedback(
    ranges: Ranges, motor: int, status: int, state: tuple[float, float, float], temperature: float
) -> bytes:
    """`state` is position, velocity and torque. Each goes to the nearest count."""
    position, velocity, torque = (
        _count(value + limit / top, -limit, limit, top)
        for value, limit, top in zip(state, ranges, (0xFFFF, 0xFFF, 0xFFF), strict=True)
    )
    degrees = _count(temperature, 0, 255, 255)
    word = (status << 4 | motor & 0xF) << 40 | position << 24 | velocity << 12 | torque
    return word.to_bytes(6) + bytes([degrees, degrees])


@inline
def decode_feedback(ranges: Any, data: Any) -> tuple[int, float, float, float, int, int]:
    """Status, position, velocity, torque, and the °C of the transistors and of the winding."""
    return (
        int(data[0]) >> 4,
        _value(int(data[1]) << 8 | int(data[2]), ranges[0], 0xFFFF),
        _value(int(data[3]) << 4 | int(data[4]) >> 4, ranges[1], 0xFFF),
        _value((int(data[4]) & 0xF) << 8 | int(data[5]), ranges[2], 0xFFF),
        int(data[6]),
        int(data[7]),
    )


def _layout(register: int) -> str:
    return "<HBBI" if register in _WHOLE_REGISTERS else "<HBBf"


def encode_register(motor: int, operation: int, register: int = 0, value: float = 0) -> bytes:
    """A request, or its answer."""
    return struct.pack(_layout(register), motor, operation, register, value)


def decode_register(data: bytes) -> tuple[int, int, int, float]:
    """Motor, operation, register and value."""
    return struct.unpack(_layout(data[3]), data)


@inline
def is_register_answer(data: Any) -> bool:
    """Whether a frame answers a register request. Such answers arrive on the feedback id.

    As feedback, the same bytes would mean a disabled motor in the last 0.3% of its range, which is outside
    the limits that the driver allows.
    """
    return data[1] == 0 and data[0] < 0x10 and (data[2] == READ or data[2] == WRITE or data[2] == STORE)
