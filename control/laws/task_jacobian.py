"""The Jacobian and the inertia of the tool's chosen axes, kept usable at singularities (Khatib §6.7).

Lengths are divided by the arm's reach here, so that they are comparable with radians. An axis that is not
chosen has a row of zeros, and a one on the diagonal of each square matrix, so all systems stay 6×6.
"""

from ...core.jit.compile import inline, kernel
from ...core.linalg import cholesky, column_dot, gram6, row_dot, solve, trace_of_inverse, whiten6
from ...core.records import Array, JacobianMatrix, Joints, Record, Spatial, Square3, Square6
from ...core.vec3 import IDENTITY, apply, mat, store_matrix, store_spatial, transpose, vec
from ...dynamics.newton_euler import Terms
from ...kinematics.chain import Frame, Model
from ...kinematics.frames import joint_twist
from .parameters import LawParameters


class Task(Record):
    turned: bool  # the axes are the tool's, and not the base's
    axes_from_base: Square3
    scale: Spatial  # 1/reach, 1, or 0 for an axis that is not chosen
    jacobian: JacobianMatrix
    square: Square6  # J Jᵀ
    least: float  # a close lower bound on its smallest eigenvalue
    damped: bool  # `least` is below the law's threshold
    square_factor: Square6  # the Cholesky factor of `square`, with damping added if `damped`
    whitened: JacobianMatrix  # J L⁻ᵀ, where M = L Lᵀ
    mobility: Square6  # J M⁻¹ Jᵀ, the inverse of the task-space inertia Λ
    mobility_factor: Square6
    column: Spatial
    step: Joints


@kernel
def factor_square(square: Array, shift: float, factor: Array) -> bool:
    """`cholesky` for a 6×6 matrix."""
    return cholesky(6, square, shift, factor)


@kernel
def solve_square(factor: Array, x: Array) -> None:
    """`solve` for a 6×6 matrix."""
    solve(6, factor, x)


@kernel
def turn(task: Task, vector: Array) -> None:
    """Rotate a twist or a wrench, in place, from the base's axes into the task's."""
    if task.turned:
        rotation = mat(task.axes_from_base)
        angular = vector[3], vector[4], vector[5]
        store_spatial(apply(rotation, vec(vector)), apply(rotation, angular), vector)


@inline
def _padded_gram(n: int, task: Task, rows: Array, out: Array) -> None:
    gram6(n, rows, out)
    for row in range(6):
        if task.scale[row] == 0.0:
            out[row, row] = 1.0


@kernel
def choose_axes(
    model: Model, terms: Terms, params: LawParameters, tool: Frame, in_tool_axes: bool, task: Task
) -> None:
    """Compute the scaled Jacobian of the chosen axes, and how close it is to singular.

    The axes are those of the frame `tool` if `in_tool_axes`, and otherwise those of the base.
    """
    task.turned = in_tool_axes
    store_matrix(transpose(mat(tool.rotation)) if in_tool_axes else IDENTITY, task.axes_from_base)
    for row in range(6):
        task.scale[row] = (1.0 / model.reach if row < 3 else 1.0) if params.axes[row] else 0.0
    for i in range(model.n):
        linear, angular = joint_twist(model, terms.frames, i, vec(terms.frames.tool.origin))
        store_spatial(linear, angular, task.column)
        turn(task, task.column)
        for row in range(6):
            task.jacobian[row, i] = task.scale[row] * task.column[row]
    _padded_gram(model.n, task, task.jacobian, task.square)
    task.least = 0.0
    if factor_square(task.square, 0.0, task.square_factor):
        task.least = 1.0 / trace_of_inverse(6, task.square_factor, task.column)
    task.damped = task.least < params.singular**2
    if task.damped:
        factor_square(task.square, params.singular**2 - task.least, task.square_factor)


@kernel
def add_transposed(n: int, task: Task, effort: Array, tau: Array) -> None:
    """tau += Jᵀ effort"""
    for i in range(n):
        tau[i] += column_dot(6, task.jacobian, i, effort)


@kernel
def resolve(n: int, task: Task, wanted: Array) -> None:
    """step = J⁺ wanted, by least squares that are damped only near a singularity. Overwrites `wanted`."""
    solve_square(task.square_factor, wanted)
    for i in range(n):
        task.step[i] = 0.0
    add_transposed(n, task, wanted, task.step)


@kernel
def attainable(n: int, task: Task, wanted: Array) -> None:
    """Reduce a tool acceleration, in place, to what bounded joint accelerations can produce."""
    if task.damped:
        resolve(n, task, wanted)
        for row in range(6):
            wanted[row] = row_dot(n, task.jacobian, row, task.step)


@kernel
def factor_mobility(task: Task) -> None:
    """Compute the Cholesky factor of `task.mobility`."""
    trace = 0.0
    for row in range(6):
        trace += task.mobility[row, row]
    # The shift only prevents a division by zero along a direction that is exactly singular.
    factor_square(task.mobility, 1e-13 * trace + 1e-30, task.mobility_factor)


@kernel
def find_mobility(n: int, factor: Array, task: Task) -> None:
    """Compute and factor Λ⁻¹ = J M⁻¹ Jᵀ, given the Cholesky `factor` of M."""
    whiten6(n, factor, task.jacobian, task.whitened)
    _padded_gram(n, task, task.whitened, task.mobility)
    factor_mobility(task)


@kernel
def add_task_torque(n: int, task: Task, wanted: Array, tau: Array) -> None:
    """tau += Jᵀ Λ wanted: the torque of minimum acceleration energy that accelerates the tool by `wanted`.

    The resulting joint acceleration is never larger, in the norm of M, than the damped least-squares one. So
    it stays bounded at a singularity. Overwrites `wanted`.
    """
    attainable(n, task, wanted)
    solve_square(task.mobility_factor, wanted)
    add_transposed(n, task, wanted, tau)
