"""A trajectory as it was read from a file: in chain order, in SI units and radians."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InputError, Refused

Array = NDArray[np.float64]  # as in `core.records`, which would load Numba

_ROW_IN_A_REFUSAL = re.compile(r"(?:points|waypoints)\[(\d+)\](?:: |\.)")
_NOT_THERE = "Move there first"
_LONGEST_APPROACH = 60.0  # seconds. A first time above this is a clock's reading.
_FAR_OUTSIDE = 0.1  # of its limits. Nearer than this, a value is the daemon's to judge.
_MANY_TURNS = 4.5 * math.pi


class JointUnits(NamedTuple):
    """What a reader needs to know of a joint."""

    name: str
    slides: bool
    lower: float
    upper: float

    @property
    def unit(self) -> str:
        return "m" if self.slides else "rad"


def joint_units(arm: Mapping[str, Any]) -> list[JointUnits]:
    """From the reply to `describe`, or from a configuration's summary."""
    rows = zip(arm["joint_names"], arm["joint_types"], arm["limits"]["position"], strict=True)
    return [
        JointUnits(
            name, kind == "prismatic", -math.inf if low is None else low, math.inf if high is None else high
        )
        for name, kind, (low, high) in rows
    ]


@dataclass
class Trajectory:
    """A row a point, and a column a joint."""

    path: Path
    places: list[str]  # where each point stands in the file
    times: Array | None
    q: Array
    dq: Array | None = None
    ddq: Array | None = None
    shift: float = 0.0  # seconds that were taken off every time
    notes: list[str] = field(default_factory=list)  # what the user should know of how it was read

    def points(self, speed: float = 1.0) -> list[dict[str, Any]]:
        """For `follow`, played at this share of its own speed."""
        if self.times is None:
            raise InputError(f"{self.path}: has no times. Add them, or let --fastest choose them.")
        if not 0 < speed < math.inf:
            raise InputError(f"speed must be above 0 and finite, not {speed:g}")
        self.check_order()
        with np.errstate(over="ignore"):  # the daemon refuses what is not finite
            columns = {"time_from_start": self.times / speed, "positions": self.q}
        if self.dq is not None:
            columns["velocities"] = self.dq * speed
        if self.ddq is not None:
            columns["accelerations"] = self.ddq * speed**2
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows]

    def check_order(self) -> None:
        """Points at one time must be the same point, which `follow` then merges."""
        if self.times is None:
            return
        steps = np.diff(self.times)
        for k in np.flatnonzero((steps < 0) | ((steps == 0) & np.diff(self.q, axis=0).any(axis=1))) + 1:
            then, now = self.times[k - 1 : k + 1] + self.shift
            before = f"the {then:.15g} s of the point before"
            raise InputError(f"{self.places[k]}: its time, {now:.15g} s, is not after {before}")


def check_range(trajectory: Trajectory, axes: list[JointUnits], unmarked: list[bool]) -> None:
    """Call out degrees and millimetres. `unmarked` says of each joint that no unit was given."""
    for axis, q, bare in zip(axes, trajectory.q.T, unmarked, strict=True):
        other, cure = (1e-3, "millimetres") if axis.slides else (math.pi / 180, "degrees")
        advice = ""
        if bare and np.all((axis.lower <= q * other) & (q * other <= axis.upper)):
            advice = f". If the file is in {cure}, add --{cure}."
        for k in np.flatnonzero((q < axis.lower - _FAR_OUTSIDE) | (q > axis.upper + _FAR_OUTSIDE)):
            raise InputError(
                f"{trajectory.places[k]}: {axis.name}: {q[k]:.6g} {axis.unit} is outside its limits of "
                f"{axis.lower:.6g} to {axis.upper:.6g}{advice}"
            )
        if advice and (most := np.abs(q).max()) > _MANY_TURNS:
            trajectory.notes.append(f"{axis.name} goes as far as {most:.6g} {axis.unit}{advice}")


def locate_refusal(trajectory: Trajectory, refusal: Refused) -> Refused:
    """If it names a point, the same refusal with that point's place in the file."""
    if not (row := _ROW_IN_A_REFUSAL.match(refusal.message)):
        return refusal
    rest = refusal.message[row.end() :]
    if _NOT_THERE in rest:
        rest = rest.partition(_NOT_THERE)[0] + "Add --approach to move there first."
        if 0 < trajectory.shift < _LONGEST_APPROACH:
            rest += f" If {trajectory.shift:g} s is the time to get there, name the column time_from_start."
    return Refused(refusal.code, f"{trajectory.places[int(row[1])]}: {rest}")
