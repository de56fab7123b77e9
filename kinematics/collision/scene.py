"""Obstacles and capsules for Python callers: their shapes, the pairs to check, and their clearances."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import checked
from ...core.errors import ModelError
from ...core.jit.compile import kernel
from ...core.records import Array, Joints, Many, Record, allocate, copy_first
from ..chain import Chain, Joint, Model, joint_from_packed
from ..frames import Frames, place
from ..rotations import transform
from ..sampling import sample_poses
from .clearance import MAX_SOLIDS, Scene, Solids, avoids, nearest

PLANE_HALF = 1000.0  # m: the half extent of the box whose face represents a plane
SELF_MARGIN = 0.005  # m: the distance that the arm's capsules keep from each other
_POSES = 500  # poses sampled to find the pairs that always overlap


@dataclass(frozen=True, eq=False)
class Shape:
    """A box inflated by a radius, in the frame of a joint, or of the base if `joint` is −1."""

    name: str
    joint_from_shape: Array
    half: Array
    radius: float = 0.0
    margin: float = SELF_MARGIN
    joint: int = -1
    link: str = ""
    ignore: tuple[str, ...] = ()  # the capsules that may touch it


class Work(Record):
    q: Joints
    frames: Frames


def along(direction: Array) -> Array:
    """A rotation whose z is this direction, or any rotation if it has no length."""
    if not np.linalg.norm(direction) > 1e-12:
        return np.eye(3)
    return joint_from_packed(Joint("", np.eye(4), axis=direction))[:3, :3]


def segment(start: Array, end: Array) -> tuple[Array, Array]:
    """The frame and half extents of the box that degenerates to this line segment."""
    half = np.array([0.0, 0.0, np.linalg.norm(end - start) / 2])
    return transform(along(end - start), (start + end) / 2), half


def half_space(point: Array, normal: Array) -> tuple[Array, Array]:
    """The frame and half extents of the box that lies behind this plane."""
    rotation = along(normal)
    return transform(rotation, point - PLANE_HALF * rotation[:, 2]), np.full(3, PLANE_HALF)


def build_scene(chain: Chain, capsules: Sequence[Shape], obstacles: Sequence[Shape]) -> Scene:
    """Pack the shapes, and choose the pairs to check.

    Each moving capsule avoids every obstacle, and the capsules of all links except its own and the adjacent
    ones. Two capsules that overlap in every pose are parts of one joint, so that pair is skipped too.
    """
    shapes = [*capsules, *obstacles]
    if len(shapes) > MAX_SOLIDS:
        raise ModelError(f"there are {len(shapes)} obstacles and capsules, but the maximum is {MAX_SOLIDS}")
    scene = Scene(names=tuple(shape.name for shape in shapes), links=tuple(shape.link for shape in capsules))
    solids = scene.solids[0]
    solids.capsules = len(capsules)
    solids.count = len(shapes)
    for shape, solid in zip(shapes, solids.solid, strict=False):
        turn = joint_from_packed(chain.joints[shape.joint]) if shape.joint >= 0 else np.eye(4)
        frame = turn.T @ shape.joint_from_shape
        solid.frame.rotation, solid.frame.origin = frame[:3, :3], frame[:3, 3]
        solid.link = shape.joint
        solid.half = shape.half
        solid.radius = shape.radius
        solid.margin = shape.margin
    for (c, capsule), (s, other) in itertools.product(enumerate(capsules), enumerate(shapes)):
        is_capsule = s < len(capsules)
        ignored = capsule.name in other.ignore or (is_capsule and other.name in capsule.ignore)
        if not ignored and capsule.joint > other.joint + is_capsule:
            solids.solid[c].avoids |= 1 << s
    for c, s in np.argwhere(widest_clearances(chain, scene)[:, : len(capsules)] < 0):
        solids.solid[c].avoids &= ~(1 << int(s))
    return scene


def clearances(chain: Chain, scene: Scene, q: ArrayLike) -> Array:
    """The clearance beyond the margin, in m, indexed by row of q, capsule and solid.

    The entry for a pair that is not checked is infinite.
    """
    rows = checked("q", q, -1, chain.n)
    solids = scene.solids[0]
    result = np.full((len(rows), solids.capsules, solids.count), math.inf)
    if result.size:
        _clearances(chain.model, scene.solids, allocate(Work), rows, result)
    return result


def widest_clearances(chain: Chain, scene: Scene) -> Array:
    """For each capsule and solid, the maximum clearance over many sampled poses within the limits."""
    return clearances(chain, scene, sample_poses(chain, _POSES)).max(axis=0)


def pair_names(scene: Scene, capsule: int, other: int) -> tuple[str, str]:
    """The names of a gap's two solids, for use in a message."""

    def called(k: int) -> str:
        if k >= len(scene.links):
            return f"the obstacle {scene.names[k]!r}"
        link = "the tool" if scene.links[k] == "tool" else f"the link {scene.links[k]}"
        return link if scene.names[k] == scene.links[k] else f"the capsule {scene.names[k]!r} on {link}"

    return called(capsule), called(other)


@kernel
def _clearances(models: Many[Model], scenes: Many[Solids], works: Many[Work], q: Array, out: Array) -> None:
    solids = scenes[0]
    work = works[0]
    for k in range(len(q)):
        copy_first(models[0].n, q[k], work.q)
        place(models[0], work.q, work.frames)
        for c in range(solids.capsules):
            for s in range(solids.count):
                if avoids(solids, c, s):
                    out[k, c, s] = nearest(solids.solid[c], solids.solid[s], work.frames, math.inf)[0]
