"""SocketCAN through a raw socket, for the host and for the emulator."""

import contextlib
import ctypes
import errno
import os
import select
import socket
from collections.abc import Sequence
from pathlib import Path
from random import Random
from time import monotonic_ns
from typing import Any

from ...core.errors import DriverError
from ...core.records import Many, column, raw
from ..claim import Claim
from ..emulation.ends import End
from .bus import BOX, FD_LENGTHS, CanBus, Frame, FrameSlot, pack, unpack

INTERFACES = Path("/sys/class/net")

_CLASSIC = 16  # the size of can_frame
_FD = 72  # the size of canfd_frame
_BIT_RATE_SWITCH = 1 << 8  # in the second word of a frame
_libc = ctypes.CDLL(None, use_errno=True)
_REMEDIES = {
    errno.EAFNOSUPPORT: "this kernel has no CAN. Load the module `can_raw`.",
    errno.EPROTONOSUPPORT: "this kernel has no raw CAN sockets. Load the module `can_raw`.",
    errno.ENODEV: "there is no such CAN interface. Plug the adapter in.",
    errno.ENXIO: "the interface has gone. Plug the adapter in.",
    errno.ENETDOWN: "the interface is down. Run `ip link set {name} up type can bitrate {rate}`.",
    errno.EINVAL: "the interface does not take FD frames. Set it up with `dbitrate` and `fd on`.",
}


def raw_socket(name: str) -> socket.socket:
    opened = socket.socket(socket.AF_CAN, socket.SOCK_RAW, socket.CAN_RAW)
    try:
        opened.setsockopt(socket.SOL_CAN_RAW, socket.CAN_RAW_FD_FRAMES, 1)
        opened.bind((name,))
        if pending := opened.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):  # how a down interface shows
            raise OSError(pending, "")
    except OSError:
        opened.close()
        raise
    return opened


def _padded(data: bytes) -> bytes:
    return data if len(data) <= 8 else data.ljust(next(n for n in FD_LENGTHS if n >= len(data)), b"\0")


class _Vector(ctypes.Structure):  # struct iovec
    _fields_ = (("base", ctypes.c_void_p), ("length", ctypes.c_size_t))


class _Header(ctypes.Structure):  # struct msghdr
    _fields_ = (
        ("name", ctypes.c_void_p),
        ("name_length", ctypes.c_uint),
        ("vectors", ctypes.c_void_p),
        ("vector_count", ctypes.c_size_t),
        ("control", ctypes.c_void_p),
        ("control_length", ctypes.c_size_t),
        ("flags", ctypes.c_int),
    )


class _Message(ctypes.Structure):  # struct mmsghdr
    _fields_ = (("header", _Header), ("length", ctypes.c_uint))


class _Batch:
    """Tells the kernel where the slots are, so that a whole cycle's frames take one system call."""

    def __init__(self, slots: Many[FrameSlot], size: int) -> None:
        self._vectors = (_Vector * BOX)()
        self.messages = (_Message * BOX)()
        for k, (vector, message) in enumerate(zip(self._vectors, self.messages, strict=True)):
            vector.base = raw(slots).ctypes.data + k * FrameSlot.dtype.itemsize
            vector.length = size
            message.header.vectors = ctypes.addressof(vector)
            message.header.vector_count = 1


class SocketCan(CanBus):
    def __init__(self, name: str, bitrate: int, data_bitrate: int | None, role: str = "host") -> None:
        super().__init__(name, bitrate, data_bitrate)
        self._role = role
        self._claim = Claim()
        self._in = _Batch(self.inbox, _FD)
        self._out = _Batch(self.outbox, _FD if data_bitrate else _CLASSIC)
        self._lengths = column(self.outbox, "head")[:, 1]
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.close()  # so that using it before `open` is an OSError

    def open(self) -> None:
        if not self._claim.take(f"{self._role} on {self.name}"):
            raise DriverError(f"{self.name}: another armd has it open. Stop that one first.")
        try:
            self.socket = raw_socket(self.name)
        except OSError as error:
            self.close()
            raise self._failure(error) from None
        self.socket.setblocking(False)
        self._refusals = 0
        if 0 < (room := self._queue_length()) < self.burst:
            self.close()
            raise DriverError(
                f"{self.name}: its transmit queue holds {room} frames, but a cycle may send {self.burst}. "
                f"Run `ip link set {self.name} txqueuelen {self.burst}`."
            )

    def _queue_length(self) -> int:
        try:
            return int((INTERFACES / self.name / "tx_queue_len").read_text())
        except (OSError, ValueError):
            return 0

    def close(self) -> None:
        self.socket.close()
        self._claim.drop()

    def transmit(self, frames: Sequence[Frame]) -> int:
        pack([(can_id, _padded(data)) for can_id, data in frames[:BOX]], self.outbox)
        return self._transmit_outbox(min(len(frames), BOX))

    def send_outbox(self, count: int) -> None:
        self._count(self._transmit_outbox(count), count)

    def _transmit_outbox(self, count: int) -> int:
        if self.data_bitrate:
            self._lengths |= _BIT_RATE_SWITCH
        sent = _libc.sendmmsg(self.socket.fileno(), self._out.messages, count, 0)
        return sent if sent >= 0 else self._none_or_raise()

    def receive(self, deadline_ns: int) -> list[Frame]:
        return unpack(self.inbox, self.fill_inbox(deadline_ns))

    def fill_inbox(self, deadline_ns: int) -> int:
        while (count := _libc.recvmmsg(self.socket.fileno(), self._in.messages, BOX, 0, None)) < 0:
            self._none_or_raise()
            if (left := deadline_ns - monotonic_ns()) <= 0:
                return 0
            select.select((self.socket,), (), (), left * 1e-9)
        self.counters.received += count
        return count

    def _none_or_raise(self) -> int:
        if (number := ctypes.get_errno()) not in (errno.ENOBUFS, errno.EAGAIN, errno.EINTR):
            raise self._failure(OSError(number, os.strerror(number)))
        return 0

    def _failure(self, error: OSError) -> DriverError:
        remedy = _REMEDIES.get(error.errno or 0)
        return DriverError(
            f"{self.name}: {remedy.format(name=self.name, rate=self.bitrate) if remedy else error}"
        )

    def far_end(self) -> End:
        return _SocketEnd(SocketCan(self.name, self.bitrate, self.data_bitrate, "emulator"))


class _SocketEnd(End):
    def __init__(self, bus: SocketCan) -> None:
        self._bus = bus
        self._own_ids = set[int]()

    def open(self) -> None:
        self._bus.open()

    def close(self) -> None:
        self._bus.close()

    def fileno(self) -> int:
        return self._bus.socket.fileno()

    def receive(self) -> list[Any]:
        try:
            frames = self._bus.receive(0)
        except DriverError:  # the interface is down, which real motors survive
            return []
        for can_id, data in frames:
            if data and can_id in self._own_ids:  # a host would mix our feedback with that motor's
                raise DriverError(
                    f"{self._bus.name}: a real motor answers on id {can_id:#x}. Emulate on a `vcan`."
                )
        return frames

    def send(self, packet: Any) -> None:
        self._own_ids.add(packet[0])
        with contextlib.suppress(DriverError):
            self._bus.transmit([packet])

    def send_corrupted(self, packet: Any, random: Random) -> None:
        """Send a truncated frame, since CAN's own checksum keeps flipped bits from reaching the host."""
        self.send((packet[0], packet[1][: random.randrange(len(packet[1]) or 1)]))
