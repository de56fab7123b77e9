"""The keys that describe the arm's bodies: `model`, `tool` and `payload`."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...core.errors import ArmdError, ConfigError
from ...core.records import Array
from ...core.schema import Coordinate, Four, NotNegative, Real, Schema, Text, Three
from ...drivers.driver import UrdfSource
from ...kinematics.body import Body
from ...kinematics.chain import Chain
from ...kinematics.dh import DhLink, from_dh
from ...kinematics.rotations import from_rpy, rotation_of, transform
from ...kinematics.urdf.load import read_urdf

Range = Annotated[list[Coordinate], Field(min_length=2, max_length=2)]


class Inertia(Schema):
    xx: NotNegative = 0.0
    yy: NotNegative = 0.0
    zz: NotNegative = 0.0
    xy: Real = 0.0
    xz: Real = 0.0
    yz: Real = 0.0


class BodySettings(Schema):
    """A rigid body: its mass in kg, its centre of mass in metres, and its inertia in kg·m²."""

    mass: NotNegative = 0.0
    com: Three = Field(default=[0.0, 0.0, 0.0])
    inertia: Inertia = Inertia()

    def body(self) -> Body:
        """The rigid body that these keys describe."""
        return Body.from_moments(self.mass, np.array(self.com), dict(self.inertia))


class LinkSettings(BodySettings):
    """One row of a Denavit-Hartenberg table, with its link's body."""

    name: Text
    joint: Literal["revolute", "continuous", "prismatic", "fixed"] = "revolute"
    alpha: Coordinate = 0.0
    a: Real = 0.0
    d: Real = 0.0
    theta: Coordinate = 0.0
    position: Range | None = None

    def row(self) -> DhLink:
        """This link as a row of the DH table."""
        lower, upper = self.position or (-math.inf, math.inf)
        return DhLink(
            self.name, self.joint, self.alpha, self.a, self.d, self.theta, self.body(), lower, upper
        )


class ModelSettings(Schema):
    """The source of the arm's model: a URDF file, or a Denavit-Hartenberg table."""

    urdf: Text | None = None
    base: Text | None = None
    tip: Text | None = None
    dh: Literal["modified", "standard"] | None = None
    links: list[LinkSettings] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.urdf is None) == (self.links is None):
            raise ValueError("needs either `urdf`, or `dh` with `links`")
        if self.links is not None and self.dh is None:
            raise ValueError("a DH table needs its convention: `dh: modified` or `dh: standard`")
        if self.dh if self.links is None else self.base or self.tip:
            raise ValueError("`base` and `tip` go with `urdf`, and `dh` goes with `links`")
        return self

    def load(self, folder: Path) -> tuple[Chain, UrdfSource | None]:
        """Build the chain from the DH table, or from the URDF, whose path is relative to `folder`."""
        try:
            if self.dh and self.links is not None:
                return from_dh(self.dh, [link.row() for link in self.links]), None
            path = folder / Path(self.urdf or "").expanduser()
            chain, base, tip, unit_warnings = read_urdf(path, self.base, self.tip)
            return chain, UrdfSource(path, base, tip, tuple(unit_warnings))
        except ArmdError as error:
            raise ConfigError(str(error), ("model", "urdf" if self.urdf else "links")) from None


class ToolSettings(BodySettings):
    """The tool (end effector): its frame relative to the tip's, and its mass in its own frame."""

    position: Three = Field(default=[0.0, 0.0, 0.0])
    quat_xyzw: Four | None = None
    rpy: Annotated[list[Coordinate], Field(min_length=3, max_length=3)] | None = None

    @model_validator(mode="after")
    def _one_rotation(self) -> Self:
        if self.quat_xyzw and self.rpy:
            raise ValueError("has both `quat_xyzw` and `rpy`. Keep one.")
        if self.quat_xyzw and abs(math.hypot(*self.quat_xyzw) - 1) > 0.01:
            raise ValueError(f"`quat_xyzw` has the length {math.hypot(*self.quat_xyzw):.4g}, not 1")
        return self

    def tip_from_tool(self) -> Array:
        """The pose of the tool's frame in the tip's frame, as a 4×4 transform."""
        x, y, z, w = self.quat_xyzw or (0.0, 0.0, 0.0, 1.0)
        return transform(from_rpy(*self.rpy) if self.rpy else rotation_of((x, y, z, w)), self.position)
