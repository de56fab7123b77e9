"""The ops that move the tool (the end effector) to a pose."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from ...config.load import Config
from ...core.records import Array
from ...core.schema import Flag, Four, NotNegative, Positive, Schema, Three
from ...kinematics.forward import wire_poses
from ...kinematics.rotations import quaternion_of, rotation_of
from ...trajectory.cartesian.moves import Corners, ToolLimits, move_along, move_to_pose, round_corner
from ...trajectory.cartesian.path_ik import Tracer, solve_goal
from ...trajectory.cartesian.tool_paths import as_matrix
from ...trajectory.plan import JointState, Plan
from ..gateway.request import op
from ..planner.jobs import MotionRequest
from ..planner.start import BlendContext, Planned, PlanStart
from .motion import Fraction


def _check_unit_length(quaternion: list[float]) -> list[float]:
    length = math.hypot(*quaternion)
    if abs(length - 1) > 0.02:
        raise ValueError(f"has the length {length:.4g}, but a rotation's quaternion has the length 1")
    return quaternion


Quaternion = Annotated[Four, AfterValidator(_check_unit_length)]


class WirePose(Schema):
    """A pose of the tool in the base's frame: a position in metres, and a unit quaternion."""

    position: Three
    quat_xyzw: Quaternion

    def numbers(self) -> Array:
        """The position and the normalised quaternion as seven numbers. They are the same for q and −q."""
        x, y, z, w = self.quat_xyzw
        return np.array([*self.position, *quaternion_of(rotation_of((x, y, z, w)))])

    def matrix(self) -> Array:
        """The pose as a 4×4 homogeneous transform."""
        return as_matrix(self.numbers())


class Via(Schema):
    """A point that an arc passes through, in metres in the base's frame."""

    position: Three
    quat_xyzw: Quaternion | None = (
        None  # accepted so that a pose can be given, but ignored: the tool turns evenly
    )


def _as_map(via: Any) -> Any:
    return {"position": via} if isinstance(via, list) else via


class _ToPose(MotionRequest):
    pose: WirePose
    speed: Fraction = 1.0
    linear_speed: Positive | None = None
    angular_speed: Positive | None = None
    position_only: Flag = False

    def limits(self) -> ToolLimits:
        """The speed limits that the request sets for the tool."""
        linear, angular = self.linear_speed or math.inf, self.angular_speed or math.inf
        return ToolLimits(self.speed, linear, angular, self.position_only)


@op("move_pose")
class MovePose(_ToPose):
    """Move the tool to a pose through joint space, using the nearest inverse-kinematics solution."""

    def plan(self, config: Config, start: JointState) -> Plan:
        return move_to_pose(config.robot, start, self.pose.numbers(), self.limits())

    @classmethod
    def warm_up(cls, config: Config) -> None:
        chain = config.chain
        q = config.rig.start
        solve_goal(chain, wire_poses(chain, q[None])[0], q, position_only=False)


@op("move_linear")
class MoveLinear(_ToPose):
    """Move the tool to a pose along a straight line."""

    blend: NotNegative = 0.0

    def via_position(self) -> Array | None:
        """The point that an arc passes through, or None for a line."""
        return None

    def compose(self, plan_start: PlanStart) -> Planned:
        plan_start.refuse_if_late()
        robot = plan_start.config.robot
        start = plan_start.start
        previous = plan_start.blend()
        corner = previous.corner if previous and start.queued else 0.0
        blending = corner > 0 and self.start_at is None and not plan_start.state.motion.paused
        stroke = move_along(
            robot,
            start.state,
            self.pose.numbers(),
            self.limits(),
            self.via_position(),
            previous.posture if previous else None,
            Corners(corner if blending else 0.0, self.blend),
        )
        blend = BlendContext(stroke.posture, self.blend, stroke.last_corner)
        if previous and blending:
            plan, remaining = plan_start.last_plan()
            overlap = min(remaining, previous.corner_time, stroke.first_corner)
            if rounded := round_corner(robot, plan, stroke.plan, overlap):
                start = start._replace(splice_at=rounded[0], queued=False)
                return Planned(rounded[1], start, blend=blend, blended=True)
        blend_requested = self.queue and previous is not None and previous.corner > 0
        return Planned(stroke.plan, start, blend=blend, blended=False if blend_requested else None)

    @classmethod
    def warm_up(cls, config: Config) -> None:
        Tracer(config.chain, config.rig.start, config.rig.start, position_only=False)


@op("move_circular")
class MoveCircular(MoveLinear):
    """Move the tool to a pose along the circular arc that passes through `via`."""

    via: Annotated[Via, BeforeValidator(_as_map)]

    def via_position(self) -> Array:
        return np.array(self.via.position)
