"""Lines and arcs of the tool. A pose here is x, y, z and then a unit quaternion's x, y, z, w."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core.errors import Refused
from ...core.records import Array
from ...kinematics.rotations import rotation_of, transform

_FLAT = 1e-6  # the sine of the angle at `via` below which the three points are collinear
_APART = 1e-6  # m


@dataclass(frozen=True)
class ToolPath:
    """As s goes from 0 to 1, the tool moves and rotates at constant rates, the short way about one axis."""

    position: Callable[[Array], Array]  # maps a column of s values to positions
    length: float
    first: Array  # the quaternions at the ends
    last: Array

    @property
    def angle(self) -> float:
        return float(angles_between(self.first, self.last))

    def poses(self, s: Array) -> Array:
        s = s[:, None]
        half = self.angle / 2
        last = self.last if self.first @ self.last >= 0 else -self.last
        turned = self.first * (1 - s) * np.sinc((1 - s) * half / math.pi) + last * s * np.sinc(
            s * half / math.pi
        )
        return np.hstack([self.position(s), turned / np.sinc(half / math.pi)])

    def matrix(self, s: float) -> Array:
        return as_matrix(self.poses(np.array([s]))[0])


def as_matrix(pose: Array) -> Array:
    x, y, z, w = pose[3:].tolist()
    return transform(rotation_of((x, y, z, w)), pose[:3])


def angles_between(a: Array, b: Array) -> Array:
    """The rotation angles between unit quaternions, which lie along the last axis of each array."""
    chord = np.minimum(np.linalg.norm(a - b, axis=-1), np.linalg.norm(a + b, axis=-1))
    return 4 * np.arcsin(chord / 2)


def line(start: Array, goal: Array) -> ToolPath:
    origin = start[:3]
    reach = goal[:3] - start[:3]
    return ToolPath(lambda s: origin + s * reach, float(np.linalg.norm(reach)), start[3:], goal[3:])


def arc(start: Array, via: Array, goal: Array) -> ToolPath:
    """The circular arc from `start` through the position of `via` to `goal`."""
    origin = start[:3]
    chord = goal[:3] - start[:3]
    before, after = via[:3] - origin, goal[:3] - via[:3]
    lengths = np.linalg.norm([before, after, chord], axis=1)
    if lengths[2] < _APART < lengths[0]:
        raise Refused(
            "bad_request", "pose: is where the tool is, which leaves the circle open. Send two halves."
        )
    normal = np.cross(before, after)
    if lengths.min() < _APART or np.linalg.norm(normal) < _FLAT * lengths[0] * lengths[1]:
        raise Refused(
            "bad_request", "via: lies on one line with the tool and the goal, so no circle joins them"
        )
    # The path turns at `via` by half the angle that the arc sweeps.
    half = math.atan2(np.linalg.norm(normal), before @ after)
    radius = lengths[2] / (2 * math.sin(half))
    normal = normal / np.linalg.norm(normal)
    ahead = (chord * math.cos(half) - np.cross(normal, chord) * math.sin(half)) / lengths[2]
    inward = np.cross(normal, ahead)

    def position(s: Array) -> Array:
        return origin + radius * (ahead * np.sin(2 * half * s) + inward * 2 * np.sin(half * s) ** 2)

    return ToolPath(position, float(2 * half * radius), start[3:], goal[3:])
