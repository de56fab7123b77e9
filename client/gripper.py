"""The client's op for the gripper."""

from .connection import Connection, Reply


class GripperOps(Connection):
    def gripper(
        self, position: float, effort: float | None = None, speed: float | None = None, wait: bool = False
    ) -> Reply:
        """Send the gripper's jaws to a position.

        Args:
            position: the goal, in the unit of the configuration's `gripper.position` (m or rad).
            effort: the maximum force (N) or torque (N·m) to press with. By default the configured one.
            speed: a fraction of the configured velocity, from 0.001 to 1. By default 1.
            wait: return only once the jaws are at rest.

        Returns:
            The gripper's `position`, `velocity`, `effort`, `target` and `status`. The status is "limp",
            "moving", "still", or "gripping" if the jaws have met something.

        Raises:
            Refused: `unsupported` if there is no gripper; `limit` if the position or the effort is out of
                range; `not_ready` if the arm is not enabled; `timeout` if, with `wait`, the jaws never come
                to rest.
        """
        return self.request("gripper", patient=wait, position=position, effort=effort, speed=speed, wait=wait)
