"""A serial port that never blocks the servo loop. pyserial sets it up, and plain system calls do the I/O."""

import contextlib
import errno
import fcntl
import os
import select
import termios
from pathlib import Path
from time import monotonic_ns
from typing import Any

from ..core.errors import DriverError
from .bus import Bus
from .emulation.ends import End, PtyEnd

BITS_PER_BYTE = 10  # with the start and stop bits
TTYS = Path("/sys/class/tty")

_USB_SLACK = 0.005  # seconds
_MAX_BURST = 700  # bytes
_NOTHING_QUEUED = bytes(4)
_PSEUDO_TERMINAL_MAJORS = range(136, 144)
_IN_USE = "another program has it open. Stop that program, or the other armd."
_REMEDIES = {
    errno.ENOENT: "there is no such device. Plug it in, or start `armd emulate`.",
    errno.EACCES: "permission denied. Join the group that owns it, usually `dialout`.",
    errno.EBUSY: _IN_USE,
    errno.EWOULDBLOCK: _IN_USE,
}


class SerialBus(Bus):
    """Eight data bits, no parity, one stop bit, no flow control."""

    def __init__(self, path: Path, baud: int) -> None:
        super().__init__(str(path))
        self.path = path
        self.baud = baud
        self._port: Any = None
        self._fd = -1
        self._heard = True
        self._empty_at = 0
        self._stuck_after = round(1e9 * (_USB_SLACK + self.seconds(_MAX_BURST)))

    def __str__(self) -> str:
        return f"{self.name} at {self.baud} baud"

    def far_end(self) -> End:
        return PtyEnd(self.name)

    def open(self) -> None:
        import serial

        try:
            self._port = serial.Serial(str(self.path), self.baud, timeout=0, exclusive=True)
        except (OSError, ValueError, termios.error) as error:
            remedy = _REMEDIES.get(getattr(error, "errno", None) or 0)
            fault = remedy or f"it is not a serial port that runs at {self.baud} baud ({error})"
            raise DriverError(f"{self.path}: cannot be opened: {fault}") from None
        self._fd = self._port.fileno()
        self._heard = True
        with contextlib.suppress(ValueError):  # only some adapters have the mode; the round trip is measured
            self._port.set_low_latency_mode(True)
        # pyserial's lock is advisory; TIOCEXCL excludes everyone but root. A pseudo-terminal would keep it
        # after this process died, and so shut out the supervisor.
        if os.major(os.fstat(self._fd).st_rdev) not in _PSEUDO_TERMINAL_MAJORS:
            fcntl.ioctl(self._fd, termios.TIOCEXCL)
        attributes = termios.tcgetattr(self._fd)
        attributes[6][termios.VMIN] = 1  # so that an empty read means that the device has gone
        termios.tcsetattr(self._fd, termios.TCSANOW, attributes)

    def close(self) -> None:
        port = self._port
        self._port = None
        self._fd = -1
        if port is not None:
            with contextlib.suppress(OSError):
                port.close()

    def send(self, message: bytes) -> None:
        """Send a message at once, or drop it: a queued command would act when it is stale."""
        try:
            now = monotonic_ns()
            if self._heard or fcntl.ioctl(self._fd, termios.TIOCOUTQ, _NOTHING_QUEUED) == _NOTHING_QUEUED:
                self._empty_at = now
            elif now - self._empty_at > self._stuck_after:
                self._discard_output()
            self._heard = False
            try:
                if os.write(self._fd, message) < len(message):
                    self._discard_output()
            except BlockingIOError:
                self._discard_output()
        except (OSError, ValueError, termios.error):
            raise self._lost() from None
        self.counters.sent += 1

    def _discard_output(self) -> None:
        termios.tcflush(self._fd, termios.TCOFLUSH)
        self._empty_at = monotonic_ns()
        self.counters.dropped += 1

    def receive(self, deadline_ns: int) -> bytes:
        """The bytes that have arrived. If there are none, wait until this time on the monotonic clock."""
        while True:
            try:
                data = os.read(self._fd, 4096)
            except BlockingIOError:
                left = deadline_ns - monotonic_ns()
                if left <= 0 or not select.select((self._fd,), (), (), left * 1e-9)[0]:
                    return b""
                continue
            except OSError:
                raise self._lost() from None
            if not data:
                raise self._lost()
            self._heard = True
            return data

    def _lost(self) -> DriverError:
        self.close()
        return DriverError(f"{self.path}: the device has gone. Check its USB cable.")

    def seconds(self, count: int) -> float:
        """How long that many bytes take on the wire."""
        return count * BITS_PER_BYTE / self.baud

    def latency_file(self) -> Path:
        return TTYS / self.path.resolve().name / "device" / "latency_timer"

    def latency_timer(self) -> int | None:
        """How many milliseconds the USB adapter buffers received bytes, or None if it does not say."""
        try:
            return int(self.latency_file().read_text())
        except (OSError, ValueError):
            return None

    def latency_advice(self) -> str:
        timer = self.latency_timer()
        if timer is None:
            return super().latency_advice()
        if timer <= 1:
            return "The adapter's `latency_timer` is already 1, so raise `baud`."
        return f"The adapter's `latency_timer` is {timer} ms: write 1 to {self.latency_file()}."
