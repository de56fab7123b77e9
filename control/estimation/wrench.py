"""The wrench at the tool that explains the external torque. The gateway computes it, not the tick."""

import numpy as np

from ...core.jit.compile import kernel
from ...core.linalg import gram6, row_dot
from ...core.records import (
    Array,
    JacobianMatrix,
    Joints,
    Many,
    Record,
    Spatial,
    Square6,
    allocate,
    copy_first,
)
from ...kinematics.chain import Chain, Model
from ...kinematics.frames import Frames, place, tool_jacobian
from ..laws.task_jacobian import factor_square, solve_square

_DAMPING = 1e-6  # a wrench along a singular direction loads no joint, and is taken to be zero


class _Work(Record):
    q: Joints
    frames: Frames
    jacobian: JacobianMatrix
    square: Square6
    factor: Square6
    wrench: Spatial


# A kernel holds the GIL from start to end, so threads can share this scratch space.
_WORK = allocate(_Work)


def tool_wrenches(chain: Chain, q: Array, tau: Array) -> Array:
    """For each row of q and tau, return the wrench F that best solves Jᵀ F = tau.

    F is a force in N and then a moment in N·m, at the tool point, in base axes. The arguments are not
    checked.
    """
    result = np.empty((len(q), 6))
    _tool_wrenches(chain.model, _WORK, np.ascontiguousarray(q), np.ascontiguousarray(tau), result)
    return result


@kernel
def _tool_wrenches(models: Many[Model], works: Many[_Work], q: Array, tau: Array, out: Array) -> None:
    model = models[0]
    work = works[0]
    for k in range(len(q)):
        copy_first(model.n, q[k], work.q)
        place(model, work.q, work.frames)
        tool_jacobian(model, work.frames, work.jacobian)
        for row in range(3):
            for i in range(model.n):
                work.jacobian[row, i] /= model.reach
        gram6(model.n, work.jacobian, work.square)
        for row in range(6):
            work.wrench[row] = row_dot(model.n, work.jacobian, row, tau[k])
        factor_square(work.square, _DAMPING, work.factor)
        solve_square(work.factor, work.wrench)
        for row in range(6):
            out[k, row] = work.wrench[row] / (model.reach if row < 3 else 1.0)
