"""An arm's whole model as plain data, for the op `model`, and how a client rebuilds the model from that."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.records import allocate, raw
from ..dynamics.friction import Friction
from ..dynamics.identification import Parameters, unloaded
from ..kinematics.body import Body
from ..kinematics.chain import Chain, Joint, Mount
from ..trajectory.robot import Limits, Robot
from .load import Config
from .sections.obstacles import CapsuleSettings, ObstacleSettings, scene_of

_LIMITS = ("velocity", "acceleration", "jerk", "torque")
_FRICTION = {
    "viscous": "viscous",
    "coulomb": "coulomb",
    "torque_offset": "offset",
    "load_friction": "load",
    "stribeck": "stribeck",
}


@dataclass(frozen=True, eq=False)
class Description:
    """The model of a daemon's arm, as a client rebuilds it. `period` and `delay` are in seconds."""

    name: str | None  # None unless the configuration gives one
    robot: Robot
    parameters: Parameters
    obstacles: dict[str, ObstacleSettings]
    period: float
    delay: float
    urdf: str | None  # its path on the daemon's host

    @property
    def lead(self) -> float:
        """The seconds from a tick to the middle of the interval in which its torque acts."""
        return self.delay + self.period / 2


def _plain(body: Body) -> dict[str, Any]:
    return {"mass": float(body.mass), "com": body.com.tolist(), "inertia": body.inertia.tolist()}


def describe_model(config: Config, payload: Body | None = None) -> dict[str, Any]:
    """The model as plain data. `payload` is the current payload, if that is not the configured one."""
    settings = config.settings
    robot = config.robot
    tool = config.settings.tool_body()
    bare = unloaded(config.design_model.unloaded, tool)
    joints = [
        {
            "name": joint.name,
            "slides": joint.slides,
            "parent_from_joint": joint.parent_from_joint.tolist(),
            "axis": joint.axis.tolist(),
            "position": [end if math.isfinite(end) else None for end in (joint.lower, joint.upper)],
            **{name: float(robot.limit(name)[i]) for name in _LIMITS},
            "body": _plain(joint.body),
            "armature": joint.armature,
            **{name: float(raw(robot.friction)[field][0, i]) for name, field in _FRICTION.items()},
        }
        for i, joint in enumerate(bare.joints)
    ]
    return {
        "name": settings.name,
        "joints": joints,
        "links": {
            name: {"joint": mount.joint, "joint_from_link": mount.joint_from_link.tolist()}
            for name, mount in bare.links.items()
        },
        "last_from_tool": bare.last_from_tool.tolist(),
        "gravity": bare.gravity.tolist(),
        "tool": _plain(tool),
        "payload": _plain(payload or settings.payload_body()),
        "obstacles": {
            name: entry.model_dump(exclude_none=True) for name, entry in settings.obstacles.items()
        },
        "capsules": {name: entry.model_dump(exclude_none=True) for name, entry in settings.capsules.items()},
        "period": config.period,
        "delay": config.design_model.drivetrain.delay,
        "urdf": str(config.rig.urdf.path) if config.rig.urdf else None,
    }


def _joint(data: dict[str, Any]) -> Joint:
    lower, upper = data["position"]
    return Joint(
        data["name"],
        np.array(data["parent_from_joint"]),
        data["slides"],
        np.array(data["axis"]),
        Body(**data["body"]),
        -math.inf if lower is None else lower,
        math.inf if upper is None else upper,
        armature=data["armature"],
    )


def read_description(data: dict[str, Any]) -> Description:
    """Rebuild the model from the data of `describe_model`."""
    links = {
        name: Mount(entry["joint"], np.array(entry["joint_from_link"]))
        for name, entry in data["links"].items()
    }
    bare = Chain([_joint(joint) for joint in data["joints"]], data["last_from_tool"], data["gravity"], links)
    column = {
        name: np.array([joint.get(name, 0.0) for joint in data["joints"]]) for name in (*_LIMITS, *_FRICTION)
    }
    parameters = Parameters(
        bare, Body(**data["tool"]), Body(**data["payload"]), *map(column.__getitem__, _FRICTION)
    )
    limits = allocate(Limits)
    friction = allocate(Friction)
    n = bare.n
    limits[0].lower[:n], limits[0].upper[:n] = bare.lower, bare.upper
    for name in _LIMITS:
        raw(limits)[name][0, :n] = column[name]
    for name, field in _FRICTION.items():
        raw(friction)[field][0, :n] = column[name]
    obstacles = {name: ObstacleSettings(**entry) for name, entry in data["obstacles"].items()}
    capsules = {name: CapsuleSettings(**entry) for name, entry in data["capsules"].items()}
    robot = Robot(parameters.chain, limits, friction, scene=scene_of(bare, obstacles, capsules))
    return Description(
        data["name"], robot, parameters, obstacles, data["period"], data["delay"], data["urdf"]
    )
