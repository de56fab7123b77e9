"""Recognising from the geometry of an arm's axes which closed form solves it."""

import itertools
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...core.errors import Refused
from ...core.records import Array, Many, allocate
from ..chain import Chain
from ..forward import pose
from ..links import joint_poses
from .six_axes import SixAxes
from .subproblems import Line

# Axes count as parallel within this angle, and as intersecting within this fraction of the arm's reach. That
# allows for π written as 3.14.
TOLERANCE = 4e-3
_EXACT = 1e-14

Name = Literal["planar", "SCARA", "RPP", "Stanford", "three meeting axes", "three parallel axes"]


@dataclass(frozen=True, eq=False)
class Family:
    name: Name
    axes: list[Line]  # at q = 0, with lengths in units of the arm's reach
    home: Array  # the tool pose at q = 0
    misfit: float = 0.0  # how far the axes are from the family's ideal geometry
    special: int = 0  # the first of the three axes that meet or are parallel


def recognise(chain: Chain) -> Family:
    """Find the arm's family. Raises `Refused` with the code `unsupported` if it has none."""
    zero = np.zeros(chain.n)
    frames = joint_poses(chain, zero)
    directions = np.array([frame[:3, :3] @ j.axis for frame, j in zip(frames, chain.joints, strict=True)])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    points = frames[:, :3, 3] / chain.model[0].reach
    kinds = "".join("P" if joint.slides else "R" for joint in chain.joints)

    fits: list[tuple[float, Name, int, Array]] = []
    if kinds.count("R") in (2, 3) and kinds.count("P") <= 1:
        fits.append((_skew(directions), "SCARA" if "P" in kinds else "planar", 0, points))
    elif kinds == "RPP":
        fits.append((0.0, "RPP", 0, points))
    elif kinds == "RRPRRR":
        shoulder, met = _meeting(directions, points, slice(0, 2))
        wrist, met = _meeting(directions, met, slice(3, 6))
        fits.append((max(shoulder, wrist), "Stanford", 3, met))
    elif kinds == "RRRRRR":
        for first in (3, 2, 1, 0):
            misfit, met = _meeting(directions, points, slice(first, first + 3))
            fits.append((misfit, "three meeting axes", first, met))
            fits.append((_skew(directions[first : first + 3]), "three parallel axes", first, points))
    fits = [fit for fit in fits if fit[0] < TOLERANCE]
    if not fits:
        raise no_closed_form(
            f"this {kinds} arm is not planar, SCARA, RPP, a Stanford arm, "
            "or 6R with three axes in a row that meet or are parallel"
        )
    misfit, name, special, points = min(fits, key=lambda fit: max(fit[0], _EXACT))
    axes = [(tuple(h), tuple(p)) for h, p in zip(directions.tolist(), points.tolist(), strict=True)]
    return Family(name, axes, pose(chain, zero), misfit if misfit > _EXACT else 0.0, special)


def no_closed_form(reason: str) -> Refused:
    return Refused("unsupported", f"there is no closed form: {reason}. Use solve_ik.")


def pack(chain: Chain, family: Family) -> Many[SixAxes]:
    """A family of six joints, as the kernel reads it."""
    packed = allocate(SixAxes)
    arm = packed[0]
    for axis, (direction, point) in zip(arm.axis, family.axes, strict=True):
        axis.direction[:] = direction
        axis.point[:] = point
    arm.home.rotation, arm.home.origin = family.home[:3, :3], family.home[:3, 3]
    arm.reach = chain.model[0].reach
    arm.special = family.special
    arm.misfit = family.misfit
    arm.parallel = family.name == "three parallel axes"
    arm.slides = family.name == "Stanford"
    return packed


def _skew(directions: Array) -> float:
    """The sine of the widest angle among these axes."""
    return max(float(np.linalg.norm(np.cross(a, b))) for a, b in itertools.combinations(directions, 2))


def _meeting(directions: Array, points: Array, joints: slice) -> tuple[float, Array]:
    """How far some axes are from a common point, and `points` with that point substituted for theirs."""
    across = np.eye(3) - directions[joints, :, None] * directions[joints, None, :]
    centre = np.linalg.lstsq(across.reshape(-1, 3), (across @ points[joints, :, None]).ravel())[0]
    misses = np.linalg.norm(across @ (points[joints] - centre)[:, :, None], axis=1)
    met = points.copy()
    met[joints] = centre
    return float(misses.max()) if _skew(directions[joints]) > TOLERANCE else np.inf, met
