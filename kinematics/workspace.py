"""Where the tool can go, inside the joints' limits (Khatib §2.2).

A point is reachable if the tool can be there, and dextrous if it can be there in every orientation. For an
arm whose turning axes are all parallel, that is every turn about them. Orientations are sampled, and each is
searched for by `solve_ik`: a pose counted as reached is one, and a pose counted as missed very likely is.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.arrays import checked, checked_count
from ..core.errors import Refused
from ..core.records import Array
from .chain import Chain
from .forward import jacobian, pose
from .ik.numerical import mid_range, solve_ik
from .ik.subproblems import perpendicular
from .links import joint_poses
from .rigid import checked_transform
from .rotations import about, rotation_of, transform
from .sampling import sample_poses

_MAP_RESTARTS = 30  # a map is searched from each cell's neighbour, and so needs few


@dataclass(frozen=True, eq=False)
class WorkspaceMap:
    """A square slice. Cell [i, j] is the point (offsets[j], offsets[i], 0) in the frame `plane`."""

    plane: Array
    offsets: Array
    reachable: NDArray[np.bool_]
    dexterity: Array  # the share of the orientations that are reached: 1 where the point is dextrous


def is_reachable(chain: Chain, point: ArrayLike) -> bool:
    """Whether the tool can be at a point of the base's frame."""
    return _reach(chain, transform(position=checked("point", point, 3)), None, "x y z", 300) is not None


def dexterity(chain: Chain, point: ArrayLike, orientations: int = 200) -> float:
    """The share of evenly spread orientations in which the tool can be at a point."""
    return float(np.mean(list(_reached(chain, point, orientations))))


def is_dextrous(chain: Chain, point: ArrayLike, orientations: int = 200) -> bool:
    """Whether the tool can be at a point in each of so many evenly spread orientations."""
    return all(_reached(chain, point, orientations))


def workspace_planes(chain: Chain) -> list[Array]:
    """The slices that show an arm best: a planar arm's own plane, or else one along its first axis and one
    across it. Each is a 4×4 frame, whose x and y span the slice."""
    q = mid_range(chain)
    first = joint_poses(chain, q)[0]
    axis = first[:3, :3] @ chain.joints[0].axis
    axis /= np.linalg.norm(axis) * np.sign(axis[np.abs(axis).argmax()])
    y = np.array(perpendicular(tuple(axis)))
    y /= np.linalg.norm(y)
    x = np.cross(y, axis)
    heights = (pose(chain, sample_poses(chain, 4000))[:, :3, 3] - first[:3, 3]) @ axis
    across = transform(np.column_stack([x, y, axis]), first[:3, 3] + np.median(heights) * axis)
    if np.ptp(heights) < 1e-6:
        return [across]
    return [transform(np.column_stack([x, axis, -y]), first[:3, 3]), across]


def workspace_map(
    chain: Chain, plane: ArrayLike | None = None, cells: int = 41, orientations: int = 24
) -> WorkspaceMap:
    """Sample a slice, by default the first of `workspace_planes`, on a grid that holds the arm's reach."""
    plane = workspace_planes(chain)[0] if plane is None else checked_transform("plane", plane)
    extent = np.linalg.norm(pose(chain, sample_poses(chain, 4000))[:, :3, 3] - plane[:3, 3], axis=1).max()
    offsets = np.linspace(-1.08, 1.08, checked_count("cells", cells, 2)) * extent
    goals = [transform(rotation) for rotation in _orientations(chain, orientations)]
    seeds: list[Array | None] = [None] * len(goals)
    reachable = np.zeros((cells, cells), dtype=bool)
    fraction = np.zeros((cells, cells))
    for i, j in np.ndindex(cells, cells):
        point = (plane @ (offsets[j], offsets[i], 0, 1))[:3]
        reachable[i, j] = _reach(chain, transform(position=point), None, "x y z", _MAP_RESTARTS) is not None
        for k, goal in enumerate(goals if reachable[i, j] else []):
            goal[:3, 3] = point
            if (q := _reach(chain, goal, seeds[k], "x y z rx ry rz", _MAP_RESTARTS)) is not None:
                seeds[k] = q
                fraction[i, j] += 1
    return WorkspaceMap(plane, offsets, reachable, fraction / len(goals))


def _reach(chain: Chain, goal: Array, seed: Array | None, axes: str, restarts: int) -> Array | None:
    with contextlib.suppress(Refused):
        return solve_ik(chain, goal, seed, axes=axes, restarts=restarts, compare=1)
    return None


def _reached(chain: Chain, point: ArrayLike, orientations: int) -> Iterator[bool]:
    point = checked("point", point, 3)
    seed = mid_range(chain)
    for rotation in _orientations(chain, orientations):
        yield _reach(chain, transform(rotation, point), seed, "x y z rx ry rz", 100) is not None


def _orientations(chain: Chain, count: int) -> list[Array]:
    q = mid_range(chain)
    fractions = (np.arange(checked_count("orientations", count, 2)) + 0.5) / count
    axes = jacobian(chain, sample_poses(chain, 4000)[:3])[:, 3:].transpose(0, 2, 1).reshape(-1, 3)
    _, sizes, directions = np.linalg.svd(axes)
    if sizes[1] <= 1e-9:
        return [about(directions[0], math.tau * fraction) @ pose(chain, q)[:3, :3] for fraction in fractions]
    # A spiral over the unit quaternions, whose two irrational steps keep it from repeating itself.
    one = math.tau * count * fractions / math.sqrt(2)
    other = math.tau * count * fractions / 1.533751168755204
    near = np.sqrt(fractions)
    far = np.sqrt(1 - fractions)
    spiral = np.column_stack(
        [near * np.sin(one), near * np.cos(one), far * np.sin(other), far * np.cos(other)]
    )
    return [np.array(rotation_of(quaternion)) for quaternion in spiral]
