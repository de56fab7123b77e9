"""The task-space control laws, which servo the tool (the end effector) to the pose of the reference.

The reference is in joint space. Its forward kinematics give the target pose, and its joint positions are also
the target posture. The posture controls whatever the chosen axes leave free: the null space of a redundant
arm, and any direction that is lost at a singularity.

The equations use the symbols of `joint_space.py`, and these:

    e, de       the pose error, reference minus tool, and its rate: at the tool point, linear part first
    e_q, de_q   the joint error (rad) and its rate (rad/s)
    ẋ_ref       the reference's twist; ẍ_ref is its acceleration
    J           the Jacobian of the chosen axes
    Λ           the task-space inertia, (J M_fb⁻¹ Jᵀ)⁻¹
    ddq*        the posture's PD acceleration, kp e_q + kv de_q with the gains `params.posture` (rad/s²)
    tau_0       the posture's torque, Nᵀ M_fb ddq* (N·m); N is the dynamically consistent null-space projector

Task-space vectors are in base axes, or in the axes of the reference's tool frame if `params.in_tool_axes`.
Angles are in rad, and lengths are divided by the arm's reach (see `task_jacobian.py`). The tracking laws
shorten a large e, so that the tool closes it no faster than `max_speed` and `max_turn_rate`.

Every law takes `forcing`, which is true while a client's wrench controls the force axes.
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
    diagonal_law_feedforward,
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

_POSTURE_SPEED = 0.5  # of its speed limit: how fast a joint returns to a distant posture
_SHORT_LEVER = 0.2  # a row of the Jacobian that is shorter than this is nearly singular, and its gains fade


class TaskError(Record):
    """The tool's error, reference minus actual, in the task's axes and scaled units."""

    task: Task
    frames: Frames  # of the reference
    motions: Motions
    error: Spatial
    rate: Spatial
    # The part of the reference's acceleration that ddq_ref does not give: ẍ_ref − J̇ dq − J ddq_ref.
    drift: Spatial
    wanted: Spatial  # the tool acceleration to be added
    effort: Spatial  # scratch: the wrench to be added


@kernel
def _update_task_error(
    setup: Setup, terms: Terms, ref: Reference, params: LawParameters, task_error: TaskError
) -> None:
    model = setup.model
    task = task_error.task
    in_tool_axes = params.in_tool_axes
    place(model, ref.q, task_error.frames)
    propagate(model, task_error.frames, ref.dq, ref.ddq, task_error.motions)
    choose_axes(model, terms, params, task_error.frames.tool, in_tool_axes, task)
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
def _max_speed(setup: Setup, params: LawParameters, row: int) -> float:
    return params.max_speed / setup.model.reach if row < 3 else params.max_turn_rate


@kernel
def _limit_error(setup: Setup, params: LawParameters, task_error: TaskError) -> None:
    """Shorten a large error without changing its direction. That limits the approach speed, e kp/kv."""
    error = task_error.error
    for first in range(0, 6, 3):
        distance = math.sqrt(error[first] ** 2 + error[first + 1] ** 2 + error[first + 2] ** 2)
        max_distance = _max_speed(setup, params, first) * params.loop.kv / params.loop.kp
        if distance > max_distance:
            for row in range(first, first + 3):
                error[row] *= max_distance / distance


@kernel
def _servo_posture(setup: Setup, context: LawContext, params: LawParameters, task_error: TaskError) -> None:
    """Set `context.ddq` to ddq*, and `task_error.wanted` to −J ddq*, which cancels its effect at the tool."""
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
    """Add Jᵀ Λ (kp e + kv de + drift − J ddq*) to the feedback.

    Rearranged, the operational-space law is computed torque on the posture, plus this term.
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
    """Operational space with only damping along the force axes, which the client's wrench controls.

    The servo of the other axes uses the inertia of those axes alone. With the whole of Λ, the effort that it
    spends against a surface's friction would also press on that surface.
    """
    n = setup.model.n
    task = task_error.task
    for row in range(6):
        task_error.wanted[row] += task_error.drift[row]
        task_error.effort[row] = pd_acceleration(params.loop, task_error.error[row], task_error.rate[row])
        if params.force_axes[row]:
            free = clamp(
                task_error.rate[row], -_max_speed(setup, params, row), _max_speed(setup, params, row)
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
    """Add the tool's correction to `context.ddq`, which becomes kv (dq* − dq)."""
    for row in range(6):
        task_error.wanted[row] += pd_acceleration(params.loop, task_error.error[row], task_error.rate[row])
    resolve(n, task_error.task, task_error.wanted)
    for i in range(n):
        context.ddq[i] += task_error.task.step[i]


@kernel
def _jacobian_transpose(n: int, context: LawContext, params: LawParameters, task_error: TaskError) -> None:
    """Add Jᵀ m (kp e + kv de) to the feedback."""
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
    """Add Jᵀ (K e + D de) to the feedback."""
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
    """Compute the tool's error, and servo the posture. If `forcing`, zero the error along the force axes."""
    _update_task_error(setup, context.terms, ref, params, task_error)
    if forcing:
        for row in range(6):
            task_error.error[row] = 0.0 if params.force_axes[row] else task_error.error[row]
    if not params.yielding:
        _limit_error(setup, params, task_error)
    _servo_posture(setup, context, params, task_error)


@kernel
def _cancel_posture_at_tool(n: int, context: LawContext, task_error: TaskError) -> None:
    """Keep the posture's torque from moving the tool, and copy the tool's mobility to `context.spring`."""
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
    """Operational-space control (Khatib §6.7.2). The tool behaves as a unit mass.

        tau = Jᵀ Λ (ẍ_ref + kp e + kv de − J̇ dq) + Nᵀ M (ddq_ref + ddq*) + v + g

    That is the law where M_fb = M. Otherwise the feed-forward M ddq_ref uses M, and the other terms use M_fb.
    If `forcing`, the force axes are only damped, and the controller adds the client's wrench.

    Reads the pose error in the task's axes, the joint errors and `params.loop`. Writes joint torques (N·m).
    """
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
    """Resolved-rate control (Whitney's method, as in Khatib §6.1), with a velocity servo at the joints.

        dq* = J⁺ (ẋ_ref + k e) + (I − J⁺ J) (dq_ref + k_q e_q)
        tau = M ddq_ref + v + g + M_fb kv (dq* − dq)

    k and k_q are kp/kv (1/s) of `params.loop` and `params.posture`. J⁺ is the pseudoinverse, damped near a
    singularity, so the rates dq* (rad/s) are resolved by kinematics alone.

    Reads the pose error in the task's axes, and the joint errors. Writes joint torques (N·m).
    """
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
    """Jacobian-transpose control (Khatib §6.7): an independent PD loop on each axis of the tool.

        tau = Jᵀ m (kp e + kv de) + tau_0 + g

    m is diagonal. Each entry is the effective mass that a force along that axis meets, lowered by
    `stable_inertia` and near a singularity. For the feed-forward with a payload or gears, see
    `diagonal_law_feedforward`.

    Reads the pose error in the task's axes, the joint errors and `params.loop`. Writes joint torques (N·m).
    """
    n = setup.model.n
    _prepare(setup, context, ref, params, task_error, forcing)
    diagonal_law_feedforward(setup, context, ref, params, True)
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
    """Cartesian impedance: a spring and a damper at the tool, acting on the arm's own inertia.

        tau = M ddq_ref + v + g + Jᵀ (K e + D de) + tau_0

    This is the attractive potential with damping of Khatib §6.7, with inverse dynamics as feed-forward. K is
    the diagonal `params.tool_stiffness`, in N/m and N·m/rad along the task's axes. D comes from `damp_modes`,
    and gives every mode the same damping ratio.

    Reads the pose error in the task's axes, and the joint errors. Writes joint torques (N·m).
    """
    n = setup.model.n
    _prepare(setup, context, ref, params, task_error, forcing)
    inverse_dynamics_feedforward(n, context, ref)
    _cancel_posture_at_tool(n, context, task_error)
    _cartesian_impedance(n, context, params, task_error)
    add_feedback(n, context)
