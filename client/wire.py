"""The encoding of messages, and where the endpoints are by default."""

import os
import tempfile
from pathlib import Path
from typing import Any, cast

import msgpack

from ..core.errors import InputError, Refused

PROTOCOL = 1
SERVICES = Path("/run/armd")  # each instance of the systemd service has a folder here

Message = dict[str, Any]


def _plain(value: Any) -> Any:
    """Convert a NumPy array or number for msgpack, without importing NumPy."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} cannot be sent")


def encode(message: Any) -> bytes:
    """Return the message as one msgpack frame. Raises `TypeError` for a value that msgpack cannot hold."""
    # The buffer grows as needed, and the usual 256 KiB is slow to get.
    return cast(bytes, msgpack.packb(message, default=_plain, buf_size=2048))


def decode(frame: bytes | memoryview, **options: Any) -> Message:
    """Return the map in a frame, or raise `Refused` (`bad_request`). `options` go to `msgpack.unpackb`."""
    try:
        message = msgpack.unpackb(frame, **options)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise Refused("bad_request", f"the frame is not one msgpack map ({type(error).__name__})") from None
    if not isinstance(message, dict):
        raise Refused("bad_request", f"the frame holds a {type(message).__name__}, not a msgpack map")
    return message


def runtime_folder() -> Path:
    """Return the folder of this user's default sockets."""
    if chosen := os.environ.get("ARMD_RUNTIME_DIR"):
        return Path(chosen)
    if own := os.environ.get("XDG_RUNTIME_DIR"):
        return Path(own, "armd")
    return Path(tempfile.gettempdir(), f"armd-{os.getuid()}")


def find_endpoint(socket: str) -> str:
    """Return the endpoint that a client uses by default, for the socket "command" or "state".

    That is the user's own daemon's. For a user who has never run one, it is that of the host's only service.
    Raises `InputError` if the host has several services.
    """
    if os.environ.get("ARMD_RUNTIME_DIR") or runtime_folder().exists():
        return default_endpoint(socket)
    services = sorted(SERVICES.glob(f"*/{socket}"))
    if len(services) > 1:
        folders = ", ".join(str(path.parent) for path in services)
        raise InputError(f"several arms are running. Set ARMD_RUNTIME_DIR to one of {folders}.")
    return f"ipc://{services[0]}" if services else default_endpoint(socket)


def default_endpoint(socket: str) -> str:
    """Return the endpoint that a daemon binds by default, for the socket "command" or "state"."""
    return f"ipc://{runtime_folder() / socket}"
