"""A serial chain: its description in Python, and the packed form that the kernels read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import checked
from ..core.errors import ModelError
from ..core.records import MAX_JOINTS, Array, Many, Record, Square3, Triple, allocate
from .body import Body
from .rotations import transform

GRAVITY = (0.0, 0.0, -9.81)
METRES_PER_RADIAN = 0.25  # m/rad: scales a revolute joint's default to a prismatic joint's


@dataclass(frozen=True, eq=False)
class Joint:
    """One moving joint, with the link that it carries. The joint's frame is also that link's frame.

    Attributes:
        name: Unique within the chain.
        parent_from_joint: The joint's pose at q = 0, 4×4, in the previous joint's frame (the base frame for
            the first joint).
        slides: True for a prismatic joint, false for a revolute one.
        axis: The axis of rotation or translation in the joint's own frame, shape (3,). Any non-zero length.
        body: The link's inertial parameters, in the joint's frame.
        lower, upper: The position limits, in rad or m.
        velocity: The velocity limit in rad/s or m/s, or None if the model gives none.
        torque: The effort limit in N·m or N, or None if the model gives none.
        armature: The rotor inertia times the gear ratio squared, in kg·m² (kg if prismatic).
    """

    name: str
    parent_from_joint: Array
    slides: bool = False
    axis: Array = field(default_factory=lambda: np.array([0.0, 0.0, 1.0]))
    body: Body = field(default_factory=Body)
    lower: float = -math.inf
    upper: float = math.inf
    velocity: float | None = None
    torque: float | None = None
    armature: float = 0.0

    @property
    def unit(self) -> str:
        """The unit of the joint's position: "m" or "rad"."""
        return "m" if self.slides else "rad"

    @property
    def effort_unit(self) -> str:
        """The unit of the joint's effort: "N" or "N·m"."""
        return "N" if self.slides else "N·m"


@dataclass(frozen=True, eq=False)
class Mount:
    """The pose of a named link in the frame of a joint, or of the base if `joint` is −1."""

    joint: int
    joint_from_link: Array


class Frame(Record):
    rotation: Square3
    origin: Triple


class LinkModel(Record):
    """A joint and its link, in a frame rotated so that the joint's axis is z."""

    at_zero: Frame  # the pose at q = 0, in the previous link's frame
    slides: bool
    mass: float
    com: Triple
    inertia: Square3
    armature: float


class Model(Record):
    """A chain as the kernels read it."""

    n: int
    link: Annotated[Many[LinkModel], MAX_JOINTS]
    tool: Frame  # in the last link's frame
    gravity: Triple
    reach: float  # the arm's characteristic length in m, used to compare metres with radians


class Chain:
    """A serial arm of 1 to 16 joints, from its base to its tool (the end effector).

    Treat it as immutable. Each `with_` method returns a new chain.

    Args:
        joints: The moving joints, from the base outward.
        last_from_tool: The tool pose in the last joint's frame, 4×4. The default is the identity.
        gravity: The acceleration of gravity in base axes, shape (3,), in m/s².
        links: The named links, each with the joint that carries it and its pose in that joint's frame.

    Attributes:
        n: The number of joints.
        joint_names: In chain order.
        lower, upper: The position limits, shape (n,), in rad or m.
        scale: Shape (n,): 1 for a revolute joint and 0.25 m/rad for a prismatic one.
        model: The chain packed for the kernels.

    Raises:
        ModelError: There are too few or too many joints, two have the same name, or one has an empty range, a
            zero axis or a negative armature.
        InputError: A transform or a vector has the wrong shape or is not finite.
    """

    def __init__(
        self,
        joints: Sequence[Joint],
        last_from_tool: ArrayLike | None = None,
        gravity: ArrayLike = GRAVITY,
        links: Mapping[str, Mount] | None = None,
    ) -> None:
        if not 1 <= len(joints) <= MAX_JOINTS:
            raise ModelError(f"the chain has {len(joints)} moving joints, but must have 1 to {MAX_JOINTS}")
        self.joints = tuple(joints)
        self.joint_names = [joint.name for joint in joints]
        self.n = len(joints)
        for joint in joints:
            _check(joint, self.joint_names)
        self.last_from_tool = np.eye(4) if last_from_tool is None else checked("tool", last_from_tool, 4, 4)
        self.gravity = checked("gravity", gravity, 3)
        self.links = dict(links or {})
        self.lower = np.array([joint.lower for joint in joints], dtype=float)
        self.upper = np.array([joint.upper for joint in joints], dtype=float)
        self.scale = np.array([METRES_PER_RADIAN if joint.slides else 1.0 for joint in joints])
        self.model = _pack(self)

    def __repr__(self) -> str:
        return f"Chain({', '.join(self.joint_names)})"

    def with_joints(self, joints: Sequence[Joint]) -> "Chain":
        """A copy with these joints, and the same tool, gravity and named links."""
        return Chain(joints, self.last_from_tool, self.gravity, self.links)

    def with_gravity(self, gravity: ArrayLike) -> "Chain":
        """A copy with this acceleration of gravity: shape (3,), in m/s², in base axes."""
        return Chain(self.joints, self.last_from_tool, gravity, self.links)

    def with_tool(self, tip_from_tool: ArrayLike) -> "Chain":
        """A copy with its tool frame moved.

        Args:
            tip_from_tool: The new tool pose in the present tool frame, 4×4.
        """
        last_from_tool = self.last_from_tool @ checked("tool", tip_from_tool, 4, 4)
        return Chain(self.joints, last_from_tool, self.gravity, self.links)

    def with_payload(self, payload: Body) -> "Chain":
        """A copy with `payload`, a body expressed in the tool frame, added to the last link."""
        last = self.joints[-1]
        loaded = replace(last, body=last.body + payload.seen_from(self.last_from_tool))
        return self.with_joints([*self.joints[:-1], loaded])


def _check(joint: Joint, names: list[str]) -> None:
    if names.count(joint.name) > 1:
        raise ModelError(f"two joints are named {joint.name!r}")
    if not joint.lower < joint.upper:
        raise ModelError(f"{joint.name}: its lower limit {joint.lower} is not below its upper, {joint.upper}")
    checked(f"{joint.name}: the transform", joint.parent_from_joint, 4, 4)
    if not np.linalg.norm(checked(f"{joint.name}: the axis", joint.axis, 3)) > 1e-9:
        raise ModelError(f"{joint.name}: its axis has no length")
    if checked(f"{joint.name}: the armature", joint.armature) < 0:
        raise ModelError(f"{joint.name}: its armature is negative")


def joint_from_packed(joint: Joint) -> Array:
    """The 4×4 pose, in a joint's own frame, of the frame that the kernels use, whose z is the axis."""
    z = np.asarray(joint.axis, dtype=float) / np.linalg.norm(joint.axis)
    y = np.cross(z, (1.0, 0.0, 0.0) if abs(z[0]) < 0.7 else (0.0, 1.0, 0.0))
    y /= np.linalg.norm(y)
    return transform(np.column_stack([np.cross(y, z), y, z]))


def _pack(chain: Chain) -> Many[Model]:
    packed = allocate(Model)
    model = packed[0]
    model.n = chain.n
    model.gravity = chain.gravity
    turn = np.eye(4)
    for joint, link in zip(chain.joints, model.link, strict=False):
        before = turn
        turn = joint_from_packed(joint)
        at_zero = before.T @ joint.parent_from_joint @ turn
        body = joint.body.seen_from(turn.T)
        link.at_zero.rotation, link.at_zero.origin = at_zero[:3, :3], at_zero[:3, 3]
        link.slides = joint.slides
        link.armature = joint.armature
        link.mass = body.mass
        link.com = body.com
        link.inertia = body.inertia
    tool = turn.T @ chain.last_from_tool
    model.tool.rotation, model.tool.origin = tool[:3, :3], tool[:3, 3]
    model.reach = _reach(chain)
    return packed


def _reach(chain: Chain) -> float:
    """An upper bound on the distance from the first joint to the tool, or 1 m if that is zero or infinite."""
    offsets = [joint.parent_from_joint for joint in chain.joints[1:]] + [chain.last_from_tool]
    length = sum(float(np.linalg.norm(offset[:3, 3])) for offset in offsets)
    length += sum(max(abs(joint.lower), abs(joint.upper)) for joint in chain.joints if joint.slides)
    return length if 1e-6 < length < math.inf else 1.0
