"""Joint vectors in a configuration, and the default for `home`."""

import math

import numpy as np

from ..core.errors import ConfigError
from ..core.joint_vectors import check_length
from ..core.records import Array
from ..dynamics.joint_space import gravity
from ..kinematics.chain import Chain, Joint
from ..kinematics.collision.scene import clearances
from ..kinematics.forward import jacobian, pose
from ..kinematics.sampling import sample_poses
from ..trajectory.robot import Robot

_TRIES = 200


def joint_vector(chain: Chain, key: str, values: list[float]) -> Array:
    """The values of a top-level key as joint positions. Raises `ConfigError` if one is outside its limits."""
    check_length(values, chain.n, lambda fault: ConfigError(fault, (key,)))
    for i, (joint, value) in enumerate(zip(chain.joints, values, strict=True)):
        if not joint.lower <= value <= joint.upper:
            limits = f"{joint.lower:.6g} to {joint.upper:.6g}"
            fault = f"{value:g} {joint.unit} is outside the range of {joint.name}, {limits}"
            raise ConfigError(fault + _unit_hint(joint, value), (key, i))
    return np.array(values, dtype=float)


def _unit_hint(joint: Joint, value: float) -> str:
    if joint.slides:
        return ". Is it in millimetres?" if joint.lower <= value / 1000 <= joint.upper else ""
    fits = abs(value) > math.tau and joint.lower <= math.radians(value) <= joint.upper
    return f". If it is in degrees, write `{value:g} deg`." if fits else ""


def sensible_pose(robot: Robot) -> Array:
    """Choose a pose well inside the limits, for an arm that has no `home`.

    In order of priority it is clear of obstacles, is easy to hold, has the tool above the base, and is
    far from a singularity.
    """
    chain = robot.chain
    middle = np.clip(0.0, chain.lower + math.pi, chain.upper - math.pi)
    lower, upper = np.maximum(chain.lower, middle - math.pi), np.minimum(chain.upper, middle + math.pi)
    narrow = chain.upper - chain.lower < math.tau
    lower, upper = np.where(narrow, chain.lower, lower), np.where(narrow, chain.upper, upper)

    def merit(q: Array) -> tuple[bool, bool, bool, float]:
        clear = bool(np.all(clearances(chain, robot.scene, [q]) >= 0))
        light = np.all(np.abs(gravity(chain, q)) < 0.8 * robot.limit("torque"))
        above = pose(chain, q)[:3, 3] @ chain.gravity <= 0
        return clear, bool(light), bool(above), float(np.linalg.svd(jacobian(chain, q), compute_uv=False)[-1])

    quarter = (upper - lower) / 4
    poses = sample_poses(chain, _TRIES, (lower + quarter, upper - quarter))
    return max(np.clip(poses.round(2), lower, upper), key=merit)
