"""The joint-space laws (Khatib §6.5, §6.6), and what they share with those of `task_laws`.

A law sees the arm and the reference as they will be when its torque acts, so none deals with delay.
It gives its torque in two parts: what the model foresees, and what the errors call for.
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

_GUIDED = 0.7  # of its speed limit: how fast a hand may move a joint before it resists


class Spring(Record):
    """A diagonal stiffness K on a mobility W, the inverse of an inertia."""

    stiffness: Joints
    mobility: JointMatrix
    rate: Joints  # of the error
    damping: Joints  # the effort that `damp_modes` finds
    root: Joints
    modes: JointMatrix
    factor: JointMatrix
    part: Joints


class LawContext(Record):
    """The arm as a law sees it, the law's torque, and room to work in."""

    q: Joints
    dq: Joints
    error: Joints  # the reference less the arm
    rate: Joints  # of the error
    terms: Terms
    sized: FeedbackInertia  # what the feedback is sized for, in place of `terms.mass`
    forward: Joints
    feedback: Joints
    ddq: Joints  # the acceleration that the joints' errors call for
    inertia: Joints  # that each joint's gains are for
    slowest: float  # the least share of the unit mass's gains that any mode of the arm has
    spring: Spring


@inline
def pd_acceleration(gains: Gains, error: float, rate: float) -> float:
    return gains.kp * error + gains.kv * rate


@kernel
def add_feedback(n: int, context: LawContext) -> None:
    """feedback += M ddq, for the acceleration that the errors call for"""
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
def _invert_mass(n: int, context: LawContext) -> None:
    for i in range(n):
        row = context.spring.mobility[i]
        fill_first(n, 0.0, row)
        row[i] = 1.0
        solve(n, context.sized.factor, row)


@kernel
def stable_inertia(n: int, mobility: Array, i: int, inertia: float, headroom: float) -> float:
    """The inertia that coordinate i's gains may be for: this one, unless that leaves the loop no margin.

    Gains that ignore coupling are far too high for some modes, as when two joints turn about one line
    in opposite senses. With every coordinate so cut, Gershgorin's theorem keeps all within `headroom`.
    """
    coupling = 0.0
    for j in range(n):
        if mobility[j, j] > 0.0:
            coupling += abs(mobility[i, j]) * math.sqrt(mobility[i, i] / mobility[j, j])
    return headroom / coupling if inertia * coupling > headroom else inertia


@inline
def spring_zeta(params: LawParameters) -> float:
    return params.zeta * (1.0 - params.spring_damping_cut)


@kernel
def damp_modes(n: int, spring: Spring, zeta: float) -> None:
    """damping = 2ζ √K (√K W √K)^−½ √K rate, which gives every mode of the spring the ratio ζ.

    The inverse root is A^−½ = 2/π ∫ (A + t²)⁻¹ dt, by the trapezoid rule in log t. That is within 2%
    for modes of 5 to 500 rad/s, and stays finite along a direction that is lost.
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
    """tau = M (ddq_ref + kv de + kp e) + v + g, which leaves each joint a unit mass."""
    inverse_dynamics_feedforward(n, context, ref)
    for i in range(n):
        context.ddq[i] = pd_acceleration(gains, context.error[i], context.rate[i])
    add_feedback(n, context)


@inline
def computed_torque(setup: Setup, context: LawContext, ref: Reference, params: LawParameters) -> None:
    """The law `computed_torque`."""
    computed_torque_with(setup.model.n, context, ref, params.loop)


@kernel
def pd(setup: Setup, context: LawContext, ref: Reference, params: LawParameters) -> None:
    """tau = m (kv de + kp e) + g, a joint at a time. m is the effective inertia, I_link + η² I_motor."""
    n = setup.model.n
    slowness = 0.0
    if params.gravity_compensation:
        gravity_feedforward(setup.model, context)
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
    """tau = K e + D de + M ddq_ref + v + g: a spring at each joint, on the arm's own inertia."""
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
    """tau = g − damping M dq"""
    gravity_feedforward(model, context)
    for i in range(model.n):
        context.ddq[i] = -damping * context.dq[i]
    add_feedback(model.n, context)


@inline
def gravity(setup: Setup, context: LawContext, ref: Reference, params: LawParameters) -> None:
    """The law `gravity`."""
    damped_gravity(setup.model, context, params.damping)


@kernel
def resist_speed(n: int, limits: Limits, context: LawContext, ref: Reference, kv: float) -> None:
    """For an arm that gives way: damp a joint that nears its speed limit, or could not stop in time.

    It may always be as fast as its reference.
    """
    for i in range(n):
        q = context.q[i]
        dq = context.dq[i]
        sense = math.copysign(1.0, context.dq[i])
        room = max(0.0, limits.upper[i] - q if dq > 0.0 else q - limits.lower[i])
        allowed = min(_GUIDED * limits.velocity[i], math.sqrt(0.5 * limits.acceleration[i] * room))
        context.ddq[i] = -sense * kv * max(0.0, abs(dq) - max(allowed, sense * ref.dq[i]))
    add_feedback(n, context)
