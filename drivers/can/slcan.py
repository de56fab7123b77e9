"""SLCAN: CAN frames as lines of text on a serial port, for the host and for the emulator.

python-can's own SLCAN reads one byte per call and waits for each write to drain, which is too slow for a
tick.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from random import Random
from typing import Any

from ..emulation.ends import End, PtyEnd
from ..serial_bus import BITS_PER_BYTE, SerialBus
from .bus import EXTENDED, FD_LENGTHS, REMOTE, CanBus, Frame

BITRATES = {
    rate * 1000: code for code, rate in enumerate((10, 20, 50, 100, 125, 250, 500, 0, 1000)) if rate
}  # adapters disagree on code 7
DATA_BITRATES = {2_000_000: 2, 5_000_000: 5}

_USB_BAUD = 115_200  # a USB adapter ignores it
_MAX_LINE = 160
_LINE = re.compile(rb"(?:[trdb]([0-7][0-9A-Fa-f]{2})|[TRDBx]([01][0-9A-Fa-f]{7}))([0-9A-Fa-f])([0-9A-Fa-f]*)")
_TIMESTAMP = 4  # digits, which some adapters add
_ACKNOWLEDGEMENTS = (b"", b"z", b"Z")


def encode(frame: Frame, fd: bool = False) -> bytes:
    can_id, data = frame
    letter = "r" if can_id & REMOTE else "b" if fd else "t"
    code = len(data)
    if code > 8:
        code = next(code for code, length in enumerate(FD_LENGTHS) if length >= len(data))
    head = (
        f"{letter.upper()}{can_id & 0x1FFF_FFFF:08X}"
        if can_id & EXTENDED
        else f"{letter}{can_id & 0x7FF:03X}"
    )
    digits = "" if can_id & REMOTE else data.ljust(FD_LENGTHS[code], b"\0").hex().upper()
    return f"{head}{code:X}{digits}\r".encode()


def decode(line: bytes) -> Frame | None:
    """Decode a line without its ending, or return None. A remote frame's data is zeros of its length."""
    if not (match := _LINE.fullmatch(line)):
        return None
    standard, extended, code, digits = match.groups()
    can_id = int(standard, 16) if standard else int(extended, 16) | EXTENDED
    length = FD_LENGTHS[int(code, 16)]
    if length > 8 and line[0] not in b"dDbB":
        return None
    if line[0] in b"rR":
        return (can_id | REMOTE, bytes(length)) if len(digits) in (0, _TIMESTAMP) else None
    if len(digits) - 2 * length not in (0, _TIMESTAMP):
        return None
    return can_id, bytes.fromhex(digits[: 2 * length].decode())


class Lines:
    """Splits a stream into lines. A BEL character, the adapter's error reply, also ends a line."""

    _rest = b""

    def feed(self, data: bytes) -> list[bytes]:
        *lines, rest = (self._rest + data.replace(b"\a", b"\a\r")).split(b"\r")
        self._rest = rest[:_MAX_LINE]
        return lines


class Slcan(CanBus):
    def __init__(self, path: Path, baud: int | None, bitrate: int, data_bitrate: int | None) -> None:
        super().__init__(str(path), bitrate, data_bitrate)
        self.baud = baud
        self.port = SerialBus(path, baud or _USB_BAUD)
        self._lines = Lines()

    def __str__(self) -> str:
        return f"{super().__str__()} behind {self.baud} baud" if self.baud else super().__str__()

    def open(self) -> None:
        self.port.open()
        self._lines = Lines()
        self._refusals = 0
        fast = f"Y{DATA_BITRATES[self.data_bitrate]}\r" if self.data_bitrate else ""
        self.port.send(f"\rC\rS{BITRATES[self.bitrate]}\r{fast}O\r".encode())

    def close(self) -> None:
        """Leave the adapter's channel open, since closing it would discard a last frame not yet sent."""
        self.port.close()

    def transmit(self, frames: Sequence[Frame]) -> int:
        fd = self.data_bitrate is not None
        dropped = self.port.counters.dropped
        self.port.send(b"".join([encode(frame, fd) for frame in frames]))
        return len(frames) if self.port.counters.dropped == dropped else 0

    def receive(self, deadline_ns: int) -> list[Frame]:
        frames: list[Frame] = []
        for _ in range(16):  # limit the reads, so that a flood cannot stall the tick
            if not (data := self.port.receive(0 if frames else deadline_ns)):
                break
            for line in self._lines.feed(data):
                if frame := decode(line):
                    frames.append(frame)
                elif line not in _ACKNOWLEDGEMENTS and (line != b"\a" or self.counters.received):
                    self.counters.bad += 1  # an adapter that was closed already refuses the first `C`
        self.counters.received += len(frames)
        return frames

    def seconds(self, out: Sequence[int], back: Sequence[int], extended: bool = False) -> float:
        on_can = super().seconds(out, back, extended)
        if not self.baud:
            return on_can
        text = max(sum((11 if extended else 6) + 2 * length for length in way) for way in (out, back))
        return max(on_can, text * BITS_PER_BYTE / self.baud)

    def latency_advice(self) -> str:
        return self.port.latency_advice()

    def far_end(self) -> End:
        return _Adapter(self.name, self.data_bitrate is not None)


class _Adapter(PtyEnd):
    """An emulated adapter. It accepts every set-up command, and forwards frames unless it is closed."""

    def __init__(self, path: str, fd: bool) -> None:
        super().__init__(path)
        self._fd = fd
        self._lines = Lines()
        self._passing = True

    def receive(self) -> list[Any]:
        frames = []
        for line in self._lines.feed(b"".join(super().receive())):
            if self._passing and (frame := decode(line)):
                frames.append(frame)
            elif line in (b"O", b"L", b"C") or re.fullmatch(rb"[SY]\d|", line):
                self._passing = line != b"C" if len(line) == 1 else self._passing
                super().send(b"\r")
            else:
                super().send(b"\a")
        return frames

    def send(self, packet: Any) -> None:
        if self._passing:
            super().send(encode(packet, self._fd))

    def send_corrupted(self, packet: Any, random: Random) -> None:
        """A line that has lost a character, as when a UART overruns."""
        line = encode(packet, self._fd)
        lost = random.randrange(len(line) - 1)
        super().send(line[:lost] + line[lost + 1 :])
