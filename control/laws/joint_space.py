"""The joint-space control laws, and the parts that they share with `task_space.py`.

"Khatib" is Khatib and Kolarov, *Introduction to Robotics*. The equations use these symbols, with the units of
a revolute joint. For a prismatic joint, read m for rad and N for N·m.

    q, dq       joint position (rad) and velocity (rad/s)
    ddq_ref     the reference's acceleration (rad/s²)
    e, de       the tracking error q_ref − q (rad), and its rate (rad/s)
    kp, kv      the gains for a unit mass, ω² (1/s²) and 2ζω (1/s)
    M           the mass matrix (kg·m²)
    M_fb        M as limited for feedback by `inertia_limit.py`; equal to M on a rigid arm without a payload
    v, g        the Coriolis and centrifugal torque, and the gravity torque (N·m)
    tau         the joint torque (N·m)

A law reads the arm and the reference as they will be when its torque acts, so no law deals with delay. It
writes tau in two parts, which start at zero: the model's feed-forward in `context.forward`, and the response
to the errors in `context.feedback`.
"""

import math

from ...core.jit.compile import inline, kernel
from ...core.linalg import cholesky, row_dot, solve
from ...core.records import Array, JointMatrix, Joints, Record, fill_first
from ...core.vec3 import ZERO, add, cross, scale, vec
from ...dynamics.newton_euler import Terms, along_joint
from ...kinematics.chain import Model
from ...trajectory.robot import Limits
from ..setup import Reference, Setup
from .inertia_limit import FeedbackInertia
from .parameters import Gains, LawParameters

_GUIDED_SPEED_FRACTION = 0.7  # of its speed limit: how fast a hand may move a joint before the joint resists


class Spring(Record):
    """A diagonal stiffness K that acts on a mobility W, which is the inverse of an inertia."""

    stiffness: Joints
    mobility: JointMatrix
    rate: Joints  # of the error
    damping: Joints  # the effort that `damp_modes` computes
    root: Joints  # √K. This and the fields below are scratch space.
    modes: JointMatrix
    factor: JointMatrix
    part: Joints


class LawContext(Record):
    """The state that a law reads, the torque that it writes, and its scratch space."""

    q: Joints
    dq: Joints
    error: Joints  # q_ref − q
    rate: Joints  # of the error
    terms: Terms
    sized: FeedbackInertia  # M_fb, which the feedback uses in place of `terms.mass`
    forward: Joints
    feedback: Joints
    ddq: Joints  # the joint acceleration that the feedback asks for
    inertia: Joints  # by which each joint's gains are multiplied
    slowest: float  # the smallest fraction of the unit-mass gains that any mode of the arm gets
    spring: Spring


@inline
def pd_acceleration(gains: Gains, error: float, rate: float) -> float:
    """kp e + kv de: the acceleration that a PD loop asks for, in the error's unit per s²."""
    return gains.kp * error + gains.kv * rate


@kernel
def add_feedback(n: int, context: LawContext) -> None:
    """feedback += M_fb ddq, which turns the acceleration in `context.ddq` into torque."""
    for i in range(n):
        context.feedback[i] += row_dot(n, context.sized.matrix, i, context.ddq)


@kernel
def inverse_dynamics_feedforward(n: int, context: LawContext, ref: Reference) -> None:
    """forward = M ddq_ref + v + g"""
    for i in range(n):
        context.forward[i] = context.terms.bias[i] + row_dot(n, context.terms.mass, i, ref.ddq)


@kernel
def gravity_feedforward(model: Model, context: LawContext) -> None:
    """forward = g"""
    force, moment = ZERO, ZERO
    for i in range(model.n - 1, -1, -1):
        lift = scale(-model.link[i].mass, vec(model.gravity))
        force, moment = add(force, lift), add(moment, cross(vec(context.terms.link[i].com), lift))
        context.forward[i] = along_joint(context.terms.link[i], force, moment)


@kernel
def diagonal_law_feedforward(
    setup: Setup, context: LawContext, ref: Reference, params: LawParameters, gravity: bool
) -> None:
    """forward = g for a law with diagonal gains, or 0 without `gravity`. Those laws accelerate by feedback.

    With a payload or gears, the stability rule leaves that feedback so soft and lightly damped that the arm
    would lag far and then ring. There M ddq_ref + v is added.
    """
    gravity_feedforward(setup.model, context)
    for i in range(setup.model.n):
        weight = context.forward[i]
        if params.loop.headroom > 0.0:
            context.forward[i] = context.terms.bias[i] + row_dot(
                setup.model.n, context.terms.mass, i, ref.ddq
            )
        if not gravity:
            context.forward[i] -= weight


@kernel
def _invert_mass(n: int, context: LawContext) -> None:
    for i in range(n):
        row = context.spring.mobility[i]
        fill_first(n, 0.0, row)
        row[i] = 1.0
        solve(n, context.sized.factor, row)


@kernel
def stable_inertia(n: int, mobility: Array, i: int, inertia: float, headroom: float) -> float:
    """Return the inertia for coordinate i's gains: `inertia`, lowered if it would leave no margin.

    Gains that ignore coupling are far too high for some modes, as when two joints turn about one line in
    opposite directions. If every coordinate is limited like this, then by Gershgorin's theorem no mode gets
    more than `headroom` times its intended gains. `mobility` is the inverse of the inertia matrix.
    """
    coupling = 0.0
    for j in range(n):
        if mobility[j, j] > 0.0:
            coupling += abs(mobility[i, j]) * math.sqrt(mobility[i, i] / mobility[j, j])
    return headroom / coupling if inertia * coupling > headroom else inertia


@inline
def spring_zeta(params: LawParameters) -> float:
    """The part of a spring's damping ratio that the host's loop can give."""
    return params.zeta * (1.0 - params.spring_damping_cut)


@kernel
def damp_modes(n: int, spring: Spring, zeta: float) -> None:
    """damping = 2ζ √K (√K W √K)^−½ √K rate, which gives every mode of the spring the damping ratio ζ.

    The inverse square root is A^−½ = 2/π ∫ (A + t²)⁻¹ dt, integrated by the trapezoid rule in log t. That is
    accurate to 2% for modes of 5 to 500 rad/s, and stays finite along a singular direction.
    """
    for i in range(n):
        spring.root[i] = math.sqrt(spring.stiffness[i])
        spring.damping[i] = 0.0
        for j in range(i + 1):
            spring.modes[i, j] = spring.root[i] * spring.mobility[i, j] * spring.root[j]
    step = 1.5
    t = 0.25
    for _ in range(8):
        for i in range(n):
            spring.part[i] = spring.root[i] * spring.rate[i]
        if cholesky(n, spring.modes, t * t, spring.factor):
            solve(n, spring.factor, spring.part)
            for i in range(n):
                spring.damping[i] += 4.0 / math.pi * zeta * step * t * spring.root[i] * spring.part[i]
        t *= math.exp(step)


@kernel
def computed_torque_with(n: int, context: LawContext, ref: Reference, gains: Gains) -> None:
    """`computed_torque` with the given gains. The stiff hold uses this too."""
    inverse_dynamics_feedforward(n, context, ref)
    for i in range(n):
        context.ddq[i] = pd_acceleration(gains, context.error[i], context.rate[i])
    add_feedback(n, context)


@inline
def computed_torque(setup: Setup, context: LawContext, ref: Reference, params: LawParameters) -> None:
    """Computed torque, or inverse dynamics control (Khatib §6.6.2). Each joint behaves as a unit mass.

        tau = M ddq_ref + v + g + M_fb (kp e + kv de)

    Reads the joint errors (rad, rad/s), `ref.ddq` (rad/s²) and `params.loop`. Writes joint torques (N·m).
    """
    computed_torque_with(setup.model.n, context, ref, params.loop)


@kernel
def pd(setup: Setup, context: LawContext, ref: Reference, params: LawParameters) -> None:
    """Independent PD control of each joint, with optional gravity compensation (Khatib §6.5, §6.6).

        tau_i = m_i (kp e_i + kv de_i) + g_i

    m_i is the joint's effective inertia I_link + η² I_motor (kg·m²), where η is the gear ratio. It is taken
    from the diagonal of M_fb, and lowered by `stable_inertia`. For the feed-forward with a payload
    or gears, see `diagonal_law_feedforward`.

    Reads the joint errors (rad, rad/s) and `params.loop`. Writes joint torques (N·m), and m to
    `context.inertia`.
    """
    n = setup.model.n
    slowness = 0.0
    diagonal_law_feedforward(setup, context, ref, params, params.gravity_compensation)
    _invert_mass(n, context)
    for i in range(n):
        context.inertia[i] = stable_inertia(
            n, context.spring.mobility, i, context.sized.matrix[i, i], params.headroom
        )
        context.feedback[i] = context.inertia[i] * pd_acceleration(
            params.loop, context.error[i], context.rate[i]
        )
        slowness += context.sized.matrix[i, i] / context.inertia[i]
    context.slowest = 1.0 / slowness


@kernel
def joint_impedance(setup: Setup, context: LawContext, ref: Reference, params: LawParameters) -> None:
    """Joint impedance: a spring and a damper at each joint, acting on the arm's own inertia.

        tau = M ddq_ref + v + g + K e + D de

    This is the passive spring and damper of Khatib §6.3, with inverse dynamics as feed-forward. K is the
    diagonal `params.joint_stiffness` (N·m/rad). D comes from `damp_modes`, and gives every mode the same
    damping ratio.

    Reads the joint errors (rad, rad/s) and `ref.ddq` (rad/s²). Writes joint torques (N·m).
    """
    n = setup.model.n
    spring = context.spring
    inverse_dynamics_feedforward(n, context, ref)
    _invert_mass(n, context)
    for i in range(n):
        spring.stiffness[i] = params.joint_stiffness[i]
        spring.rate[i] = context.rate[i]
    damp_modes(n, spring, spring_zeta(params))
    for i in range(n):
        context.feedback[i] = spring.stiffness[i] * context.error[i] + spring.damping[i]


@kernel
def damped_gravity(model: Model, context: LawContext, damping: float) -> None:
    """`gravity` with the given `damping`, in 1/s. The compliant reflex uses this too."""
    gravity_feedforward(model, context)
    for i in range(model.n):
        context.ddq[i] = -damping * context.dq[i]
    add_feedback(model.n, context)


@inline
def gravity(setup: Setup, context: LawContext, ref: Reference, params: LawParameters) -> None:
    """Gravity compensation with viscous damping, for hand guiding.

        tau = g − d M_fb dq

    This is the passive control of Khatib §6.3 without its spring. d is `params.damping` (1/s).

    Reads the joint velocities (rad/s), and ignores the reference. Writes joint torques (N·m).
    """
    damped_gravity(setup.model, context, params.damping)


@kernel
def resist_speed(n: int, limits: Limits, context: LawContext, ref: Reference, kv: float) -> None:
    """On a compliant arm, damp a joint that nears its speed limit or could not stop before a position limit.

    `kv`, in 1/s, acts on the excess speed. A joint may always move as fast as its reference.
    """
    for i in range(n):
        q = context.q[i]
        dq = context.dq[i]
        direction = math.copysign(1.0, context.dq[i])
        room = max(0.0, limits.upper[i] - q if dq > 0.0 else q - limits.lower[i])
        allowed = min(
            _GUIDED_SPEED_FRACTION * limits.velocity[i], math.sqrt(0.5 * limits.acceleration[i] * room)
        )
        context.ddq[i] = -direction * kv * max(0.0, abs(dq) - max(allowed, direction * ref.dq[i]))
    add_feedback(n, context)
