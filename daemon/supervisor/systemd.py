"""Readiness and watchdog notifications for systemd."""

import contextlib
import os
import socket
import time


class Notifier:
    """Sends the datagrams of sd_notify(3). Without NOTIFY_SOCKET it does nothing."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._interval = int(os.environ.get("WATCHDOG_USEC", 0)) / 4e6
        self._due = 0.0

    def send(self, message: str) -> None:
        """Send one notification without blocking, and ignore any error."""
        if self._address:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as out, contextlib.suppress(OSError):
                out.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)

    def feed_watchdog(self) -> None:
        """Feed the watchdog, at most four times per watchdog timeout."""
        if self._interval and time.monotonic() >= self._due:
            self._due = time.monotonic() + self._interval
            self.send("WATCHDOG=1")
