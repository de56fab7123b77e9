"""Turning a trajectory that was read from a file into a request, and sending that to the daemon."""

from collections.abc import Mapping
from typing import Any

from ...client.arm import Arm
from ...client.motion import Motion
from ...core.errors import Refused
from .trajectory import Trajectory, locate_refusal

_APPROACH_SPEED = 0.25
_PLANNING_TIME = 5e-4  # seconds per point that the daemon is given, on top of the client's timeout


class Playback:
    """The request that plays a trajectory, as `op` and `fields`. A refusal names the place in the file."""

    def __init__(
        self, trajectory: Trajectory, speed: float, fastest: bool, options: Mapping[str, Any]
    ) -> None:
        """Build the request.

        Args:
            trajectory: what to play.
            speed: a fraction of the file's own speed, or with `fastest` of the highest possible speed.
            fastest: ignore the file's times, and use `follow_path` instead of `follow`.
            options: further fields of the request. Those that are None are left out.

        Raises:
            InputError: without `fastest`, the times are missing or out of order.
        """
        self.trajectory = trajectory
        self.op = "follow_path" if fastest else "follow"
        self.fields: dict[str, Any] = (
            {"waypoints": trajectory.q.tolist(), "speed": speed}
            if fastest
            else {"points": trajectory.points(speed)}
        )
        self.fields |= {name: value for name, value in options.items() if value is not None}

    def approach(self, arm: Arm, queue: bool = False) -> Motion:
        """Have the whole trajectory checked, and start a slow move to its first point."""
        return self._send(arm, queue=queue, approach_only=_APPROACH_SPEED)

    def start(self, arm: Arm, queue: bool = False, start_at: float | None = None) -> Motion:
        """Start the trajectory. `queue` and `start_at` are as for any motion."""
        return self._send(arm, queue=queue, start_at=start_at)

    def _send(self, arm: Arm, **options: Any) -> Motion:
        timeout = arm.timeout
        arm.timeout += _PLANNING_TIME * len(self.trajectory.q)
        try:
            reply = arm.request(self.op, **self.fields, **options)
        except Refused as refusal:
            raise locate_refusal(self.trajectory, refusal) from None
        finally:
            arm.timeout = timeout
        return Motion(reply.motion, reply.duration, arm)
