"""Finding what each column of a table holds, from its heading."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ...core.errors import InputError
from .trajectory import JointUnits
from .units import QUANTITIES, Unit, unit_named

_TIME_HEADINGS = ("time", "t", "timestamp", "stamp", "elapsed", "elapsedtime")
_FROM_START = "timefromstart"
_AFFIXES = (
    ("", "q", "pos", "position", "positions", "angle", "refq"),
    ("dq", "qd", "vel", "velocity", "velocities", "refdq"),
    ("ddq", "qdd", "acc", "accel", "acceleration", "accelerations", "refddq"),
)
_UNIT_SYMBOLS = ("°", "º", "%", "'", '"', "′", "″")  # units that would pass for punctuation
_BRACKETED = re.compile(r"(.+?)\s*[\[(]([^\[\]()]*)[\])]")
_TRAILING = re.compile(r"(\s+in\s+|[\s_/,]+|(?=°))")

Role = tuple[int, int]  # a joint and the order of its derivative
TIME: Role = (-1, 0)


class Column(NamedTuple):
    """A column that is used. `place` is its index in a row."""

    place: int
    heading: str
    role: Role
    unit: Unit | None
    from_start: bool = False  # times count from the motion's start, as in ROS, and not from the first row


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text.casefold()))


class Vocabulary:
    """Every heading that means something for this arm, whatever its case and punctuation."""

    def __init__(self, axes: list[JointUnits]) -> None:
        self._axes = axes
        self._roles: dict[str, set[Role]] = {name: {TIME} for name in (*_TIME_HEADINGS, _FROM_START)}
        for i, axis in enumerate(axes):
            name = _letters(axis.name)
            for order, affixes in enumerate(_AFFIXES):
                for spelling in {form for affix in affixes for form in (affix + name, name + affix)}:
                    self._roles.setdefault(spelling, set()).add((i, order))

    def count(self, cells: list[str]) -> int:
        """How many of these cells could head a column."""
        roles = self._roles | self._numbered(cells)
        return sum(any(_letters(name) in roles for name, _ in _readings(cell)) for cell in cells)

    def columns(self, cells: list[str], units: list[str]) -> dict[Role, Column]:
        """Return the column for each role, or raise `InputError` if one is missing or ambiguous.

        `cells` are the headings. `units` is the row below them if that holds units, and otherwise empty.
        """
        roles = self._roles | self._numbered(cells)
        found = dict[Role, Column]()
        for place, cell in enumerate(cells):
            name, unit = next(((n, u) for n, u in _readings(cell) if _letters(n) in roles), (None, ""))
            if name is None:
                continue
            column = self._column(place, cell, name, roles, unit or "".join(units[place : place + 1]))
            if (other := found.setdefault(column.role, column)) is not column:
                raise InputError(
                    f"the columns {other.heading!r} and {cell!r} hold the same thing. Remove one."
                )
        for order, quantity in enumerate(QUANTITIES):
            missing = [axis.name for i, axis in enumerate(self._axes) if (i, order) not in found]
            if missing and (order == 0 or len(missing) < len(self._axes)):
                raise InputError(f"no column holds the {quantity} of {', '.join(missing)}")
        return found

    def _column(self, place: int, cell: str, name: str, roles: dict[str, set[Role]], text: str) -> Column:
        exact = {(i, 0) for i, axis in enumerate(self._axes) if axis.name == name}
        (joint, order), *other_roles = sorted(exact or roles[_letters(name)])
        if other_roles:
            raise InputError(f"the column {cell!r} could mean more than one thing. Rename it.")
        unit = unit_named(text)
        if text and unit is None:
            raise InputError(f"the column {cell!r} has the unit {text[:20]!r}, which armd does not know")
        kind = "time" if joint < 0 else "length" if self._axes[joint].slides else "angle"
        if unit is not None:
            order = order or unit.order  # `elbow [deg/s]` is a velocity
            if (unit.kind, unit.order) != (kind, order):
                what = "times" if joint < 0 else f"{QUANTITIES[order]} of {self._axes[joint].name}"
                raise InputError(f"the column {cell!r} holds the {what}, for which {text!r} is no unit")
        return Column(place, cell, (joint, order), unit, _letters(name) == _FROM_START)

    def _numbered(self, cells: list[str]) -> dict[str, set[Role]]:
        """The roles of q1, dq1, ddq1 and so on, if the file numbers exactly the arm's joints, from 0 or 1."""
        names = {_letters(name) for cell in cells for name, _ in _readings(cell)}
        numbers = sorted(int(name[1:]) for name in names if re.fullmatch(r"q(0|[1-9][0-9]?)", name))
        n = len(self._axes)
        if numbers not in (list(range(n)), list(range(1, n + 1))) or f"q{numbers[-1]}" in self._roles:
            return {}
        return {
            f"{word}{number}": {(i, order)}
            for i, number in enumerate(numbers)
            for order, word in enumerate(("q", "dq", "ddq"))
        }


def _readings(cell: str) -> Iterator[tuple[str, str]]:
    """Yield the ways to split a heading into a name and a unit, the simplest first."""
    if len(cell) > 200:
        return
    if not cell.rstrip(")] ").endswith(_UNIT_SYMBOLS):
        yield cell, ""
    if bracketed := _BRACKETED.fullmatch(cell):
        yield bracketed[1], bracketed[2].strip()
    for gap in _TRAILING.finditer(cell):
        if unit_named(cell[gap.end() :]):
            yield cell[: gap.start()], cell[gap.end() :]
