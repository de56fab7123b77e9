"""From a file of any of the formats to a `Course`."""

import re
from pathlib import Path

from ...core.errors import InputError
from ...core.text import read_text
from .messages import read_message
from .tables import read_table
from .trajectory import Axis, Course
from .units import Assumed

_MESSAGE = re.compile(r"\A\s*[\[{]|^[ -]*(points|waypoints|positions) *:", re.MULTILINE)


def read_course(path: Path, axes: list[Axis], assumed: Assumed, message: int | None = None) -> Course:
    """The format is known by the file's suffix, or else by its text."""
    text, suffix = read_text(path), path.suffix.lower()
    if not text.strip():
        raise InputError(f"{path}: is empty")
    if suffix in (".json", ".yaml", ".yml") or (suffix not in (".csv", ".tsv") and _MESSAGE.search(text)):
        course = read_message(path, text, axes, assumed, message)
    elif message is not None:
        raise InputError(f"{path}: is a table, which has no messages for --message to choose from")
    else:
        course = read_table(path, text, axes, assumed)
    if course.dq is None and course.ddq is not None:
        raise InputError(f"{path}: has accelerations, which need velocities too")
    return course
