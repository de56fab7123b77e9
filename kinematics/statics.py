"""Static forces and singularities, from the Jacobian (Khatib §3.8 and §3.10).

`rows` picks rows of the Jacobian, all in base axes: "x y rz" suits a planar arm.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import checked
from ..core.errors import Refused
from ..core.records import Array
from .axes import AXES, Axes, axis_indices
from .chain import Chain
from .forward import jacobian


def task_jacobian(chain: Chain, q: ArrayLike, rows: Axes) -> Array:
    return jacobian(chain, checked("q", q, chain.n))[axis_indices("rows", rows)]


def static_torques(chain: Chain, q: ArrayLike, wrench: ArrayLike, rows: Axes = AXES) -> Array:
    """tau = Jᵀ F: the joint torques with which the tool exerts a wrench, without gravity (Khatib §3.8).

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.
        wrench: What the tool exerts, shape (m,), in the order of `rows`: forces in N, and moments about the
            tool point in N·m.
        rows: The Jacobian rows to use, m of "x y z rx ry rz", in base axes at the tool point.

    Returns:
        Shape (n,), in N·m or N.
    """
    task = task_jacobian(chain, q, rows)
    return task.T @ checked("wrench", wrench, len(task))


def static_wrench(chain: Chain, q: ArrayLike, tau: ArrayLike, rows: Axes = AXES) -> Array:
    """The wrench F that the tool exerts under these torques: the least-squares solution of Jᵀ F = tau.

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.
        tau: Joint torques without those against gravity, shape (n,), in N·m or N.
        rows: The Jacobian rows to use, m of "x y z rx ry rz", in base axes at the tool point.

    Returns:
        Shape (m,), in the order of `rows`: forces in N, and moments about the tool point in N·m.

    Raises:
        Refused: `singular`, if the structure could carry part of the wrench with no joint torque.
    """
    task = task_jacobian(chain, q, rows)
    wrench, _, rank, _ = np.linalg.lstsq(task.T, checked("tau", tau, chain.n), rcond=1e-9)
    if rank < len(task):
        raise Refused(
            "singular",
            f"the torques give only {rank} of the wrench's {len(task)} components here. Choose with `rows`.",
        )
    return wrench.astype(np.float64)


def singular_values(chain: Chain, q: ArrayLike, rows: Axes = AXES) -> Array:
    """The singular values of the Jacobian.

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.
        rows: The Jacobian rows to use, m of "x y z rx ry rz", in base axes at the tool point.

    Returns:
        Shape (min(m, n),), largest first. They mix metres with radians unless `rows` are all linear or all
        angular.
    """
    return np.linalg.svd(task_jacobian(chain, q, rows), compute_uv=False).astype(np.float64)


def manipulability(chain: Chain, q: ArrayLike, rows: Axes = AXES) -> float:
    """The product of the Jacobian's singular values: √det(J Jᵀ), or √det(Jᵀ J) with fewer joints than rows.

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.
        rows: The Jacobian rows to use, m of "x y z rx ry rz", in base axes at the tool point.
    """
    return float(singular_values(chain, q, rows).prod())


def lost_directions(chain: Chain, q: ArrayLike, rows: Axes = AXES, tolerance: float = 1e-6) -> Array:
    """The directions in which the tool cannot move: the left null space of the Jacobian.

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.
        rows: The Jacobian rows to use, m of "x y z rx ry rz", in base axes at the tool point.
        tolerance: A direction is lost if unit joint speed moves the tool along it no faster than this.

    Returns:
        Orthonormal rows, shape (k, m), with columns in the order of `rows`. k is 0 if none is lost.
    """
    directions, values, _ = np.linalg.svd(task_jacobian(chain, q, rows))
    return directions.T[np.count_nonzero(values > checked("tolerance", tolerance)) :]
