"""What tuning measured, and the file that keeps it."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ...config.identified import DrivetrainFound, file_text
from ...core.records import Array
from ...dynamics.identification import Fit
from ..files import write_whole


class TrackingError(NamedTuple):
    """The tracking error of the worst joint on the test moves, in rad or m.

    Attributes:
        peak: the largest error at any time.
        final: the largest error 0.8 s after the end of a move.
    """

    peak: float
    final: float


@dataclass(frozen=True, eq=False)
class TuningResult:
    """What tuning measured. Arrays have one entry per joint, in SI units on the joint's side of the gear.

    Attributes:
        fit: the identified masses and friction, and their residuals.
        drivetrain: the file's `drivetrain`, with the delay and each rotor's inertia.
        breakaway: the torque at which each joint starts to move, in N·m or N.
        resonance: each joint's resonance in rad/s, or None if none was seen.
        before: the error with the old gains. None if the arm oscillated with them, or strayed by half of
            `safety.tracking_error`.
        after: the error with the new gains.
        seconds: how much of the arm's time tuning took.
        warnings: messages for the user.
        name: the arm's name.
    """

    fit: Fit
    drivetrain: DrivetrainFound
    breakaway: Array
    resonance: list[float | None]
    before: TrackingError | None
    after: TrackingError
    seconds: float
    warnings: list[str]
    name: str | None

    def text(self) -> str:
        """Return the YAML text of the file for the configuration's key `identified`."""
        return file_text(self.fit, self.name, payload_only=False, drivetrain=self.drivetrain)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `text()` to `path` atomically, replacing any file there. Raises `InputError` if it cannot."""
        write_whole(Path(path), self.text())
