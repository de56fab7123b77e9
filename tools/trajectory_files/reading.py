"""From a file of any of the formats to a `Course`."""

import re
from pathlib import Path

from ...core.errors import InputError
from ...core.text import read_text
from .messages import read_message
from .tables import read_table
from .trajectory import JointUnits, Trajectory
from .units import Assumed

_MESSAGE = re.compile(r"\A\s*[\[{]|^[ -]*(points|waypoints|positions) *:", re.MULTILINE)


def read_trajectory(
    path: Path, axes: list[JointUnits], assumed: Assumed, message: int | None = None
) -> Trajectory:
    """The format is known by the file's suffix, or else by its text."""
    text = read_text(path)
    suffix = path.suffix.lower()
    if not text.strip():
        raise InputError(f"{path}: is empty")
    if suffix in (".json", ".yaml", ".yml") or (suffix not in (".csv", ".tsv") and _MESSAGE.search(text)):
        trajectory = read_message(path, text, axes, assumed, message)
    elif message is not None:
        raise InputError(f"{path}: is a table, which has no messages for --message to choose from")
    else:
        trajectory = read_table(path, text, axes, assumed)
    if trajectory.dq is None and trajectory.ddq is not None:
        raise InputError(f"{path}: has accelerations, which need velocities too")
    return trajectory
