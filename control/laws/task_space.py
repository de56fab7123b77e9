"""The task-space laws (Khatib §6.7). Each servos the tool to the pose of the reference's joints.

Those joints are the posture too. It governs whatever the chosen axes leave free: the null space of a
redundant arm, and a direction that is lost at a singularity.
"""

import math

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp, row_dot
from ...core.records import Record, Spatial, fill_first
from ...dynamics.newton_euler import Terms
from ...kinematics.frames import Frames, Motions, place, pose_error, propagate
from ..setup import Reference, Setup
from .joint_space import (
    View,
    add_feedback,
    bearable,
    damp_modes,
    foresee_motion,
    foresee_weight,
    servo,
    spring_zeta,
)
from .parameters import Law, Tuning
from .task_jacobian import (
    Task,
    add_task_torque,
    add_transposed,
    attainable,
    choose_axes,
    factor_mobility,
    find_mobility,
    resolve,
    solve_square,
    turn,
)

_POSTURE_SPEED = 0.5  # of its speed limit: how fast a joint returns to a far posture
_SHORT_LEVER = 0.2  # a row of the Jacobian shorter than this is being lost, and its gains fade


class Aim(Record):
    """The reference less the tool, along the task's axes and in its units."""

    task: Task
    frames: Frames  # of the reference
    motions: Motions
    error: Spatial
    rate: Spatial
    drift: Spatial  # what ddq_ref leaves to be done of the reference's acceleration
    wanted: Spatial
    effort: Spatial


@kernel
def _take_aim(setup: Setup, terms: Terms, ref: Reference, tuning: Tuning, aim: Aim) -> None:
    model, task, turned = setup.model, aim.task, tuning.in_tool_axes
    place(model, ref.q, aim.frames)
    propagate(model, aim.frames, ref.dq, ref.ddq, aim.motions)
    choose_axes(model, terms, tuning, aim.frames.tool, turned, task)
    pose_error(aim.frames.tool, terms.frames.tool, aim.error)
    for row in range(6):
        aim.rate[row] = aim.motions.twist[row] - terms.motions.twist[row]
        aim.drift[row] = aim.motions.acceleration[row] - terms.motions.acceleration[row]
    turn(task, aim.error)
    turn(task, aim.rate)
    turn(task, aim.drift)
    for row in range(6):
        aim.error[row] *= task.scale[row]
        aim.rate[row] *= task.scale[row]
        aim.drift[row] = task.scale[row] * aim.drift[row] - row_dot(model.n, task.jacobian, row, ref.ddq)


@inline
def _top_speed(setup: Setup, tuning: Tuning, row: int) -> float:
    return tuning.max_speed / setup.model.reach if row < 3 else tuning.max_turn_rate


@kernel
def _bring_goal_near(setup: Setup, tuning: Tuning, aim: Aim) -> None:
    """A servo settles to the speed e kp/kv. Shorten a far error, which limits that and keeps its line."""
    error = aim.error
    for first in range(0, 6, 3):
        distance = math.sqrt(error[first] ** 2 + error[first + 1] ** 2 + error[first + 2] ** 2)
        farthest = _top_speed(setup, tuning, first) * tuning.loop.kv / tuning.loop.kp
        if distance > farthest:
            for row in range(first, first + 3):
                error[row] *= farthest / distance


@kernel
def _servo_posture(setup: Setup, view: View, tuning: Tuning, aim: Aim) -> None:
    """Fill `view.ddq`, and `aim.wanted` with what takes its effect off the tool again."""
    n, gains, excess = setup.model.n, tuning.posture, 1.0
    for i in range(n):
        speed = abs(view.error[i]) * gains.kp / gains.kv
        if speed > excess * _POSTURE_SPEED * setup.limits.velocity[i]:
            excess = speed / (_POSTURE_SPEED * setup.limits.velocity[i])
    for i in range(n):
        view.ddq[i] = servo(gains, view.error[i] / excess, view.rate[i])
    for row in range(6):
        aim.wanted[row] = -row_dot(n, aim.task.jacobian, row, view.ddq)


@inline
def _operational_space(n: int, view: View, tuning: Tuning, aim: Aim) -> None:
    """tau = Jᵀ Λ (ẍ* − J̇ dq) + Nᵀ M ddq* + v + g, which leaves the tool a unit mass.

    ẍ* servos the tool, ddq* servos the posture, and N is the dynamically consistent null-space
    projector. Rearranged, this is computed torque plus Jᵀ Λ (ẍ* − J̇ dq − J ddq*).
    """
    for row in range(6):
        aim.wanted[row] += aim.drift[row] + servo(tuning.loop, aim.error[row], aim.rate[row])
    add_task_torque(n, aim.task, aim.wanted, view.feedback)


@kernel
def _motion_and_force(setup: Setup, view: View, tuning: Tuning, aim: Aim) -> None:
    """Operational space with only damping along the force axes, where the client's wrench then rules.

    The servo of the other axes goes through their own inertia. Through the whole of Λ, whatever it
    does against the drag of a surface would press on that surface too.
    """
    n, task = setup.model.n, aim.task
    for row in range(6):
        aim.wanted[row] += aim.drift[row]
        aim.effort[row] = servo(tuning.loop, aim.error[row], aim.rate[row])
        if tuning.force_axes[row]:
            free = clamp(aim.rate[row], -_top_speed(setup, tuning, row), _top_speed(setup, tuning, row))
            aim.wanted[row] += tuning.damping * free + tuning.loop.kv * (aim.rate[row] - free)
            aim.effort[row] = 0.0
    add_task_torque(n, task, aim.wanted, view.feedback)
    attainable(n, task, aim.effort)
    for row in range(6):
        if tuning.force_axes[row]:
            for other in range(6):
                task.mobility[row, other] = task.mobility[other, row] = 0.0
            task.mobility[row, row], aim.effort[row] = 1.0, 0.0
    factor_mobility(task)
    solve_square(task.mobility_factor, aim.effort)
    add_transposed(n, task, aim.effort, view.feedback)


@inline
def _resolved_rate(n: int, view: View, tuning: Tuning, aim: Aim) -> None:
    """A velocity servo at the joints follows dq* = J⁺ (ẋ_ref + k e) + (1 − J⁺J) (dq_ref + k e_q), k = kp/kv.

    The rates are resolved by kinematics alone. `view.ddq` becomes kv (dq* − dq).
    """
    for row in range(6):
        aim.wanted[row] += servo(tuning.loop, aim.error[row], aim.rate[row])
    resolve(n, aim.task, aim.wanted)
    for i in range(n):
        view.ddq[i] += aim.task.step[i]


@kernel
def _jacobian_transpose(n: int, view: View, tuning: Tuning, aim: Aim) -> None:
    """tau = Jᵀ m (kv de + kp e) + g, an axis at a time. m is the mass that a push along that axis meets."""
    task, mobility, slowness = aim.task, view.spring.mobility, 0.0
    for row in range(6):
        aim.effort[row] = 0.0
        if task.scale[row] > 0.0 and task.mobility[row, row] > 0.0:
            fade = min(1.0, task.square[row, row] / _SHORT_LEVER**2)
            mass = bearable(6, mobility, row, fade / task.mobility[row, row], tuning.headroom)
            aim.effort[row] = mass * servo(tuning.loop, aim.error[row], aim.rate[row])
            if tuning.integral:
                fill_first(6, 0.0, task.column)
                task.column[row] = 1.0
                solve_square(task.mobility_factor, task.column)
                slowness += task.column[row] / mass
    view.slowest = 1.0 / max(1.0, slowness)
    add_transposed(n, task, aim.effort, view.feedback)


@kernel
def _cartesian_impedance(n: int, view: View, tuning: Tuning, aim: Aim) -> None:
    """tau = Jᵀ (K e + D de) + M ddq_ref + v + g: a spring at the tool, on the arm's own inertia."""
    spring, scale = view.spring, aim.task.scale
    for row in range(6):
        spring.stiffness[row] = tuning.tool_stiffness[row] / scale[row] ** 2 if scale[row] > 0.0 else 0.0
        spring.rate[row] = aim.rate[row]
    damp_modes(6, spring, spring_zeta(tuning))
    for row in range(6):
        aim.effort[row] = spring.stiffness[row] * aim.error[row] + spring.damping[row]
    add_transposed(n, aim.task, aim.effort, view.feedback)


@kernel
def follow_tool(setup: Setup, view: View, ref: Reference, tuning: Tuning, forcing: bool, aim: Aim) -> None:
    """Run the chosen task-space law. If `forcing`, the force axes are left to the client's wrench."""
    n, law = setup.model.n, tuning.law
    _take_aim(setup, view.terms, ref, tuning, aim)
    if forcing:
        for row in range(6):
            aim.error[row] = 0.0 if tuning.force_axes[row] else aim.error[row]
    if law != Law.CARTESIAN_IMPEDANCE:
        _bring_goal_near(setup, tuning, aim)
    _servo_posture(setup, view, tuning, aim)
    if law == Law.JACOBIAN_TRANSPOSE:
        foresee_weight(setup.model, view)
    else:
        foresee_motion(n, view, ref)

    if law == Law.RESOLVED_RATE:
        _resolved_rate(n, view, tuning, aim)
    else:
        find_mobility(n, view.sized.factor, aim.task)
        if forcing:
            _motion_and_force(setup, view, tuning, aim)
        elif law == Law.OPERATIONAL_SPACE:
            _operational_space(n, view, tuning, aim)
        else:
            add_task_torque(n, aim.task, aim.wanted, view.feedback)
            for row in range(6):
                for other in range(6):
                    view.spring.mobility[row, other] = aim.task.mobility[row, other]
            if law == Law.JACOBIAN_TRANSPOSE:
                _jacobian_transpose(n, view, tuning, aim)
            else:
                _cartesian_impedance(n, view, tuning, aim)
    add_feedback(n, view)
