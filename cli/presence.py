"""Finding out quickly that no daemon is at an endpoint. ZeroMQ itself would only retry until the timeout."""

import fcntl
import os
import socket

_CONNECT_TIMEOUT = 0.2  # seconds


def nobody_listens(endpoint: str) -> bool:
    """True only if that is certain. A slow, forbidden or malformed endpoint is left to ZeroMQ."""
    scheme, _, address = endpoint.partition("://")
    if scheme == "ipc" and not address.startswith("@"):  # an abstract socket has no file to look for
        return _refuses(socket.AF_UNIX, address) and not _is_claimed(address)
    host, _, port = address.rpartition(":")
    if scheme == "tcp" and host and port.isdecimal():
        family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
        return _refuses(family, (host.strip("[]"), int(port)))
    return False


def _refuses(family: socket.AddressFamily, address: str | tuple[str, int]) -> bool:
    try:
        with socket.socket(family, socket.SOCK_STREAM) as probe:
            probe.settimeout(_CONNECT_TIMEOUT)
            probe.connect(address)
    except (ConnectionRefusedError, FileNotFoundError, NotADirectoryError):
        return True
    except (OSError, OverflowError, TypeError, ValueError):  # the last three are for a malformed address
        return False
    return False


def _is_claimed(path: str) -> bool:
    """Whether a daemon may hold the socket's lock, as it does even while its gateway is being restarted.

    The lock is taken in `daemon/gateway/endpoints.py`.
    """
    try:
        lock = os.open(f"{path}.lock", os.O_RDONLY | os.O_NONBLOCK)
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError:
        return True
    try:
        fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError:
        return True
    finally:
        os.close(lock)
    return False
