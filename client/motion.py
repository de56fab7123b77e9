"""The client's motion ops."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict, Unpack

from .connection import Connection, Reply

Vector = Sequence[float] | Any  # a NumPy array will do
Pose = Mapping[str, Vector]  # `position` and `quat_xyzw`, as in `state`


class Options(TypedDict, total=False):
    """What every motion takes."""

    queue: bool
    start_at: float | None
    path_tolerance: float | None
    goal_tolerance: float | None
    settle_time: float | None


class FollowOptions(Options, total=False):
    smoothing: float | None
    join_tolerance: float | None


class PoseOptions(Options, total=False):
    linear_speed: float | None
    angular_speed: float | None
    position_only: bool


class ToolPathOptions(PoseOptions, total=False):
    blend: float | None


@dataclass(frozen=True)
class Motion:
    """A motion that the daemon has accepted."""

    motion: int
    duration: float
    _arm: "MotionOps" = field(repr=False, compare=False)
    blended: bool = False  # with the motion before it

    def wait(self, timeout: float | None = None) -> Reply:
        """Until it ends. Look at the reply's `outcome`: only `done` means that the arm arrived."""
        return self._arm.wait(self.motion, timeout)


class MotionOps(Connection):
    def move_joint(
        self,
        q: Vector,
        speed: float | None = None,
        duration: float | None = None,
        profile: str | None = None,
        **options: Unpack[Options],
    ) -> Motion:
        return self._start("move_joint", q=q, speed=speed, duration=duration, profile=profile, **options)

    def move_pose(self, pose: Pose, speed: float | None = None, **options: Unpack[PoseOptions]) -> Motion:
        """To a pose of the tool, through joint space."""
        return self._start("move_pose", pose=pose, speed=speed, **options)

    def move_linear(
        self, pose: Pose, speed: float | None = None, **options: Unpack[ToolPathOptions]
    ) -> Motion:
        return self._start("move_linear", pose=pose, speed=speed, **options)

    def move_circular(
        self, via: Pose | Vector, pose: Pose, speed: float | None = None, **options: Unpack[ToolPathOptions]
    ) -> Motion:
        return self._start("move_circular", via=via, pose=pose, speed=speed, **options)

    def follow(
        self,
        points: Sequence[Mapping[str, Any]],
        joint_names: Sequence[str] | None = None,
        interpolation: str | None = None,
        **options: Unpack[FollowOptions],
    ) -> Motion:
        """Through points at their times, as in ROS's JointTrajectory."""
        fields = {"points": points, "joint_names": joint_names, "interpolation": interpolation}
        return self._start("follow", **fields, **options)

    def follow_path(
        self,
        waypoints: Sequence[Vector] | Any,
        speed: float | None = None,
        *,
        joint_names: Sequence[str] | None = None,
        torque_share: float | None = None,
        **options: Unpack[Options],
    ) -> Motion:
        """Along a smooth path through joint waypoints, as fast as the limits allow."""
        fields = {"speed": speed, "joint_names": joint_names, "torque_share": torque_share}
        return self._start("follow_path", waypoints=waypoints, **fields, **options)

    def wait(self, motion: int | Motion, timeout: float | None = None) -> Reply:
        number = motion.motion if isinstance(motion, Motion) else motion
        return self.request("wait", patient=True, motion=number, timeout=timeout)

    def _start(self, op: str, **fields: Any) -> Motion:
        reply = self.request(op, **fields)
        return Motion(reply.motion, reply.duration, self, reply.get("blended", False))
