"""A trajectory file as a request, and that request carried out."""

import sys
from pathlib import Path
from typing import Any, NamedTuple

from ...client.arm import Arm
from ...client.motion import Motion
from ...core.errors import Refused
from ...tools.trajectory_files.reading import read_trajectory
from ...tools.trajectory_files.trajectory import Trajectory, joint_units
from ...tools.trajectory_files.units import Assumed
from ..moving import see_through
from ..output import printable

_APPROACH_SPEED = 0.25
_PLANNING = 5e-4  # seconds a point that the daemon is given, beyond the client's usual timeout


class Show(NamedTuple):
    """A file, and how to play it."""

    file: Path
    assumed: Assumed
    message: int | None
    speed: float
    fastest: bool
    approach: bool
    options: dict[str, Any]  # further fields of the request

    def read(self, arm: dict[str, Any]) -> Trajectory:
        trajectory = read_trajectory(self.file, joint_units(arm), self.assumed, self.message)
        for note in trajectory.notes:
            print(printable(f"armd: {self.file}: {note}"), file=sys.stderr)
        return trajectory

    def request(self, trajectory: Trajectory) -> tuple[str, dict[str, Any]]:
        """The op and its fields."""
        fields = {name: value for name, value in self.options.items() if value is not None}
        if self.fastest:
            return "follow_path", {"waypoints": trajectory.q.tolist(), "speed": self.speed, **fields}
        trajectory.check_order()
        return "follow", {"points": trajectory.points(self.speed), **fields}


def perform(arm: Arm, show: Show, queue: bool, start_at: float | None, no_wait: bool) -> None:
    trajectory = show.read(arm.describe())
    op, fields = show.request(trajectory)
    arm.timeout += _PLANNING * len(trajectory.q)

    def start(**options: Any) -> Motion:
        try:
            reply = arm.request(op, **fields, queue=queue, **options)
        except Refused as refusal:
            raise trajectory.placed(refusal) from None
        return Motion(reply.motion, reply.duration, arm)

    if show.approach:
        see_through(arm, start(approach_only=_APPROACH_SPEED), "approach")
    see_through(arm, start(start_at=start_at), show.file.name, no_wait, start_at)
