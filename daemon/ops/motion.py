"""The ops that move the arm in joint space, and the one that waits for a motion."""

from contextlib import suppress
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from ...client.wire import Message
from ...config.load import Config
from ...core.errors import Refused
from ...core.joint_vectors import check_length, joint_order
from ...core.records import MAX_JOINTS, Array
from ...core.schema import NotNegative, Positive, Real, Schema, Text, Whole
from ...dynamics.joint_space import gravity, mass_matrix
from ...trajectory.checks.extrema import find_extrema, torque_extrema
from ...trajectory.pieces import still
from ...trajectory.plan import JointState, Plan
from ...trajectory.point_to_point import Profile, move_to
from ...trajectory.timed_points import Interpolation, TimedPoints
from ...trajectory.timed_trajectory import SMOOTHING, FollowOptions, is_sampled, nearest_curve, through
from ...trajectory.timing.time_optimal import warm_up_timing
from ...trajectory.waypoints import MAX_WAYPOINTS, TORQUE_FRACTION, along_waypoints
from ..gateway.request import Context, Request, joint_vector, op
from ..ipc.servo_channel import Steps
from ..planner.jobs import MotionRequest
from ..planner.start import Planned, PlanStart

_WAIT_MARGIN = 60.0  # seconds. The default timeout of `wait` is the plans' durations plus this.
_MAX_WAIT = 1e6
_MAX_PLANNING_DELAY = 0.1  # seconds. A trajectory planned within this counts its time from its arrival.
_MAX_COEFFICIENT = 1e15  # a curve with a larger coefficient is not worth drawing

Fraction = Annotated[Positive, Field(le=1)]
Vector = Annotated[list[Real], Field(max_length=MAX_JOINTS, fail_fast=True)]


@op("move_joint")
class MoveJoint(MotionRequest):
    """Move the joints to the positions `q`, and end at rest."""

    q: list[Real]
    speed: Fraction = 1.0
    duration: Positive | None = None
    profile: Profile = "jerk_limited"

    def plan(self, config: Config, start: JointState) -> Plan:
        goal = joint_vector(config, "q", self.q)
        return move_to(config.robot, start, goal, self.speed, self.duration, self.profile)

    @classmethod
    def warm_up(cls, config: Config) -> None:
        gravity(config.chain, config.rig.start)
        mass_matrix(config.chain, config.rig.start)
        find_extrema(still(config.rig.start))
        torque_extrema(config.robot, still(config.rig.start))


def _seconds(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if set(value) - {"sec", "nanosec"} or not all(type(part) is int for part in value.values()):
        raise ValueError("should be seconds, or whole numbers as {sec, nanosec}")
    return value.get("sec", 0) + value.get("nanosec", 0) / 1e9


class Point(Schema):
    """One point of a trajectory, with the fields of ROS's JointTrajectoryPoint."""

    time_from_start: Annotated[NotNegative, BeforeValidator(_seconds)]
    positions: Vector
    velocities: Vector | None = None
    accelerations: Vector | None = None
    effort: Vector | None = None  # ROS sends it, empty


def _joint_order(config: Config, given: list[str] | None) -> list[int]:
    """For each joint of the chain, its index in the request's vectors."""
    names = config.chain.joint_names
    try:
        return joint_order(names, names if given is None else given)
    except ValueError as error:
        raise Refused("bad_request", f"joint_names: {error}") from None


def _table(rows: list[list[float]], order: list[int], name: str) -> Array:
    """The rows as an array, with its columns in chain order. `name` has {} where a row's index goes."""
    for k, row in enumerate(rows):
        check_length(row, len(order), lambda fault, k=k: Refused("bad_request", f"{name.format(k)}: {fault}"))
    return np.array(rows)[:, order]


class _Trajectory(MotionRequest):
    approach_only: Fraction | None = None  # if set, only move to the first point, at this speed

    def first_point(self, config: Config) -> Array:
        """The joint positions at which the trajectory begins, in chain order."""
        raise NotImplementedError

    def compose(self, plan_start: PlanStart) -> Planned:
        """Plan the trajectory, or only the approach, which is refused unless the trajectory could follow."""
        if self.approach_only is None:
            return self.compose_whole(plan_start)
        plan_start.refuse_if_late()
        config = plan_start.config
        first = self.first_point(plan_start.config)
        self.plan(config, JointState.at_rest(first))
        try:
            return Planned(
                move_to(config.robot, plan_start.start.state, first, self.approach_only), plan_start.start
            )
        except Refused as refusal:
            raise Refused(refusal.code, f"the approach: {refusal.message}") from None

    def compose_whole(self, plan_start: PlanStart) -> Planned:
        """Plan the trajectory itself, and not the approach to it."""
        return super().compose(plan_start)


@op("follow")
class Follow(_Trajectory):
    """Follow a trajectory that is given as timed points in joint space."""

    points: Annotated[list[Point], Field(min_length=1, fail_fast=True)]
    joint_names: Annotated[list[Text], Field(fail_fast=True)] | None = None
    interpolation: Interpolation | None = None
    smoothing: NotNegative = SMOOTHING
    join_tolerance: Positive | None = None

    def plan(self, config: Config, start: JointState) -> Plan:
        return through(config.robot, start, self.timed_points(config), self._manner())

    def unverified(self, config: Config, start: JointState) -> Plan | None:
        """The curve that a refusal from `plan` refers to, or None if planning failed before it had one."""
        with suppress(Refused):
            plan = nearest_curve(config.robot, start, self.timed_points(config), self._manner()).plan
            if np.abs(plan.coefficients).max() < _MAX_COEFFICIENT:
                return plan
        return None

    def first_point(self, config: Config) -> Array:
        return self.timed_points(config).q[0]

    def compose_whole(self, plan_start: PlanStart) -> Planned:
        """The arm moves on during planning, so a replacement joins its points shortly after their start."""
        config = plan_start.config
        start = plan_start.start
        elapsed = plan_start.elapsed
        points = self.timed_points(config)
        tolerance = plan_start.state.guard.bounds.tracking[: config.chain.n]

        def joined_at(skipped: float) -> Planned:
            plan = through(config.robot, start.state, points, self._manner(), skipped)
            return Planned(plan, start, skipped, path_tolerance=float(tolerance.min()) / 2)

        if plan_start.late:
            if not (start.state.moving and (is_sampled(points.times) or not plan_start.start_has_passed)):
                plan_start.refuse_if_late()
            try:
                return joined_at(elapsed)
            except Refused as refusal:
                plan_start.refuse_if_late(f", and the arm is not on the trajectory: {refusal}")
        if elapsed > 0 and (elapsed <= _MAX_PLANNING_DELAY or is_sampled(points.times)):
            with suppress(Refused):
                return joined_at(elapsed)
        return joined_at(0.0)

    def timed_points(self, config: Config) -> TimedPoints:
        """The request's points as arrays in chain order. Raises `Refused` if they are inconsistent."""
        order = _joint_order(config, self.joint_names)

        def column(name: str) -> Array:
            return _table(
                [getattr(point, name) or [] for point in self.points], order, f"points[{{}}].{name}"
            )

        q = column("positions")
        dq = column("velocities") if any(point.velocities for point in self.points) else None
        ddq = column("accelerations") if any(point.accelerations for point in self.points) else None
        if dq is None and ddq is not None:
            raise Refused("bad_request", "points: with accelerations, they need velocities too")
        for k in (k for k, point in enumerate(self.points) if any(point.effort or ())):
            raise Refused(
                "unsupported", f"points[{k}].effort: torques come from the arm's model. Leave it out."
            )
        return TimedPoints(np.array([point.time_from_start for point in self.points]), q, dq, ddq)

    def _manner(self) -> FollowOptions:
        return FollowOptions(self.interpolation, self.smoothing, self.join_tolerance)


@op("follow_path")
class FollowPath(_Trajectory):
    """Move through waypoints in joint space, as fast as the limits allow."""

    waypoints: Annotated[list[Vector], Field(min_length=1, fail_fast=True)]
    joint_names: Annotated[list[Text], Field(fail_fast=True)] | None = None
    speed: Fraction = 1.0
    torque_share: Fraction = TORQUE_FRACTION

    def first_point(self, config: Config) -> Array:
        return _table(self.waypoints[:1], _joint_order(config, self.joint_names), "waypoints[{}]")[0]

    def plan(self, config: Config, start: JointState) -> Plan:
        if len(self.waypoints) > MAX_WAYPOINTS:
            raise Refused(
                "too_large", f"waypoints: there are {len(self.waypoints)}; the maximum is {MAX_WAYPOINTS}"
            )
        waypoints = _table(self.waypoints, _joint_order(config, self.joint_names), "waypoints[{}]")
        rise_time = config.settings.safety.torque_rise_time
        return along_waypoints(config.robot, start, waypoints, self.speed, self.torque_share, rise_time)

    @classmethod
    def warm_up(cls, config: Config) -> None:
        warm_up_timing(config.robot, config.rig.start)


@op("wait")
class Wait(Request):
    """Wait until a motion ends, and reply with its outcome."""

    access = "read"
    motion: Whole
    timeout: Annotated[NotNegative, Field(le=_MAX_WAIT)] | None = None

    def run(self, context: Context) -> Steps[Message]:
        channel = context.channel
        motion = context.channel.snapshot().motion
        slots = [motion.line.slot[k] for k in range(motion.line.count)]
        live = {int(slot.motion) for slot in slots}
        playing = sum(slot.duration for slot in slots) / (1 - motion.slowed_by or np.inf)
        idle = max([0.0, *(slot.start_at - channel.time for slot in slots)])
        channel.poll_events()
        if self.motion not in live and self.motion not in channel.outcomes:
            raise Refused(
                "bad_request", f"motion: there is no motion {self.motion}, or it ended too long ago"
            )
        timeout = min(idle + playing + _WAIT_MARGIN, _MAX_WAIT) if self.timeout is None else self.timeout
        if not (yield from channel.until(lambda: self.motion in channel.outcomes, timeout)):
            raise Refused("timeout", f"motion {self.motion} has not ended after {timeout:g} s")
        return channel.outcomes[self.motion]
