"""Inertia tensors (Khatib §4.1): 3×3, in kg·m², with the products of inertia negated as in a URDF."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import checked
from ..core.records import Array
from ..kinematics.body import Body
from ..kinematics.rigid import checked_rotation


def shift_inertia(inertia: ArrayLike, mass: float, offset: ArrayLike) -> Array:
    """The inertia tensor about another point, by the parallel axis theorem (Khatib §4.1).

    Args:
        inertia: The tensor about the centre of mass, 3×3, in kg·m².
        mass: In kg.
        offset: From the centre of mass to the point, shape (3,), in m, in the tensor's axes.

    Returns:
        I + m (|p|² 1 − p pᵀ) for the offset p: 3×3, in kg·m², in the same axes.

    Raises:
        InputError: The mass is negative, or an argument has the wrong shape or is not finite.
    """
    body = Body(mass, inertia=checked("inertia", inertia, 3, 3))
    return body.inertia_about(checked("offset", offset, 3))


def rotate_inertia(inertia: ArrayLike, there_from_here: ArrayLike) -> Array:
    """R I Rᵀ: an inertia tensor about the same point, expressed in other axes (Khatib §4.1).

    Args:
        inertia: 3×3, in kg·m².
        there_from_here: R, the 3×3 rotation from the tensor's present axes to the new ones.

    Raises:
        InputError: `there_from_here` is not a rotation matrix.
    """
    rotation = checked_rotation("rotation", there_from_here)
    return rotation @ checked("inertia", inertia, 3, 3) @ rotation.T


def combine_bodies(bodies: Iterable[Body]) -> Body:
    """The body formed by rigidly joining bodies that are all expressed in the same frame."""
    return sum(bodies, Body())


def principal_inertia(inertia: ArrayLike) -> tuple[Array, Array]:
    """The principal moments and axes of a symmetric 3×3 inertia tensor.

    Returns:
        The moments, shape (3,), in kg·m², smallest first; and the 3×3 rotation whose columns are their axes.
    """
    moments, axes = np.linalg.eigh(checked("inertia", inertia, 3, 3))
    axes[:, 2] = np.cross(axes[:, 0], axes[:, 1])
    return moments, axes


def pseudo_inertia(body: Body) -> Array:
    """The 4×4 pseudo-inertia ∫ [p 1][p 1]ᵀ dm, about the origin of the body's frame.

    It is linear in the body's ten inertial parameters, and positive semidefinite if they are physically
    consistent. The upper left block is in kg·m², the last column is mass · com, and the corner is the mass.
    """
    about_origin = body.inertia_about(np.zeros(3))
    result = np.empty((4, 4))
    result[:3, :3] = np.trace(about_origin) / 2 * np.eye(3) - about_origin
    result[:3, 3] = result[3, :3] = body.mass * body.com
    result[3, 3] = body.mass
    return result


def inertia_fault(body: Body, tolerance: float = 1e-9) -> str | None:
    """Check that a body's mass and inertia are physically consistent. Point masses and thin rods are.

    Args:
        body: The body to check.
        tolerance: Relative to the largest entry of the inertia tensor.

    Returns:
        A message that says why no real body has these values, or None if one can.
    """
    smallest, middle, largest = principal_inertia(body.inertia)[0]
    slack = tolerance * np.abs(body.inertia).max()
    if np.abs(body.inertia - body.inertia.T).max() > slack:
        return "its inertia is not symmetric"
    if smallest < -slack:
        return f"its least principal moment, {smallest:.3g} kg·m², is negative"
    if smallest + middle < largest - slack:
        moments = f"{smallest:.3g} + {middle:.3g} < {largest:.3g} kg·m²"
        return f"its principal moments break the triangle inequality: {moments}"
    if body.mass == 0 and largest > 0:
        return "it has inertia but no mass"
    return None
