"""Builds the MuJoCo model of an arm, and of the walls that its tool can touch."""

from typing import Annotated, Any, Self
from xml.etree import ElementTree

import numpy as np
from pydantic import Field, model_validator

from ...core.records import Array
from ...core.schema import NotNegative, Schema, Three
from ...core.vec3 import mat
from ...dynamics.inertia import principal_inertia
from ...kinematics.body import Body
from ...kinematics.chain import Chain
from ...kinematics.rotations import quaternion_of
from ...kinematics.urdf.tree import read_robot
from ..driver import UrdfSource

DH_BASE = "base"

_CONTACT_TIME = 0.005  # MuJoCo's time constant of a contact; its default of 0.02 s is like rubber


class Wall(Schema):
    """A plane in the base's frame. The tool stays on the side that the normal points to."""

    point: Three
    normal: Three
    friction: Annotated[NotNegative, Field(le=10)] = 0.2

    @model_validator(mode="after")
    def _has_a_side(self) -> Self:
        if not 1e-9 < np.abs(self.normal).max() < 1e9:
            raise ValueError("`normal` must have a length near 1")
        return self


def _quat_wxyz(rotation: Array) -> Array:
    return np.roll(quaternion_of(mat(rotation)), 1)


def urdf_specification(mujoco: Any, source: UrdfSource, joints: list[str]) -> Any:
    """The URDF without its meshes, and with every joint off the chain welded."""
    robot = read_robot(source.path)
    robot.set("name", "arm")
    for parent in [robot, *robot.findall("link")]:
        for child in [c for c in parent if c.tag in ("visual", "collision", "material", "mujoco")]:
            parent.remove(child)
    for joint in robot.findall("joint"):
        for child in [c for c in joint if c.tag in ("dynamics", "mimic")]:
            joint.remove(child)
        if joint.get("name") not in joints:
            joint.set("type", "fixed")
    specification = mujoco.MjSpec.from_string(ElementTree.tostring(robot, encoding="unicode"))
    specification.compiler.fusestatic = False
    return specification


def chain_specification(mujoco: Any, chain: Chain) -> Any:
    """A chain's geometry. The masses are placeholders: MuJoCo's compiler refuses points and rods."""
    specification = mujoco.MjSpec()
    body = specification.worldbody.add_body(name=DH_BASE)
    for joint in chain.joints:
        place = joint.parent_from_joint
        body = body.add_body(pos=place[:3, 3], quat=_quat_wxyz(place[:3, :3]), mass=1, inertia=[1, 2, 2.5])
        # Off the origin, or the compiler would mark the body as one whose dynamics it may simplify.
        body.ipos = [0.1, 0.2, 0.3]
        body.explicitinertial = True
        kind = mujoco.mjtJoint.mjJNT_SLIDE if joint.slides else mujoco.mjtJoint.mjJNT_HINGE
        body.add_joint(name=joint.name, type=kind, axis=joint.axis)
    return specification


def add_walls(
    mujoco: Any, specification: Any, chain: Chain, base: str, walls: list[Wall], radius: float
) -> None:
    """The walls, and the one thing that touches them: a massless ball around the tool point."""
    contact = {"solref": [_CONTACT_TIME, 1.0], "mass": 0.0}
    specification.joint(chain.joint_names[-1]).parent.add_geom(
        size=[radius, 0, 0], pos=chain.last_from_tool[:3, 3], contype=1, conaffinity=0, **contact
    )
    for wall in walls:
        turn = np.empty(4)
        mujoco.mju_quatZ2Vec(turn, np.array(wall.normal))
        plane = specification.body(base).add_geom(
            type=mujoco.mjtGeom.mjGEOM_PLANE, size=[0, 0, 1], pos=wall.point, quat=turn, **contact
        )
        plane.contype = 0
        plane.conaffinity = 1
        plane.priority = 1
        plane.friction[0] = wall.friction
        plane.condim = 1  # the driver applies the friction


def read_body(mujoco: Any, model: Any, index: int) -> Body:
    axes = np.empty((3, 3))
    mujoco.mju_quat2Mat(axes.reshape(-1), model.body_iquat[index])
    inertia = axes @ np.diag(model.body_inertia[index]) @ axes.T
    return Body(model.body_mass[index], model.body_ipos[index], inertia)


def write_body(model: Any, index: int, body: Body) -> None:
    moments, axes = principal_inertia(body.inertia)
    model.body_mass[index] = body.mass
    model.body_ipos[index] = body.com
    model.body_inertia[index] = moments
    model.body_iquat[index] = _quat_wxyz(axes)
    model.body_sameframe[index] = 0
