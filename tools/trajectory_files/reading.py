"""Reading a file of any supported format into a `Trajectory`."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...client.arm import Arm
from ...core.errors import InputError
from ...core.text import read_text
from .messages import read_message
from .tables import read_table
from .trajectory import JointUnits, Trajectory, joint_units
from .units import Assumed

_MESSAGE = re.compile(r"\A\s*[\[{]|^[ -]*(points|waypoints|positions) *:", re.MULTILINE)


def load_trajectory(
    path: str | os.PathLike[str],
    arm: Arm | Mapping[str, Any],
    *,
    degrees: bool = False,
    millimetres: bool = False,
    message: int | None = None,
) -> Trajectory:
    """Read any file that `armd play` takes. `arm.follow(trajectory.points())` then plays it.

    Args:
        path: a CSV, JSON or YAML file.
        arm: a client, or its reply to `describe`. It supplies the joints' names, types and position limits.
        degrees: read angles for which the file names no unit as degrees, not as radians.
        millimetres: read lengths for which the file names no unit as mm, not as m.
        message: which message to read from a file that has several, counted from 1.

    Returns:
        The trajectory, in chain order, in SI units and radians.

    Raises:
        InputError: the file cannot be read, is malformed, or goes far outside the position limits. The
            message names the place in the file. If it suggests a flag such as `--degrees`, pass that keyword.
    """
    if message is not None and message < 1:
        raise InputError(f"message must be 1 or more, not {message}")
    axes = joint_units(arm.describe() if isinstance(arm, Arm) else arm)
    return read_trajectory(Path(path), axes, Assumed(degrees, millimetres), message)


def read_trajectory(
    path: Path, axes: list[JointUnits], assumed: Assumed, message: int | None = None
) -> Trajectory:
    """As `load_trajectory`, for these joints. The format comes from the suffix, or else from the text."""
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
