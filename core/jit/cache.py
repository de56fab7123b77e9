"""Where compiled code is kept, and under which name."""

import contextlib
import fcntl
import functools
import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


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


class Locator(caching.UserProvidedCacheLocator):
    """Files a kernel under what its source says, wherever that source is installed.

    Numba notices a change in a kernel's own file only, and would run stale code after a change
    in a function that it imports. So the folder's name covers everything that it imports.
    """

    def get_cache_path(self) -> str:
        return f"{cache_folder()}/{fingerprint(Path(self._py_file))}"

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> "Locator":
        return cls(py_func, py_file)


@functools.cache
def fingerprint(source: Path) -> str:
    """A hash of Numba's version, a file, and all that it imports from armd, directly or not."""
    found = {source.resolve()}
    waiting = list(found)
    while waiting:
        new = _read(waiting.pop())[1] - found
        found |= new
        waiting += new
    digests = b"".join(sorted(_read(path)[0] for path in found))
    return hashlib.sha256(numba.__version__.encode() + digests).hexdigest()[:20]


@functools.cache
def _read(source: Path) -> tuple[bytes, set[Path]]:
    """A file's digest, and the files that its top-level relative imports name."""
    text = source.read_text(encoding="utf-8")
    candidates: set[Path] = set()
    for dots, module, names in _RELATIVE_IMPORT.findall(text):
        target = source.parents[len(dots) - 1].joinpath(*module.split("."))
        if target.is_dir():
            candidates |= {target / f"{name}.py" for name in ["__init__", *re.findall(r"\w+", names)]}
        else:
            candidates.add(target.with_suffix(".py"))
    return hashlib.sha256(text.encode()).digest(), {path for path in candidates if path.is_file()}
