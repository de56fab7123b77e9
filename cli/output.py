"""Printing. Names from users' files stay text: nothing here reads markup."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ..core.errors import InputError


def printable(text: str) -> str:
    """Escape control characters, so that a name from a file cannot control the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{round(value, 6) + 0.0:.5g}"
    return "-" if value is None else printable(str(value))


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Format a table, with the first column aligned left and the others right."""
    lines = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(len(line[k]) for line in lines) for k in range(len(header))]
    return "\n".join(
        "  ".join(text.rjust(widths[k]) if k else text.ljust(widths[0]) for k, text in enumerate(line))
        for line in lines
    )


def timing(stats: Mapping[str, Any]) -> str:
    """Format the reply to `stats`."""
    names = {"tick time": "compute_us", "driver time": "driver_us", "lateness": "lateness_us"}
    rows = ([label, *stats[name].values()] for label, name in names.items())
    header = ["loop timing, µs", "p50", "p99", "p99.9", "max"]
    return f"{table(header, rows)}\n\n{stats['ticks']} ticks, {stats['overruns']} missed"


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(data: Any, one_line: bool = False) -> None:
    """JSON has no NaN or infinity, so those are null."""
    print(json.dumps(_finite(data), indent=None if one_line else 2), flush=True)


@contextmanager
def new_file(path: Path, for_spreadsheet: bool = False) -> Iterator[IO[str]]:
    """A text file for a command's result. Excel knows UTF-8 only by a byte-order mark."""
    if path.suffix.lower() == ".mcap":  # as when a shell pattern matches two recordings
        raise InputError(f"{path}: is a recording's name, and will not be written over")
    try:
        encoding = "utf-8-sig" if for_spreadsheet else "utf-8"
        with path.open("w", encoding=encoding, errors="backslashreplace", newline="") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
