"""Where a planned procedure takes the tool, and how near the arm comes to an obstacle or to itself."""

from typing import NamedTuple

import numpy as np

from ..core.records import Array
from ..kinematics.collision.scene import clearances, pair_names
from ..kinematics.forward import wire_poses
from ..trajectory.robot import Robot

_SAMPLES_PER_MOVE = 30


class Reach(NamedTuple):
    """The space that a planned procedure uses. Show it to the operator before the arm moves.

    Attributes:
        lower: the tool's minimum x, y and z, in m, in the base's frame.
        upper: its maximum x, y and z.
        nearest: the names of the capsule and of the obstacle or capsule that come nearest to each other, and
            their distance in m. None if the configuration has no such pair.
    """

    lower: Array
    upper: Array
    nearest: tuple[str, str, float] | None


def find_reach(robot: Robot, poses: Array) -> Reach:
    """Sample the straight lines in joint space between `poses`, which has one row per pose, in rad or m."""
    chain = robot.chain
    fractions = np.linspace(0, 1, _SAMPLES_PER_MOVE)[:, None, None]
    q = (poses[:-1] + fractions * np.diff(poses, axis=0)).reshape(-1, chain.n)
    tool = wire_poses(chain, q)[:, :3]
    return Reach(tool.min(axis=0), tool.max(axis=0), _nearest_pair(robot, q))


def _nearest_pair(robot: Robot, q: Array) -> tuple[str, str, float] | None:
    scene = robot.scene
    if not scene.names:
        return None
    minimum = clearances(robot.chain, scene, q).min(axis=0)
    if not np.isfinite(minimum).any():
        return None
    capsule, solid = (int(k) for k in np.unravel_index(minimum.argmin(), minimum.shape))
    first, second = pair_names(scene, capsule, solid)
    return first, second, float(minimum[capsule, solid] + scene.solids[0].solid[solid].margin)
