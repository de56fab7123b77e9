"""The explicit form M ddq + B [dq dq] + C [dq²] + g = tau, and the energies (Khatib §4.3)."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import checked
from ..core.records import Array
from ..kinematics.chain import Chain
from ..kinematics.links import joint_poses
from .joint_space import gravity, inverse_dynamics, mass_matrix


def velocity_torques(chain: Chain, q: ArrayLike, dq: ArrayLike) -> Array:
    """v(q, dq): the centrifugal and Coriolis torques. Two N×n arrays give N×n."""
    holding = gravity(chain, q)
    return inverse_dynamics(chain, q, dq, np.zeros(holding.shape)) - holding


def christoffel_symbols(chain: Chain, q: ArrayLike) -> Array:
    """n×n×n: b[i, j, k] = (∂m_ij/∂q_k + ∂m_ik/∂q_j − ∂m_jk/∂q_i) / 2, so that v_i = Σ b[i, j, k] dq_j dq_k.

    v is a quadratic form in dq, so its values at the sums of two unit speeds give the symbols exactly.
    """
    n = chain.n
    unit = np.eye(chain.n)
    speeds = (unit[:, None] + unit[None, :]).reshape(-1, n)
    v = velocity_torques(chain, np.tile(checked("q", q, n), (n * n, 1)), speeds).T.reshape(n, n, n)
    alone = np.einsum("ijj->ij", v) / 4
    return (v - (alone[:, :, None] + alone[:, None, :])) / 2


def coriolis_coefficients(chain: Chain, q: ArrayLike) -> Array:
    """B(q), n × n(n−1)/2, which multiplies dq₁dq₂, dq₁dq₃, …, dq₂dq₃, …"""
    j, k = np.triu_indices(chain.n, 1)
    return 2 * christoffel_symbols(chain, q)[:, j, k]


def centrifugal_coefficients(chain: Chain, q: ArrayLike) -> Array:
    """C(q), n×n, which multiplies the squared speeds."""
    return np.einsum("ijj->ij", christoffel_symbols(chain, q)).copy()


def coriolis_matrix(chain: Chain, q: ArrayLike, dq: ArrayLike) -> Array:
    """C(q, dq), n×n, for which v = C dq and Ṁ − 2C is skew."""
    return christoffel_symbols(chain, q) @ checked("dq", dq, chain.n)


def kinetic_energy(chain: Chain, q: ArrayLike, dq: ArrayLike) -> float:
    """dqᵀ M dq / 2, in J, the rotors' included."""
    dq = checked("dq", dq, chain.n)
    return float(dq @ mass_matrix(chain, q) @ dq / 2)


def potential_energy(chain: Chain, q: ArrayLike) -> float:
    """In J, of the moving links, above the base's origin."""
    bodies = [
        joint.body.seen_from(frame) for joint, frame in zip(chain.joints, joint_poses(chain, q), strict=True)
    ]
    return -float(sum(body.mass * chain.gravity @ body.com for body in bodies))
