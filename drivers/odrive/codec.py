"""CANSimple's frames. Numbers are as on the wire: revolutions, rev/s and N·m, on the motor's side."""

import math
import struct
from enum import IntEnum
from typing import Any

from ..can.bus import REMOTE, Frame

IDLE = 1
CLOSED_LOOP = 8
TORQUE_CONTROL = 1
POSITION_CONTROL = 3
PASSTHROUGH = 1
READ = 0
WRITE = 1


class Message(IntEnum):
    VERSION = 0x00
    HEARTBEAT = 0x01
    ESTOP = 0x02
    ERRORS = 0x03
    PARAMETER_REQUEST = 0x04
    PARAMETER = 0x05
    SET_STATE = 0x07
    ESTIMATES = 0x09
    COUNT = 0x0A
    SET_MODE = 0x0B
    SET_POSITION = 0x0C
    SET_TORQUE = 0x0E
    SET_LIMITS = 0x0F
    CURRENT = 0x14
    TEMPERATURES = 0x15
    SUPPLY = 0x17
    CLEAR_ERRORS = 0x18
    TORQUES = 0x1C


_BOTH = {
    Message.HEARTBEAT: "IBBBB",  # errors, state, and three bytes of flags that differ between versions
    Message.ESTOP: "",
    Message.SET_STATE: "I4x",
    Message.ESTIMATES: "ff",  # position, velocity
    Message.SET_MODE: "II",  # control mode, input mode
    Message.SET_POSITION: "fhh",  # with thousandths of velocity and torque
    Message.SET_TORQUE: "f4x",
    Message.SET_LIMITS: "ff",  # velocity, current
    Message.CURRENT: "ff",  # setpoint, measured
    Message.SUPPLY: "ff",  # volts, amperes
}
_ONLY_OLD = {Message.ERRORS: "Q", Message.COUNT: "ii", Message.CLEAR_ERRORS: ""}
_ONLY_NEW = {
    Message.VERSION: "8B",  # protocol; three of the hardware; three of the firmware; unreleased
    Message.ERRORS: "II",  # active, and why it disarmed
    Message.PARAMETER_REQUEST: "BHx4s",  # operation, endpoint, value
    Message.PARAMETER: "xHx4s",
    Message.TEMPERATURES: "ff",  # transistors, motor
    Message.CLEAR_ERRORS: "x",
    Message.TORQUES: "ff",  # target, estimate
}


class Firmware:
    def __init__(self, name: str, layouts: dict[Message, str], errors: dict[int, str]) -> None:
        self.name = name
        self.errors = errors
        self.layouts = {message: struct.Struct(f"<{layout}") for message, layout in (_BOTH | layouts).items()}
        self.watchdog_error = next(bit for bit, text in errors.items() if "watchdog" in text)

    def encode(self, node: int, message: Message, *values: Any) -> Frame:
        return node << 5 | message, self.layouts[message].pack(*values)

    def decode(self, message: int, data: bytes) -> tuple[Any, ...] | None:
        """None if the message is unknown, or is of the wrong length, or has a number that is not finite."""
        layout = self.layouts.get(message)  # pyright: ignore[reportArgumentType]
        if layout is None or len(data) != layout.size:
            return None
        values = layout.unpack(data)
        if message == Message.TEMPERATURES:  # a thermistor that is not fitted reads NaN
            values = tuple(filter(math.isfinite, values))
        return None if "f" in layout.format and not math.isfinite(sum(values)) else values

    def explain(self, errors: int) -> str:
        bits = (1 << k for k in range(32))
        return ", ".join(self.errors.get(bit, f"error {bit:#x}") for bit in bits if errors & bit)


def request(node: int, message: Message) -> Frame:
    return REMOTE | node << 5 | message, b""


OLD = Firmware(
    "0.5",
    _ONLY_OLD,
    {
        0x1: "it cannot enter closed loop, as when it is not calibrated",
        0x40: "a motor error",
        0x80: "a sensorless estimator error",
        0x100: "an encoder error",
        0x200: "a controller error",
        0x800: "its watchdog expired",
        0x1000: "the lower end stop is pressed",
        0x2000: "the upper end stop is pressed",
        0x4000: "an emergency stop",
        0x40000: "it is too hot",
        0x80000: "its position is unknown",
    },
)
NEW = Firmware(
    "0.6",
    _ONLY_NEW,
    {
        0x1: "it is starting up",
        0x2: "a system error",
        0x4: "a timing error",
        0x8: "it has no estimate of its position",
        0x10: "a bad configuration",
        0x20: "a gate driver fault",
        0x40: "a missing input",
        0x100: "overvoltage",
        0x200: "undervoltage",
        0x400: "too much current from the supply",
        0x800: "too much current into the supply",
        0x1000: "its current limit was exceeded",
        0x2000: "the motor is too hot",
        0x4000: "the inverter is too hot",
        0x8000: "its velocity limit was exceeded",
        0x10000: "its position limit was exceeded",
        0x20000: "too much current was asked for",
        0x1000000: "its watchdog expired",
        0x2000000: "an emergency stop",
        0x4000000: "a spinout",
        0x8000000: "the brake resistor is disarmed",
        0x10000000: "a thermistor is disconnected",
        0x40000000: "a calibration error",
    },
)
