"""A summary of a configured arm, as plain data."""

import math
from typing import Any

from ..control.design.settings import ControllerSettings
from ..dynamics.joint_space import gravity
from ..trajectory.robot import Robot
from .load import Config
from .sections.gripper import gripper_limits


def limits_of(robot: Robot) -> dict[str, list[Any]]:
    """Each limit as a list with one entry per joint. A joint without end stops has the range [None, None]."""
    ranges = [[end if math.isfinite(end) else None for end in (j.lower, j.upper)] for j in robot.chain.joints]
    others = {name: robot.limit(name).tolist() for name in ("velocity", "acceleration", "jerk", "torque")}
    return {"position": ranges, **others}


def summary(config: Config) -> dict[str, Any]:
    """The arm's joints, limits, controller, driver and warnings, as plain data."""
    chain = config.chain
    urdf = config.rig.urdf
    return {
        "name": config.name,
        "model": {"urdf": str(urdf.path), "base": urdf.base, "tip": urdf.tip}
        if urdf
        else {"dh": config.settings.model.dh},
        "joint_names": chain.joint_names,
        "joint_types": ["prismatic" if joint.slides else "revolute" for joint in chain.joints],
        "masses": [float(joint.body.mass) for joint in chain.joints],
        "gravity": chain.gravity.tolist(),
        "rate": config.settings.rate,
        "limits": limits_of(config.robot),
        "gripper": gripper_limits(config.rig),
        "home": config.rig.start.tolist(),
        "holding_torque": gravity(chain, config.rig.start).tolist(),
        "controller": ControllerSettings.of(config.initial[0].controller.tuning).model_dump(),
        "driver": config.driver_settings.type,
        "delay": config.design_model.drivetrain.delay,
        "notes": config.driver.notes(),
        "warnings": config.warnings,
    }
