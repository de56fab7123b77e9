"""The file that `armd identify` or `armd tune` writes, and how the key `identified` reads it."""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import yaml
from pydantic import Field

from ..control.design.drivetrain import DATA_SHEET_UNCERTAINTY
from ..core.errors import ArmdError, ConfigError
from ..core.records import Array, allocate, assign
from ..core.schema import Key, NotNegative, Positive, Real, Schema, Text
from ..drivers.driver import Rig
from ..dynamics.friction import Friction
from ..dynamics.identification import Fit, Parameters
from ..dynamics.inertia import inertia_fault
from ..kinematics.body import Body
from ..kinematics.chain import Chain, Joint
from ..trajectory.robot import Robot
from .document import Document
from .sections.model import BodySettings
from .settings import Settings

VERSION = 2  # version 1 has neither `drivetrain` nor `load_friction`, and is written if both are absent
_GEOMETRY_TOLERANCE = 1e-3  # in metres, and in the entries of a rotation
_ROUNDING = 1e-6


class JointFound(BodySettings):
    """One joint's identified values. The link's body is in the joint's frame, without tool or payload."""

    armature: NotNegative
    viscous: NotNegative
    coulomb: NotNegative
    torque_offset: Real
    load_friction: Annotated[NotNegative, Field(le=1)] = 0.0
    stribeck: Annotated[NotNegative, Field(le=1)] = 0.0


class DrivetrainJoint(Schema):
    """The measured drivetrain of one joint. Values are on the joint's side of the gear."""

    rotor_inertia: Annotated[Real, Field(ge=1e-9, le=1e9)]
    uncertainty: Annotated[NotNegative, Field(le=10)] = DATA_SHEET_UNCERTAINTY  # relative, of the inertia
    stiffness: Positive | None = None
    resolution: Annotated[NotNegative, Field(le=0.05)] = 0.0
    stiction: NotNegative = 0.0
    collision_torque: Annotated[Real, Field(ge=1e-6, le=1e9)] | None = None


class DrivetrainFound(Schema):
    """The measured drivetrain. Its times are valid only at the `rate` at which they were measured."""

    rate: Positive
    delay: Annotated[NotNegative, Field(le=1)] | None = None
    velocity: Literal["reported", "estimated"] | None = None
    velocity_lag: Annotated[NotNegative, Field(le=1)] = 0.0
    velocity_bandwidth: Annotated[Real, Field(ge=1, le=1e9)] | None = None
    joints: dict[str, DrivetrainJoint]


class Measurements(Schema):
    """What has been measured of an arm, apart from its payload."""

    joints: dict[str, JointFound] | None = None
    drivetrain: DrivetrainFound | None = None

    def check(self, chain: Chain) -> None:
        """Raise `ConfigError` if these cannot be this arm's values. The error's key is relative to here."""
        names = set(chain.joint_names)
        if self.joints is not None and set(self.joints) != names:
            raise ConfigError(f"must name each of {', '.join(chain.joint_names)}", ("joints",))
        if self.drivetrain and set(self.drivetrain.joints) != names:
            raise ConfigError(f"must name each of {', '.join(chain.joint_names)}", ("drivetrain", "joints"))
        for name, entry in (self.joints or {}).items():
            _check_body(entry, ("joints", name))


def _check_body(entry: BodySettings, key: Key) -> None:
    if fault := inertia_fault(entry.body(), _ROUNDING):
        raise ConfigError(f"is no real body: {fault}", key)


class ArmSignature(Schema):
    """The name and geometry that distinguish the identified arm from any other."""

    name: Text | None = None
    joints: dict[str, Annotated[list[Real], Field(min_length=16, max_length=16)]]
    tool: Annotated[list[Real], Field(min_length=12, max_length=12)] | None = None


class Identified(Measurements):
    """The top level of an identified file."""

    version: Literal[1, 2]
    payload: BodySettings | None = None
    residual: dict[str, NotNegative] = Field(default_factory=dict)
    arm: ArmSignature


def _geometry(joint: Joint) -> Array:
    """The top three rows of the joint's transform, its axis, and 1 if it is prismatic or else 0."""
    return np.concatenate([joint.parent_from_joint[:3].ravel(), joint.axis, [joint.slides]])


def _rounded(values: Iterable[float]) -> list[float]:
    return [float(f"{value:.9g}") + 0.0 for value in values]


def _body_keys(body: Body) -> dict[str, Any]:
    names = ("xx", "yy", "zz", "xy", "xz", "yz")
    moments = _rounded(body.inertia["xyz".index(a), "xyz".index(b)] for a, b in names)
    return {
        "mass": _rounded([body.mass])[0],
        "com": _rounded(body.com),
        "inertia": dict(zip(names, moments, strict=True)),
    }


def joints_found(found: Parameters) -> dict[str, dict[str, Any]]:
    """The content of the key `joints`, as plain data."""
    joints = {}
    for i, joint in enumerate(found.bare.joints):
        entry = {
            "armature": joint.armature,
            "viscous": found.viscous[i],
            "coulomb": found.coulomb[i],
            "torque_offset": found.offset[i],
        }
        entry |= {"load_friction": found.load[i], "stribeck": found.stribeck[i]} if found.load.any() else {}
        joints[joint.name] = _body_keys(joint.body) | dict(zip(entry, _rounded(entry.values()), strict=True))
    return joints


def file_text(
    fit: Fit, name: str | None, payload_only: bool, drivetrain: DrivetrainFound | None = None
) -> str:
    """The text of an identified file. `name` is the name in the arm's configuration, if it has one."""
    found = fit.found
    chain = fit.found.bare
    data: dict[str, Any] = {"version": 1 if payload_only or not (drivetrain or found.load.any()) else VERSION}
    arm: dict[str, Any] = {
        "joints": {joint.name: _rounded(_geometry(joint).round(6)) for joint in chain.joints}
    }
    if payload_only:
        data["payload"] = _body_keys(found.payload)
        arm["tool"] = _rounded(chain.last_from_tool[:3].ravel().round(6))
    else:
        data["joints"] = joints_found(found)
    if drivetrain:
        data["drivetrain"] = drivetrain.model_dump(exclude_defaults=True)
    data["residual"] = dict(zip(chain.joint_names, _rounded(fit.after), strict=True))
    data["arm"] = arm if name is None else {"name": _Quoted(name), **arm}
    text = yaml.dump(
        data, Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=140
    )
    command = "tune" if drivetrain else "identify"
    return f"# Written by `armd {command}`. A configuration includes it with the key `identified`.\n{text}"


class _Quoted(str):
    """A string that is written in quotes. Without them, a name such as 1e3 would be read as a number."""


class _Dumper(yaml.SafeDumper):
    pass


_Dumper.add_representer(
    _Quoted, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", str(text), '"')
)


def read_identified(settings: Settings, rig: Rig) -> tuple[Settings, Measurements]:
    """Read the files of `identified`. Returns the settings with any payload found, and the measurements."""
    names = [settings.identified] if isinstance(settings.identified, str) else settings.identified
    measurements = Measurements()
    for k, name in enumerate(names):
        key: Key = ("identified",) if isinstance(settings.identified, str) else ("identified", k)
        try:
            found = _read(rig.folder / Path(name).expanduser(), rig.robot.chain, settings.name)
        except ArmdError as error:
            raise ConfigError(str(error), key) from None
        if found.joints and measurements.joints:
            raise ConfigError(f"{name} gives the joints, as an earlier file does. Keep one.", key)
        if found.payload and settings.payload:
            raise ConfigError(
                f"{name} gives the payload, as `payload` or an earlier file does. Keep one.", key
            )
        if found.joints:
            measurements = Measurements(joints=found.joints, drivetrain=found.drivetrain)
        if found.payload:
            settings = settings.model_copy(update={"payload": found.payload})
    return settings, measurements


def as_measured(robot: Robot, joints: dict[str, JointFound], tool: Body) -> Robot:
    """The robot with the measured links and friction, and with its tool but no payload."""
    found = [joints[name] for name in robot.chain.joint_names]
    pairs = zip(robot.chain.joints, found, strict=True)
    chain = robot.chain.with_joints(
        [replace(joint, body=entry.body(), armature=entry.armature) for joint, entry in pairs]
    ).with_payload(tool)
    friction = allocate(Friction)
    assign(friction[0], robot.friction[0])
    for i, entry in enumerate(found):
        friction[0].viscous[i] = entry.viscous
        friction[0].coulomb[i] = entry.coulomb
        friction[0].offset[i] = entry.torque_offset
        friction[0].load[i] = entry.load_friction
        friction[0].stribeck[i] = entry.stribeck
    return replace(robot, chain=chain, friction=friction)


def _read(path: Path, chain: Chain, name: str | None) -> Identified:
    document = Document(path)
    version = document.data.get("version") if isinstance(document.data, dict) else None
    if isinstance(version, int) and version > VERSION:
        raise document.error(("version",), f"is {version}, but this armd reads {VERSION}. Update armd.")
    if not (isinstance(document.data, dict) and "arm" in document.data):
        raise document.error((), "is not a whole file from `armd identify`: it has no key `arm`")
    found = document.validate(Identified, document.data)
    if difference := _difference(found, chain, name):
        raise document.error((), f"is for another arm: {difference}. Run `armd identify` on this one.")
    if not (found.joints or found.payload):
        raise document.error((), "has neither `joints` nor `payload`")
    if found.drivetrain and not found.joints:
        raise document.error(("drivetrain",), "needs `joints` beside it")
    try:
        if found.joints:
            found.check(chain)
        if found.payload:
            _check_body(found.payload, ("payload",))
    except ConfigError as error:
        raise document.error(error.key, str(error)) from None
    return found


def _difference(found: Identified, chain: Chain, name: str | None) -> str | None:
    arm = found.arm
    if None not in (arm.name, name) and arm.name != name:
        return f"that is named {arm.name!r}, and this {name!r}"
    if set(arm.joints) != set(chain.joint_names):
        return f"that has the joints {', '.join(arm.joints)}, and this {', '.join(chain.joint_names)}"
    for joint in chain.joints:
        if np.abs(_geometry(joint) - arm.joints[joint.name]).max() > _GEOMETRY_TOLERANCE:
            return f"{joint.name} has another place or axis there"
    if (
        found.payload
        and np.abs(chain.last_from_tool[:3].ravel() - (arm.tool or math.inf)).max() > _GEOMETRY_TOLERANCE
    ):
        return "its tool, in whose frame the payload is given, has another place there"
    return None
