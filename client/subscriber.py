"""Listening to the state socket."""

from typing import Self

import zmq

from ..core.errors import NoReply
from .connection import Reply
from .sockets import Keys, open_socket
from .wire import decode, find_endpoint


class Subscriber:
    """Receives what the daemon publishes, from the moment at which it connects. It is a context manager.

    Args:
        endpoint: the daemon's state endpoint. By default the local daemon's.
        topics: any of "state" (the reply to `Arm.state`, at a fixed rate) and "event" (such as changes of
            mode, ends of motions, and faults).
        keys: CURVE keys. By default those that `ARMD_KEY` and `ARMD_DAEMON_KEY` name, if they are set.

    Raises:
        InputError: the endpoint or a key file is not valid.
    """

    def __init__(
        self,
        endpoint: str | None = None,
        topics: tuple[str, ...] = ("state", "event"),
        keys: Keys | None = None,
    ) -> None:
        self.endpoint = endpoint or find_endpoint("state")
        self._socket = open_socket(zmq.SUB, self.endpoint, keys or Keys.from_environment())
        for topic in topics:
            self._socket.subscribe(topic)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the socket. It cannot be used again."""
        self._socket.close()

    def receive(self, timeout: float = 5.0) -> tuple[str, Reply]:
        """Return the next message's topic and fields. Raises `NoReply` if none comes in `timeout` seconds."""
        if not self._socket.poll(round(1000 * timeout)):
            raise NoReply(f"nothing was published at {self.endpoint} in {timeout:g} s")
        topic, frame = self._socket.recv_multipart()
        return topic.decode(), Reply(decode(frame))
