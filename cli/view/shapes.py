"""What the live view draws: the URDF's visuals where they can be read, and rods and hubs where not."""

import os
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import trimesh
from trimesh import Trimesh, creation

from ...core.errors import ArmdError
from ...core.records import Array
from ...kinematics.chain import Chain, joint_from_packed
from ...kinematics.collision.clearance import Solid
from ...kinematics.collision.scene import PLANE_HALF, segment
from ...kinematics.rotations import from_rpy, transform
from ...kinematics.urdf.tree import read_robot

_SIDES = 20


def _rod(start: Array, end: Array, radius: float) -> Trimesh:
    frame, half = segment(start, end)
    return creation.cylinder(radius, max(2 * half[2], 1e-6), _SIDES, transform=frame)


def skeleton(chain: Chain, joint: int, girth: float = 1.0) -> Trimesh:
    """A hub on the joint's axis and a rod to the next joint, in the joint's frame. The base is joint −1."""
    radius = girth * 0.03 * chain.model[0].reach * (1 - 0.5 * max(joint, 0) / chain.n)
    onward = chain.joints[joint + 1].parent_from_joint if joint + 1 < chain.n else chain.last_from_tool
    parts = [_rod(np.zeros(3), onward[:3, 3], 0.7 * radius)]
    if joint >= 0:
        own = chain.joints[joint]
        axis = own.axis / np.linalg.norm(own.axis)
        # A sliding link is drawn long enough to stay in its bearing over its whole range.
        ends = (-max(own.upper, 0), -min(own.lower, 0)) if own.slides else (-1.3 * radius, 1.3 * radius)
        parts.append(_rod(ends[0] * axis, ends[1] * axis, 0.5 * radius if own.slides else radius))
    return _joined(parts)


def solid_mesh(chain: Chain, solid: Solid) -> Trimesh:
    """An obstacle or a capsule without its margin, in the frame of its joint or of the base."""
    frame = transform(solid.frame.rotation, solid.frame.origin)
    if solid.link >= 0:
        frame = joint_from_packed(chain.joints[solid.link]) @ frame
    if solid.half[0] == PLANE_HALF:  # the part of its face that is nearest the base
        normal = frame[:3, 2]
        side = 2.0 * chain.model[0].reach
        frame[:3, 3] = normal * (normal @ frame[:3, 3] + PLANE_HALF - side / 400)
        return creation.box((side, side, side / 200), frame)
    if solid.half[0] > 0:
        return creation.box(2 * solid.half, frame)
    radius = max(solid.radius, 0.002)
    if solid.half[2] == 0:
        return creation.icosphere(2, radius).apply_transform(frame)
    return creation.capsule(2 * solid.half[2], radius, [_SIDES // 2, _SIDES // 2], frame)


def urdf_visuals(chain: Chain, path: Path) -> tuple[dict[int, Trimesh], list[str]]:
    """The visuals that each joint carries, for the joints of which all can be read; and what could not."""
    try:
        robot = read_robot(path)
    except ArmdError as error:
        return {}, [str(error)]
    parts: dict[int, list[Trimesh]] = {}
    faults: list[tuple[int, str]] = []
    for link in robot.findall("link"):
        name = link.get("name", "")
        for visual in link.findall("visual") if name in chain.links else ():
            mount = chain.links[name]
            try:
                mesh = _visual(visual, path.absolute().parent).apply_transform(mount.joint_from_link)
                parts.setdefault(mount.joint, []).append(mesh)
            except Exception as error:  # each of trimesh's loaders has errors of its own
                faults.append((mount.joint, f"{name}: {error}"))
    whole = set(parts) - {joint for joint, _ in faults}
    return {joint: _joined(parts[joint]) for joint in whole}, [message for _, message in faults]


def _joined(parts: list[Trimesh]) -> Trimesh:
    """Without their colours and textures."""
    return Trimesh(
        *trimesh.util.append_faces([p.vertices for p in parts], [p.faces for p in parts]), process=False
    )


def _numbers(element: Element | None, name: str, default: str = "") -> list[float]:
    return [float(word) for word in (default if element is None else element.get(name, default)).split()]


def _visual(visual: Element, folder: Path) -> Trimesh:
    shape = visual.find("geometry/*")
    origin = visual.find("origin")
    if shape is None:
        raise ValueError("a visual has no geometry")
    match shape.tag:
        case "box":
            mesh = creation.box(_numbers(shape, "size"))
        case "cylinder":
            mesh = creation.cylinder(*_numbers(shape, "radius"), *_numbers(shape, "length"), sections=_SIDES)
        case "sphere":
            mesh = creation.icosphere(2, *_numbers(shape, "radius"))
        case "mesh":
            name = shape.get("filename", "")
            file = next((place for place in _places(name, folder) if place.is_file()), None)
            if file is None:
                raise ValueError(f"there is no file {name}")
            mesh = trimesh.load_mesh(file)
            mesh.apply_transform(np.diag([*np.broadcast_to(_numbers(shape, "scale", "1"), 3), 1.0]))
        case _:
            raise ValueError(f"<{shape.tag}> is not a shape")
    if not (len(mesh.faces) and np.isfinite(mesh.vertices).all()):
        raise ValueError("a visual is empty, or not finite")
    return mesh.apply_transform(
        transform(from_rpy(*_numbers(origin, "rpy", "0 0 0")), _numbers(origin, "xyz", "0 0 0"))
    )


def _places(name: str, folder: Path) -> Iterator[Path]:
    """Where a mesh may be. A package is looked for around the URDF, and then as ROS would."""
    if not name.startswith("package://"):
        yield folder / name.removeprefix("file://")
        return
    package, _, inside = name.removeprefix("package://").partition("/")
    ros = [Path(root) for root in os.environ.get("ROS_PACKAGE_PATH", "").split(":") if root]
    ros += [Path(root, "share") for root in os.environ.get("AMENT_PREFIX_PATH", "").split(":") if root]
    yield from (root / package / inside for root in [folder, *folder.parents, *ros])
    yield from (root / inside for root in (folder, folder.parent))  # a package's folder under another name
