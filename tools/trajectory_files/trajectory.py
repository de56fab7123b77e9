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
_LONGEST_APPROACH = 60.0  # seconds. A first time above this is taken to be a timestamp.
_FAR_OUTSIDE = 0.1  # rad or m beyond a limit. The daemon judges any value that is nearer.
_MANY_TURNS = 4.5 * math.pi


class JointUnits(NamedTuple):
    """A joint's name, whether it is prismatic, and its limits in rad or m."""

    name: str
    slides: bool
    lower: float
    upper: float

    @property
    def unit(self) -> str:
        """The unit of the joint's position."""
        return "m" if self.slides else "rad"


def joint_units(arm: Mapping[str, Any]) -> list[JointUnits]:
    """Return the joints in a reply to `describe`, or in a configuration's summary."""
    rows = zip(arm["joint_names"], arm["joint_types"], arm["limits"]["position"], strict=True)
    return [
        JointUnits(
            name, kind == "prismatic", -math.inf if low is None else low, math.inf if high is None else high
        )
        for name, kind, (low, high) in rows
    ]


@dataclass
class Trajectory:
    """A trajectory that was read from a file. Each array has one row per point, and joints in chain order.

    Attributes:
        path: the file.
        places: where each point is in the file, for messages.
        times: each point's time from the start, in s, or None if the file has no times.
        q: positions, in rad or m.
        dq: velocities, in rad/s or m/s, or None.
        ddq: accelerations, in rad/s² or m/s², or None.
        shift: the seconds that were subtracted from each of the file's times.
        notes: messages for the user about how the file was read.
    """

    path: Path
    places: list[str]
    times: Array | None
    q: Array
    dq: Array | None = None
    ddq: Array | None = None
    shift: float = 0.0
    notes: list[str] = field(default_factory=list)

    def points(self, speed: float = 1.0) -> list[dict[str, Any]]:
        """Return the points for `Arm.follow`, to be played at the fraction `speed` of the file's own speed.

        Raises `InputError` if the times are missing or out of order, or if `speed` is not above 0.
        """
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
        """Raise `InputError` unless the times increase. An exact repeat of a point is allowed."""
        if self.times is None:
            return
        steps = np.diff(self.times)
        for k in np.flatnonzero((steps < 0) | ((steps == 0) & np.diff(self.q, axis=0).any(axis=1))) + 1:
            then, now = self.times[k - 1 : k + 1] + self.shift
            before = f"the {then:.15g} s of the point before"
            raise InputError(f"{self.places[k]}: its time, {now:.15g} s, is not after {before}")


def check_range(trajectory: Trajectory, axes: list[JointUnits], unmarked: list[bool]) -> None:
    """Raise `InputError` for a position far outside its limits. Suggest degrees or mm if they fit.

    `unmarked` says for each joint whether its values came without a unit.
    """
    for axis, q, has_no_unit in zip(axes, trajectory.q.T, unmarked, strict=True):
        scale, unit_name = (1e-3, "millimetres") if axis.slides else (math.pi / 180, "degrees")
        advice = ""
        if has_no_unit and np.all((axis.lower <= q * scale) & (q * scale <= axis.upper)):
            advice = f". If the file is in {unit_name}, add --{unit_name}."
        for k in np.flatnonzero((q < axis.lower - _FAR_OUTSIDE) | (q > axis.upper + _FAR_OUTSIDE)):
            raise InputError(
                f"{trajectory.places[k]}: {axis.name}: {q[k]:.6g} {axis.unit} is outside its limits of "
                f"{axis.lower:.6g} to {axis.upper:.6g}{advice}"
            )
        if advice and (largest := np.abs(q).max()) > _MANY_TURNS:
            trajectory.notes.append(f"{axis.name} goes as far as {largest:.6g} {axis.unit}{advice}")


def locate_refusal(trajectory: Trajectory, refusal: Refused) -> Refused:
    """Return the refusal, with the index of the point that it names replaced by its place in the file."""
    if not (row := _ROW_IN_A_REFUSAL.match(refusal.message)):
        return refusal
    rest = refusal.message[row.end() :]
    if _NOT_THERE in rest:
        rest = rest.partition(_NOT_THERE)[0] + "Add --approach to move there first."
        if 0 < trajectory.shift < _LONGEST_APPROACH:
            rest += f" If {trajectory.shift:g} s is the time to get there, name the column time_from_start."
    return Refused(refusal.code, f"{trajectory.places[int(row[1])]}: {rest}")
