"""The client's motion ops."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict, Unpack

from .connection import Connection, Reply

Vector = Sequence[float] | Any  # a NumPy array will do
Pose = Mapping[str, Vector]  # `position` and `quat_xyzw`, as in `state`


class Options(TypedDict, total=False):
    """The keyword options of every motion.

    Attributes:
        queue: start when the motions ahead have ended, instead of replacing them.
        start_at: when to start, in s on the `clock` of `describe`, or in lockstep on the `time` of `state`.
        path_tolerance: how far a joint may stray from the reference, in rad or m. 0 turns the check off.
        goal_tolerance: how near each joint must come to the goal, in rad or m.
        settle_time: the seconds after the end in which it must come that near.
    """

    queue: bool
    start_at: float | None
    path_tolerance: float | None
    goal_tolerance: float | None
    settle_time: float | None


class FollowOptions(Options, total=False):
    """The keyword options of `Arm.follow`, which describes them."""

    smoothing: float | None
    join_tolerance: float | None


class PoseOptions(Options, total=False):
    """The keyword options of `Arm.move_pose`, which describes them."""

    linear_speed: float | None
    angular_speed: float | None
    position_only: bool


class ToolPathOptions(PoseOptions, total=False):
    """The keyword options of `Arm.move_linear` and `Arm.move_circular`, which describe them."""

    blend: float | None


@dataclass(frozen=True)
class Motion:
    """A motion that the daemon has accepted.

    Attributes:
        motion: its number, as in `state().motion`.
        duration: its planned duration in s, at a speed override of 1.
        blended: whether the corner between the motion before it and this one is rounded.
    """

    motion: int
    duration: float
    _arm: "MotionOps" = field(repr=False, compare=False)
    blended: bool = False  # with the motion before it

    def wait(self, timeout: float | None = None) -> Reply:
        """Wait until the motion ends, or for at most `timeout` seconds.

        Returns:
            `outcome` ("done", "preempted", "stopped" or "failed") and `reason`. Only "done" means that the
            arm arrived.

        Raises:
            Refused: `timeout` if the time ran out. The motion goes on.
            NoReply: the daemon went away.
        """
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
        """Start a move to a joint goal. From rest, the path is a straight line in joint space.

        Args:
            q: the goal, with one position per joint, in rad or m.
            speed: a fraction of the highest possible speed, above 0 and at most 1. By default 1.
            duration: how long the move takes, in s. By default the shortest possible.
            profile: "jerk_limited" (the default), "cubic", "quintic" or "parabolic".

        Keyword Args:
            queue: start when the motions ahead have ended, instead of replacing them.
            start_at: when to start, in s on the `clock` of `describe`, or in lockstep on the `time` of
                `state`. By default at once.
            path_tolerance: how far a joint may stray from the reference before the arm stops, in rad or m. By
                default 0, which turns the check off.
            goal_tolerance: how near each joint must come to the goal, in rad or m. By default 0.01.
            settle_time: the seconds after the end in which it must come that near. By default 1.

        Returns:
            The accepted motion, at once. Call its `wait` for the outcome.

        Raises:
            Refused: `not_ready` if the arm is not enabled; `limit` if the motion would break a limit or meet
                an obstacle; `late` if `start_at` has passed; `busy` if the queue is full.
        """
        return self._start("move_joint", q=q, speed=speed, duration=duration, profile=profile, **options)

    def move_pose(self, pose: Pose, speed: float | None = None, **options: Unpack[PoseOptions]) -> Motion:
        """Start a move through joint space to a pose of the tool, using the nearest joint solution.

        Args:
            pose: the goal, as `position` in m and `quat_xyzw`, in the base's frame.
            speed: a fraction of the highest speed that the joints allow, above 0 and at most 1. By default 1.

        Keyword Args:
            linear_speed: the tool's maximum speed, in m/s.
            angular_speed: its maximum angular speed, in rad/s.
            position_only: leave the orientation free, as an arm with fewer than six joints must.
            **options: `queue`, `start_at`, `path_tolerance`, `goal_tolerance` and `settle_time`, as for
                `move_joint`.

        Returns:
            The accepted motion, at once. Call its `wait` for the outcome.

        Raises:
            Refused: `unreachable` if the goal is out of reach; and as for `move_joint`.
        """
        return self._start("move_pose", pose=pose, speed=speed, **options)

    def move_linear(
        self, pose: Pose, speed: float | None = None, **options: Unpack[ToolPathOptions]
    ) -> Motion:
        """Start a move of the tool along a straight line. It turns evenly about one axis on the way.

        Args:
            pose: the goal, as `position` in m and `quat_xyzw`, in the base's frame.
            speed: a fraction of the highest speed that the joints allow, above 0 and at most 1. By default 1.

        Keyword Args:
            linear_speed: the tool's maximum speed, in m/s.
            angular_speed: its maximum angular speed, in rad/s.
            position_only: leave the orientation free, as an arm with fewer than six joints must.
            blend: how far before the end, in m, the corner to the next queued line or arc may begin. By
                default 0.
            **options: `queue`, `start_at`, `path_tolerance`, `goal_tolerance` and `settle_time`, as for
                `move_joint`.

        Returns:
            The accepted motion, at once. Call its `wait` for the outcome.

        Raises:
            Refused: `unreachable`, `singular` or `branch` if the arm cannot follow the path; and as for
                `move_joint`.
        """
        return self._start("move_linear", pose=pose, speed=speed, **options)

    def move_circular(
        self, via: Pose | Vector, pose: Pose, speed: float | None = None, **options: Unpack[ToolPathOptions]
    ) -> Motion:
        """Start a move of the tool along the arc from where it is, through `via`, to `pose`.

        Args:
            via: a point on the arc, as [x, y, z] in m in the base's frame, or as a pose.
            pose: the goal, as `position` in m and `quat_xyzw`, in the base's frame.
            speed: a fraction of the highest speed that the joints allow, above 0 and at most 1. By default 1.
            **options: `linear_speed` (m/s), `angular_speed` (rad/s), `position_only` and `blend` (m), as for
                `move_linear`; `queue`, `start_at`, `path_tolerance`, `goal_tolerance` and `settle_time`, as
                for `move_joint`.

        Returns:
            The accepted motion, at once. Call its `wait` for the outcome.

        Raises:
            Refused: `bad_request` if the three points lie on one line; and as for `move_linear`.
        """
        return self._start("move_circular", via=via, pose=pose, speed=speed, **options)

    def follow(
        self,
        points: Sequence[Mapping[str, Any]],
        joint_names: Sequence[str] | None = None,
        interpolation: str | None = None,
        **options: Unpack[FollowOptions],
    ) -> Motion:
        """Start a motion through points at given times, as in ROS's JointTrajectory.

        Args:
            points: each has `time_from_start` in s, and `positions` in rad or m. They may also have
                `velocities` and `accelerations`. `armd.tools.load_trajectory` reads them from a file.
            joint_names: the order of the joints in the points. By default chain order.
            interpolation: "spline", "cubic", "quintic", "heuristic", "parabolic" or "parabolic_exact". The
                default is the first, second or third, by how many derivatives the points have.

        Keyword Args:
            smoothing: how far the curve may miss a noisy point, in rad or m. By default 0.002.
            join_tolerance: how far from the reference the points may begin, in rad or m. By default 0.01 at
                rest and 0.05 in motion.
            **options: `queue`, `start_at`, `path_tolerance`, `goal_tolerance` and `settle_time`, as for
                `move_joint`. Here `path_tolerance` defaults to half of the smallest `safety.tracking_error`.

        Returns:
            The accepted motion, at once. Call its `wait` for the outcome.

        Raises:
            Refused: `limit` if the given timing breaks a limit; `too_large` if the motion is too long; and as
                for `move_joint`.
        """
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
        """Start a motion along a smooth path through joint waypoints, as fast as the limits allow.

        Args:
            waypoints: up to 10,000 joint vectors, in rad or m.
            speed: a fraction of the highest possible speed, above 0 and at most 1. By default 1.
            joint_names: the order of the joints in the waypoints. By default chain order.
            torque_share: the fraction of each torque limit that the timing may use. The default, 0.99, suits
                only an exact model.
            **options: `queue`, `start_at`, `path_tolerance`, `goal_tolerance` and `settle_time`, as for
                `move_joint`.

        Returns:
            The accepted motion, at once. Call its `wait` for the outcome.

        Raises:
            Refused: `limit` if the curve between the waypoints passes a position limit; and as for
                `move_joint`.
        """
        fields = {"speed": speed, "joint_names": joint_names, "torque_share": torque_share}
        return self._start("follow_path", waypoints=waypoints, **fields, **options)

    def wait(self, motion: int | Motion, timeout: float | None = None) -> Reply:
        """Send the op `wait`. `LeaseOps.wait`, which `Arm` uses, describes the arguments and the reply."""
        number = motion.motion if isinstance(motion, Motion) else motion
        return self.request("wait", patient=True, motion=number, timeout=timeout)

    def _start(self, op: str, **fields: Any) -> Motion:
        reply = self.request(op, **fields)
        return Motion(reply.motion, reply.duration, self, reply.get("blended", False))
