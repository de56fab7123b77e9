"""Repulsive potentials (Khatib §6.7), which keep the arm from joint limits, obstacles and singularities.

Each is a damped spring along the gradient of a clearance, and begins where that clearance falls below a
margin. It is as stiff as the loop can bear, for the inertia that it meets. A potential that grew without
bound would make a sampled loop unstable.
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

_EASING_TIME = 2.0  # in which an arm that starts inside a margin is eased out of it
_GENTLE_SLOPE = 0.1  # a gradient shorter than this is being lost, and its spring fades


class Wall(Record):
    acted: bool  # in the last tick
    acts: bool  # in this one


class Field(Record):
    """A margin starts no wider than the clearance that the arm has, so that switching on flings nothing."""

    limit_wall: Wall
    obstacle_wall: Wall
    singularity_wall: Wall
    depth: float  # how far the arm was pressed into the obstacles' wall when that last acted
    below: Joints  # the margins in force
    above: Joints
    obstacles: float
    singularities: float
    torque: Joints
    crowd: float  # how many springs are at work
    gradient: Joints
    whitened: Joints
    gaps: Gaps


@inline
def age_field(field: Field, fresh: bool) -> None:
    """At the start of each tick."""
    for wall in (field.limit_wall, field.obstacle_wall, field.singularity_wall):
        wall.acted = wall.acts and not fresh
        wall.acts = False
    if fresh:
        field.depth = 0.0


@inline
def _widened(wall: Wall, now: float, full: float, clearance: float, dt: float) -> float:
    return min(full, max(clearance, now + full * dt / _EASING_TIME) if wall.acted else clearance)


@kernel
def _repel(
    n: int, context: LawContext, params: LawParameters, field: Field, depth: float, margin: float
) -> None:
    """Add the spring along `field.gradient`. Its damping sets in with depth, and it never pulls."""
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
        mass = min(1.0, slope / _GENTLE_SLOPE**2) / mobility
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
    floating: bool,
    dt: float,
) -> None:
    n = setup.model.n
    limits = setup.limits
    easing = dt if params.clears_limits else 0.0
    for i in range(n):
        lower = limits.lower[i]
        upper = limits.upper[i]
        margin = params.limit_margin[i]
        if floating or params.clears_limits:
            field.below[i] = _widened(field.limit_wall, field.below[i], margin, context.q[i] - lower, easing)
            field.above[i] = _widened(field.limit_wall, field.above[i], margin, upper - context.q[i], easing)
        else:  # a wall that was not asked for stands back to let the reference by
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
    # A wall that comes back after a stiff law or a fault stands where it stood, if the arm has stayed there.
    least = (
        nearest if field.obstacle_wall.acted else max(nearest, min(field.obstacles, nearest + field.depth))
    )
    easing = dt if params.clears_obstacles else 0.0
    field.obstacles = _widened(field.obstacle_wall, field.obstacles, margin, least, easing)
    field.depth = max(0.0, field.obstacles - nearest)
    for k in range(gaps.count):
        if gaps.gap[k].clearance < field.obstacles:
            copy_first(n, gaps.gap[k].gradient, field.gradient)
            _repel(n, context, params, field, field.obstacles - gaps.gap[k].clearance, margin)


@kernel
def singularity_gradient(model: Model, frames: Frames, task: Task, gradient: Array) -> None:
    """Of s = (tr (J Jᵀ)⁻¹)^−½, which near a singularity is J's least singular value.

    ∂s/∂q_k = s³ Σ_i ((J Jᵀ)⁻² J_i) · ∂J_i/∂q_k, and a column (v_i, w_i) changes by (w_k × v_i, w_k × w_i)
    with a joint k before it, and by (w_i × v_k, 0) with one after it.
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
def has_potentials(params: LawParameters, yielding: bool) -> bool:
    return yielding or params.clears_limits or params.clears_obstacles or params.avoid_singularities > 0.0


@kernel
def add_potentials(
    setup: Setup,
    context: LawContext,
    ref: Reference,
    params: LawParameters,
    task: Task,
    field: Field,
    yielding: bool,
    floating: bool,
    dt: float,
) -> None:
    """Add them to the law's feedback. `task` is used up."""
    fill_first(setup.model.n, 0.0, field.torque)
    field.crowd = 0.0
    if params.avoid_limits > 0.0 and (yielding or params.clears_limits):
        _limits(setup, context, ref, params, field, floating, dt)
        field.limit_wall.acts = True
    if params.avoid_obstacles > 0.0 and (yielding or params.clears_obstacles):
        _obstacles(setup, context, params, field, dt)
        field.obstacle_wall.acts = True
    if params.avoid_singularities > 0.0:
        _singularities(setup.model, context, params, task, field, dt)
        field.singularity_wall.acts = True
    # Springs that act along one direction add up, and the loop has room for two.
    for i in range(setup.model.n):
        context.feedback[i] += field.torque[i] / max(1.0, 0.5 * field.crowd)
