"""The packets of Dynamixel Protocol 2.0. Nothing here touches a device."""

import struct
from collections.abc import Iterable, Mapping
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ...core.jit.compile import kernel

HEADER = b"\xff\xff\xfd\x00"
BROADCAST = 0xFE
ALERT = 0x80  # in a status packet's error byte: the servo has a hardware error
OVERHEAD = 10  # bytes of a packet beside its parameters

_PLAIN = b"\xff\xff\xfd"
_STUFFED = b"\xff\xff\xfd\xfd"
_MAX_PACKET = 1024
_SPAN = struct.Struct("<HH")

Packet = tuple[int, int, bytes]  # id, instruction and parameters. A status's first parameter is its error.


class Instruction(IntEnum):
    PING = 0x01
    READ = 0x02
    WRITE = 0x03
    REBOOT = 0x08
    STATUS = 0x55
    SYNC_READ = 0x82
    SYNC_WRITE = 0x83
    FAST_SYNC_READ = 0x8A


class Refusal(IntEnum):
    """The low bits of a status packet's error byte."""

    FAILED = 1
    INSTRUCTION = 2
    CRC = 3
    RANGE = 4
    LENGTH = 5
    LIMIT = 6
    ACCESS = 7


def _crc_of_byte(byte: int) -> int:
    value = byte << 8
    for _ in range(8):
        value = (value << 1 ^ 0x8005 if value & 0x8000 else value << 1) & 0xFFFF
    return value


_CRC_TABLE = np.array([_crc_of_byte(byte) for byte in range(256)])


@kernel
def _crc(data: bytes, start: int, end: int) -> int:
    """Polynomial 0x8005, from zero, unreflected."""
    value = 0
    for at in range(start, end):
        value = (value << 8 & 0xFFFF) ^ _CRC_TABLE[value >> 8 ^ data[at]]
    return value


def _with_crc(data: bytes) -> bytes:
    return data + int(_crc(data, 0, len(data))).to_bytes(2, "little")


def packet(servo: int, instruction: int, parameters: bytes = b"") -> bytes:
    body = (b"%c%b" % (instruction, parameters)).replace(_PLAIN, _STUFFED)
    return _with_crc(b"%b%c%b%b" % (HEADER, servo, (len(body) + 2).to_bytes(2, "little"), body))


def read(servo: int, address: int, length: int) -> bytes:
    return packet(servo, Instruction.READ, _SPAN.pack(address, length))


def write(servo: int, address: int, data: bytes) -> bytes:
    return packet(servo, Instruction.WRITE, address.to_bytes(2, "little") + data)


def sync_read(address: int, length: int, servos: Iterable[int], fast: bool = False) -> bytes:
    instruction = Instruction.FAST_SYNC_READ if fast else Instruction.SYNC_READ
    return packet(BROADCAST, instruction, _SPAN.pack(address, length) + bytes(servos))


def sync_write(address: int, data: Mapping[int, bytes]) -> bytes:
    """`data` has the same number of bytes for each servo. Nothing answers this."""
    span = _SPAN.pack(address, len(next(iter(data.values()))))
    return packet(BROADCAST, Instruction.SYNC_WRITE, span + b"".join(b"%c%b" % pair for pair in data.items()))


def status(servo: int, error: int, data: bytes = b"") -> bytes:
    return packet(servo, Instruction.STATUS, b"%c%b" % (error, data))


def fast_status(answers: list[tuple[int, int, bytes]], expected: int) -> bytes:
    """The combined answer to a fast sync read, to which each servo adds its (id, error, data).

    It is never stuffed. It is cut short if there are fewer answers than `expected`.
    """
    length = 1 + expected * (len(answers[0][2]) + 4)
    whole = b"%b%c%b%c" % (HEADER, BROADCAST, length.to_bytes(2, "little"), Instruction.STATUS)
    for servo, error, data in answers:
        whole = _with_crc(b"%b%c%c%b" % (whole, error, servo, data))
    return whole


def split_fast_status(parameters: bytes, length: int) -> list[Packet]:
    """Split a fast sync read's answer into the status packets that a plain sync read would have returned."""
    return [
        (
            parameters[at + 1],
            Instruction.STATUS,
            parameters[at : at + 1] + parameters[at + 2 : at + 2 + length],
        )
        for at in range(0, len(parameters) - length - 1, length + 4)
    ]


@kernel
def _header(data: bytes, start: int) -> int:
    """The index of the next header from `start` on, or −1."""
    for at in range(start, len(data) - 3):
        if data[at] == 0xFF and data[at + 1] == 0xFF and data[at + 2] == 0xFD and data[at + 3] == 0:
            return at
    return -1


@kernel
def _scan(data: bytes, spans: NDArray[np.int64]) -> tuple[int, int, int]:
    """Store each good packet's span. Returns the good and bad counts, and where the remainder starts."""
    good = 0
    bad = 0
    at = 0
    start = _header(data, 0)
    while start >= 0:
        if len(data) < start + 7:
            return good, bad, start
        end = start + 7 + int(data[start + 5]) + 256 * int(data[start + 6])
        plausible = OVERHEAD <= end - start <= _MAX_PACKET
        whole = end <= len(data)
        # Stuffing keeps headers out of a packet. So if another has come, this one's length is corrupt.
        if plausible and not whole and _header(data, start + 4) < 0:
            return good, bad, start
        if plausible and whole and _crc(data, start, end - 2) == data[end - 2] + 256 * data[end - 1]:
            spans[good, 0], spans[good, 1] = start, end
            good = good + 1
            at = end
        else:
            bad = bad + 1
            at = start + 4
        start = _header(data, at)
    return good, bad, max(at, len(data) - 3)  # these may begin a header


class Decoder:
    """Finds the packets in a stream of bytes, and counts the `bad` ones."""

    def __init__(self) -> None:
        self.bad = 0
        self._rest = b""
        self._spans = np.zeros((32, 2), np.int64)

    def feed(self, data: bytes) -> list[Packet]:
        data = self._rest + data
        if len(data) > OVERHEAD * len(self._spans):
            self._spans = np.zeros((len(data), 2), np.int64)
        good, bad, unfinished = _scan(data, self._spans)
        self.bad = self.bad + bad
        self._rest = data[unfinished:]
        packets = [
            (data[at + 4], data[at + 7], data[at + 8 : end - 2]) for at, end in self._spans[:good].tolist()
        ]
        return list(map(_unstuffed, packets)) if _STUFFED in data else packets


def _unstuffed(packet: Packet) -> Packet:
    fast_status = packet[:2] == (BROADCAST, Instruction.STATUS)
    return packet if fast_status else (packet[0], packet[1], packet[2].replace(_STUFFED, _PLAIN))


def prepare() -> None:
    """Compile the kernels."""
    Decoder().feed(packet(1, Instruction.PING))
