"""Joint-space dynamics for callers in Python: rigid bodies and rotor inertia, without friction."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import checked, checked_rows
from ..core.errors import ModelError
from ..core.jit.compile import kernel
from ..core.jit.direct import Direct, admit, is_vector
from ..core.records import Array, Joints, Many, Record, allocate, copy_first
from ..kinematics.chain import Chain, Model
from .newton_euler import Terms, accelerate, composite_bodies, evaluate, newton_euler, place_bodies


class Work(Record):
    q: Joints
    dq: Joints
    ddq: Joints
    tau: Joints
    terms: Terms


# A kernel holds the GIL from start to end, so threads can share this.
WORK = allocate(Work)


def mass_matrix(chain: Chain, q: ArrayLike) -> Array:
    """The joint-space mass matrix M(q), with rotor inertia, by the composite rigid body algorithm.

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.

    Returns:
        Shape (n, n), symmetric. In kg·m² for revolute joints, and kg for prismatic ones.

    Raises:
        InputError: An argument has the wrong shape or is not finite.
    """
    result = np.empty((chain.n, chain.n))
    if is_vector(q) and _MASS_MATRIX.call(chain.model, WORK, q, result):
        return result
    return mass_matrix(chain, checked("q", q, chain.n))


def inverse_dynamics(chain: Chain, q: ArrayLike, dq: ArrayLike, ddq: ArrayLike) -> Array:
    """tau = M ddq + v + g, without friction, by the recursive Newton–Euler algorithm (Khatib §4.2).

    Args:
        chain: The arm.
        q: Joint positions, shape (n,) or (N, n), in rad or m.
        dq: Joint velocities, shaped like `q`, in rad/s or m/s.
        ddq: Joint accelerations, shaped like `q`, in rad/s² or m/s².

    Returns:
        Joint torques, shaped like `q`, in N·m or N.

    Raises:
        InputError: An argument has the wrong shape or is not finite.
    """
    tau = np.empty(chain.n)
    vectors = is_vector(q) and is_vector(dq) and is_vector(ddq)
    if vectors and _INVERSE_DYNAMICS.call(chain.model, WORK, q, dq, ddq, tau):
        return tau
    q = checked_rows("q", q, chain.n)
    dq, ddq = checked("dq", dq, *q.shape), checked("ddq", ddq, *q.shape)
    if q.ndim == 1:
        return inverse_dynamics(chain, q, dq, ddq)
    tau = np.empty(q.shape)
    _inverse_dynamics_of_rows(chain.model, WORK, q, dq, ddq, tau)
    return tau


def gravity(chain: Chain, q: ArrayLike) -> Array:
    """g(q): the joint torques that hold the arm still against `chain.gravity`.

    Args:
        chain: The arm.
        q: Joint positions, shape (n,) or (N, n), in rad or m.

    Returns:
        Shaped like `q`, in N·m or N.
    """
    q = checked_rows("q", q, chain.n)
    still = np.zeros(q.shape)
    return inverse_dynamics(chain, q, still, still)


def forward_dynamics(chain: Chain, q: ArrayLike, dq: ArrayLike, tau: ArrayLike) -> Array:
    """ddq = M⁻¹ (tau − v − g), without friction.

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.
        dq: Joint velocities, shaped like `q`, in rad/s or m/s.
        tau: Joint torques, shape (n,), in N·m or N.

    Returns:
        Joint accelerations, shape (n,), in rad/s² or m/s².

    Raises:
        ModelError: The mass matrix is singular, because the model lacks inertia.
    """
    n = chain.n
    ddq = np.empty(n)
    if not _forward_dynamics(
        chain.model, WORK, checked("q", q, n), checked("dq", dq, n), checked("tau", tau, n), ddq
    ):
        raise massless(chain, q)
    return ddq


def require_inertia(chain: Chain, q: ArrayLike) -> None:
    """Raise unless every motion of the joints moves some mass, as torque control needs."""
    eigenvalues = np.linalg.eigvalsh(mass_matrix(chain, q))
    if not eigenvalues[0] > 1e-12 * eigenvalues[-1]:
        raise massless(chain, q)


def massless(chain: Chain, q: ArrayLike) -> ModelError:
    """The error for a mass matrix that cannot be inverted, naming the joints at fault."""
    if not any(joint.body.mass or joint.body.inertia.any() for joint in chain.joints):
        return ModelError(
            "the model has no inertial data. Give each link its mass, centre of mass and inertia."
        )
    motion = np.abs(np.linalg.eigh(mass_matrix(chain, q)).eigenvectors[:, 0])
    names = ", ".join(
        name for name, fraction in zip(chain.joint_names, motion, strict=True) if fraction > 0.1
    )
    return ModelError(f"moving {names} moves no mass. Give the links their inertia, or set `rotor_inertia`.")


@kernel
def _mass_matrix(models: Many[Model], works: Many[Work], q: Array, out: Array) -> bool:
    model = models[0]
    work = works[0]
    if not admit(model.n, q, work.q):
        return False
    place_bodies(model, work.q, work.terms)
    composite_bodies(model, work.terms)
    for i in range(model.n):
        for j in range(model.n):
            out[i, j] = work.terms.mass[i, j]
    return True


@kernel
def _inverse_dynamics(
    models: Many[Model], works: Many[Work], q: Array, dq: Array, ddq: Array, out: Array
) -> bool:
    model = models[0]
    work = works[0]
    n = models[0].n
    if not (admit(n, q, work.q) and admit(n, dq, work.dq) and admit(n, ddq, work.ddq)):
        return False
    place_bodies(model, work.q, work.terms)
    newton_euler(model, work.terms, work.dq, work.ddq, work.tau)
    copy_first(n, work.tau, out)
    return True


@kernel
def _inverse_dynamics_of_rows(
    models: Many[Model], works: Many[Work], q: Array, dq: Array, ddq: Array, out: Array
) -> None:
    for k in range(len(q)):
        _inverse_dynamics(models, works, q[k], dq[k], ddq[k], out[k])


_MASS_MATRIX = Direct(_mass_matrix)
_INVERSE_DYNAMICS = Direct(_inverse_dynamics)


@kernel
def _forward_dynamics(
    models: Many[Model], works: Many[Work], q: Array, dq: Array, tau: Array, out: Array
) -> bool:
    model = models[0]
    work = works[0]
    copy_first(model.n, q, work.q)
    copy_first(model.n, dq, work.dq)
    copy_first(model.n, tau, work.tau)
    evaluate(model, work.q, work.dq, work.terms)
    solved = accelerate(model, work.terms, work.tau, work.ddq)
    copy_first(model.n, work.ddq, out)
    return solved
