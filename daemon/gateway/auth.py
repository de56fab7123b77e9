"""Client authentication with CURVE and ZAP (ZeroMQ RFC 27): who may connect, and who may command."""

import zmq

from ...config.sections.host import Keyring


class Authenticator:
    """The ZAP handler. Create it before binding the sockets, and call `answer` when `socket` is readable."""

    def __init__(self, sockets: zmq.Context[zmq.Socket[bytes]], keyring: Keyring) -> None:
        self._keyring = keyring
        self.socket = sockets.socket(zmq.REP)
        self.socket.bind("inproc://zeromq.zap.01")

    def require_curve(self, socket: zmq.Socket[bytes]) -> None:
        """Make the socket a CURVE server, so that its clients must authenticate."""
        socket.curve_secretkey = self._keyring.secret
        socket.curve_server = True

    def answer(self) -> None:
        """Answer one ZAP request. The user ID in the reply is the client's right: "command" or "read"."""
        version, request_id, _domain, _address, _identity, mechanism, *keys = self.socket.recv_multipart()
        may_command = self._keyring.clients.get(keys[0]) if mechanism == b"CURVE" else None
        status = [b"400", b"unknown key"] if may_command is None else [b"200", b"OK"]
        self.socket.send_multipart(
            [version, request_id, *status, b"command" if may_command else b"read", b""]
        )

    @staticmethod
    def may_command(frame: zmq.Frame) -> bool:
        """Whether the client that sent this frame has the right to command."""
        return frame.get("User-Id") == "command"
