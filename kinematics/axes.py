"""Choosing among the six directions in which a tool can move."""

from collections.abc import Sequence

from ..core.errors import InputError

AXES = ("x", "y", "z", "rx", "ry", "rz")
Axes = str | Sequence[str]  # "x y rz", or ["x", "y", "rz"]


def axis_indices(name: str, axes: Axes) -> list[int]:
    """The index in `AXES` of each chosen axis, in the order given. `name` is used in the error message."""
    chosen = axes.replace(",", " ").split() if isinstance(axes, str) else axes
    known = isinstance(chosen, Sequence) and all(axis in AXES for axis in chosen)
    if not (known and 0 < len(chosen) == len(set(chosen))):
        raise InputError(f"{name} must be some of {', '.join(AXES)}, such as 'x y z', not {axes!r}")
    return [AXES.index(axis) for axis in chosen]
