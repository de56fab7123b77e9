"""Repulsive potentials (Khatib §6.7), which keep the arm from joint limits, obstacles and singularities.

Each is a damped spring along the gradient of a clearance: a virtual wall that begins where the clearance
falls below a margin. It is as stiff as the loop tolerates for the inertia in that direction. A potential that
grew without bound would make a sampled loop unstable.
"""

import math

from ...core.jit.compile import inline, kernel
from ...core.linalg import solve_lower
from ...core.records import Array, Joints, Record, copy_first, fill_first
from ...core.vec3 import add, apply, cross, dot, mat, scale, transpose, vec
from ...kinematics.chain import Model
from ...kinematics.collision.clearance import Gaps, find_gaps
from ...kinematics.frames import Frames, joint_twist
from ..setup import Reference, Setup
from .joint_space import LawContext
from .parameters import LawParameters
from .task_jacobian import Task, choose_axes, factor_square, solve_square

_EASING_TIME = 2.0  # seconds in which an arm that starts inside a margin is eased out of it
_MIN_GRADIENT = 0.1  # a gradient that is shorter than this is vanishing, and its spring fades


class Wall(Record):
    """Whether one kind of potential is switched on."""

    acted: bool  # in the previous tick
    acts: bool  # in this one


class Field(Record):
    """The state of the potentials.

    A margin starts no wider than the arm's present clearance, so switching one on causes no sudden force.
    """

    limit_wall: Wall
    obstacle_wall: Wall
    singularity_wall: Wall
    depth: float  # how far the arm was inside the obstacle margin when that potential last acted
    below: Joints  # the margins now in effect: this and the next three fields
    above: Joints
    obstacles: float
    singularities: float
    torque: Joints
    crowd: float  # how many springs are acting, each weighted by its depth
    gradient: Joints
    whitened: Joints
    gaps: Gaps


@inline
def age_field(field: Field, fresh: bool) -> None:
    """Start a new tick: remember which potentials acted in the previous one, unless the start is `fresh`."""
    for wall in (field.limit_wall, field.obstacle_wall, field.singularity_wall):
        wall.acted = wall.acts and not fresh
        wall.acts = False
    if fresh:
        field.depth = 0.0


@inline
def _widened(wall: Wall, now: float, full: float, clearance: float, dt: float) -> float:
    """The margin for this tick. It starts at `clearance`, and grows from `now` to `full`."""
    return min(full, max(clearance, now + full * dt / _EASING_TIME) if wall.acted else clearance)


@kernel
def _repel(
    n: int, context: LawContext, params: LawParameters, field: Field, depth: float, margin: float
) -> None:
    """Add the spring along `field.gradient`. Its damping builds up with depth, and it never attracts."""
    copy_first(n, field.gradient, field.whitened)
    solve_lower(n, context.sized.factor, field.whitened)
    slope = 0.0
    mobility = 0.0
    opening = 0.0
    for i in range(n):
        slope += field.gradient[i] ** 2
        mobility += field.whitened[i] ** 2
        opening += field.gradient[i] * context.dq[i]
    if mobility > 0.0:
        fraction = min(1.0, 4.0 * depth / margin)
        mass = min(1.0, slope / _MIN_GRADIENT**2) / mobility
        force = mass * max(0.0, params.firm.kp * depth - fraction * params.firm.kv * opening)
        field.crowd += fraction
        for i in range(n):
            field.torque[i] += force * field.gradient[i]


@kernel
def _limits(
    setup: Setup,
    context: LawContext,
    ref: Reference,
    params: LawParameters,
    field: Field,
    hand_guided: bool,
    dt: float,
) -> None:
    n = setup.model.n
    limits = setup.limits
    easing = dt if params.clears_limits else 0.0
    for i in range(n):
        lower = limits.lower[i]
        upper = limits.upper[i]
        margin = params.limit_margin[i]
        if hand_guided or params.clears_limits:
            field.below[i] = _widened(field.limit_wall, field.below[i], margin, context.q[i] - lower, easing)
            field.above[i] = _widened(field.limit_wall, field.above[i], margin, upper - context.q[i], easing)
        else:  # a default margin shrinks, so that it never opposes the reference
            field.below[i], field.above[i] = min(margin, ref.q[i] - lower), min(margin, upper - ref.q[i])
        under = field.below[i] - (context.q[i] - lower)
        over = field.above[i] - (upper - context.q[i])
        if max(under, over) > 0.0:
            fill_first(n, 0.0, field.gradient)
            field.gradient[i] = 1.0 if under > over else -1.0
            _repel(n, context, params, field, max(under, over), margin)


@kernel
def _obstacles(setup: Setup, context: LawContext, params: LawParameters, field: Field, dt: float) -> None:
    n = setup.model.n
    gaps = field.gaps
    margin = params.avoid_obstacles
    find_gaps(setup.model, setup.solids, context.terms.frames, margin, gaps)
    nearest = margin
    for k in range(gaps.count):
        nearest = min(nearest, gaps.gap[k].clearance)
    # After a tracking law or a fault, the previous margin is restored if the arm has not moved away.
    min_margin = (
        nearest if field.obstacle_wall.acted else max(nearest, min(field.obstacles, nearest + field.depth))
    )
    easing = dt if params.clears_obstacles else 0.0
    field.obstacles = _widened(field.obstacle_wall, field.obstacles, margin, min_margin, easing)
    field.depth = max(0.0, field.obstacles - nearest)
    for k in range(gaps.count):
        if gaps.gap[k].clearance < field.obstacles:
            copy_first(n, gaps.gap[k].gradient, field.gradient)
            _repel(n, context, params, field, field.obstacles - gaps.gap[k].clearance, margin)


@kernel
def singularity_gradient(model: Model, frames: Frames, task: Task, gradient: Array) -> None:
    """Fill `gradient` with ∂s/∂q, where s = (tr (J Jᵀ)⁻¹)^−½.

    Near a singularity, s is J's smallest singular value. ∂s/∂q_k = s³ Σ_i ((J Jᵀ)⁻² J_i) · ∂J_i/∂q_k. The
    derivative of a column (v_i, w_i) is (w_k × v_i, w_k × w_i) for a joint k before it, and (w_i × v_k, 0)
    for a joint after it.
    """
    tool = vec(frames.tool.origin)
    base_from_axes = transpose(mat(task.axes_from_base))
    b = task.column
    fill_first(model.n, 0.0, gradient)
    if not factor_square(task.square, 0.0, task.square_factor):
        return
    cubed = task.least * math.sqrt(task.least)
    for i in range(model.n):
        for row in range(6):
            b[row] = cubed * task.jacobian[row, i]
        solve_square(task.square_factor, b)
        solve_square(task.square_factor, b)
        pull = apply(base_from_axes, scale(1.0 / model.reach, vec(b)))
        v, w = joint_twist(model, frames, i, tool)
        before = add(cross(v, pull), cross(w, apply(base_from_axes, (b[3], b[4], b[5]))))
        for k in range(model.n):
            v_k, w_k = joint_twist(model, frames, k, tool)
            gradient[k] += dot(w_k, before) if k <= i else dot(v_k, cross(pull, w))


@kernel
def _singularities(
    model: Model, context: LawContext, params: LawParameters, task: Task, field: Field, dt: float
) -> None:
    frames = context.terms.frames
    margin = params.avoid_singularities
    choose_axes(model, context.terms, params, frames.tool, params.in_tool_axes, task)
    clearance = math.sqrt(task.least)
    field.singularities = _widened(field.singularity_wall, field.singularities, margin, clearance, dt)
    if clearance < field.singularities:
        singularity_gradient(model, frames, task, field.gradient)
        _repel(model.n, context, params, field, field.singularities - clearance, margin)


@inline
def has_potentials(params: LawParameters, compliant: bool) -> bool:
    """Can any potential act? The default ones do so only while the arm is compliant."""
    return compliant or params.clears_limits or params.clears_obstacles or params.avoid_singularities > 0.0


@kernel
def add_potentials(
    setup: Setup,
    context: LawContext,
    ref: Reference,
    params: LawParameters,
    task: Task,
    field: Field,
    compliant: bool,
    hand_guided: bool,
    dt: float,
) -> None:
    """Add the potentials' joint torques to `context.feedback`. `dt` is in seconds. Overwrites `task`."""
    fill_first(setup.model.n, 0.0, field.torque)
    field.crowd = 0.0
    if params.avoid_limits > 0.0 and (compliant or params.clears_limits):
        _limits(setup, context, ref, params, field, hand_guided, dt)
        field.limit_wall.acts = True
    if params.avoid_obstacles > 0.0 and (compliant or params.clears_obstacles):
        _obstacles(setup, context, params, field, dt)
        field.obstacle_wall.acts = True
    if params.avoid_singularities > 0.0:
        _singularities(setup.model, context, params, task, field, dt)
        field.singularity_wall.acts = True
    # Springs that act in the same direction add up, and the loop has enough margin for only two.
    for i in range(setup.model.n):
        context.feedback[i] += field.torque[i] / max(1.0, 0.5 * field.crowd)
