"""The ops that move the tool to a pose."""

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
from .motion import Share


def _unit(quaternion: list[float]) -> list[float]:
    length = math.hypot(*quaternion)
    if abs(length - 1) > 0.02:
        raise ValueError(f"has the length {length:.4g}, but a rotation's quaternion has the length 1")
    return quaternion


Quaternion = Annotated[Four, AfterValidator(_unit)]


class WirePose(Schema):
    position: Three
    quat_xyzw: Quaternion

    def numbers(self) -> Array:
        """x, y, z and a unit quaternion, which is the same for q and for −q."""
        x, y, z, w = self.quat_xyzw
        return np.array([*self.position, *quaternion_of(rotation_of((x, y, z, w)))])

    def matrix(self) -> Array:
        return as_matrix(self.numbers())


class Via(Schema):
    position: Three
    quat_xyzw: Quaternion | None = None  # allowed, so that a pose will do; the tool turns evenly instead


def _as_map(via: Any) -> Any:
    return {"position": via} if isinstance(via, list) else via


class _ToPose(MotionRequest):
    pose: WirePose
    speed: Share = 1.0
    linear_speed: Positive | None = None
    angular_speed: Positive | None = None
    position_only: Flag = False

    def limits(self) -> ToolLimits:
        linear, angular = self.linear_speed or math.inf, self.angular_speed or math.inf
        return ToolLimits(self.speed, linear, angular, self.position_only)


@op("move_pose")
class MovePose(_ToPose):
    def plan(self, config: Config, start: JointState) -> Plan:
        return move_to_pose(config.robot, start, self.pose.numbers(), self.limits())

    @classmethod
    def warm_up(cls, config: Config) -> None:
        chain = config.chain
        q = config.rig.start
        solve_goal(chain, wire_poses(chain, q[None])[0], q, position_only=False)


@op("move_linear")
class MoveLinear(_ToPose):
    blend: NotNegative = 0.0

    def via_position(self) -> Array | None:
        return None

    def compose(self, plan_start: PlanStart) -> Planned:
        plan_start.refuse_if_late()
        robot = plan_start.config.robot
        start = plan_start.start
        before = plan_start.blend()
        corner = before.corner if before and start.queued else 0.0
        blending = corner > 0 and self.start_at is None and not plan_start.state.motion.paused
        stroke = move_along(
            robot,
            start.state,
            self.pose.numbers(),
            self.limits(),
            self.via_position(),
            before.posture if before else None,
            Corners(corner if blending else 0.0, self.blend),
        )
        blend = BlendContext(stroke.posture, self.blend, stroke.last_corner)
        if before and blending:
            plan, left = plan_start.last_plan()
            overlap = min(left, before.corner_time, stroke.first_corner)
            if rounded := round_corner(robot, plan, stroke.plan, overlap):
                start = start._replace(splice_at=rounded[0], queued=False)
                return Planned(rounded[1], start, blend=blend, blended=True)
        asked = self.queue and before is not None and before.corner > 0
        return Planned(stroke.plan, start, blend=blend, blended=False if asked else None)

    @classmethod
    def warm_up(cls, config: Config) -> None:
        Tracer(config.chain, config.rig.start, config.rig.start, position_only=False)


@op("move_circular")
class MoveCircular(MoveLinear):
    via: Annotated[Via, BeforeValidator(_as_map)]

    def via_position(self) -> Array:
        return np.array(self.via.position)
