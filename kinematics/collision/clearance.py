"""The distances from the arm's capsules to obstacles and to each other.

Every solid is a box with rounded edges: a sphere is a box of zero size, a capsule is a box with only a
length, and a plane is one face of a huge box. So one signed distance function serves for all of them. It is
convex along a line, so bisection finds the nearest point on a capsule's axis.
"""

import math
from dataclasses import dataclass, field
from typing import Annotated

from ...core.jit.compile import inline, kernel
from ...core.records import Joints, Many, Record, Triple, allocate
from ...core.vec3 import Vec3, add, apply, dot, mat, norm, scale, store, sub, transpose, vec
from ..chain import Frame, Model
from ..frames import Frames, axis_of, joint_twist

MAX_SOLIDS = 48
MAX_GAPS = 48
_BISECTION_STEPS = 22  # bisection steps: they resolve 0.25 µm along a capsule 1 m long


class Solid(Record):
    link: int  # the joint that carries it, or −1 for the base
    frame: Frame  # in the kernels' frame of that link
    half: Triple  # the box's half extents. A capsule lies along z.
    radius: float  # the box is inflated by this
    margin: float  # the distance that a capsule must keep from this solid
    avoids: int  # for a capsule: bit k is set if it must avoid solid k, which is nearer the base


class Solids(Record):
    """The arm's capsules, and then the obstacles. Both counts are 0 where neither is configured."""

    capsules: int
    count: int
    solid: Annotated[Many[Solid], MAX_SOLIDS]


@dataclass(frozen=True, eq=False)
class Scene:
    """The solids, with their names and the names of the links that carry the capsules."""

    solids: Many[Solids] = field(default_factory=lambda: allocate(Solids))
    names: tuple[str, ...] = ()
    links: tuple[str, ...] = ()  # of the capsules


class Gap(Record):
    """The gap between a point on a capsule and another solid."""

    clearance: float  # metres beyond the margin; negative inside it
    gradient: Joints  # of the clearance, so that gradient · dq is the speed at which the gap opens
    capsule: int
    other: int
    point: Triple  # on the capsule's axis, in the base's frame
    normal: Triple  # the direction in which that point moves away from the other solid


class Gaps(Record):
    count: int
    gap: Annotated[Many[Gap], MAX_GAPS]


@inline
def avoids(solids: Solids, capsule: int, other: int) -> bool:
    return (solids.solid[capsule].avoids >> other) & 1 == 1


@inline
def _into(frame: Frame, p: Vec3) -> Vec3:
    return apply(transpose(mat(frame.rotation)), sub(p, vec(frame.origin)))


@kernel
def _on_axis(capsule: Solid, frames: Frames, fraction: float) -> Vec3:
    """A point on a capsule's axis, in the base frame. The ends are at `fraction` 0 and 1."""
    p = add(
        vec(capsule.frame.origin), scale((2.0 * fraction - 1.0) * capsule.half[2], axis_of(capsule.frame))
    )
    link = frames.link[capsule.link]
    return add(vec(link.origin), apply(mat(link.rotation), p))


@kernel
def _in_solid_frame(solid: Solid, frames: Frames, p: Vec3) -> Vec3:
    return _into(solid.frame, _into(frames.link[solid.link], p) if solid.link >= 0 else p)


@kernel
def _from_box(solid: Solid, p: Vec3) -> tuple[float, Vec3]:
    """The signed distance from the uninflated box to a point, and its gradient."""
    x, y, z = abs(p[0]) - solid.half[0], abs(p[1]) - solid.half[1], abs(p[2]) - solid.half[2]
    out = max(x, 0.0), max(y, 0.0), max(z, 0.0)
    distance = norm(out)
    if distance > 0.0:
        out = scale(1.0 / distance, out)
    else:
        distance = max(x, y, z)
        out = (1.0, 0.0, 0.0) if x == distance else (0.0, 1.0, 0.0) if y == distance else (0.0, 0.0, 1.0)
    return distance, (math.copysign(out[0], p[0]), math.copysign(out[1], p[1]), math.copysign(out[2], p[2]))


@kernel
def nearest(capsule: Solid, other: Solid, frames: Frames, within: float) -> tuple[float, float]:
    """The minimum clearance between a capsule and another solid, and where along the axis (0 to 1) it is.

    A clearance above `within` may be underestimated, but not below `within`.
    """
    start = _in_solid_frame(other, frames, _on_axis(capsule, frames, 0.0))
    along = sub(_in_solid_frame(other, frames, _on_axis(capsule, frames, 1.0)), start)
    inflation = capsule.radius + other.radius + other.margin
    fraction = 0.5
    step = 0.5
    minimum = math.inf
    where = 0.5
    for _ in range(_BISECTION_STEPS):
        distance, normal = _from_box(other, add(start, scale(fraction, along)))
        slope = dot(normal, along)
        # The nearest point is within `step` of this one, and a convex function stays above its tangent.
        minimum = distance - inflation - abs(slope) * step
        where = fraction
        if minimum > within or slope == 0.0:
            break
        step *= 0.5
        fraction -= math.copysign(step, slope)
    return minimum, where


@inline
def _slot_for(gaps: Gaps, clearance: float) -> int:
    """The index of a free slot, else of the widest gap if that is wider than `clearance`, else −1."""
    if gaps.count < MAX_GAPS:
        gaps.count += 1
        return gaps.count - 1
    widest = -1
    for k in range(MAX_GAPS):
        if gaps.gap[k].clearance > clearance:
            widest = k
            clearance = gaps.gap[k].clearance
    return widest


@kernel
def find_gaps(model: Model, solids: Solids, frames: Frames, within: float, gaps: Gaps) -> None:
    """Find the gaps with a clearance below `within` at the pose in `frames`. If too many, keep the narrowest.

    A capsule gives one gap at its nearest point and one at each end. The nearest point alone would jump from
    end to end when a link lies flat on a table, and would miss the end that is falling.
    """
    gaps.count = 0
    for c in range(solids.capsules):
        capsule = solids.solid[c]
        for s in range(solids.count):
            if not avoids(solids, c, s):
                continue
            other = solids.solid[s]
            minimum, fraction = nearest(capsule, other, frames, within)
            for part in range(0 if minimum > within else 3 if capsule.half[2] > 0.0 else 1):
                point = _on_axis(capsule, frames, fraction if part == 0 else part - 1.0)
                distance, normal = _from_box(other, _in_solid_frame(other, frames, point))
                clearance = distance - capsule.radius - other.radius - other.margin
                k = _slot_for(gaps, clearance) if clearance < within else -1
                if k < 0:
                    continue
                normal = apply(mat(other.frame.rotation), normal)
                if other.link >= 0:
                    normal = apply(mat(frames.link[other.link].rotation), normal)
                gap = gaps.gap[k]
                gap.clearance = clearance
                gap.capsule = c
                gap.other = s
                store(point, gap.point)
                store(normal, gap.normal)
                # A joint that carries both solids, or neither, does not change the gap.
                for i in range(model.n):
                    between = other.link < i <= capsule.link
                    gap.gradient[i] = dot(normal, joint_twist(model, frames, i, point)[0]) if between else 0.0
