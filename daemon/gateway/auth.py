"""Who may connect, and whether they may command: CURVE, and ZeroMQ's authentication protocol (RFC 27)."""

import zmq

from ...config.sections.host import Keyring


class Authenticator:
    """Make it before the sockets are bound. Call `answer` whenever `socket` is readable."""

    def __init__(self, sockets: zmq.Context[zmq.Socket[bytes]], keyring: Keyring) -> None:
        self._keyring = keyring
        self.socket = sockets.socket(zmq.REP)
        self.socket.bind("inproc://zeromq.zap.01")

    def guard(self, socket: zmq.Socket[bytes]) -> None:
        socket.curve_secretkey = self._keyring.secret
        socket.curve_server = True

    def answer(self) -> None:
        version, number, _domain, _address, _identity, mechanism, *keys = self.socket.recv_multipart()
        may_command = self._keyring.clients.get(keys[0]) if mechanism == b"CURVE" else None
        status = [b"400", b"unknown key"] if may_command is None else [b"200", b"OK"]
        self.socket.send_multipart([version, number, *status, b"command" if may_command else b"read", b""])

    @staticmethod
    def may_command(frame: zmq.Frame) -> bool:
        return frame.get("User-Id") == "command"
