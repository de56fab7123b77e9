"""Operational-space dynamics, Λ ẍ + μ + p = F, for callers in Python (Khatib §6.7).

`rows` picks rows of the Jacobian, in base axes. Where the tool cannot move along all of them, Λ is unbounded,
and each function raises `Refused` with the code `singular`.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import Refused
from ..core.records import Array
from ..kinematics.axes import AXES, Axes, axis_indices
from ..kinematics.chain import Chain
from ..kinematics.forward import jacobian_rate_term
from ..kinematics.statics import task_jacobian
from .joint_space import gravity, mass_matrix, require_inertia
from .lagrange import velocity_torques


def task_inertia(chain: Chain, q: ArrayLike, rows: Axes = AXES) -> Array:
    """The operational-space inertia Λ = (J M⁻¹ Jᵀ)⁻¹ (Khatib §6.7).

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.
        rows: The Jacobian rows to use, m of "x y z rx ry rz", in base axes at the tool point.

    Returns:
        Shape (m, m): kg between linear rows, kg·m² between angular rows, and kg·m between the two.

    Raises:
        Refused: `singular`, if the tool cannot move along all of `rows`.
        ModelError: The mass matrix is singular, because the model lacks inertia.
    """
    return _inertia_and_inverse(chain, q, rows)[0]


def consistent_inverse(chain: Chain, q: ArrayLike, rows: Axes = AXES) -> Array:
    """The dynamically consistent inverse of the Jacobian, J̄ = M⁻¹ Jᵀ Λ (Khatib §6.7).

    Torques of the form (I − Jᵀ J̄ᵀ) tau do not accelerate the tool along `rows`.

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.
        rows: The Jacobian rows to use, m of "x y z rx ry rz", in base axes at the tool point.

    Returns:
        Shape (n, m).

    Raises:
        Refused: `singular`, if the tool cannot move along all of `rows`.
        ModelError: The mass matrix is singular, because the model lacks inertia.
    """
    return _inertia_and_inverse(chain, q, rows)[1]


def task_velocity_forces(chain: Chain, q: ArrayLike, dq: ArrayLike, rows: Axes = AXES) -> Array:
    """The centrifugal and Coriolis forces at the tool, μ = J̄ᵀ v − Λ J̇ dq (Khatib §6.7).

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.
        dq: Joint velocities, shaped like `q`, in rad/s or m/s.
        rows: The Jacobian rows to use, m of "x y z rx ry rz", in base axes at the tool point.

    Returns:
        Shape (m,), in N or N·m.

    Raises:
        Refused: `singular`, if the tool cannot move along all of `rows`.
        ModelError: The mass matrix is singular, because the model lacks inertia.
    """
    inertia, inverse = _inertia_and_inverse(chain, q, rows)
    drift = jacobian_rate_term(chain, q, dq)[axis_indices("rows", rows)]
    return inverse.T @ velocity_torques(chain, q, dq) - inertia @ drift


def task_gravity(chain: Chain, q: ArrayLike, rows: Axes = AXES) -> Array:
    """The gravity term at the tool, p = J̄ᵀ g: the wrench needed there to hold the arm (Khatib §6.7).

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.
        rows: The Jacobian rows to use, m of "x y z rx ry rz", in base axes at the tool point.

    Returns:
        Shape (m,), in N or N·m.

    Raises:
        Refused: `singular`, if the tool cannot move along all of `rows`.
        ModelError: The mass matrix is singular, because the model lacks inertia.
    """
    return consistent_inverse(chain, q, rows).T @ gravity(chain, q)


def _inertia_and_inverse(chain: Chain, q: ArrayLike, rows: Axes) -> tuple[Array, Array]:
    task = task_jacobian(chain, q, rows)
    require_inertia(chain, q)
    response = np.linalg.solve(mass_matrix(chain, q), task.T)
    mobility = task @ response
    if np.linalg.matrix_rank(mobility, hermitian=True, rtol=1e-13) < len(task):
        directions = "all six directions" if len(task) == 6 else "every chosen direction"
        raise Refused(
            "singular",
            f"the tool cannot move in {directions} here, so its inertia is unbounded. Choose with `rows`.",
        )
    inertia = np.linalg.inv(mobility).astype(np.float64)
    return inertia, response @ inertia
