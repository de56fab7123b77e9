"""The emulator's end of each kind of bus."""

import contextlib
import os
import tty
from abc import ABC, abstractmethod
from pathlib import Path
from random import Random
from typing import Any

from ...core.errors import DriverError
from ..claim import Claim

_LINK_MARK = "/dev/pts/"


class End(ABC):
    """The motors' end of a bus. It never blocks: what the host has no room for is lost."""

    @abstractmethod
    def open(self) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def fileno(self) -> int: ...

    @abstractmethod
    def receive(self) -> list[Any]:
        """The packets that have arrived."""

    @abstractmethod
    def send(self, packet: Any) -> None: ...

    @abstractmethod
    def send_corrupted(self, packet: Any, random: Random) -> None: ...


class PtyEnd(End):
    """A pseudo-terminal, linked at the path where the host expects its serial port."""

    def __init__(self, path: str) -> None:
        self._path = Path(path)
        self._claim = Claim()
        self._near = self._far = -1

    def open(self) -> None:
        path = self._path
        if not self._claim.take(f"emulator {path.parent.resolve() / path.name}"):
            raise DriverError(f"{path} is served by another emulator")
        # The host's side stays open here too, or reading would fail whenever no host has it.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        try:
            if self._is_stale():
                path.unlink()
            path.symlink_to(os.ttyname(self._far))
        except OSError as error:
            self._close_terminal()
            why = "something is there already" if os.path.lexists(path) else error.strerror
            remedy = "Give the bus a free path in a folder of your own."
            raise DriverError(f"cannot link a pseudo-terminal at {path}: {why}. {remedy}") from None

    def _is_stale(self) -> bool:
        """Whether the path is a stale symlink from a killed emulator: its terminal is gone, or is ours."""
        if not (self._path.is_symlink() and (target := os.readlink(self._path)).startswith(_LINK_MARK)):
            return False
        if not os.path.exists(target) or target == os.ttyname(self._far):
            return True
        return os.stat(target).st_ctime_ns > os.lstat(self._path).st_mtime_ns  # its number was used again

    def close(self) -> None:
        if self._near >= 0:
            with contextlib.suppress(OSError):
                if os.readlink(self._path) == os.ttyname(self._far):
                    self._path.unlink()
            self._close_terminal()

    def _close_terminal(self) -> None:
        os.close(self._near)
        os.close(self._far)
        self._near = self._far = -1
        self._claim.drop()

    def fileno(self) -> int:
        return self._near

    def receive(self) -> list[Any]:
        try:
            return [os.read(self._near, 65536)]
        except BlockingIOError:
            return []

    def send(self, packet: Any) -> None:
        with contextlib.suppress(BlockingIOError):
            os.write(self._near, packet)

    def send_corrupted(self, packet: Any, random: Random) -> None:
        damaged = bytearray(packet)
        damaged[random.randrange(len(damaged))] ^= 1 << random.randrange(8)
        self.send(bytes(damaged))
