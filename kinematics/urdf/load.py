"""Chains from URDF and xacro files."""

import math
import warnings
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError, ModelError
from ...core.schema import suggest
from ..body import Body
from ..chain import GRAVITY, Chain, Joint, Mount
from .tree import Tree, TreeJoint, read_robot, read_tree

# ROS-Industrial's and other makers' names for the frame at the end of the arm, best first.
_USUAL_TIPS = ("tool0", "flange", "ee_link", "end_effector_link")

_MAX_OFFSET = 5.0  # m: the longest plausible link
_MAX_TRAVEL = 20.0  # m: the longest plausible prismatic travel
_MAX_ANGLE = 4.5 * math.pi
_MAX_MASS_PER_METRE = 3000.0  # kg per metre of reach: about twice that of the heaviest industrial arms


class Urdf(NamedTuple):
    chain: Chain
    base: str
    tip: str
    unit_warnings: list[str]  # values that look like millimetres, degrees or grams


def load_urdf(path: str | PathLike[str], base: str | None = None, tip: str | None = None) -> Chain:
    """Load the chain between two links of a URDF or xacro file.

    Joints off the chain are frozen at zero, or at the limit nearest to zero, and their links' mass is added
    to the link that carries them. Gravity is 9.81 m/s² along −z of the file's root link. Values that look
    like millimetres, degrees or grams are used unchanged, with a warning.

    Args:
        path: The file. A name ending in .xacro needs the `xacro` extra, and the file's Python expressions are
            evaluated, so load only files that you trust.
        base: The link that gives the base frame. The default is the root link.
        tip: The link that gives the tool frame. It may be omitted if the file has one series of moving
            joints, optionally ending in a hand.

    Raises:
        InputError: The file cannot be read.
        ModelError: The file is malformed, a link is unknown, the tip is ambiguous, or the chain has a
            floating, planar or mimic joint.
    """
    urdf = read_urdf(Path(path), base, tip)
    for warning in urdf.unit_warnings:
        warnings.warn(warning, stacklevel=2)
    return urdf.chain


def read_urdf(path: Path, base: str | None, tip: str | None) -> Urdf:
    robot = read_robot(path)
    try:
        tree = read_tree(robot)
        base, tip = choose_ends(tree, base, tip)
        chain = _chain(tree, base, tip)
    except (ModelError, InputError) as error:
        raise ModelError(f"{path}: {error}") from None
    return Urdf(
        chain, base, tip, [f"{path}: {warning}" for warning in _unit_warnings(tree, base, tip, chain)]
    )


def _unit_warnings(tree: Tree, base: str, tip: str, chain: Chain) -> Iterator[str]:
    """Warn about the largest value of each kind, if it is implausibly large."""
    line = _between(tree, base, tip)
    ends = {j: max(abs(j.lower), abs(j.upper)) for j in line if j.kind in ("revolute", "prismatic")}
    turns = {j: end for j, end in ends.items() if j.kind == "revolute"}
    travels = {j: end for j, end in ends.items() if j.kind == "prismatic"}
    for what, sizes, maximum, unit, other in [
        ("an offset", {j: np.abs(j.origin[:3, 3]).max() for j in line}, _MAX_OFFSET, "m", "millimetres"),
        ("a limit", travels, _MAX_TRAVEL, "m", "millimetres"),
        ("an rpy angle", {j: max(map(abs, j.rpy)) for j in line}, math.tau + 0.01, "rad", "degrees"),
        ("a limit", turns, _MAX_ANGLE, "rad", "degrees"),
    ]:
        if sizes and sizes[joint := max(sizes, key=lambda joint: sizes[joint])] > maximum:
            yield f"joint {joint.name!r} has {what} of {sizes[joint]:g} {unit}, which looks like {other}"
    mass = sum(joint.body.mass for joint in chain.joints)
    reach = chain.model[0].reach
    if mass > _MAX_MASS_PER_METRE * reach:
        yield f"the arm is {reach:.3g} m long and weighs {mass:.4g} kg, which looks like grams"


def choose_ends(tree: Tree, base: str | None, tip: str | None) -> tuple[str, str]:
    """The base and tip links: validated if given, and chosen if not."""
    for link in (base, tip):
        if link is not None and link not in tree.bodies:
            raise ModelError(f"there is no link {link!r}. {suggest(link, list(tree.bodies))}")
    base = base or tree.root
    below = [link for link in tree.bodies if any(joint.parent == base for joint in tree.path_to(link))]
    if tip is None:
        return base, _obvious_tip(tree, base, below)
    if tip not in below:
        raise ModelError(f"the tip {tip!r} does not hang from the base {base!r}")
    return base, tip


def _obvious_tip(tree: Tree, base: str, below: list[str]) -> str:
    """The end of the only series of moving joints, or the palm if that series branches into a hand."""
    moving = {link: [joint for joint in _between(tree, base, link) if joint.moves] for link in below}
    parents = {joint.parent for joint in tree.joint_above.values()}
    ends = [link for link in below if link not in parents and moving[link]]
    if not ends:
        raise ModelError(f"no joint moves below the base {base!r}")
    trunk = [joint for joint in moving[ends[0]] if all(joint in moving[end] for end in ends)]
    if trunk and all(len(moving[end]) <= len(trunk) + 1 for end in ends):
        carried = [link for link in below if moving[link] == trunk]
        usual = [link for link in _USUAL_TIPS if link in carried]
        ends = usual[:1] or [link for link in carried if link in ends] or carried
        if len(ends) == 1:
            return ends[0]
    raise ModelError(f"the tip is ambiguous: it could be {', '.join(ends)}. Name it with `tip`.")


def _between(tree: Tree, base: str, link: str) -> list[TreeJoint]:
    return tree.path_to(link)[len(tree.path_to(base)) :]


def _chain(tree: Tree, base: str, tip: str) -> Chain:
    moving = [joint for joint in _between(tree, base, tip) if joint.moves]
    for joint in moving:
        if joint.kind in ("floating", "planar") or joint.mimics:
            kind = "mimic" if joint.mimics else joint.kind
            raise ModelError(f"joint {joint.name!r} is a {kind} joint, which cannot be part of the chain")

    root_from_base = np.eye(4)
    for joint in tree.path_to(base):
        root_from_base = root_from_base @ joint.frozen()
    links = {tree.root: Mount(-1, np.linalg.inv(root_from_base).astype(np.float64))}
    for link in sorted(tree.joint_above, key=lambda link: len(tree.path_to(link))):
        joint = tree.joint_above[link]
        above = links[joint.parent]
        if joint in moving:
            links[link] = Mount(moving.index(joint), np.eye(4))
        else:
            links[link] = Mount(above.joint, above.joint_from_link @ joint.frozen())

    bodies = [Body() for _ in moving]
    for link, mount in links.items():
        if mount.joint >= 0:
            bodies[mount.joint] += tree.bodies[link].seen_from(mount.joint_from_link)
    joints = [
        Joint(
            name=joint.name,
            parent_from_joint=links[joint.parent].joint_from_link @ joint.origin,
            slides=joint.kind == "prismatic",
            axis=joint.axis,
            body=body,
            lower=joint.lower,
            upper=joint.upper,
            velocity=joint.velocity,
            torque=joint.effort,
        )
        for joint, body in zip(moving, bodies, strict=True)
    ]
    return Chain(joints, links[tip].joint_from_link, root_from_base[:3, :3].T @ GRAVITY, links)
