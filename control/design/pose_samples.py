"""The arm's inertias and Jacobians over its whole workspace, at a fixed sample of poses, for gain design."""

import functools
import math

import numpy as np

from ...core.records import Array
from ...dynamics.joint_space import mass_matrix
from ...kinematics.chain import Chain
from ...kinematics.forward import jacobian, pose
from ...kinematics.sampling import sample_poses

_POSES = 96
_FEW_POSES = 8
_MOVABLE = 0.01  # a singular value of the Jacobian, well above what a URDF's rounded angles give


@functools.lru_cache(maxsize=4)
def _poses(chain: Chain) -> Array:
    """The sample. The last pose is the one nearest zero, where axes tend to align and modes are lightest."""
    zero = np.clip(0.0, chain.lower, chain.upper)
    return np.vstack([sample_poses(chain, _POSES - 1), zero])


def _jacobians(chain: Chain, poses: Array, in_tool_axes: bool) -> Array:
    jacobians = np.array([jacobian(chain, q) for q in poses])
    if in_tool_axes:
        rotations = np.array([pose(chain, q)[:3, :3].T for q in poses])
        jacobians = (rotations[:, None] @ jacobians.reshape(-1, 2, 3, chain.n)).reshape(-1, 6, chain.n)
    return jacobians


@functools.lru_cache(maxsize=4)
def mass_matrices(chain: Chain) -> Array:
    """M at each pose."""
    return np.array([mass_matrix(chain, q) for q in _poses(chain)])


def heaviest_inertias(chain: Chain) -> Array:
    """Each joint's maximum inertia over the poses, in kg·m² or kg."""
    return np.diagonal(mass_matrices(chain), axis1=1, axis2=2).max(axis=0)


@functools.lru_cache(maxsize=4)
def joint_mobilities(chain: Chain) -> Array:
    """M⁻¹ at each pose."""
    return np.linalg.pinv(mass_matrices(chain), hermitian=True).astype(float)


@functools.lru_cache(maxsize=4)
def tool_jacobians(chain: Chain, in_tool_axes: bool) -> Array:
    """J at each pose, at the tool point, in the tool's axes or the base's."""
    return _jacobians(chain, _poses(chain), in_tool_axes)


def fastest_mode(mobilities: Array, stiffness: Array) -> float:
    """The highest natural frequency, in rad/s, of a diagonal `stiffness` on any of these inverse inertias."""
    root = np.sqrt(stiffness)
    return math.sqrt(max(0.0, np.linalg.eigvalsh(root[:, None] * mobilities * root).max()))


def softened(mobilities: Array, stiffness: Array, omega: float) -> Array:
    """Lower `stiffness` until no mode is faster than `omega` (rad/s): first each entry alone, then all."""
    alone = stiffness * np.diagonal(mobilities, axis1=1, axis2=2).max(axis=0) / omega**2
    stiffness = stiffness / np.maximum(1.0, alone)
    return stiffness / max(1.0, fastest_mode(mobilities, stiffness) / omega) ** 2


def _min_singular_values(chain: Chain, jacobians: Array, axes: list[int]) -> Array:
    if len(axes) > chain.n:
        return np.zeros(len(jacobians))
    lengths = np.repeat([chain.model[0].reach, 1.0], 3)[:, None]
    return np.linalg.svd((jacobians / lengths)[:, axes], compute_uv=False)[:, -1].astype(float)


def can_move(chain: Chain, axes: list[int], in_tool_axes: bool) -> bool:
    """Can the tool, in some pose, move along each of these axes independently of the others?"""
    jacobians = _jacobians(chain, _poses(chain)[:_FEW_POSES], in_tool_axes)
    return bool(_min_singular_values(chain, jacobians, axes).max() > _MOVABLE)


def natural_axes(chain: Chain, home: Array, in_tool_axes: bool) -> list[int]:
    """The default task axes: as many as the arm can control, as indices into x, y, z, rx, ry, rz.

    Translations are chosen first, and then the rotations that are easiest at the joint positions `home`.
    """
    if can_move(chain, list(range(6)), in_tool_axes):
        return list(range(6))
    at_home = _jacobians(chain, home[None], in_tool_axes)
    axes = []
    for left in ([0, 1, 2], [3, 4, 5]):
        while left := [k for k in left if k not in axes and can_move(chain, [*axes, k], in_tool_axes)]:
            axes.append(max(left, key=lambda k: _min_singular_values(chain, at_home, [*axes, k])[0]))
    return sorted(axes)
