"""A URDF, read into its tree of links and joints."""

import math
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...core.errors import InputError, ModelError
from ...core.records import Array
from ..body import Body
from ..rotations import about, from_rpy, transform
from .document import read_xml


@dataclass(frozen=True, eq=False)
class TreeJoint:
    name: str
    kind: str
    parent: str
    child: str
    origin: Array
    axis: Array
    lower: float
    upper: float
    velocity: float | None
    effort: float | None
    mimics: bool
    rpy: list[float]  # as written in the file

    @property
    def moves(self) -> bool:
        return self.kind != "fixed"

    def frozen(self) -> Array:
        """parent_from_child with the joint at zero, or at its nearer limit."""
        q = min(max(0.0, self.lower), self.upper)
        if self.kind == "prismatic":
            return self.origin @ transform(position=q * self.axis)
        return self.origin @ transform(about(self.axis, q))


@dataclass(frozen=True)
class Tree:
    root: str
    bodies: dict[str, Body]
    joint_above: dict[str, TreeJoint]  # by the name of its child

    def path_to(self, link: str) -> list[TreeJoint]:
        """The joints from the root down to a link."""
        path: list[TreeJoint] = []
        while link != self.root:
            path.append(self.joint_above[link])
            link = path[-1].parent
            if len(path) > len(self.joint_above):
                raise ModelError(f"the joints around link {link!r} form a loop")
        return path[::-1]


def read_robot(path: Path) -> Element:
    """The file's <robot> element."""
    robot = read_xml(path)
    if robot.tag != "robot":
        raise ModelError(f"{path}: is not a URDF: its top element is <{robot.tag}>, not <robot>")
    if macro := next((element.tag for element in robot.iter() if element.tag.startswith("xacro:")), None):
        raise ModelError(f"{path}: holds <{macro}>. To have its macros expanded, end its name in .xacro.")
    return robot


def read_tree(robot: Element) -> Tree:
    bodies: dict[str, Body] = {}
    for link in robot.findall("link"):
        name = _attribute(link, "name", "a link")
        if name in bodies:
            raise ModelError(f"two links are named {name!r}")
        bodies[name] = _body(link, f"link {name!r}")
    joint_above: dict[str, TreeJoint] = {}
    for joint in map(_joint, robot.findall("joint")):
        for link in (joint.parent, joint.child):
            if link not in bodies:
                raise ModelError(f"joint {joint.name!r} names the link {link!r}, which the file lacks")
        if joint.child in joint_above:
            raise ModelError(f"link {joint.child!r} has two parents; a closed loop is not supported")
        joint_above[joint.child] = joint
    if not bodies:
        raise ModelError("it has no links")
    roots = [name for name in bodies if name not in joint_above]
    if len(roots) != 1:
        raise ModelError(f"there must be one link with no parent, but there are {len(roots)}: {roots}")
    return Tree(roots[0], bodies, joint_above)


def _attribute(element: Element, name: str, owner: str) -> str:
    value = element.get(name)
    if value is None:
        raise ModelError(f"{owner}: <{element.tag}> lacks {name}=")
    return value


def _child(element: Element, tag: str, owner: str) -> Element:
    child = element.find(tag)
    if child is None:
        raise ModelError(f"{owner}: <{element.tag}> lacks <{tag}>")
    return child


def _numbers(element: Element | None, name: str, default: str | None, count: int, owner: str) -> list[float]:
    if element is None:
        return [float(word) for word in (default or "").split()]
    text = _attribute(element, name, owner) if default is None else element.get(name, default)
    try:
        values = [float(word) for word in text.replace("−", "-").split()]
    except ValueError:
        values = []
    if len(values) != count or not all(map(math.isfinite, values)):
        wanted = "a finite number" if count == 1 else f"{count} finite numbers"
        if "," in text:
            wanted += ", with a point for decimals and spaces between numbers"
        elif "${" in text or "$(" in text:
            wanted += ". To have xacro work it out, end the file's name in .xacro."
        raise ModelError(f'{owner}: <{element.tag} {name}="{text}"> must be {wanted}')
    return values


def _origin(parent: Element, owner: str) -> Array:
    origin = parent.find("origin")
    rpy, xyz = (_numbers(origin, name, "0 0 0", 3, owner) for name in ("rpy", "xyz"))
    return transform(from_rpy(*rpy), xyz)


def _body(link: Element, owner: str) -> Body:
    inertial = link.find("inertial")
    if inertial is None:
        return Body()
    (mass,) = _numbers(_child(inertial, "mass", owner), "value", None, 1, owner)
    tensor = _child(inertial, "inertia", owner)
    names = ("xx", "yy", "zz", "xy", "xz", "yz")
    moments = {name: _numbers(tensor, "i" + name, None, 1, owner)[0] for name in names}
    try:
        return Body.from_moments(mass, np.zeros(3), moments).seen_from(_origin(inertial, owner))
    except InputError as error:
        raise ModelError(f"{owner}: {error}") from None


def _joint(element: Element) -> TreeJoint:
    name = _attribute(element, "name", "a joint")
    owner = f"joint {name!r}"
    kind = _attribute(element, "type", owner)
    if kind not in ("revolute", "continuous", "prismatic", "fixed", "floating", "planar"):
        raise ModelError(f"{owner}: {kind!r} is not a URDF joint type")
    axis = np.array(_numbers(element.find("axis") if kind != "fixed" else None, "xyz", "1 0 0", 3, owner))
    if np.linalg.norm(axis) < 1e-9:
        raise ModelError(f"{owner}: its axis has no length")
    limited = kind in ("revolute", "prismatic")
    limit = _child(element, "limit", owner) if limited else element.find("limit")
    lower, upper, velocity, effort = (
        _numbers(limit, key, "0", 1, owner)[0] for key in ("lower", "upper", "velocity", "effort")
    )
    return TreeJoint(
        name=name,
        kind=kind,
        parent=_attribute(_child(element, "parent", owner), "link", owner),
        child=_attribute(_child(element, "child", owner), "link", owner),
        origin=_origin(element, owner),
        axis=axis / np.linalg.norm(axis),
        lower=lower if limited else -math.inf,
        upper=upper if limited else math.inf,
        velocity=velocity if velocity > 0 else None,  # exporters write 0 or −1 for "not given"
        effort=effort if effort > 0 else None,
        mimics=element.find("mimic") is not None,
        rpy=_numbers(element.find("origin"), "rpy", "0 0 0", 3, owner),
    )
