"""Arms that fall, with a gripper, a table and a post, and with little torque to spare at their rated load."""

import functools
import tempfile
from typing import NamedTuple

import numpy as np

from armd.config import load_config
from armd.dynamics import gravity, mass_matrix
from armd.kinematics import pose
from armd.kinematics.body import Body
from support.configs import write_config

BUNDLED = ["panda", "planar3r", "puma560", "rpp", "stanford", "geared6"]
REAL = ["ur5e.urdf", "i2rt_yam.urdf", "kuka_iiwa14.urdf", "agilex_piper.urdf", "kinova_gen3.urdf"]
RATE = 250


class Cell(NamedTuple):
    config: object
    rating: float  # kg
    geared: bool


def spread(chain):
    """Bounds for drawing poses, as some joints have no limits."""
    return np.maximum(chain.lower, -3 * chain.scale), np.minimum(chain.upper, 3 * chain.scale)


def _load(arm, **changes):
    with tempfile.TemporaryDirectory() as folder:
        return load_config(write_config(folder, arm, **changes))


@functools.cache
def cell(arm, geared, estop="hold"):
    plain = _load(arm)
    chain, acceleration = plain.chain, plain.robot.limit("acceleration")
    reach, rating = chain.model[0].reach, 0.15 * sum(joint.body.mass for joint in chain.joints)
    poses = np.random.default_rng(0).uniform(*spread(chain), (300, chain.n))
    loaded = chain.with_payload(Body(rating))
    weight = np.max([np.abs(gravity(loaded, q)) for q in poses], axis=0)
    inertia = np.max([np.diag(mass_matrix(loaded, q)) for q in poses], axis=0)
    torque = np.maximum(weight / 0.8 + 0.2 * inertia * acceleration, 0.6 * inertia * acceleration)
    torque = np.maximum(torque, 0.05 * torque.max())

    up = -np.array(chain.model[0].gravity) / np.linalg.norm(chain.model[0].gravity)
    middle = np.mean(spread(chain), axis=0)
    inner = middle + 0.6 * (poses - middle)
    tools = np.array([pose(chain, q)[:3, 3] for q in inner])
    high = np.argsort(tools @ up)[round(0.8 * len(inner))]
    table = tools[high] - 0.25 * reach * up
    post = next(tool for tool in tools if 0.25 < np.linalg.norm(tool - tools[high]) / reach < 0.5)
    margin = (0.05 if geared else 0.015) * reach  # it has to cover the tracking error

    joints = {
        joint.name: {"torque": float(torque[i])}
        | ({"rotor_inertia": max(joint.armature, 0.2 * float(inertia[i]))} if geared else {})
        for i, joint in enumerate(chain.joints)
    }
    gears = {"stiffness": (150 * torque / chain.scale).tolist(), "backlash": (0.002 * chain.scale).tolist()}
    driver = {"type": "sim", "falls": True, "delay": 1 / RATE, "mass_error": 0}
    config = _load(
        arm,
        rate=RATE,
        home=inner[high].tolist(),
        park=inner[high].tolist(),
        joints=joints,
        driver=driver | {"gears": gears if geared else False},
        safety={"estop": estop, "torque_rise_time": 0.02},
        gripper={"position": [0, 0.08], "velocity": 0.1, "effort": 40, "object": 0.03},
        capsules={"tool": {"radius": 0.03 * reach}},
        obstacles={
            "table": {"plane": {"point": table.tolist(), "normal": up.tolist()}, "margin": margin},
            "post": {"sphere": {"center": post.tolist(), "radius": 0.06 * reach}, "margin": margin},
        },
    )
    return Cell(config, rating, geared)
