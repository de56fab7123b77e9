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
    LawContext,
    add_feedback,
    damp_modes,
    gravity_feedforward,
    inverse_dynamics_feedforward,
    pd_acceleration,
    spring_zeta,
    stable_inertia,
)
from .parameters import LawParameters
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


class TaskError(Record):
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
def _update_task_error(
    setup: Setup, terms: Terms, ref: Reference, params: LawParameters, task_error: TaskError
) -> None:
    model = setup.model
    task = task_error.task
    turned = params.in_tool_axes
    place(model, ref.q, task_error.frames)
    propagate(model, task_error.frames, ref.dq, ref.ddq, task_error.motions)
    choose_axes(model, terms, params, task_error.frames.tool, turned, task)
    pose_error(task_error.frames.tool, terms.frames.tool, task_error.error)
    for row in range(6):
        task_error.rate[row] = task_error.motions.twist[row] - terms.motions.twist[row]
        task_error.drift[row] = task_error.motions.acceleration[row] - terms.motions.acceleration[row]
    turn(task, task_error.error)
    turn(task, task_error.rate)
    turn(task, task_error.drift)
    for row in range(6):
        task_error.error[row] *= task.scale[row]
        task_error.rate[row] *= task.scale[row]
        task_error.drift[row] = task.scale[row] * task_error.drift[row] - row_dot(
            model.n, task.jacobian, row, ref.ddq
        )


@inline
def _top_speed(setup: Setup, params: LawParameters, row: int) -> float:
    return params.max_speed / setup.model.reach if row < 3 else params.max_turn_rate


@kernel
def _bring_goal_near(setup: Setup, params: LawParameters, task_error: TaskError) -> None:
    """A servo settles to the speed e kp/kv. Shorten a far error, which limits that and keeps its line."""
    error = task_error.error
    for first in range(0, 6, 3):
        distance = math.sqrt(error[first] ** 2 + error[first + 1] ** 2 + error[first + 2] ** 2)
        farthest = _top_speed(setup, params, first) * params.loop.kv / params.loop.kp
        if distance > farthest:
            for row in range(first, first + 3):
                error[row] *= farthest / distance


@kernel
def _servo_posture(setup: Setup, context: LawContext, params: LawParameters, task_error: TaskError) -> None:
    """Fill `view.ddq`, and `aim.wanted` with what takes its effect off the tool again."""
    n = setup.model.n
    gains = params.posture
    excess = 1.0
    for i in range(n):
        speed = abs(context.error[i]) * gains.kp / gains.kv
        if speed > excess * _POSTURE_SPEED * setup.limits.velocity[i]:
            excess = speed / (_POSTURE_SPEED * setup.limits.velocity[i])
    for i in range(n):
        context.ddq[i] = pd_acceleration(gains, context.error[i] / excess, context.rate[i])
    for row in range(6):
        task_error.wanted[row] = -row_dot(n, task_error.task.jacobian, row, context.ddq)


@inline
def _operational_space(n: int, context: LawContext, params: LawParameters, task_error: TaskError) -> None:
    """tau = Jᵀ Λ (ẍ* − J̇ dq) + Nᵀ M ddq* + v + g, which leaves the tool a unit mass.

    ẍ* servos the tool, ddq* servos the posture, and N is the dynamically consistent null-space
    projector. Rearranged, this is computed torque plus Jᵀ Λ (ẍ* − J̇ dq − J ddq*).
    """
    for row in range(6):
        task_error.wanted[row] += task_error.drift[row] + pd_acceleration(
            params.loop, task_error.error[row], task_error.rate[row]
        )
    add_task_torque(n, task_error.task, task_error.wanted, context.feedback)


@kernel
def _motion_and_force(
    setup: Setup, context: LawContext, params: LawParameters, task_error: TaskError
) -> None:
    """Operational space with only damping along the force axes, where the client's wrench then rules.

    The servo of the other axes goes through their own inertia. Through the whole of Λ, whatever it
    does against the drag of a surface would press on that surface too.
    """
    n = setup.model.n
    task = task_error.task
    for row in range(6):
        task_error.wanted[row] += task_error.drift[row]
        task_error.effort[row] = pd_acceleration(params.loop, task_error.error[row], task_error.rate[row])
        if params.force_axes[row]:
            free = clamp(
                task_error.rate[row], -_top_speed(setup, params, row), _top_speed(setup, params, row)
            )
            task_error.wanted[row] += params.damping * free + params.loop.kv * (task_error.rate[row] - free)
            task_error.effort[row] = 0.0
    add_task_torque(n, task, task_error.wanted, context.feedback)
    attainable(n, task, task_error.effort)
    for row in range(6):
        if params.force_axes[row]:
            for other in range(6):
                task.mobility[row, other] = task.mobility[other, row] = 0.0
            task.mobility[row, row] = 1.0
            task_error.effort[row] = 0.0
    factor_mobility(task)
    solve_square(task.mobility_factor, task_error.effort)
    add_transposed(n, task, task_error.effort, context.feedback)


@inline
def _resolved_rate(n: int, context: LawContext, params: LawParameters, task_error: TaskError) -> None:
    """A velocity servo at the joints follows dq* = J⁺ (ẋ_ref + k e) + (1 − J⁺J) (dq_ref + k e_q), k = kp/kv.

    The rates are resolved by kinematics alone. `view.ddq` becomes kv (dq* − dq).
    """
    for row in range(6):
        task_error.wanted[row] += pd_acceleration(params.loop, task_error.error[row], task_error.rate[row])
    resolve(n, task_error.task, task_error.wanted)
    for i in range(n):
        context.ddq[i] += task_error.task.step[i]


@kernel
def _jacobian_transpose(n: int, context: LawContext, params: LawParameters, task_error: TaskError) -> None:
    """tau = Jᵀ m (kv de + kp e) + g, an axis at a time. m is the mass that a push along that axis meets."""
    task = task_error.task
    mobility = context.spring.mobility
    slowness = 0.0
    for row in range(6):
        task_error.effort[row] = 0.0
        if task.scale[row] > 0.0 and task.mobility[row, row] > 0.0:
            fade = min(1.0, task.square[row, row] / _SHORT_LEVER**2)
            mass = stable_inertia(6, mobility, row, fade / task.mobility[row, row], params.headroom)
            task_error.effort[row] = mass * pd_acceleration(
                params.loop, task_error.error[row], task_error.rate[row]
            )
            if params.integral:
                fill_first(6, 0.0, task.column)
                task.column[row] = 1.0
                solve_square(task.mobility_factor, task.column)
                slowness += task.column[row] / mass
    context.slowest = 1.0 / max(1.0, slowness)
    add_transposed(n, task, task_error.effort, context.feedback)


@kernel
def _cartesian_impedance(n: int, context: LawContext, params: LawParameters, task_error: TaskError) -> None:
    """tau = Jᵀ (K e + D de) + M ddq_ref + v + g: a spring at the tool, on the arm's own inertia."""
    spring = context.spring
    scale = task_error.task.scale
    for row in range(6):
        spring.stiffness[row] = params.tool_stiffness[row] / scale[row] ** 2 if scale[row] > 0.0 else 0.0
        spring.rate[row] = task_error.rate[row]
    damp_modes(6, spring, spring_zeta(params))
    for row in range(6):
        task_error.effort[row] = spring.stiffness[row] * task_error.error[row] + spring.damping[row]
    add_transposed(n, task_error.task, task_error.effort, context.feedback)


@kernel
def _prepare(
    setup: Setup,
    context: LawContext,
    ref: Reference,
    params: LawParameters,
    task_error: TaskError,
    forcing: bool,
) -> None:
    """Find the tool's error, and servo the posture. If `forcing`, the force axes have no error."""
    _update_task_error(setup, context.terms, ref, params, task_error)
    if forcing:
        for row in range(6):
            task_error.error[row] = 0.0 if params.force_axes[row] else task_error.error[row]
    if not params.yielding:
        _bring_goal_near(setup, params, task_error)
    _servo_posture(setup, context, params, task_error)


@kernel
def _cancel_posture_at_tool(n: int, context: LawContext, task_error: TaskError) -> None:
    """Keep the posture's torque from moving the tool, and give the tool's mobility to `context.spring`."""
    find_mobility(n, context.sized.factor, task_error.task)
    add_task_torque(n, task_error.task, task_error.wanted, context.feedback)
    for row in range(6):
        for other in range(6):
            context.spring.mobility[row, other] = task_error.task.mobility[row, other]


@kernel
def operational_space(
    setup: Setup,
    context: LawContext,
    ref: Reference,
    params: LawParameters,
    task_error: TaskError,
    forcing: bool,
) -> None:
    """The law `operational_space`. If `forcing`, the force axes are left to the client's wrench."""
    n = setup.model.n
    _prepare(setup, context, ref, params, task_error, forcing)
    inverse_dynamics_feedforward(n, context, ref)
    find_mobility(n, context.sized.factor, task_error.task)
    if forcing:
        _motion_and_force(setup, context, params, task_error)
    else:
        _operational_space(n, context, params, task_error)
    add_feedback(n, context)


@kernel
def resolved_rate(
    setup: Setup,
    context: LawContext,
    ref: Reference,
    params: LawParameters,
    task_error: TaskError,
    forcing: bool,
) -> None:
    """The law `resolved_rate`."""
    n = setup.model.n
    _prepare(setup, context, ref, params, task_error, forcing)
    inverse_dynamics_feedforward(n, context, ref)
    _resolved_rate(n, context, params, task_error)
    add_feedback(n, context)


@kernel
def jacobian_transpose(
    setup: Setup,
    context: LawContext,
    ref: Reference,
    params: LawParameters,
    task_error: TaskError,
    forcing: bool,
) -> None:
    """The law `jacobian_transpose`."""
    n = setup.model.n
    _prepare(setup, context, ref, params, task_error, forcing)
    gravity_feedforward(setup.model, context)
    _cancel_posture_at_tool(n, context, task_error)
    _jacobian_transpose(n, context, params, task_error)
    add_feedback(n, context)


@kernel
def cartesian_impedance(
    setup: Setup,
    context: LawContext,
    ref: Reference,
    params: LawParameters,
    task_error: TaskError,
    forcing: bool,
) -> None:
    """The law `cartesian_impedance`."""
    n = setup.model.n
    _prepare(setup, context, ref, params, task_error, forcing)
    inverse_dynamics_feedforward(n, context, ref)
    _cancel_posture_at_tool(n, context, task_error)
    _cartesian_impedance(n, context, params, task_error)
    add_feedback(n, context)
