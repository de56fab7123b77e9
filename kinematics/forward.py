"""Forward kinematics for callers in Python."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import checked, checked_rows
from ..core.jit.compile import kernel
from ..core.jit.direct import Direct, admit, is_vector
from ..core.records import Array, Joints, Many, Record, allocate, copy_first
from ..core.vec3 import mat, store, store_matrix, vec
from .chain import Chain, Model
from .frames import Frames, Motions, place, propagate, tool_jacobian
from .rotations import quaternion_of


class _Work(Record):
    q: Joints
    dq: Joints
    zero: Joints
    frames: Frames
    motions: Motions


# A kernel holds the GIL from start to end, so threads can share this.
_WORK = allocate(_Work)


def pose(chain: Chain, q: ArrayLike) -> Array:
    """Forward kinematics: the pose of the tool in the base frame.

    Args:
        chain: The arm.
        q: Joint positions, shape (n,) or (N, n), in rad or m.

    Returns:
        A homogeneous transform, shape (4, 4) or (N, 4, 4), with the position in m.

    Raises:
        InputError: An argument has the wrong shape or is not finite.
    """
    result = np.empty((4, 4))
    if is_vector(q) and _POSE.call(chain.model, _WORK, q, result):
        return result
    q = checked_rows("q", q, chain.n)
    if q.ndim == 1:
        return pose(chain, q)
    result = np.empty((len(q), 4, 4))
    _poses(chain.model, _WORK, q, result)
    return result


def jacobian(chain: Chain, q: ArrayLike) -> Array:
    """The geometric Jacobian J, which maps joint velocities to the tool's twist.

    Args:
        chain: The arm.
        q: Joint positions, shape (n,) or (N, n), in rad or m.

    Returns:
        Shape (6, n) or (N, 6, n), in base axes. Rows 0 to 2 give the linear velocity of the tool point in
        m/s, and rows 3 to 5 the angular velocity in rad/s.

    Raises:
        InputError: An argument has the wrong shape or is not finite.
    """
    result = np.empty((6, chain.n))
    if is_vector(q) and _JACOBIAN.call(chain.model, _WORK, q, result):
        return result
    q = checked_rows("q", q, chain.n)
    if q.ndim == 1:
        return jacobian(chain, q)
    result = np.empty((len(q), 6, chain.n))
    _jacobians(chain.model, _WORK, q, result)
    return result


def jacobian_rate_term(chain: Chain, q: ArrayLike, dq: ArrayLike) -> Array:
    """J̇ dq: the tool's acceleration when all joint accelerations are zero.

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.
        dq: Joint velocities, shaped like `q`, in rad/s or m/s.

    Returns:
        Shape (6,), in base axes: the tool point's linear acceleration in m/s², then the angular in rad/s².
    """
    result = np.empty(6)
    _jacobian_rate_term(chain.model, _WORK, checked("q", q, chain.n), checked("dq", dq, chain.n), result)
    return result


def wire_poses(chain: Chain, q: Array) -> Array:
    """The tool pose as x, y, z and a quaternion x, y, z, w, for each row of q. q is not validated."""
    result = np.empty((len(q), 7))
    _wire_poses(chain.model, _WORK, np.ascontiguousarray(q), result)
    return result


@kernel
def _place(model: Model, work: _Work, q: Array) -> bool:
    if not admit(model.n, q, work.q):
        return False
    place(model, work.q, work.frames)
    return True


@kernel
def _pose(models: Many[Model], works: Many[_Work], q: Array, out: Array) -> bool:
    if not _place(models[0], works[0], q):
        return False
    tool = works[0].frames.tool
    store_matrix(mat(tool.rotation), out)
    out[0, 3], out[1, 3], out[2, 3] = vec(tool.origin)
    out[3, 0], out[3, 1], out[3, 2], out[3, 3] = 0.0, 0.0, 0.0, 1.0
    return True


@kernel
def _poses(models: Many[Model], works: Many[_Work], q: Array, out: Array) -> None:
    for k in range(len(q)):
        _pose(models, works, q[k], out[k])


@kernel
def _jacobian(models: Many[Model], works: Many[_Work], q: Array, out: Array) -> bool:
    if not _place(models[0], works[0], q):
        return False
    tool_jacobian(models[0], works[0].frames, out)
    return True


@kernel
def _jacobians(models: Many[Model], works: Many[_Work], q: Array, out: Array) -> None:
    for k in range(len(q)):
        _jacobian(models, works, q[k], out[k])


_POSE = Direct(_pose)
_JACOBIAN = Direct(_jacobian)


@kernel
def _jacobian_rate_term(models: Many[Model], works: Many[_Work], q: Array, dq: Array, out: Array) -> None:
    model = models[0]
    work = works[0]
    _place(model, work, q)
    copy_first(model.n, dq, work.dq)
    propagate(model, work.frames, work.dq, work.zero, work.motions)
    copy_first(6, work.motions.acceleration, out)


@kernel
def _wire_poses(models: Many[Model], works: Many[_Work], q: Array, out: Array) -> None:
    tool = works[0].frames.tool
    for k in range(len(q)):
        copy_first(models[0].n, q[k], works[0].q)
        place(models[0], works[0].q, works[0].frames)
        store(vec(tool.origin), out[k])
        out[k, 3], out[k, 4], out[k, 5], out[k, 6] = quaternion_of(mat(tool.rotation))
