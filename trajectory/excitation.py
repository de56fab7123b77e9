"""An excitation trajectory for identification: smooth rest-to-rest legs between random poses.

Each leg is redrawn until it passes the planner's own check with extra margin, because that check relies on
the model that has yet to be measured.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from ..core.errors import Refused
from ..core.records import Array, Many, R, raw
from ..dynamics.joint_space import gravity
from .checks.verify import verify
from .plan import Plan
from .polynomials import quintics
from .robot import Robot
from .timed_points import TimedPoints

EXTRA_MARGIN = 0.02  # metres from every obstacle and between capsules, beyond their own margins
# kept free at each end of a joint's range: this fraction of the range, or of 1 rad if that is less
_INSET = 0.1
_TORQUE_FRACTION = 0.7
_LEG_TIMES = (0.8, 2.2)
_TRIES = 200

# The peaks of a quintic from rest to rest, over a distance of 1 in a time of 1.
_PEAKS = {"velocity": 1.875, "acceleration": 5.7736, "jerk": 60.0}


def excitation(
    robot: Robot, start: Array, duration: float, speed: float, span: float, seed: int
) -> TimedPoints:
    """Points for `follow` that leave `start` and return to it, lasting about `duration` seconds.

    No joint goes farther from `start` than `span` rad (times 0.25 m/rad if it is prismatic), or uses more
    than the fraction `speed` of its velocity and acceleration limits.
    """
    chain = robot.chain
    random = np.random.default_rng(seed)
    careful = careful_robot(robot, start)
    unit = chain.scale
    inset = _INSET * np.minimum(chain.upper - chain.lower, unit)
    lower = np.maximum(start - span * unit, np.minimum(chain.lower + inset, start))
    upper = np.minimum(start + span * unit, np.maximum(chain.upper - inset, start))
    times = [0.0]
    poses = [start]
    refusal = None
    while times[-1] < duration:
        for attempt in range(_TRIES):
            time = random.uniform(*_LEG_TIMES)
            max_distance = _max_distances(robot, time, speed) * (1 - attempt / _TRIES)
            goal = random.uniform(
                np.maximum(lower, poses[-1] - max_distance), np.minimum(upper, poses[-1] + max_distance)
            )
            try:
                verify(careful, _leg(poses[-1], goal, time))
                verify(careful, _leg(start, goal, _feasible_time(robot, goal - start, speed)))  # the way back
            except Refused as error:
                refusal = error
            else:
                times.append(times[-1] + time)
                poses.append(goal)
                break
        else:
            raise Refused("limit", f"the arm has no room to move here: {refusal}")
    time = _feasible_time(robot, poses[-1] - start, speed)
    try:
        verify(robot, _leg(poses[-1], start, time))
    except Refused:
        pass  # it started inside a margin or beyond a limit, and may not go back there
    else:
        times.append(times[-1] + time)
        poses.append(start)
    return TimedPoints(np.array(times), np.array(poses), *np.zeros((2, len(times), chain.n)))


def as_plan(points: TimedPoints) -> Plan:
    """The curve through the points. At each, acceleration is zero, and so is speed unless it is given."""
    still = np.zeros_like(points.q)
    dq = still if points.dq is None else points.dq
    return Plan.from_segments(points.times, quintics(points.times, points.q, dq, still), points.q[-1])


def _leg(start: Array, goal: Array, time: float) -> Plan:
    return as_plan(TimedPoints(np.array([0.0, time]), np.array([start, goal])))


def _max_distances(robot: Robot, time: float, speed: float) -> Array:
    """The farthest that each joint can go in a leg of this time."""
    each = [speed * robot.limit(name) * time**k / peak for k, (name, peak) in enumerate(_PEAKS.items(), 1)]
    return np.min(each, axis=0)


def _feasible_time(robot: Robot, distance: Array, speed: float) -> float:
    time = _LEG_TIMES[1]
    while np.any(np.abs(distance) > _max_distances(robot, time, speed)):
        time *= 1.2
    return time


def _copy(records: Many[R]) -> Many[R]:
    return cast(Many[R], raw(records).copy())


def careful_robot(robot: Robot, start: Array) -> Robot:
    """A copy of the robot with lower torque limits and wider collision margins."""
    limits = _copy(robot.limits)
    solids = _copy(robot.scene.solids)
    torque = robot.limit("torque")
    weight = np.minimum(np.abs(gravity(robot.chain, start)), torque)
    limits[0].torque[: robot.chain.n] = np.maximum(_TORQUE_FRACTION * torque, (weight + torque) / 2)
    for solid in solids[0].solid:
        solid.margin += EXTRA_MARGIN
    return replace(robot, limits=limits, scene=replace(robot.scene, solids=solids))
