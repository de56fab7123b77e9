"""Playing a trajectory file on the daemon's arm, with its notes and a progress bar on the terminal."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ...client.arm import Arm
from ..moving import wait_for_arrival
from ..output import printable

if TYPE_CHECKING:
    from ...tools.trajectory_files.playback import Playback


class PlayOptions(NamedTuple):
    """A file, and how to read and play it."""

    file: Path
    degrees: bool = False
    millimetres: bool = False
    message: int | None = None
    speed: float = 1.0
    fastest: bool = False
    approach: bool = False
    fields: Mapping[str, Any] = {}  # further fields of the request

    def load(self, arm: Arm | Mapping[str, Any]) -> "Playback":
        """Read the file for this arm, print the reader's notes, and build the request."""
        from ...tools import load_trajectory  # slow, so only once a daemon has been found
        from ...tools.trajectory_files.playback import Playback

        trajectory = load_trajectory(
            self.file, arm, degrees=self.degrees, millimetres=self.millimetres, message=self.message
        )
        for note in trajectory.notes:
            print(printable(f"armd: {self.file}: {note}"), file=sys.stderr)
        return Playback(trajectory, self.speed, self.fastest, self.fields)


def play_file(arm: Arm, options: PlayOptions, queue: bool, start_at: float | None, no_wait: bool) -> None:
    playback = options.load(arm)
    if options.approach:
        wait_for_arrival(arm, playback.approach(arm, queue), "approach")
    wait_for_arrival(arm, playback.start(arm, queue, start_at), options.file.name, no_wait, start_at)
