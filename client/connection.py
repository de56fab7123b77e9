"""Sending one request at a time to a daemon. A request that timed out can never run later, or twice.

The exceptions are `stop` and `estop`: they are sent until they are answered, and any thread may send them.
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
MIN_STOP_TIMEOUT = 5.0  # seconds, at least: time for the supervisor to replace a hung gateway
_STOP_RESEND_INTERVAL = 1.0  # seconds
_ALWAYS_VALID_OPS = {"describe", *STOP_OPS}  # safe to run late, or on a restarted daemon
_CLOCK_OFFSET_LIFETIME = 60.0  # seconds for which the offset between two hosts' clocks is trusted


class Reply(dict[str, Any]):
    """A reply's fields, as keys and as attributes. A missing attribute raises `AttributeError`."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"the reply has no field {name!r}") from None


class Connection:
    """The base of `Arm`, which describes the arguments. It sends requests and checks their replies."""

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
        """Close the socket. A running motion goes on, and a later request connects again."""
        self._channel.close()

    def request(self, op: str, *, patient: bool = False, **fields: Any) -> Reply:
        """Send any op of the protocol.

        Args:
            op: the op's name.
            patient: wait for the reply for as long as the daemon stays connected, instead of for `timeout`.
            **fields: the op's fields, in the protocol's units. Those that are None are left out.

        Returns:
            The reply's fields, without `ok` and `id`.

        Raises:
            Refused: the daemon refused the request.
            NoReply: the daemon did not answer in time, or went away.
            TypeError: a field's value cannot be encoded.
        """
        given = {key: value for key, value in fields.items() if value is not None}
        return self._ask({"op": op} | given, patient)

    def _ask(self, message: Message, patient: bool = False) -> Reply:
        if message["op"] not in _ALWAYS_VALID_OPS:
            self._describe_if_due()
            message["boot"] = self._boot
        reply = self._exchange(message, patient)
        if not reply.pop("ok"):
            raise Refused(reply["error"]["code"], reply["error"]["message"])
        return reply

    def describe(self) -> Reply:
        """Return what the daemon is running.

        The reply has `name`, `joint_names`, `joint_types`, `limits` (SI units and radians), `gripper`, `rate`
        (Hz), `law`, `controller`, `driver`, `lockstep`, `clock` (the host's monotonic clock, in s),
        `state_endpoint`, `protocol`, and `boot`, which identifies this run of the daemon.
        """
        reply = self.request("describe")
        self._clock_offset = reply.clock - time.monotonic()
        self._boot = self._boot or reply.boot
        self._clock_read = time.monotonic()
        self._lockstep = reply.lockstep
        return reply

    def _describe_if_due(self) -> None:
        if time.monotonic() - self._clock_read > _CLOCK_OFFSET_LIFETIME:
            self.describe()

    def _heartbeat(self) -> Repeat | None:
        """The message to repeat while waiting for a reply, if any."""
        return None

    def _exchange(self, message: Message, patient: bool) -> Reply:
        """Use the client's own socket, or a temporary one if that is in use or belongs to another thread."""
        other_thread = message["op"] in STOP_OPS and threading.get_ident() != self._thread
        if not other_thread and self._in_use.acquire(blocking=False):
            try:
                return self._exchange_on(self._channel, message, patient)
            finally:
                self._in_use.release()
        with contextlib.closing(Channel(self.endpoint, self._keys)) as temporary:
            return self._exchange_on(temporary, message, patient)

    def _exchange_on(self, channel: Channel, message: Message, patient: bool) -> Reply:
        if message["op"] in STOP_OPS:
            return self._send_until_answered(channel, message)
        if "boot" in message and not patient:  # it expires early, so that the reply has time to arrive
            deadline = time.monotonic() + self.timeout
            message["expires"] = deadline + self._clock_offset - min(0.5, self.timeout / 4)
        return Reply(channel.exchange(message, self.timeout, patient, self._heartbeat()))

    def _send_until_answered(self, channel: Channel, message: Message) -> Reply:
        """Send again after a disconnection, since a gateway that is restarted loses its unread requests."""
        left = max(self.timeout, MIN_STOP_TIMEOUT) if self._boot else self.timeout
        deadline = time.monotonic() + left
        while True:
            try:
                return Reply(channel.exchange(message, left, False, Repeat(message, _STOP_RESEND_INTERVAL)))
            except Disconnected:
                time.sleep(0.01)  # do not spin: a daemon that rejects the key disconnects at once
                if (left := deadline - time.monotonic()) <= 0:
                    raise
