"""The forward passes: each link's pose, velocity and acceleration. Everything is in base axes."""

from typing import Annotated

from ..core.jit.compile import inline, kernel
from ..core.records import MAX_JOINTS, Array, Joints, Many, Record, Spatial, Triple
from ..core.vec3 import (
    IDENTITY,
    ZERO,
    Vec3,
    add,
    apply,
    cross,
    mat,
    scale,
    store,
    store_matrix,
    store_spatial,
    sub,
    times,
    vec,
)
from .chain import Frame, Model
from .rotations import cosine_and_sine, rotation_error


class Frames(Record):
    link: Annotated[Many[Frame], MAX_JOINTS]
    tool: Frame
    cosine: Joints  # of each joint's value
    sine: Joints


class LinkMotion(Record):
    omega: Triple
    alpha: Triple
    acceleration: Triple  # of the link's origin, without gravity


class Motions(Record):
    link: Annotated[Many[LinkMotion], MAX_JOINTS]
    twist: Spatial  # of the tool: J dq
    acceleration: Spatial  # of the tool: J ddq + J̇ dq


@inline
def axis_of(frame: Frame) -> Vec3:
    return frame.rotation[0, 2], frame.rotation[1, 2], frame.rotation[2, 2]


@inline
def _turned(row: Vec3, cosine: float, sine: float) -> Vec3:
    """One row of R Rz(q)."""
    return cosine * row[0] + sine * row[1], cosine * row[1] - sine * row[0], row[2]


@inline
def carried(acceleration: Vec3, omega: Vec3, alpha: Vec3, arm: Vec3) -> Vec3:
    """The acceleration of the point at the offset `arm` on the same rigid body."""
    return add(acceleration, add(cross(alpha, arm), cross(omega, cross(omega, arm))))


@kernel
def place(model: Model, q: Array, frames: Frames) -> None:
    """Forward kinematics: the frame of every link and of the tool."""
    for i in range(model.n):  # a separate loop lets the processor work on several joints at once
        frames.cosine[i], frames.sine[i] = cosine_and_sine(q[i])
    rotation, origin = IDENTITY, ZERO
    for i in range(model.n):
        link = model.link[i]
        origin = add(origin, apply(rotation, vec(link.at_zero.origin)))
        x, y, z = rotation = times(rotation, mat(link.at_zero.rotation))
        if link.slides:
            origin = add(origin, scale(q[i], (x[2], y[2], z[2])))
        else:
            cosine, sine = frames.cosine[i], frames.sine[i]
            rotation = _turned(x, cosine, sine), _turned(y, cosine, sine), _turned(z, cosine, sine)
        store_matrix(rotation, frames.link[i].rotation)
        store(origin, frames.link[i].origin)
    store(add(origin, apply(rotation, vec(model.tool.origin))), frames.tool.origin)
    store_matrix(times(rotation, mat(model.tool.rotation)), frames.tool.rotation)


@inline
def joint_twist(model: Model, frames: Frames, i: int, point: Vec3) -> tuple[Vec3, Vec3]:
    """The linear velocity at `point` and the angular velocity that joint i produces at unit speed."""
    axis = axis_of(frames.link[i])
    if model.link[i].slides:
        return axis, ZERO
    return cross(axis, sub(point, vec(frames.link[i].origin))), axis


@kernel
def tool_jacobian(model: Model, frames: Frames, jacobian: Array) -> None:
    """The 6×n Jacobian at the tool point: linear rows, then angular."""
    tool = vec(frames.tool.origin)
    for i in range(model.n):
        linear, angular = joint_twist(model, frames, i, tool)
        jacobian[0, i], jacobian[1, i], jacobian[2, i] = linear
        jacobian[3, i], jacobian[4, i], jacobian[5, i] = angular


@kernel
def propagate(model: Model, frames: Frames, dq: Array, ddq: Array, motions: Motions) -> None:
    """Propagate velocities and accelerations outward. With ddq = 0, the tool's acceleration is J̇ dq."""
    omega = ZERO
    alpha = ZERO
    velocity = ZERO
    acceleration = ZERO
    origin = ZERO
    for i in range(model.n):
        arm = sub(vec(frames.link[i].origin), origin)
        origin = vec(frames.link[i].origin)
        velocity = add(velocity, cross(omega, arm))
        acceleration = carried(acceleration, omega, alpha, arm)
        axis = axis_of(frames.link[i])
        rate = scale(dq[i], axis)
        swept = scale(dq[i], cross(omega, axis))
        if model.link[i].slides:
            velocity = add(velocity, rate)
            acceleration = add(acceleration, add(scale(ddq[i], axis), scale(2.0, swept)))
        else:
            omega = add(omega, rate)
            alpha = add(alpha, add(scale(ddq[i], axis), swept))
        store(omega, motions.link[i].omega)
        store(alpha, motions.link[i].alpha)
        store(acceleration, motions.link[i].acceleration)
    arm = sub(vec(frames.tool.origin), origin)
    store_spatial(add(velocity, cross(omega, arm)), omega, motions.twist)
    store_spatial(carried(acceleration, omega, alpha, arm), alpha, motions.acceleration)


@inline
def pose_error(goal: Frame, actual: Frame, error: Array) -> None:
    """The translation, then the rotation vector, that take `actual` to `goal`, in base axes."""
    turn = rotation_error(mat(goal.rotation), mat(actual.rotation))
    store_spatial(sub(vec(goal.origin), vec(actual.origin)), turn, error)
