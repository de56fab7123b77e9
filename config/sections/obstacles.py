"""The keys `obstacles` and `capsules`."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ...core.errors import ConfigError, ModelError
from ...core.records import Array
from ...core.schema import Coordinate, NotNegative, Positive, Real, Schema, Text, suggest
from ...kinematics.chain import Chain, Mount
from ...kinematics.collision.clearance import Scene
from ...kinematics.collision.scene import (
    Shape,
    build_scene,
    half_space,
    pair_names,
    segment,
    widest_clearances,
)
from ...kinematics.rotations import from_rpy, transform

_MAX_LENGTH = 100.0  # metres. Anything larger was meant in other units.

Point = Annotated[
    list[Annotated[Real, Field(ge=-_MAX_LENGTH, le=_MAX_LENGTH)]], Field(min_length=3, max_length=3)
]
Length = Annotated[Positive, Field(le=_MAX_LENGTH)]


class Plane(Schema):
    """The arm stays on the side to which `normal` points."""

    point: Point
    normal: Point

    @model_validator(mode="after")
    def _has_direction(self) -> Self:
        if math.hypot(*self.normal) < 1e-9:
            raise ValueError("its `normal` has no length")
        return self


class Sphere(Schema):
    center: Point
    radius: Length


class Box(Schema):
    center: Point
    size: Annotated[list[Length], Field(min_length=3, max_length=3)]
    rpy: Annotated[list[Coordinate], Field(min_length=3, max_length=3)] = Field(default=[0.0, 0.0, 0.0])


class ObstacleSettings(Schema):
    """One obstacle: a plane, a sphere or a box, in the base's frame."""

    plane: Plane | None = None
    sphere: Sphere | None = None
    box: Box | None = None
    margin: Annotated[Length, Field(ge=0.001)] = 0.01
    ignore: list[Text] = Field(default_factory=list)

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if sum(shape is not None for shape in (self.plane, self.sphere, self.box)) != 1:
            raise ValueError("needs exactly one of `plane`, `sphere` and `box`")
        return self

    def shape(self, name: str) -> Shape:
        """The obstacle as a shape for the collision checks."""
        if self.box:
            frame = transform(from_rpy(*self.box.rpy), self.box.center)
            half = np.array(self.box.size) / 2
        elif self.sphere:
            frame = transform(position=self.sphere.center)
            half = np.zeros(3)
        else:
            assert self.plane
            frame, half = half_space(np.array(self.plane.point), np.array(self.plane.normal))
        radius = self.sphere.radius if self.sphere else 0.0
        return Shape(name, frame, half, radius, self.margin, ignore=tuple(self.ignore))


class CapsuleSettings(Schema):
    """A capsule in its link's frame. Without `start` and `end` it runs from the link's joint to the next."""

    link: Text | None = None
    start: Point | None = None
    end: Point | None = None
    radius: Annotated[NotNegative, Field(le=_MAX_LENGTH)]
    ignore: list[Text] = Field(default_factory=list)

    @model_validator(mode="after")
    def _starts_if_it_ends(self) -> Self:
        if self.end and not self.start:
            raise ValueError("has an `end` but no `start`")
        return self

    def shape(self, name: str, chain: Chain) -> Shape:
        """The capsule as a shape for the collision checks, in the frame of the joint that moves it."""
        link = self.link or name
        mounts = _mounts(chain)
        if link not in mounts:
            message = f"there is no link {link!r}. {suggest(link, list(mounts))}"
            raise ConfigError(message, ("capsules", name, "link") if self.link else ("capsules", name))
        mount = mounts[link]
        if self.start or link == "tool":
            start = self.start or [0.0, 0.0, 0.0]
            ends = [(mount.joint_from_link @ [*point, 1.0])[:3] for point in (start, self.end or start)]
        else:
            ends = [np.zeros(3), _next_joint(chain, mount.joint, name)]
        return Shape(
            name, *segment(*ends), self.radius, joint=mount.joint, link=link, ignore=tuple(self.ignore)
        )


def _mounts(chain: Chain) -> dict[str, Mount]:
    """The frames to which a capsule can be attached, by the link's name or else by its joint's name."""
    by_joint = {name: Mount(i, np.eye(4)) for i, name in enumerate(chain.joint_names)}
    return (
        {"base": Mount(-1, np.eye(4))}
        | by_joint
        | chain.links
        | {"tool": Mount(chain.n - 1, chain.last_from_tool)}
    )


def _next_joint(chain: Chain, joint: int, name: str) -> Array:
    if joint == chain.n - 1:
        return chain.last_from_tool[:3, 3]
    after = chain.joints[joint + 1]
    if after.slides:
        message = f"needs `start` and `end`, because the next joint, {after.name}, slides"
        raise ConfigError(message, ("capsules", name))
    return after.parent_from_joint[:3, 3]


def scene_of(
    chain: Chain, obstacles: dict[str, ObstacleSettings], capsules: dict[str, CapsuleSettings]
) -> Scene:
    """Build the collision scene, or raise `ConfigError`. The tool point is always one of its capsules."""
    if not obstacles and not capsules:
        return Scene()
    capsules = capsules | {"tool": capsules.get("tool") or CapsuleSettings(radius=0.0)}
    for section, entries in (("obstacles", obstacles), ("capsules", capsules)):
        for name, entry in entries.items():
            for k, ignored in enumerate(entry.ignore):
                if ignored not in capsules:
                    message = f"there is no capsule {ignored!r}. {suggest(ignored, list(capsules))}"
                    raise ConfigError(message, (section, name, "ignore", k))
    shapes = [capsule.shape(name, chain) for name, capsule in capsules.items()]
    try:
        scene = build_scene(chain, shapes, [obstacle.shape(name) for name, obstacle in obstacles.items()])
    except ModelError as error:
        raise ConfigError(str(error), ("obstacles",)) from None
    for c, s in np.argwhere(widest_clearances(chain, scene) < 0):
        raise ConfigError(
            f"{pair_names(scene, c, s)[0]} is inside its margin in every pose. Check its place and size, in "
            f"metres. If the two may touch, add `ignore: [{scene.names[c]}]`.",
            ("obstacles", scene.names[s]),
        )
    return scene
