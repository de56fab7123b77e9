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
from ..setup import Reference
from .inertia_limit import FeedbackInertia
from .parameters import Gains, Law, Tuning

_GUIDED = 0.7  # of its speed limit: how fast a hand may move a joint before it resists


@inline
def follows_tool(law: Law) -> bool:
    """Does this law work in task space?"""
    return law in (Law.OPERATIONAL_SPACE, Law.JACOBIAN_TRANSPOSE, Law.RESOLVED_RATE, Law.CARTESIAN_IMPEDANCE)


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


class View(Record):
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
def servo(gains: Gains, error: float, rate: float) -> float:
    return gains.kp * error + gains.kv * rate


@kernel
def add_feedback(n: int, view: View) -> None:
    """feedback += M ddq, for the acceleration that the errors call for"""
    for i in range(n):
        view.feedback[i] += row_dot(n, view.sized.matrix, i, view.ddq)


@kernel
def foresee_motion(n: int, view: View, ref: Reference) -> None:
    """forward = M ddq_ref + v + g"""
    for i in range(n):
        view.forward[i] = view.terms.bias[i] + row_dot(n, view.terms.mass, i, ref.ddq)


@kernel
def foresee_weight(model: Model, view: View) -> None:
    """forward = g"""
    force, moment = ZERO, ZERO
    for i in range(model.n - 1, -1, -1):
        lift = scale(-model.link[i].mass, vec(model.gravity))
        force, moment = add(force, lift), add(moment, cross(vec(view.terms.link[i].com), lift))
        view.forward[i] = along_joint(view.terms.link[i], force, moment)


@kernel
def _invert_mass(n: int, view: View) -> None:
    for i in range(n):
        row = view.spring.mobility[i]
        fill_first(n, 0.0, row)
        row[i] = 1.0
        solve(n, view.sized.factor, row)


@kernel
def bearable(n: int, mobility: Array, i: int, inertia: float, headroom: float) -> float:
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
def spring_zeta(tuning: Tuning) -> float:
    return tuning.zeta * (1.0 - tuning.spring_damping_cut)


@kernel
def damp_modes(n: int, spring: Spring, zeta: float) -> None:
    """damping = 2ζ √K (√K W √K)^−½ √K rate, which gives every mode of the spring the ratio ζ.

    The inverse root is A^−½ = 2/π ∫ (A + t²)⁻¹ dt, by the trapezoid rule in log t. That is within 2%
    for modes of 5 to 500 rad/s, and stays finite along a direction that is lost.
    """
    for i in range(n):
        spring.root[i], spring.damping[i] = math.sqrt(spring.stiffness[i]), 0.0
        for j in range(i + 1):
            spring.modes[i, j] = spring.root[i] * spring.mobility[i, j] * spring.root[j]
    step, t = 1.5, 0.25
    for _ in range(8):
        for i in range(n):
            spring.part[i] = spring.root[i] * spring.rate[i]
        if cholesky(n, spring.modes, t * t, spring.factor):
            solve(n, spring.factor, spring.part)
            for i in range(n):
                spring.damping[i] += 4.0 / math.pi * zeta * step * t * spring.root[i] * spring.part[i]
        t *= math.exp(step)


@kernel
def computed_torque(n: int, view: View, ref: Reference, gains: Gains) -> None:
    """tau = M (ddq_ref + kv de + kp e) + v + g, which leaves each joint a unit mass."""
    foresee_motion(n, view, ref)
    for i in range(n):
        view.ddq[i] = servo(gains, view.error[i], view.rate[i])
    add_feedback(n, view)


@kernel
def pd(model: Model, view: View, tuning: Tuning) -> None:
    """tau = m (kv de + kp e) + g, a joint at a time. m is the effective inertia, I_link + η² I_motor."""
    n, slowness = model.n, 0.0
    if tuning.gravity_compensation:
        foresee_weight(model, view)
    _invert_mass(n, view)
    for i in range(n):
        view.inertia[i] = bearable(n, view.spring.mobility, i, view.sized.matrix[i, i], tuning.headroom)
        view.feedback[i] = view.inertia[i] * servo(tuning.loop, view.error[i], view.rate[i])
        slowness += view.sized.matrix[i, i] / view.inertia[i]
    view.slowest = 1.0 / slowness


@kernel
def joint_impedance(n: int, view: View, ref: Reference, tuning: Tuning) -> None:
    """tau = K e + D de + M ddq_ref + v + g: a spring at each joint, on the arm's own inertia."""
    spring = view.spring
    foresee_motion(n, view, ref)
    _invert_mass(n, view)
    for i in range(n):
        spring.stiffness[i], spring.rate[i] = tuning.joint_stiffness[i], view.rate[i]
    damp_modes(n, spring, spring_zeta(tuning))
    for i in range(n):
        view.feedback[i] = spring.stiffness[i] * view.error[i] + spring.damping[i]


@kernel
def gravity(model: Model, view: View, damping: float) -> None:
    """tau = g − damping M dq"""
    foresee_weight(model, view)
    for i in range(model.n):
        view.ddq[i] = -damping * view.dq[i]
    add_feedback(model.n, view)


@kernel
def resist_speed(n: int, limits: Limits, view: View, ref: Reference, kv: float) -> None:
    """For an arm that gives way: damp a joint that nears its speed limit, or could not stop in time.

    It may always be as fast as its reference.
    """
    for i in range(n):
        q, dq, sense = view.q[i], view.dq[i], math.copysign(1.0, view.dq[i])
        room = max(0.0, limits.upper[i] - q if dq > 0.0 else q - limits.lower[i])
        allowed = min(_GUIDED * limits.velocity[i], math.sqrt(0.5 * limits.acceleration[i] * room))
        view.ddq[i] = -sense * kv * max(0.0, abs(dq) - max(allowed, sense * ref.dq[i]))
    add_feedback(n, view)
