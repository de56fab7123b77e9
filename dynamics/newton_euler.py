"""The backward passes: joint torques and the mass matrix (Khatib §4.2).

Forces, moments and inertias are taken about the base's origin in base axes. Summing them toward
the base is then plain addition, with no change of frame from link to link.
"""

from typing import Annotated

from ..core.jit.compile import inline, kernel
from ..core.linalg import cholesky, solve
from ..core.records import MAX_JOINTS, Array, JointMatrix, Joints, Many, Record, Square3, Triple
from ..core.vec3 import (
    ZERO,
    ZERO_MATRIX,
    Vec3,
    add,
    add_matrices,
    apply,
    cross,
    dot,
    mat,
    scale,
    store,
    store_matrix,
    sub,
    symmetric,
    times,
    times_transpose,
    vec,
)
from ..kinematics.body import point_inertia
from ..kinematics.chain import Model
from ..kinematics.frames import Frames, Motions, carried, joint_twist, place, propagate


class PlacedLink(Record):
    com: Triple
    inertia: Square3  # about the centre of mass
    linear: Triple  # the joint's unit twist, at the base's origin
    angular: Triple


class Terms(Record):
    """The dynamics at one state, M ddq + bias = tau, with the intermediate results."""

    frames: Frames
    motions: Motions
    link: Annotated[Many[PlacedLink], MAX_JOINTS]
    mass: JointMatrix
    factor: JointMatrix  # the Cholesky factor of the mass matrix
    bias: Joints  # centrifugal, Coriolis and gravity torques
    zero: Joints


@kernel
def place_bodies(model: Model, q: Array, terms: Terms) -> None:
    place(model, q, terms.frames)
    for i in range(model.n):
        link = model.link[i]
        frame = terms.frames.link[i]
        placed = terms.link[i]
        rotation = mat(frame.rotation)
        store(add(vec(frame.origin), apply(rotation, vec(link.com))), placed.com)
        inertia = times_transpose(times(rotation, symmetric(mat(link.inertia))), rotation)
        store_matrix(symmetric(inertia), placed.inertia)
        linear, angular = joint_twist(model, terms.frames, i, ZERO)
        store(linear, placed.linear)
        store(angular, placed.angular)


@inline
def along_joint(placed: PlacedLink, force: Vec3, moment: Vec3) -> float:
    """The component along a joint of a wrench about the base origin."""
    return dot(vec(placed.linear), force) + dot(vec(placed.angular), moment)


@kernel
def newton_euler(model: Model, terms: Terms, dq: Array, ddq: Array, tau: Array) -> None:
    """The torques that give this motion, at the pose of the last `place_bodies`."""
    propagate(model, terms.frames, dq, ddq, terms.motions)
    force, moment = ZERO, ZERO
    for i in range(model.n - 1, -1, -1):
        motion = terms.motions.link[i]
        placed = terms.link[i]
        omega = vec(motion.omega)
        alpha = vec(motion.alpha)
        com = vec(placed.com)
        inertia = symmetric(mat(placed.inertia))
        at_com = carried(vec(motion.acceleration), omega, alpha, sub(com, vec(terms.frames.link[i].origin)))
        newton = scale(model.link[i].mass, sub(at_com, vec(model.gravity)))
        euler = add(apply(inertia, alpha), cross(omega, apply(inertia, omega)))
        force = add(force, newton)
        moment = add(moment, add(euler, cross(com, newton)))
        tau[i] = along_joint(placed, force, moment) + model.link[i].armature * ddq[i]


@kernel
def composite_bodies(model: Model, terms: Terms) -> None:
    """The mass matrix. Column i comes from the momentum of all links beyond joint i when only it moves."""
    mass = 0.0
    first_moment = ZERO
    inertia = ZERO_MATRIX
    for i in range(model.n - 1, -1, -1):
        link = model.link[i]
        placed = terms.link[i]
        com = vec(placed.com)
        linear = vec(placed.linear)
        angular = vec(placed.angular)
        mass += link.mass
        first_moment = add(first_moment, scale(link.mass, com))
        own = add_matrices(mat(placed.inertia), point_inertia(link.mass, com))
        inertia = symmetric(add_matrices(inertia, own))
        momentum = add(scale(mass, linear), cross(angular, first_moment))
        spin = add(apply(inertia, angular), cross(first_moment, linear))
        for j in range(i + 1):
            terms.mass[i, j] = terms.mass[j, i] = along_joint(terms.link[j], momentum, spin)
        terms.mass[i, i] += link.armature


@kernel
def evaluate(model: Model, q: Array, dq: Array, terms: Terms) -> None:
    """Frames, M and bias at one state. `terms.motions` then holds J dq and J̇ dq."""
    place_bodies(model, q, terms)
    newton_euler(model, terms, dq, terms.zero, terms.bias)
    composite_bodies(model, terms)


@kernel
def factor_mass(model: Model, terms: Terms) -> bool:
    """Fill `terms.factor`. False if some motion of the joints moves no mass."""
    return cholesky(model.n, terms.mass, 0.0, terms.factor)


@kernel
def accelerate(model: Model, terms: Terms, tau: Array, ddq: Array) -> bool:
    """Forward dynamics at the state of the last `evaluate`: ddq = M⁻¹ (tau − bias)."""
    if not factor_mass(model, terms):
        return False
    for i in range(model.n):
        ddq[i] = tau[i] - terms.bias[i]
    solve(model.n, terms.factor, ddq)
    return True
