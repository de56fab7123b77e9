"""The frames and messages of the link protocol. Nothing here touches a device."""

import math
import struct
import zlib
from enum import IntEnum
from typing import NamedTuple

VERSION = 1
MAX_AXES = 16
NO_TEMPERATURE = -128
LONGEST_FRAME = 400

# In a description's features
HAS_PD = 0x01
HAS_BRAKES = 0x02
# In a state's flags
UNGREETED = 0x01
TRIPPED = 0x02
NO_POWER = 0x04

FAULTS = {
    1: "overcurrent",
    2: "overheated",
    3: "undervoltage",
    4: "overvoltage",
    5: "encoder failure",
    6: "power stage failure",
    7: "limit switch",
}

HEAD = struct.Struct("<BBH")  # version, kind, sequence number
STATE = struct.Struct("<BBHH")  # mode, flags, watchdog in ms, supply in 10 mV
AXIS_STATE = struct.Struct("<fffbB")  # position, velocity, torque, °C, fault
_BOARD = struct.Struct("<BBH16s")  # axes, features, the brakes' time in ms, name
_AXIS = struct.Struct("<fff")
_GOOD_CRC = 0x2144DF1C  # the CRC-32 of anything that is followed by its own

Message = tuple[int, int, int, bytes]  # version, kind, sequence number, body


class MessageType(IntEnum):
    HELLO = 0x01
    POLL = 0x02
    ENABLE = 0x03
    SETPOINT = 0x04
    DAMP = 0x05
    RELEASE = 0x06
    CLEAR = 0x07
    DESCRIPTION = 0x81
    STATE = 0x82
    REFUSAL = 0x83


class Mode(IntEnum):
    OFF = 0
    OPENING = 1  # torque is on, and the brakes have yet to open
    ON = 2
    CLOSING = 3  # the brakes are closing, and torque is still on
    DAMPING = 4


class Refusal(IntEnum):
    VERSION = 1
    KIND = 2
    LENGTH = 3
    VALUE = 4
    NOT_NOW = 5
    OLD = 6


class BoardAxis(NamedTuple):
    torque: float  # the maximum
    speed: float  # the maximum
    turn: float  # after power-up the position is known only up to multiples of this; 0 if it is absolute


class Description(NamedTuple):
    name: str
    features: int
    brake_ms: int
    axes: list[BoardAxis]


def cobs(data: bytes) -> bytes:
    """Consistent Overhead Byte Stuffing: each run between zeros is prefixed with its length plus one."""
    parts = []
    for run in data.split(b"\0"):
        while len(run) >= 254:
            parts.append(b"\xff" + run[:254])
            run = run[254:]
        parts.append(b"%c%b" % (len(run) + 1, run))
    return b"".join(parts)


def uncobs(stuffed: bytes) -> bytes | None:
    """None if the last run overshoots the end. `stuffed` holds no zero."""
    plain = bytearray(stuffed)
    at = 0
    end = len(stuffed)
    padding = [0]
    while at < end:
        plain[at] = 0
        step = stuffed[at]
        at += step
        if step == 255 and at < end:  # no zero follows a full run
            padding.append(at)
    for place in reversed(padding):
        del plain[place : place + 1]
    return bytes(plain) if at == end else None


def frame(kind: int, sequence: int, body: bytes = b"", version: int = VERSION) -> bytes:
    """Encode a message. The leading zero terminates any noise that came before it."""
    message = HEAD.pack(version, kind, sequence) + body
    return b"\0%b\0" % cobs(message + zlib.crc32(message).to_bytes(4, "little"))


def frame_size(body: int) -> int:
    """The maximum number of bytes on the wire for a body of `body` bytes."""
    message = HEAD.size + body + 4
    return message + message // 254 + 3


def setpoint_size(axes: int, pd: bool) -> int:
    return axes * (20 if pd else 4)


def state_size(axes: int) -> int:
    return STATE.size + axes * AXIS_STATE.size


def is_newer(sequence: int, than: int) -> bool:
    return 0 < (sequence - than) & 0xFFFF < 0x8000


def pack_description(board: Description) -> bytes:
    head = _BOARD.pack(len(board.axes), board.features, board.brake_ms, board.name.encode())
    return head + b"".join(_AXIS.pack(*axis) for axis in board.axes)


def unpack_description(body: bytes) -> Description | None:
    """None if it is malformed."""
    if not body or not 0 < body[0] <= MAX_AXES or len(body) != _BOARD.size + body[0] * _AXIS.size:
        return None
    _, features, brake_ms, name = _BOARD.unpack_from(body)
    axes = [BoardAxis(*values) for values in _AXIS.iter_unpack(body[_BOARD.size :])]
    if not all(math.isfinite(sum(axis)) and min(axis[:2]) > 0 <= axis.turn for axis in axes):
        return None
    text = "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in name.partition(b"\0")[0])
    return Description(text, features, brake_ms, axes)


class Decoder:
    """Finds the messages in a stream of bytes, and counts the `bad` frames."""

    def __init__(self) -> None:
        self.bad = 0
        self._rest = b""

    def feed(self, data: bytes) -> list[Message]:
        *frames, rest = (self._rest + data).split(b"\0")
        self._rest = rest[: LONGEST_FRAME + 1]
        messages: list[Message] = []
        for stuffed in filter(None, frames):
            plain = uncobs(stuffed) if len(stuffed) <= LONGEST_FRAME else None
            if plain is not None and len(plain) >= HEAD.size + 4 and zlib.crc32(plain) == _GOOD_CRC:
                messages.append((*HEAD.unpack_from(plain), plain[HEAD.size : -4]))
            else:
                self.bad += 1
        return messages
