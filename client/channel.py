"""A socket to the daemon's command endpoint, which notices when the daemon goes away."""

import contextlib
import itertools
import math
import time
from typing import NamedTuple

import zmq

from ..core.errors import NoReply
from .sockets import Keys, open_socket
from .wire import Message, decode, encode

_serial = itertools.count(1)


class Disconnected(NoReply):
    """The connection broke, and the request may or may not have run."""


class Repeat(NamedTuple):
    """A message to send again and again until the reply comes."""

    message: Message
    interval: float


class Channel:
    """It connects when it is first used, and again after `close`. It carries one request at a time."""

    def __init__(self, endpoint: str, keys: Keys | None, identity: bytes | None = None) -> None:
        self._endpoint = endpoint
        self._keys = keys
        self._identity = identity
        self._socket: zmq.Socket[bytes] | None = None

    def close(self) -> None:
        """Close the socket, and discard any message that has not been sent yet."""
        socket = self._socket
        self._socket = None
        if socket is not None:
            socket.disable_monitor()
            self._monitor.close()
            socket.close()

    def exchange(self, message: Message, timeout: float, patient: bool, repeat: Repeat | None) -> Message:
        """Send the message and return its reply. If `patient`, `timeout` (s) applies only to connecting.

        Raises `Disconnected` if the connection breaks, and `NoReply` if the timeout passes.
        """
        message["id"] = number = next(_serial)
        deadline = math.inf if patient else time.monotonic() + timeout
        try:
            socket = self._send(encode(message), timeout)
            due = time.monotonic() + (repeat.interval if repeat else math.inf)
            while True:
                left = max(0.0, min(deadline, due) - time.monotonic())
                ready = dict(self._poller.poll(None if left == math.inf else math.ceil(1000 * left)))
                if socket in ready:
                    reply = decode(socket.recv())
                    if reply.pop("id", number) == number:
                        return reply
                elif ready:
                    gone = f"the daemon at {self._endpoint} went away before it answered."
                    raise Disconnected(gone + self._hint())
                elif time.monotonic() >= deadline:
                    late = f"the daemon at {self._endpoint} did not answer in {timeout:.3g} s."
                    raise NoReply(late + self._hint())
                elif repeat:
                    due = time.monotonic() + repeat.interval
                    with contextlib.suppress(zmq.Again):  # it is tried again when next due
                        socket.send(encode({"id": 0} | repeat.message), zmq.NOBLOCK)
        except BaseException:
            self.close()
            raise

    def _send(self, frame: bytes, timeout: float) -> zmq.Socket[bytes]:
        if self._socket is not None and self._monitor.poll(0):
            self.close()  # it may not yet know that its peer is gone, and would lose the frame
        socket = self._socket or self._connect()
        socket.sndtimeo = math.ceil(1000 * timeout)
        try:
            socket.send(frame)
        except zmq.Again:
            absent = f"no daemon answers at {self._endpoint}. Is `armd run` running?"
            raise NoReply(absent + self._hint()) from None
        return socket

    def _hint(self) -> str:
        """A daemon rejects a wrong key silently, which looks the same as no daemon."""
        return " If it uses CURVE, check the keys." if self._keys or self._endpoint.startswith("tcp") else ""

    def _connect(self) -> zmq.Socket[bytes]:
        socket = open_socket(zmq.DEALER, self._endpoint, self._keys, self._identity)
        self._monitor = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED, f"inproc://armd-{next(_serial)}")
        self._poller = zmq.Poller()
        self._poller.register(socket, zmq.POLLIN)
        self._poller.register(self._monitor, zmq.POLLIN)
        self._socket = socket
        return socket
