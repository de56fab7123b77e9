"""The picture of `armd check --plot`."""

from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import ArmdError, InputError
from ..core.records import Array
from ..kinematics import Chain, WorkspaceMap, joint_poses, pose, workspace_map, workspace_planes
from .output import printable

_FORMATS = (".png", ".svg", ".pdf")
_DEXTROUS = "#f2a900"
_ARM = "#c0262d"


def plot_workspace(name: str, chain: Chain, q: Array, path: Path) -> None:
    """Slices of the workspace, with the arm at q drawn over them."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: the picture's name must end in one of {', '.join(_FORMATS)}")
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ArmdError("--plot needs Matplotlib. Install armd with its `plot` extra.") from None

    planes = workspace_planes(chain)
    figure = Figure(figsize=(1.2 + 5 * len(planes), 5.6), layout="constrained")
    panels = figure.subplots(1, len(planes), squeeze=False)[0]
    skeleton = np.vstack([joint_poses(chain, q)[:, :3, 3], pose(chain, q)[:3, 3]])
    images = [
        _draw(panel, workspace_map(chain, plane), skeleton)
        for panel, plane in zip(panels, planes, strict=True)
    ]
    figure.colorbar(images[0], ax=panels, shrink=0.8, label="fraction of the orientations reached")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(f"Workspace of {printable(name)}", parse_math=False)
    try:
        figure.savefig(path, dpi=110)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _draw(panel: Any, sampled: WorkspaceMap, skeleton: Array) -> Any:
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    (right, up, normal) = sampled.plane[:3, :3].T
    origin = sampled.plane[:3, 3]
    x, y = sampled.offsets + right @ origin, sampled.offsets + up @ origin
    blues = ListedColormap(colormaps["Blues"](np.linspace(0.2, 1, 64))).with_extremes(over=_DEXTROUS)
    fractions = np.ma.masked_where(~sampled.reachable, sampled.dexterity)
    image = panel.pcolormesh(x, y, fractions, cmap=blues, vmin=0, vmax=1 - 1e-9, rasterized=True)
    panel.plot([], [], "s", color=blues(0.3), label="reachable")
    panel.plot([], [], "s", color=_DEXTROUS, label="dextrous")
    panel.plot(skeleton @ right, skeleton @ up, "o-", color=_ARM, markersize=4, label="the arm at home")
    if not sampled.reachable.any():
        panel.text(0.5, 0.9, "no sampled point is reachable", ha="center", transform=panel.transAxes)
    panel.set(xlabel=f"{_direction(right)} (m)", ylabel=f"{_direction(up)} (m)", aspect="equal")
    normal = normal * np.sign(normal[np.abs(normal).argmax()])
    panel.set_title(f"the slice at {_direction(normal)} = {round(normal @ origin, 3) + 0.0:g} m")
    return image


def _direction(unit: Array) -> str:
    """Name a unit vector in the base's axes."""
    k = int(np.abs(unit).argmax())
    if abs(unit[k]) > 0.9999:
        return ("−" if unit[k] < 0 else "") + "xyz"[k]
    return " ".join(
        f"{part:+.2f} {axis}" for part, axis in zip(unit, "xyz", strict=True) if abs(part) > 0.005
    )
