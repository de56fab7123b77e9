"""One request at a time to a daemon. A request that timed out can never run later, or twice.

The exceptions are `stop` and `estop`, which are sent until they are answered, and from anywhere.
"""

import contextlib
import math
import secrets
import threading
import time
from types import TracebackType
from typing import Any, Self

from ..core.errors import Refused
from .channel import Channel, Disconnected, Repeat
from .sockets import Keys
from .wire import Message, find_endpoint

STOP_OPS = {"stop", "estop"}
STOP_PATIENCE = 5.0  # seconds, at least: time for the supervisor to replace a hung gateway
_STOP_AGAIN = 1.0
_HARMLESS = {"describe", *STOP_OPS}  # to any run of the daemon, at any time
_CLOCK_TRUSTED = 60.0  # seconds for which two hosts' clocks are taken not to drift


class Reply(dict[str, Any]):
    """A reply's fields, as keys and as attributes."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"the reply has no field {name!r}") from None


class Connection:
    """It belongs to one thread, but any thread or signal handler may send `stop` and `estop`.

    `timeout` is how many seconds the daemon has to take a request up.
    """

    def __init__(self, command: str | None = None, timeout: float = 5.0, keys: Keys | None = None) -> None:
        self.endpoint = command or find_endpoint("command")
        self.timeout = timeout
        self._keys = keys or Keys.from_environment()
        identity = secrets.token_hex(16).encode()  # a lease outlasts the socket of a timed-out request
        self._channel = Channel(self.endpoint, self._keys, identity)
        self._in_use = threading.Lock()
        self._thread = threading.get_ident()
        self._boot: str | None = None
        self._lockstep = False
        self._clock_offset = 0.0
        self._clock_read = -math.inf

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def close(self) -> None:
        self._channel.close()

    def request(self, op: str, *, patient: bool = False, **fields: Any) -> Reply:
        """Send any op, leaving out fields that are None. A refusal raises `Refused`.

        A `patient` request has no timeout: it waits for as long as the daemon stays connected.
        """
        given = {key: value for key, value in fields.items() if value is not None}
        return self._ask({"op": op} | given, patient)

    def _ask(self, message: Message, patient: bool = False) -> Reply:
        if message["op"] not in _HARMLESS:
            self._describe_if_due()
            message["boot"] = self._boot
        reply = self._exchange(message, patient)
        if not reply.pop("ok"):
            raise Refused(reply["error"]["code"], reply["error"]["message"])
        return reply

    def describe(self) -> Reply:
        reply = self.request("describe")
        self._clock_offset = reply.clock - time.monotonic()
        self._boot = self._boot or reply.boot
        self._clock_read = time.monotonic()
        self._lockstep = reply.lockstep
        return reply

    def _describe_if_due(self) -> None:
        if time.monotonic() - self._clock_read > _CLOCK_TRUSTED:
            self.describe()

    def _heartbeat(self) -> Repeat | None:
        """What to send while a reply is awaited."""
        return None

    def _exchange(self, message: Message, patient: bool) -> Reply:
        """On the client's own socket. If that is in use, or may be at any moment, on a temporary one."""
        foreign = message["op"] in STOP_OPS and threading.get_ident() != self._thread
        if not foreign and self._in_use.acquire(blocking=False):
            try:
                return self._exchange_on(self._channel, message, patient)
            finally:
                self._in_use.release()
        with contextlib.closing(Channel(self.endpoint, self._keys)) as temporary:
            return self._exchange_on(temporary, message, patient)

    def _exchange_on(self, channel: Channel, message: Message, patient: bool) -> Reply:
        if message["op"] in STOP_OPS:
            return self._send_until_answered(channel, message)
        if "boot" in message and not patient:  # early, to leave the answer time to come back
            deadline = time.monotonic() + self.timeout
            message["expires"] = deadline + self._clock_offset - min(0.5, self.timeout / 4)
        return Reply(channel.exchange(message, self.timeout, patient, self._heartbeat()))

    def _send_until_answered(self, channel: Channel, message: Message) -> Reply:
        """A gateway that is replaced takes its unread requests with it."""
        left = max(self.timeout, STOP_PATIENCE) if self._boot else self.timeout
        deadline = time.monotonic() + left
        while True:
            try:
                return Reply(channel.exchange(message, left, False, Repeat(message, _STOP_AGAIN)))
            except Disconnected:
                time.sleep(0.01)  # a daemon that turns the key away does so at once
                if (left := deadline - time.monotonic()) <= 0:
                    raise
