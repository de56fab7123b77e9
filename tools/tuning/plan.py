"""Every motion that tuning will make, worked out and checked before the arm moves."""

from dataclasses import dataclass

import numpy as np

from ...client.arm import Arm
from ...client.connection import Reply
from ...config.description import Description, read_description
from ...core.errors import ArmdError, Refused
from ...core.records import Array
from ...dynamics.identification import HELD_OUT
from ...trajectory.checks.verify import verify
from ...trajectory.excitation import as_plan, careful_robot, excitation
from ...trajectory.plan import JointState, Plan
from ...trajectory.point_to_point import move_to
from ...trajectory.robot import Robot
from ...trajectory.timed_points import TimedPoints
from ..options import check_excitation_options
from ..reach import Reach, find_reach
from ..session import resting_pose

SWEEP_TIME = 1.4  # seconds
SLIDE_SLACK = 0.15  # seconds at a steady speed, before and after a sweep
PAUSE = 0.8  # seconds, after each test move
_SLIDE_SPEED = 0.25  # rad/s
_SLIDE_RISE = 0.3  # seconds, at least
_INSET = 0.1  # rad from each position limit, at which the probes are made
_APPROACH_SPEED = 0.1  # as a fraction of the limits
_TEST_MOVES = 3
_TEST_SPAN = 0.5  # rad
_BRISK_MOVES = 3  # at the full acceleration
_BRISK_SPAN = 0.2  # rad
_PROBE_TIME = 7.0  # seconds, about, for a joint's breakaway probes
_MAX_TRIES = 200
_MAX_DRAWS = 8  # of a random excitation
_SLIDING = 0.016  # rad/s: a joint's minimum mean speed on a useful leg
_SLIDING_FRACTION = 0.15  # the same, as a fraction of its fastest leg
_MIN_USEFUL_TIME = 2.0  # seconds of such legs in each direction, and half as many in the held-out part


@dataclass(frozen=True, eq=False)
class TuningPlan:
    """What `run_tuning` will do. Poses are joint vectors, in rad or m.

    Attributes:
        model: the daemon's model of the arm at the time of planning.
        model_reply: the daemon's reply to the op `model`, from which that was read.
        start: the arm's pose at the time of planning.
        base: where the joints are probed. It is the start, moved clear of the position limits.
        slides: each joint's slow move away from the base, during which a swept sine is applied to it.
        excitation: the motion for identification.
        test_poses: the goals of the test moves. The last is the base.
        brisk_poses: the goals of the test moves at full acceleration. The last is the base.
        speed: the fraction of the limits that the excitation and the test moves use.
        seconds: an estimate of the whole duration, in s.
        approach_speed: the fraction of the limits for moving to the base.
    """

    model: Description
    model_reply: Reply
    start: Array
    base: Array
    slides: list[TimedPoints]
    excitation: TimedPoints
    test_poses: list[Array]
    brisk_poses: list[Array]
    speed: float
    seconds: float
    approach_speed: float = _APPROACH_SPEED

    def poses(self) -> Array:
        """Return one row per pose that the arm will visit, in order, with joint positions in rad or m."""
        slides = [pose for slide in self.slides for pose in (slide.q[-1], self.base)]
        return np.array(
            [self.start, self.base, *slides, *self.excitation.q, *self.test_poses, *self.brisk_poses]
        )

    def reach(self) -> Reach:
        """Return the space that the tool will sweep, and the smallest clearance on the way."""
        return find_reach(self.model.robot, self.poses())


def plan_tuning(
    arm: Arm, duration: float = 60.0, speed: float = 0.5, span: float = 0.8, seed: int = 0
) -> TuningPlan:
    """Plan and check every motion of the tuning. Nothing moves.

    Args:
        arm: a client of the daemon. The arm must be at rest.
        duration: seconds of motion for identification, from 10 to 600.
        speed: the fraction of the velocity and acceleration limits to use, from 0.05 to 1.
        span: how far a joint may go from where it is probed, from 0.2 to 3.2 rad. For a prismatic joint,
            multiply by 0.25 m/rad.
        seed: chooses the random motions. 0 or more.

    Returns:
        The plan, for `run_tuning`.

    Raises:
        InputError: an option is out of range.
        ArmdError: the arm is moving, has a fault other than an oscillation, is being commissioned, has a
            speed override, or has no room to move.
    """
    check_excitation_options(duration, speed, span, seed, min_span=0.2)
    state = arm.state()
    model_reply = arm.request("model")
    start = np.array(state.q_ref) if state.cause == "oscillation" else resting_pose(arm)
    if model_reply.safety["commissioning"]:
        raise ArmdError(
            "tuning moves all joints at once. Finish commissioning, and remove `safety.commissioning`."
        )
    if state.speed != 1:
        raise ArmdError(f"the speed override is {state.speed:g}. Set it to 1 with `armd speed 1`.")
    model = read_description(model_reply)
    robot = model.robot
    chain = model.robot.chain
    inset = np.minimum(_INSET * chain.scale, (chain.upper - chain.lower) / 4)
    base = np.clip(start, chain.lower + inset, chain.upper - inset)
    careful = careful_robot(robot, base)
    random = np.random.default_rng(seed)
    approach = move_to(robot, JointState.at_rest(start), base, _APPROACH_SPEED)
    slides = [_slide(careful, base, i, span) for i in range(chain.n)]
    points = _informative_excitation(robot, base, duration, speed, span, seed)
    if not np.array_equal(points.q[-1], base):
        raise ArmdError("the arm is too near an obstacle to be tuned here. Move it into the open.")
    tests, test_time = _round_trip(careful, base, _TEST_MOVES, min(span, _TEST_SPAN), speed, random)
    brisk, brisk_time = _round_trip(careful, base, _BRISK_MOVES, min(span, _BRISK_SPAN), 1.0, random)
    probing = sum(4 * slide.times[-1] + _PROBE_TIME for slide in slides)
    seconds = approach.duration + probing + points.times[-1] + 2 * test_time + brisk_time
    return TuningPlan(model, model_reply, start, base, slides, points, tests, brisk, speed, float(seconds))


def reversed_points(points: TimedPoints) -> TimedPoints:
    """Return the same motion, run backwards."""
    assert points.dq is not None
    return TimedPoints(points.times[-1] - points.times[::-1], points.q[::-1], -points.dq[::-1], points.ddq)


def _informative_excitation(
    robot: Robot, base: Array, duration: float, speed: float, span: float, seed: int
) -> TimedPoints:
    """Draw excitations until every joint moves enough to be fitted, or else return the best of them.

    A joint that is too still would otherwise show only after minutes of motion.
    """
    draws = []
    for k in range(_MAX_DRAWS):
        draws.append(excitation(robot, base, duration, speed, span, seed + (k << 32)))
        if _min_useful_time(draws[-1]) >= _MIN_USEFUL_TIME:
            break
    return max(draws, key=_min_useful_time)


def _min_useful_time(points: TimedPoints) -> float:
    """Return the seconds of useful motion of the joint that has the fewest."""
    seconds = np.diff(points.times)
    speeds = np.diff(points.q, axis=0) / seconds[:, None]
    useful = np.abs(speeds) > np.maximum(_SLIDING, _SLIDING_FRACTION * np.abs(speeds).max(axis=0))
    fitted = np.diff(np.minimum(points.times, (1 - HELD_OUT) * points.times[-1]))
    directions = [fitted @ (useful & (sign * speeds > 0)) for sign in (1, -1)]
    return float(np.min([*directions, 2 * (seconds - fitted) @ useful]))


def _slide(robot: Robot, base: Array, i: int, span: float) -> TimedPoints:
    """Move joint i alone at a steady speed, toward a side that has room, and more slowly if neither has."""
    chain = robot.chain
    steady = SWEEP_TIME + 2 * SLIDE_SLACK
    fastest = min(_SLIDE_SPEED * chain.scale[i], robot.limit("velocity")[i] / 4)
    rise = max(_SLIDE_RISE, 2 * fastest / robot.limit("acceleration")[i])
    fastest = min(fastest, span * chain.scale[i] / (steady + rise))
    times = np.cumsum([0, rise, steady, rise])
    inward = 1 if chain.upper[i] - base[i] >= base[i] - chain.lower[i] else -1
    refusal = None
    for fraction in (1, -1, 0.5, -0.5, 0.25, -0.25):
        velocity = np.eye(chain.n)[i] * inward * fraction * fastest
        q = base + np.outer(np.cumsum([0, rise / 2, steady, rise / 2]), velocity)
        points = TimedPoints(times, q, np.outer(np.array([0.0, 1.0, 1.0, 0.0]), velocity), np.zeros_like(q))
        try:
            verify(robot, as_plan(points))
        except Refused as error:
            refusal = error
        else:
            return points
    raise Refused("limit", f"{chain.joint_names[i]} has no room to move here: {refusal}")


def _round_trip(
    robot: Robot, base: Array, moves: int, span: float, speed: float, random: np.random.Generator
) -> tuple[list[Array], float]:
    """Return random goals for `move_joint` that end with the base, and their seconds with the pauses."""
    chain = robot.chain
    inset = np.minimum(_INSET * chain.scale, (chain.upper - chain.lower) / 4)

    def move(start: Array, goal: Array) -> Plan:
        return move_to(robot, JointState.at_rest(start), goal, speed)

    poses = [base]
    seconds = 0.0
    refusal = None
    while len(poses) <= moves:
        for attempt in range(_MAX_TRIES):
            reach = span * chain.scale * (1 - attempt / _MAX_TRIES)
            away = random.choice([-1, 1], chain.n) * random.uniform(0.4, 1, chain.n) * reach
            goal = np.clip(base + away, chain.lower + inset, chain.upper - inset)
            try:
                leg = move(poses[-1], goal)
                _ = move(goal, base)
            except Refused as error:
                refusal = error
            else:
                poses.append(goal)
                seconds += leg.duration + PAUSE
                break
        else:
            raise Refused("limit", f"the arm has no room to move here: {refusal}")
    return [*poses[1:], base], seconds + move(poses[-1], base).duration + PAUSE
