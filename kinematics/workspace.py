"""Where the tool can go inside the joint limits (Khatib §2.2).

A point is reachable if the tool can be there, and dextrous if it can be there in every orientation. For an
arm whose revolute axes are all parallel, that means every rotation about them. Orientations are sampled, and
`solve_ik` searches for each. So a pose counted as reached is certainly reachable, and a pose counted as
missed is very likely not. Collisions are not considered.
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

_MAP_RESTARTS = 30  # few are needed, because each cell starts from its neighbour's solution


@dataclass(frozen=True, eq=False)
class WorkspaceMap:
    """A square slice of the workspace. Cell [i, j] is the point (offsets[j], offsets[i], 0) in `plane`.

    Attributes:
        plane: The slice's frame in the base frame, 4×4. Its x and y axes span the slice.
        offsets: The grid coordinates, shape (cells,), in m.
        reachable: Whether the tool can be at each cell, shape (cells, cells).
        dexterity: The fraction of orientations reached at each cell, shape (cells, cells). It is 1 where the
            point is dextrous.
    """

    plane: Array
    offsets: Array
    reachable: NDArray[np.bool_]
    dexterity: Array


def is_reachable(chain: Chain, point: ArrayLike) -> bool:
    """Whether the tool can be at a point, in any orientation, inside the joint limits.

    Args:
        chain: The arm.
        point: A position in the base frame, shape (3,), in m.
    """
    return _reach(chain, transform(position=checked("point", point, 3)), None, "x y z", 300) is not None


def dexterity(chain: Chain, point: ArrayLike, orientations: int = 200) -> float:
    """The fraction, from 0 to 1, of orientations in which the tool can be at a point.

    Args:
        chain: The arm.
        point: A position in the base frame, shape (3,), in m.
        orientations: How many evenly spread orientations to try, at least 2. If all revolute axes are
            parallel, only rotations about them are tried.
    """
    return float(np.mean(list(_reached(chain, point, orientations))))


def is_dextrous(chain: Chain, point: ArrayLike, orientations: int = 200) -> bool:
    """Whether the tool can be at a point in every sampled orientation. Arguments are as in `dexterity`."""
    return all(_reached(chain, point, orientations))


def workspace_planes(chain: Chain) -> list[Array]:
    """The slices that show an arm's workspace best.

    Returns:
        4×4 frames in the base frame, whose x and y axes span a slice. A planar arm has one, its own plane.
        Any other arm has one that contains its first axis, and one perpendicular to that axis.
    """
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
    """Sample reachability and dexterity over a slice, on a square grid that covers the arm's reach.

    Args:
        chain: The arm.
        plane: The slice's frame in the base frame, 4×4. The default is the first of `workspace_planes`.
        cells: The number of grid points along each side, at least 2.
        orientations: How many orientations to try at each reachable point, at least 2.

    Raises:
        InputError: `plane` is not a rigid transform, or a count is too small.
    """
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
