"""A trajectory file as a request, and that request carried out."""

import sys
from pathlib import Path
from typing import Any, NamedTuple

from ...client.arm import Arm
from ...client.motion import Motion
from ...core.errors import Refused
from ...tools.trajectory_files.reading import read_course
from ...tools.trajectory_files.trajectory import Course, axes_of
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

    def read(self, arm: dict[str, Any]) -> Course:
        course = read_course(self.file, axes_of(arm), self.assumed, self.message)
        for note in course.notes:
            print(printable(f"armd: {self.file}: {note}"), file=sys.stderr)
        return course

    def request(self, course: Course) -> tuple[str, dict[str, Any]]:
        """The op and its fields."""
        fields = {name: value for name, value in self.options.items() if value is not None}
        if self.fastest:
            return "follow_path", {"waypoints": course.q.tolist(), "speed": self.speed, **fields}
        course.check_order()
        return "follow", {"points": course.points(self.speed), **fields}


def perform(arm: Arm, show: Show, queue: bool, start_at: float | None, no_wait: bool) -> None:
    course = show.read(arm.describe())
    op, fields = show.request(course)
    arm.timeout += _PLANNING * len(course.q)

    def start(**options: Any) -> Motion:
        try:
            reply = arm.request(op, **fields, queue=queue, **options)
        except Refused as refusal:
            raise course.placed(refusal) from None
        return Motion(reply.motion, reply.duration, arm)

    if show.approach:
        see_through(arm, start(approach_only=_APPROACH_SPEED), "approach")
    see_through(arm, start(start_at=start_at), show.file.name, no_wait, start_at)
