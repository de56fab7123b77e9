"""Chains from Denavit–Hartenberg tables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..core.errors import ModelError
from .body import Body
from .chain import Chain, Joint, Mount
from .rotations import about, transform


@dataclass(frozen=True, eq=False)
class DhLink:
    """One row of a Denavit–Hartenberg table.

    Attributes:
        name: The name of both the joint and its link.
        joint: The joint type. The joint position is added to `theta`, or to `d` if it is prismatic. For a
            `continuous` joint, leave the limits at their infinite defaults.
        alpha, a: The link twist in rad and the link length in m, about and along x.
        d, theta: The link offset in m and the joint angle in rad, along and about z.
        body: The link's inertial parameters, in its DH frame.
        lower, upper: The position limits, in rad or m.
    """

    name: str
    joint: Literal["revolute", "continuous", "prismatic", "fixed"] = "revolute"
    alpha: float = 0.0
    a: float = 0.0
    d: float = 0.0
    theta: float = 0.0
    body: Body = field(default_factory=Body)
    lower: float = -math.inf
    upper: float = math.inf


def from_dh(convention: Literal["modified", "standard"], rows: Sequence[DhLink]) -> Chain:
    """Build a chain from a Denavit–Hartenberg table. The tool frame is the last row's frame.

    Args:
        convention: "modified" (Craig, Khatib) is Rx(α) Tx(a) Rz(θ) Tz(d), with each frame at its link's own
            joint. "standard" is Rz(θ) Tz(d) Tx(a) Rx(α), with each frame at its link's far end.
        rows: The table, from the base outward.

    Raises:
        ModelError: The convention or a joint type is unknown, or the rows do not form a valid `Chain`.
    """
    if convention not in ("modified", "standard"):
        raise ModelError(f"a DH convention is 'modified' or 'standard', not {convention!r}")
    moving: list[tuple[DhLink, np.ndarray]] = []
    bodies: list[Body] = []
    links: dict[str, Mount] = {}
    joint_from_link = np.eye(4)
    for row in rows:
        if row.joint not in ("revolute", "continuous", "prismatic", "fixed"):
            raise ModelError(f"{row.name}: {row.joint!r} is not revolute, continuous, prismatic or fixed")
        along_x = transform(about((1, 0, 0), row.alpha), (row.a, 0, 0))
        along_z = transform(about((0, 0, 1), row.theta), (0, 0, row.d))
        before, after = (along_x @ along_z, np.eye(4)) if convention == "modified" else (along_z, along_x)
        if row.joint == "fixed":
            joint_from_link = joint_from_link @ before @ after
        else:
            moving.append((row, joint_from_link @ before))
            bodies.append(Body())
            joint_from_link = after
        links[row.name] = Mount(len(moving) - 1, joint_from_link)
        if bodies:
            bodies[-1] += row.body.seen_from(joint_from_link)
    joints = [
        Joint(row.name, placement, row.joint == "prismatic", body=body, lower=row.lower, upper=row.upper)
        for (row, placement), body in zip(moving, bodies, strict=True)
    ]
    return Chain(joints, joint_from_link, links=links)
