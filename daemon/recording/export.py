"""Exporting ticks as CSV.

Each text cell starts with a fixed word, so that a spreadsheet never reads a name as a formula.
"""

import csv
from collections import defaultdict
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .figures import format_event
from .layout import Columns
from .reader import Recording

_FIRST_COLUMNS = (
    "time",
    "tick",
    "mode",
    "motion",
    "sensed.q",
    "sensed.dq",
    "ref.q",
    "ref.dq",
    "ref.ddq",
    "tau",
)
_BLOCK = 2048  # rows


def export_ticks(recording: Recording, file: IO[str]) -> None:
    """Write every field of every tick as CSV, with the events and gaps in a last column."""
    columns = {path: recording.ticks[path] for path in _FIRST_COLUMNS} | recording.ticks
    columns["mode"] = np.array(recording.modes(), object)
    notes: dict[int, list[str]] = defaultdict(list)
    for note in [*recording.gaps, *recording.events]:
        row = min(int(columns["time"].searchsorted(note["time"])), len(recording) - 1)
        notes[row].append(f"gap: {note['why']}" if "why" in note else format_event(note))
    columns["events"] = np.array([" | ".join(notes.get(row, ())) for row in range(len(recording))], object)
    drives = [*recording.joint_names, "gripper"]
    write_csv(columns, {path: drives[: columns[path].shape[1]] for path in recording.run["per_joint"]}, file)


def write_csv(columns: Columns, labels: dict[str, list[str]], file: IO[str]) -> None:
    """Write columns as CSV. Numbers keep every digit.

    `labels` names the entries of some fields. The entries of the other fields are numbered.
    """
    header: list[str] = []
    for path, column in columns.items():
        entries = labels.get(path) or range(column[0].size if column.ndim > 1 else 0)
        header += [f"{path}[{entry}]" for entry in entries] or [path]
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(header)
    for start in range(0, len(next(iter(columns.values()))), _BLOCK):
        writer.writerows(np.hstack([_cells(column[start : start + _BLOCK]) for column in columns.values()]))


def _cells(rows: NDArray[Any]) -> NDArray[Any]:
    return (rows.astype(int) if rows.dtype == bool else rows).reshape(len(rows), -1).astype(object)
