"""The `recording` section, and where recordings go."""

import os
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from ...core.schema import Flag, Positive, Schema, Text, Whole


class RecordingSettings(Schema):
    """What is recorded, where, and how much of it is kept."""

    continuous: Flag = True  # every tick, and not only the seconds before each fault
    folder: Text | None = None
    file_megabytes: Positive = 64.0
    total_megabytes: Positive = 1024.0
    faults_kept: Annotated[Whole, Field(ge=1)] = 20

    @model_validator(mode="after")
    def _room_for_two_files(self) -> Self:
        if self.total_megabytes < 2 * self.file_megabytes:
            raise ValueError(
                f"`total_megabytes` is {self.total_megabytes:g}, which does not hold two files of "
                f"{self.file_megabytes:g}. Raise it, or lower `file_megabytes`."
            )
        return self

    def place(self, beside: Path) -> Path:
        """The folder for recordings. A relative `folder` starts from `beside`."""
        return beside / os.path.expanduser(self.folder) if self.folder else _state_folder() / "recordings"


def _state_folder() -> Path:
    if chosen := os.environ.get("ARMD_STATE_DIR") or os.environ.get("STATE_DIRECTORY", "").split(":")[0]:
        return Path(chosen)
    return Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "armd")
