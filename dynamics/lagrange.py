"""The explicit form M ddq + B [dq dq] + C [dq²] + g = tau, and the energies (Khatib §4.3)."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import checked
from ..core.records import Array
from ..kinematics.chain import Chain
from ..kinematics.links import joint_poses
from .joint_space import gravity, inverse_dynamics, mass_matrix


def velocity_torques(chain: Chain, q: ArrayLike, dq: ArrayLike) -> Array:
    """v(q, dq): the centrifugal and Coriolis torques (Khatib §4.3).

    Args:
        chain: The arm.
        q: Joint positions, shape (n,) or (N, n), in rad or m.
        dq: Joint velocities, shaped like `q`, in rad/s or m/s.

    Returns:
        Shaped like `q`, in N·m or N.
    """
    holding = gravity(chain, q)
    return inverse_dynamics(chain, q, dq, np.zeros(holding.shape)) - holding


def christoffel_symbols(chain: Chain, q: ArrayLike) -> Array:
    """The Christoffel symbols b[i, j, k] = (∂m_ij/∂q_k + ∂m_ik/∂q_j − ∂m_jk/∂q_i) / 2 (Khatib §4.3).

    v is a quadratic form in dq, so its values at the sums of two unit velocities give the symbols exactly.

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.

    Returns:
        Shape (n, n, n), such that v_i = Σ b[i, j, k] dq_j dq_k.
    """
    n = chain.n
    unit = np.eye(chain.n)
    speeds = (unit[:, None] + unit[None, :]).reshape(-1, n)
    v = velocity_torques(chain, np.tile(checked("q", q, n), (n * n, 1)), speeds).T.reshape(n, n, n)
    alone = np.einsum("ijj->ij", v) / 4
    return (v - (alone[:, :, None] + alone[:, None, :])) / 2


def coriolis_coefficients(chain: Chain, q: ArrayLike) -> Array:
    """B(q), the Coriolis coefficients in v = B [dq dq] + C [dq²] (Khatib §4.3).

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.

    Returns:
        Shape (n, n(n−1)/2). The columns multiply dq₁dq₂, dq₁dq₃, …, dq₂dq₃, …
    """
    j, k = np.triu_indices(chain.n, 1)
    return 2 * christoffel_symbols(chain, q)[:, j, k]


def centrifugal_coefficients(chain: Chain, q: ArrayLike) -> Array:
    """C(q), the centrifugal coefficients in v = B [dq dq] + C [dq²] (Khatib §4.3).

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.

    Returns:
        Shape (n, n). Column j multiplies the squared velocity of joint j.
    """
    return np.einsum("ijj->ij", christoffel_symbols(chain, q)).copy()


def coriolis_matrix(chain: Chain, q: ArrayLike, dq: ArrayLike) -> Array:
    """The Coriolis matrix C(q, dq), with v = C dq and Ṁ − 2C skew-symmetric.

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.
        dq: Joint velocities, shaped like `q`, in rad/s or m/s.

    Returns:
        Shape (n, n): C[i, j] = Σ b[i, j, k] dq_k, from `christoffel_symbols`.
    """
    return christoffel_symbols(chain, q) @ checked("dq", dq, chain.n)


def kinetic_energy(chain: Chain, q: ArrayLike, dq: ArrayLike) -> float:
    """The kinetic energy dqᵀ M dq / 2 of the links and rotors, in J.

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.
        dq: Joint velocities, shaped like `q`, in rad/s or m/s.
    """
    dq = checked("dq", dq, chain.n)
    return float(dq @ mass_matrix(chain, q) @ dq / 2)


def potential_energy(chain: Chain, q: ArrayLike) -> float:
    """The gravitational potential energy of the moving links, in J, with zero height at the base origin.

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.
    """
    bodies = [
        joint.body.seen_from(frame) for joint, frame in zip(chain.joints, joint_poses(chain, q), strict=True)
    ]
    return -float(sum(body.mass * chain.gravity @ body.com for body in bodies))
