"""Writing a result that took minutes of the arm's time to get."""

import os
import tempfile
from pathlib import Path

from ..core.errors import InputError


def check_writable(path: Path, force: bool) -> None:
    """Raise `InputError` if `path` cannot be written, or exists and `force` is not set.

    Call it before the arm moves, so that a wrong path does not waste the measurement.
    """
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path}: is not a file")
    if os.path.exists(path) and not force:
        raise InputError(f"{path}: exists. Give --force to replace it, or another --output.")
    try:
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def write_whole(path: Path, text: str) -> None:
    """Write the file atomically, since a configuration may include it. Raises `InputError` if that fails."""
    target = path.resolve()
    draft = target.with_name(f".{os.getpid()}.identified")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(target)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
