"""A client's ZeroMQ sockets, and the CURVE keys that authenticate it."""

import os
from typing import NamedTuple

import zmq

from ..core.errors import InputError
from ..core.keys import key_pair, public_key

_HEARTBEAT_TIMEOUT_MS = 3000


class Keys(NamedTuple):
    """The CURVE key files for a connection, as `armd keys` writes them.

    Attributes:
        own: the path of this client's `.key_secret` file.
        daemon: the path of the daemon's `.key` file.
    """

    own: str | os.PathLike[str]
    daemon: str | os.PathLike[str]

    @classmethod
    def from_environment(cls) -> "Keys | None":
        """Return the files that `ARMD_KEY` and `ARMD_DAEMON_KEY` name, or None if neither is set.

        Raises `InputError` if only one is set.
        """
        own = os.environ.get("ARMD_KEY")
        daemon = os.environ.get("ARMD_DAEMON_KEY")
        if own and daemon:
            return cls(own, daemon)
        if own or daemon:
            raise InputError("ARMD_KEY and ARMD_DAEMON_KEY go together. Set both, or neither.")
        return None


def open_socket(
    kind: int, endpoint: str, keys: Keys | None, identity: bytes | None = None
) -> zmq.Socket[bytes]:
    """Connect a socket that queues nothing while the daemon is away, and never delays an exit.

    Raises `InputError` if the endpoint or a key file is not valid.
    """
    curve = (*key_pair(keys.own), public_key(keys.daemon)) if keys else None
    socket = zmq.Context.instance().socket(kind)
    socket.linger = 0
    socket.immediate = 1
    socket.ipv6 = endpoint.startswith("tcp://[")
    socket.heartbeat_ivl = 1000
    socket.heartbeat_timeout = _HEARTBEAT_TIMEOUT_MS
    if identity:
        socket.routing_id = identity
    if curve:
        socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = curve
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        socket.close()
        raise InputError(f"{endpoint}: is not an endpoint: {zmq.strerror(error.errno or 0)}") from None
    return socket
