"""The inertial parameters of a rigid body, and how to transform and combine them."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..core.arrays import checked
from ..core.errors import InputError
from ..core.jit.compile import inline
from ..core.records import Array
from ..core.vec3 import Mat3, Vec3


@inline
def point_inertia(mass: float, p: Vec3) -> Mat3:
    """m (|p|² I − p pᵀ): what the parallel axis theorem adds for a shift by p."""
    x, y, z = p
    xy = -mass * x * y
    xz = -mass * x * z
    yz = -mass * y * z
    return (
        (mass * (y * y + z * z), xy, xz),
        (xy, mass * (x * x + z * z), yz),
        (xz, yz, mass * (x * x + y * y)),
    )


@dataclass(frozen=True, eq=False)
class Body:
    """The inertial parameters of a rigid body, all expressed in one frame.

    Attributes:
        mass: In kg.
        com: The centre of mass, shape (3,), in m.
        inertia: The inertia tensor about the centre of mass, 3×3, in kg·m². The off-diagonal entries are the
            negated products of inertia, as in a URDF.

    Raises:
        InputError: The mass is negative, or a value has the wrong shape or is not finite.
    """

    mass: float = 0.0
    com: Array = field(default_factory=lambda: np.zeros(3))
    inertia: Array = field(default_factory=lambda: np.zeros((3, 3)))

    def __post_init__(self) -> None:
        if checked("mass", self.mass) < 0:
            raise InputError(f"a mass of {self.mass} kg is negative")
        object.__setattr__(self, "com", checked("com", self.com, 3))
        object.__setattr__(self, "inertia", checked("inertia", self.inertia, 3, 3))

    @classmethod
    def from_moments(cls, mass: float, com: Array, moments: dict[str, float]) -> Self:
        """Build a body from the named entries of its inertia tensor.

        Args:
            mass: In kg.
            com: The centre of mass, shape (3,), in m.
            moments: The entries xx, yy, zz, xy, xz and yz of the tensor about the centre of mass, in kg·m².
        """
        rows = [[moments["".join(sorted(a + b))] for b in "xyz"] for a in "xyz"]
        return cls(mass, com, np.array(rows))

    def seen_from(self, there_from_here: Array) -> "Body":
        """The same body expressed in another frame.

        Args:
            there_from_here: The pose of the body's present frame in the new frame, 4×4.
        """
        rotation = there_from_here[:3, :3]
        position = there_from_here[:3, 3]
        return Body(self.mass, rotation @ self.com + position, rotation @ self.inertia @ rotation.T)

    def inertia_about(self, point: Array) -> Array:
        """The inertia tensor about another point, by the parallel axis theorem.

        Args:
            point: Shape (3,), in m, in the body's frame.

        Returns:
            3×3, in kg·m², in the same axes as `inertia`.
        """
        x, y, z = self.com - point
        return self.inertia + np.array(point_inertia(self.mass, (x, y, z)))

    def __add__(self, other: "Body") -> "Body":
        """The body formed by rigidly joining two bodies that are expressed in the same frame."""
        mass = self.mass + other.mass
        com = (self.mass * self.com + other.mass * other.com) / mass if mass else np.zeros(3)
        return Body(mass, com, self.inertia_about(com) + other.inertia_about(com))
