"""The pose, Jacobian and velocity of any link, and the load on each joint.

A link is named as in the model, or by the joint that carries it, or is `TOOL`.
"""

import functools

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import checked
from ..core.errors import InputError
from ..core.records import Array
from ..core.schema import suggest
from .chain import Chain, Mount
from .forward import jacobian, pose
from .rigid import checked_rotation

TOOL = "<tool>"  # the tool frame, as a link name. It cannot clash with a name in a URDF.


def link_pose(chain: Chain, q: ArrayLike, link: str) -> Array:
    """The pose of a link in the base frame.

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.
        link: A link's name in the model, the name of the joint that carries it, or `TOOL`.

    Returns:
        A homogeneous transform, 4×4, with the position in m.

    Raises:
        InputError: There is no such link.
    """
    q = checked("q", q, chain.n)
    mount = _mount(chain, link)
    return _joint_pose(chain, q, mount.joint) @ mount.joint_from_link


def joint_poses(chain: Chain, q: ArrayLike) -> Array:
    """The pose in the base frame of each joint's frame, which moves with the link that the joint carries.

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.

    Returns:
        Homogeneous transforms, shape (n, 4, 4), with positions in m.
    """
    q = checked("q", q, chain.n)
    return np.array([_joint_pose(chain, q, i) for i in range(chain.n)])


def link_jacobian(
    chain: Chain,
    q: ArrayLike,
    link: str = TOOL,
    point: ArrayLike = (0, 0, 0),
    frame: str | ArrayLike | None = None,
) -> Array:
    """The geometric Jacobian of a point fixed in a link.

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.
        link: A link's name in the model, the name of the joint that carries it, or `TOOL`.
        point: The point in that link's frame, shape (3,), in m.
        frame: The axes of the result: a link's name, or a 3×3 rotation base_from_frame. The default is the
            base axes.

    Returns:
        Shape (6, n): the rows of the point's linear velocity, then those of the link's angular velocity.

    Raises:
        InputError: There is no such link, or `frame` is not a rotation.
    """
    q = checked("q", q, chain.n)
    mount = _mount(chain, link)
    in_joint = (mount.joint_from_link @ np.append(checked("point", point, 3), 1.0))[:3]
    result = _joint_jacobian(chain, q, mount.joint)
    result[:3] += np.cross(result[3:], _joint_pose(chain, q, mount.joint)[:3, :3] @ in_joint, axis=0)
    if frame is None:
        return result
    axes = link_pose(chain, q, frame)[:3, :3] if isinstance(frame, str) else checked_rotation("frame", frame)
    return np.vstack([axes.T @ result[:3], axes.T @ result[3:]])


def link_twists(chain: Chain, q: ArrayLike, dq: ArrayLike) -> Array:
    """The twist of each joint's frame.

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.
        dq: Joint velocities, shaped like `q`, in rad/s or m/s.

    Returns:
        Shape (n, 6), in base axes: the velocity of the frame's origin in m/s, then the angular velocity of
        its link in rad/s.
    """
    q, dq = checked("q", q, chain.n), checked("dq", dq, chain.n)
    return np.array([_joint_jacobian(chain, q, i) @ dq for i in range(chain.n)])


def link_wrenches(chain: Chain, q: ArrayLike, wrench: ArrayLike) -> Array:
    """The static wrench that each joint transmits outward while the tool exerts `wrench`, without gravity.

    Args:
        chain: The arm.
        q: Joint positions, shape (n,), in rad or m.
        wrench: What the tool exerts on its environment, shape (6,), in base axes: the force in N, then the
            moment about the tool point in N·m.

    Returns:
        Shape (n, 6), in base axes: the force in N, then the moment about the joint's origin in N·m.
    """
    q = checked("q", q, chain.n)
    force, moment = checked("wrench", wrench, 6).reshape(2, 3)
    arms = pose(chain, q)[:3, 3] - joint_poses(chain, q)[:, :3, 3]
    return np.hstack([np.tile(force, (chain.n, 1)), moment + np.cross(arms, force)])


def _mount(chain: Chain, link: str) -> Mount:
    if link == TOOL:
        return Mount(chain.n - 1, chain.last_from_tool)
    if link in chain.links:
        return chain.links[link]
    if link in chain.joint_names:
        return Mount(chain.joint_names.index(link), np.eye(4))
    raise InputError(f"there is no link {link!r}. {suggest(str(link), [*chain.links] or chain.joint_names)}")


@functools.lru_cache(maxsize=256)
def _up_to(chain: Chain, joint: int) -> Chain:
    return Chain(chain.joints[: joint + 1])


def _joint_pose(chain: Chain, q: Array, joint: int) -> Array:
    return pose(_up_to(chain, joint), q[: joint + 1]) if joint >= 0 else np.eye(4)


def _joint_jacobian(chain: Chain, q: Array, joint: int) -> Array:
    result = np.zeros((6, chain.n))
    if joint >= 0:
        result[:, : joint + 1] = jacobian(_up_to(chain, joint), q[: joint + 1])
    return result
