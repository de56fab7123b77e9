"""A trajectory from CSV, as spreadsheets, loggers and people write it."""

import csv
import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from .headings import TIME, Column, Vocabulary
from .trajectory import Array, JointUnits, Trajectory, check_range
from .units import Assumed, joint_value, not_a_number, plain_number, unit_named

_SEPARATORS = ",;\t| "
_MAX_LINES_ABOVE = 100  # before the header
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_MARKED = re.compile(r"[-+−]?[0-9]*[.,][0-9]")
_CLOCK_TIME = re.compile(r"(?:([0-9]{1,3}):)?([0-9]{1,2}):([0-9]{2}(?:\.[0-9]+)?)")
_LONG_STEP = 10.0  # with no unit, whole times this far apart may be milliseconds


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(path: Path, text: str, axes: list[JointUnits], assumed: Assumed) -> Trajectory:
    """Read CSV text with any usual separator. Raises `InputError`, which names the line at fault."""
    lines = text.split("\n")
    vocabulary = Vocabulary(axes)
    first, separator = _find_header(path, lines, vocabulary, axes)
    lines[first] = lines[first].lstrip("#% ")  # as NumPy and MATLAB write a header
    header, *rows = _rows(path, lines, first, separator)
    units = [cell.strip("[]() -") for cell in rows[0].cells] if rows else []
    marked = any(map(unit_named, units)) or not any(units)  # a dash stands for no unit
    if not (marked and all(plain_number(cell) is None for cell in units)):
        units = []
    try:
        columns = vocabulary.columns(header.cells, units)
    except InputError as error:
        raise InputError(f"{path}:{header.line}: {error}") from None
    table = _Table(path, header, rows[bool(units) :], list(columns.values()), separator)

    def values(order: int) -> Array | None:
        if (0, order) not in columns:
            return None
        return np.column_stack([table.joint(columns[i, order], axis, assumed) for i, axis in enumerate(axes)])

    q = values(0)
    assert q is not None
    trajectory = Trajectory(path, [f"{path}:{row.line}" for row in table.rows], None, q, values(1), values(2))
    if TIME in columns:
        _set_times(trajectory, table, columns[TIME])
    used = {column.place for column in columns.values()}
    if unused := [repr(cell[:40]) for k, cell in enumerate(header.cells) if cell and k not in used]:
        more = f" and {len(unused) - 5} more" if len(unused) > 5 else ""
        trajectory.notes.append(f"these columns are not used: {', '.join(unused[:5])}{more}")
    check_range(trajectory, axes, [not (columns[i, 0].unit or assumed.covers(a)) for i, a in enumerate(axes)])
    return trajectory


def _find_header(
    path: Path, lines: list[str], vocabulary: Vocabulary, axes: list[JointUnits]
) -> tuple[int, str]:
    """Return the line and the separator that give the most known headings.

    In a tie the last line wins, since a title above the header may quote some of them.
    """
    best = (0, "")
    best_count = 0
    for k, line in islice(((k, line) for k, line in enumerate(lines) if line.strip()), _MAX_LINES_ABOVE):
        for separator in _SEPARATORS:
            if separator in line and any(map(str.isalpha, line)) and len(line) < 100_000:
                cells = next(csv.reader([line.lstrip("#% ")], delimiter=separator, skipinitialspace=True), [])
                count = vocabulary.count([cell.strip() for cell in cells])
                if count > best_count or (
                    count == best_count > 0 and k > best[0] and not line.startswith("#")
                ):
                    best = (k, separator)
                    best_count = count
    if not best_count:
        example = ",".join(["time", *(axis.name for axis in axes)])
        raise InputError(f"{path}: no header names this arm's joints. It should be like: {example}")
    return best


def _rows(path: Path, lines: list[str], first: int, separator: str) -> Iterator[_Row]:
    """Yield the rows, without empty ones and comments."""
    kept = ("" if line.startswith("# ") or line == "#" else line + "\n" for line in lines[first:])
    reader = csv.reader(kept, delimiter=separator, skipinitialspace=True, strict=False)
    line = first + 1
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                if first + reader.line_num == len(lines) > line and cells[-1].count("\n"):
                    raise csv.Error("a quotation mark is never closed")
                yield _Row(line, cells)
            line = first + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}:{line}: is not valid CSV: {error}") from None


class _Table:
    """The rows below the header, with a point for their decimal mark."""

    def __init__(
        self, path: Path, header: _Row, rows: list[_Row], used: list[Column], separator: str
    ) -> None:
        self.path = path
        self.rows = rows
        if not rows:
            raise InputError(f"{path}:{header.line}: there are no rows below this header")
        width = max(k for k, cell in enumerate(header.cells) if cell) + 1
        needed = max(column.place for column in used) + 1
        for line, cells in rows:
            if len(cells) < needed or any(cells[width:]):
                advice = ". With decimal commas, separate by semicolons." if separator == "," else ""
                raise InputError(
                    f"{path}:{line}: has {len(cells)} cells, but the header has {width}"
                    + advice * (len(cells) > width)
                )
        self._texts = {column.place: [row.cells[column.place] for row in rows] for column in used}
        self._settle_decimal_mark(separator)

    def _marked(self, mark: str) -> Iterator[tuple[int, str]]:
        for texts in self._texts.values():
            if mark in "".join(texts):
                pairs = zip(self.rows, texts, strict=True)
                yield from ((row.line, text) for row, text in pairs if mark in text)

    def _settle_decimal_mark(self, separator: str) -> None:
        comma, point = (next((c for c in self._marked(mark) if _MARKED.match(c[1])), None) for mark in ",.")
        if comma and point:
            raise InputError(
                f"{self.path}:{comma[0]}: {comma[1][:40]!r} has a comma, but {point[1][:40]!r} on line "
                f"{point[0]} has a point. Use one decimal mark, and no separator of thousands."
            )
        ambiguous, mark = (comma, ",") if comma else (point if separator == ";" else None, ".")
        if ambiguous and all(_GROUPED.fullmatch(text) for _, text in self._marked(mark)):
            raise InputError(
                f"{self.path}:{ambiguous[0]}: {ambiguous[1]!r} could have decimals or thousands. "
                f"Write {ambiguous[1]}0 or {ambiguous[1].replace(mark, '')}."
            )
        if comma:
            for texts in self._texts.values():
                texts[:] = [text.replace(",", ".") if _MARKED.match(text) else text for text in texts]

    def _error(self, k: int, column: Column, error: InputError) -> InputError:
        return InputError(f"{self.path}:{self.rows[k].line}: {column.heading}: {error}")

    def joint(self, column: Column, axis: JointUnits, assumed: Assumed) -> Array:
        """Return a joint's column in SI units and radians."""
        size = column.unit.size if column.unit else assumed.size(axis)
        values = []
        try:
            for text in self._texts[column.place]:
                values.append(joint_value(text, axis, column.role[1], size))
        except InputError as error:
            raise self._error(len(values), column, error) from None
        return np.array(values)

    def seconds(self, column: Column) -> list[Decimal]:
        """Return exact times, since a float holds a Unix time only to a quarter of a microsecond."""
        size = Decimal(repr(column.unit.size if column.unit else 1))
        values = []
        for k, text in enumerate(self._texts[column.place]):
            if (value := plain_number(text)) is not None:
                values.append(size * Decimal(text if text.replace(".", "").isdecimal() else repr(value)))
            elif (clock := _CLOCK_TIME.fullmatch(text)) and (clock[1] or "." in text):  # 1:30 may be hours
                values.append(3600 * int(clock[1] or 0) + 60 * int(clock[2]) + Decimal(clock[3]))
            else:
                raise self._error(k, column, not_a_number(text))
        return values


def _set_times(trajectory: Trajectory, table: _Table, column: Column) -> None:
    seconds = table.seconds(column)
    shift = Decimal(0) if column.from_start else seconds[0]
    trajectory.times = np.array([float(time - shift) for time in seconds])
    trajectory.shift = float(shift)
    if shift:
        trajectory.notes.append(f"the times are counted from the first, {trajectory.shift:.15g} s")
    steps = np.diff(trajectory.times)
    if column.unit is None and len(steps) and steps.min() >= _LONG_STEP and not np.any(steps % 1):
        trajectory.notes.append(
            f"the times are read as seconds. For milliseconds, write `{column.heading} [ms]`."
        )
