"""Where compiled code is kept, and under which name."""

import contextlib
import fcntl
import functools
import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba

from .imports import imported_files


@functools.cache
def cache_folder() -> Path | None:
    """Where compiled code is kept, or None if that place cannot be written."""
    chosen = os.environ.get("ARMD_CACHE_DIR") or os.environ.get("CACHE_DIRECTORY")
    folder = Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "armd"))
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if os.access(folder, os.W_OK):
        return folder
    print(f"armd: cannot write {folder}, so every start compiles. Set ARMD_CACHE_DIR.", file=sys.stderr)
    return None


def place_of(function: Callable[..., Any], variant: str) -> Path | None:
    """A file for one compiled form of the function, or None if that form cannot be kept."""
    if (folder := cache_folder()) is None or function.__closure__:
        return None
    source = function.__code__
    name = hashlib.sha256(f"{source.co_firstlineno} {sys.version} {variant}".encode()).hexdigest()[:20]
    return folder / fingerprint(Path(source.co_filename)) / f"{function.__name__}-{name}.part"


@contextlib.contextmanager
def alone_at(place: Path | None) -> Iterator[None]:
    """Processes that need the same code take turns, so that only the first compiles it."""
    with contextlib.ExitStack() as stack:
        if place:
            with contextlib.suppress(OSError):
                place.parent.mkdir(exist_ok=True)
                fcntl.flock(stack.enter_context(place.with_suffix(".lock").open("w")), fcntl.LOCK_EX)
        yield


@functools.cache
def fingerprint(source: Path) -> str:
    """A hash of Numba's version, a file, and all the source that it imports, directly or not."""
    found = {source.resolve()}
    waiting = list(found)
    while waiting:
        new = imported_files(waiting.pop()) - found
        found |= new
        waiting += new
    digests = b"".join(sorted(map(_digest, found)))
    return hashlib.sha256(numba.__version__.encode() + digests).hexdigest()[:20]


@functools.cache
def _digest(source: Path) -> bytes:
    return hashlib.sha256(source.read_bytes()).digest()
