"""Choosing, locking and binding the endpoints of the command and state sockets."""

import fcntl
import os
import stat
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import zmq

from ...client.wire import default_endpoint, runtime_folder
from ...config.load import Config
from ...core.errors import ConfigError

_MAX_PATH_BYTES = 107


class Endpoints(NamedTuple):
    command: str
    state: str


def choose_endpoints(config: Config, command: str | None, state: str | None) -> Endpoints:
    """Take each endpoint from the command line, or else the configuration, or else the default."""
    given = config.settings.endpoints
    for name, endpoint in (("command", command), ("state", state)):
        given.check(name, endpoint)
    command = command or given.command or default_endpoint("command")
    state = state or given.state or default_endpoint("state")
    if command == state and not state.endswith(("*", ":0")):
        raise ConfigError(f"{state}: cannot be both the command socket and the state socket")
    return Endpoints(command, state)


@contextmanager
def claimed(endpoints: Endpoints) -> Iterator[None]:
    """Hold a lock on each ipc endpoint. Without it, ZeroMQ would silently take over a running daemon's."""
    with ExitStack() as stack:
        for endpoint in endpoints:
            if endpoint.startswith("ipc://"):
                stack.enter_context(_claimed_path(endpoint, Path(endpoint.removeprefix("ipc://"))))
        yield


@contextmanager
def _claimed_path(endpoint: str, path: Path) -> Iterator[None]:
    if len(os.fsencode(path)) > _MAX_PATH_BYTES:
        raise ConfigError(f"{endpoint}: a socket's path may have at most {_MAX_PATH_BYTES} bytes")
    lock_path = Path(f"{path}.lock")
    try:
        path.parent.mkdir(0o750, parents=True, exist_ok=True)
        if path.parent == runtime_folder() and path.parent.stat().st_uid not in (os.geteuid(), 0):
            raise ConfigError(f"{endpoint}: its folder belongs to another user")
        if os.path.lexists(path) and not stat.S_ISSOCK(path.lstat().st_mode):
            raise ConfigError(f"{endpoint}: a file that is not a socket is already there")
        lock = os.open(lock_path, os.O_CREAT | os.O_RDWR | os.O_NOFOLLOW, 0o660)
    except OSError as error:
        raise ConfigError(f"{endpoint}: cannot be made: {error.strerror}") from None
    try:
        if not _take_lock(lock):
            raise ConfigError(f"{endpoint}: is already in use. Is another armd running?")
        try:
            yield
        finally:
            path.unlink(missing_ok=True)
            lock_path.unlink(missing_ok=True)
    finally:
        os.close(lock)


def _take_lock(lock: int) -> bool:
    """Tries a few times, because a client command holds the lock briefly to see whether a daemon runs."""
    for _ in range(5):
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.02)
        else:
            return True
    return False


def bind(socket: zmq.Socket[bytes], endpoint: str) -> None:
    """Bind the socket, or raise `ConfigError`. An ipc socket is accessible to its owner and group only."""
    old_umask = os.umask(0o117)
    socket.linger = 0
    socket.ipv6 = endpoint.startswith("tcp://[")
    try:
        socket.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
    except zmq.ZMQError as error:
        raise ConfigError(f"{endpoint}: cannot be bound: {zmq.strerror(error.errno or 0)}") from None
    finally:
        os.umask(old_umask)
