"""For every op, a way to draw a request that a user might send. Each takes the model and a generator."""

import numpy as np
from scipy.spatial.transform import Rotation

from armd.control.laws.catalog import Law
from armd.kinematics import pose
from support.stateful.loaded_cells import spread

LAWS = [law.name.lower() for law in Law]


def joints_near(model, random, size=0.7):
    chain = model.config.chain
    step = size * chain.scale * random.normal(size=chain.n) * (random.random(chain.n) < 0.7)
    return np.clip(model.reference() + step, *spread(chain))


def pose_near(model, random, size=0.3):
    matrix = pose(model.config.chain, joints_near(model, random, size))
    return {"position": matrix[:3, 3], "quat_xyzw": Rotation.from_matrix(matrix[:3, :3]).as_quat()}


def _motion(random, **fields):
    return fields | {"queue": bool(random.random() < 0.2)}


def _follow(model, random):
    points = [joints_near(model, random, 0.3) for _ in range(3)]
    timed = [{"time_from_start": 0.7 * (k + 1), "positions": q} for k, q in enumerate(points)]
    return _motion(random, points=timed, approach_only=0.5 if random.random() < 0.2 else None)


def _arc(model, random):
    return _motion(random, pose=pose_near(model, random, 0.2), via=pose_near(model, random, 0.1)["position"])


def _stream(model, random):
    robot, timeout = model.config.robot, float(random.choice([0.1, 0.6, 3]))
    n, reach = robot.chain.n, robot.chain.model[0].reach
    field = random.choice(["q", "dq", "pose", "twist", "tau", "wrench"], p=[0.3, 0.3, 0.15, 0.15, 0.05, 0.05])
    return {
        "q": lambda: {"q": joints_near(model, random, 1.2)},
        "dq": lambda: {"dq": robot.limit("velocity") * random.uniform(-1, 1, n), "timeout": timeout},
        "pose": lambda: {"pose": pose_near(model, random, 0.8), "linear_speed": 2 * reach},
        "twist": lambda: {"twist": random.normal(size=6) * np.repeat([reach, 1], 3), "timeout": timeout},
        "tau": lambda: {"tau": 0.05 * robot.limit("torque") * random.normal(size=n)},
        "wrench": lambda: {"wrench": model.rating * random.normal(size=6) * np.repeat([2, 0.1], 3)},
    }[field]()


def _controller(model, random):
    gains = [
        {"omega": float(random.uniform(8, 30))},
        {"omega": None},
        {"zeta": float(random.uniform(0.8, 1.2))},
        {"joint_stiffness": model.config.robot.limit("torque") * random.uniform(0.5, 8)},
    ]
    return {"law": str(random.choice(LAWS))} if random.random() < 0.7 else gains[random.integers(len(gains))]


def _disturb(model, random):
    torque = model.config.robot.limit("torque")
    return {"tau": torque * random.normal(size=len(torque)) * random.choice([0, 0.03, 0.15])}


def _probe(model, random):
    chain, i = model.config.chain, random.integers(model.config.chain.n)
    torque = 0.03 * float(model.config.robot.limit("torque")[i])
    return {
        "joint": chain.joint_names[i],
        "duration": 0.5,
        "torque": [torque, torque],
        "frequency": [2, 10],
        "travel": 0.02,
    }


def _nothing(model, random):
    return {}


# Each op's weight among the draws, and its fields.
REQUESTS = {
    "move_joint": (10, lambda model, random: _motion(random, q=joints_near(model, random))),
    "move_pose": (1, lambda model, random: _motion(random, pose=pose_near(model, random))),
    "move_linear": (2, lambda model, random: _motion(random, pose=pose_near(model, random), blend=0.02)),
    "move_circular": (1, _arc),
    "follow": (2, _follow),
    "follow_path": (2, lambda model, random: {"waypoints": [joints_near(model, random) for _ in range(2)]}),
    "park": (1, _nothing),
    "stream": (16, _stream),
    "set_controller": (7, _controller),
    "set_payload": (3, lambda model, random: {"mass": model.rating * random.choice([0, 0.5, 1, 1])}),
    "set_model": (1, _nothing),
    "probe": (1, _probe),
    "disturb": (1, _disturb),
    "gripper": (2, lambda model, random: {"position": random.uniform(0, 0.08)}),
    "set_speed": (1, lambda model, random: {"speed": random.choice([0, 0.3, 1, 1])}),
    "disable": (2, lambda model, random: {"force": bool(random.integers(2))}),
    "acquire": (1, lambda model, random: {"timeout": random.choice([0.1, 2])}),
    "wait": (1, lambda model, random: {"motion": int(model.inner.motion.last_motion), "timeout": 0.3}),
    "step": (1, lambda model, random: {"ticks": int(random.integers(40))}),
    "history": (1, lambda model, random: {"since": max(0, model.arm.context.channel.ticks - 3)}),
    **dict.fromkeys(["stop", "estop", "reset", "enable", "resume", "release"], (2, _nothing)),
    **dict.fromkeys(
        ["pause", "heartbeat", "describe", "state", "stats", "model", "clearance"], (1, _nothing)
    ),
}
