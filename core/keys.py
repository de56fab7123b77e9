"""Creating and reading CURVE keys, which are stored in ZeroMQ's certificate files."""

import os
from pathlib import Path

import zmq
from zmq.utils import z85

from .errors import InputError


def make_keys(name: str, folder: Path) -> tuple[Path, Path]:
    """Write NAME.key and NAME.key_secret, and return their paths.

    Only its owner can read the secret file. No file is ever overwritten.
    """
    from zmq.auth import create_certificates

    if not name or Path(name).name != name:
        raise InputError(f"{name!r}: a key's name must be a plain file name")
    public = folder / f"{name}.key"
    secret = folder / f"{name}.key_secret"
    for path in (public, secret):
        if os.path.lexists(path):
            raise InputError(f"{path}: exists already. Remove it, or choose another name.")
    old_umask = os.umask(0o077)
    try:
        create_certificates(folder, name)
    except OSError as error:
        raise InputError(f"{public}: cannot be written: {error.strerror}") from None
    finally:
        os.umask(old_umask)
    public.chmod(0o644)
    return public, secret


def public_key(path: str | os.PathLike[str]) -> bytes:
    """The 32 bytes of the public key in either file of a pair."""
    return _read(path, secret=False)


def key_pair(path: str | os.PathLike[str]) -> tuple[bytes, bytes]:
    """The public and the secret key in a `.key_secret` file."""
    secret = _read(path, secret=True)
    return z85.decode(zmq.curve_public(z85.encode(secret))), secret


def _read(path: str | os.PathLike[str], secret: bool) -> bytes:
    from zmq.auth import load_certificate

    try:
        Path(path).open("rb").close()
        key = z85.decode(load_certificate(path)[secret] or b"")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    except (ValueError, KeyError, IndexError, OverflowError):
        key = b""
    if len(key) != 32:
        raise InputError(f"{path}: holds no {'secret' if secret else 'public'} key. `armd keys` makes them.")
    return key
