"""A trajectory from JSON or YAML in the shape of ROS's JointTrajectory, or from a list of waypoints."""

from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.joint_vectors import check_length, joint_order
from ...core.schema import suggest
from .documents import Map, documents
from .trajectory import Array, JointUnits, Trajectory, check_range
from .units import QUANTITIES, Assumed, joint_value, not_a_number, plain_number

_WRAPPERS = ("trajectory", "joint_trajectory")  # of FollowJointTrajectory's goal, and of MoveIt's plan
_IGNORED_KEYS = ("header", "name", "description", "comment")
_TIME_PARTS = {"sec": 1, "nanosec": 10**9, "secs": 1, "nsecs": 10**9}  # of ROS 2, and of ROS 1
_CUT_SHORT = "was cut short by `ros2 topic echo`. Echo it again with --full-length, and without --no-arr."


def read_message(
    path: Path, text: str, axes: list[JointUnits], assumed: Assumed, number: int | None
) -> Trajectory:
    """Read JSON or YAML text, or raise `InputError`. `number` chooses among several messages, from 1."""
    found = documents(path, text)
    if not found:
        raise InputError(f"{path}: is empty")
    if number is None and not all(_same(other, found[0]) for other in found[1:]):
        raise InputError(f"{path}: holds {len(found)} different messages. Choose one with --message.")
    if number is not None and number > len(found):
        raise InputError(f"{path}: has no message {number}; it holds {len(found)}")
    trajectory = _Reader(path, axes, assumed).read(found[(number or 1) - 1])
    check_range(trajectory, axes, [not assumed.covers(axis) for axis in axes])
    return trajectory


def _same(a: Any, b: Any) -> bool:
    """Compare two messages without their headers: a publisher may repeat one with a new timestamp."""
    if isinstance(a, Map) and isinstance(b, Map):
        return a | {"header": None} == b | {"header": None}
    return a == b


def _is_blank(value: Any, depth: int = 0) -> bool:
    """Whether the value is empty or zero, which is how ROS prints a field that was never set."""
    if isinstance(value, list | Map):
        items = value.values() if isinstance(value, Map) else value
        return depth < 8 and all(_is_blank(item, depth + 1) for item in items)
    return not value or (isinstance(value, str) and plain_number(value) == 0)


class _Reader:
    def __init__(self, path: Path, axes: list[JointUnits], assumed: Assumed) -> None:
        self._path = path
        self._axes = axes
        self._sizes = [assumed.size(axis) for axis in axes]
        self._order = list(range(len(axes)))

    def read(self, message: Any) -> Trajectory:
        while isinstance(message, Map) and (key := next((k for k in _WRAPPERS if k in message), None)):
            self._check_keys(message, self._place(message), (key, *_IGNORED_KEYS))
            message = message[key]
        if isinstance(message, list):
            message = Map({"points" if message and isinstance(message[0], Map) else "waypoints": message})
        if not isinstance(message, Map):
            raise InputError(f"{self._path}: is no trajectory: it should be a map with `points`")
        key = "waypoints" if "waypoints" in message else "points"
        place = self._place(message)
        self._check_keys(message, place, (key, "joint_names", *_IGNORED_KEYS))
        if names := message.get("joint_names"):
            names = [str(name).strip() for name in self._list(names, f"{place}: joint_names")]
            try:
                self._order = joint_order([axis.name for axis in self._axes], names)
            except ValueError as error:
                raise InputError(f"{place}: joint_names: {error}") from None
        if not message.get(key):
            raise InputError(f"{place}: has no {key}")
        rows = self._list(message[key], f"{place}: {key}")
        places = [f"{self._place(row)}: {key}[{k}]" for k, row in enumerate(rows)]
        if key == "waypoints":
            return Trajectory(self._path, places, None, self._table(rows, places, "", 0))
        return self._points(rows, places)

    def _points(self, points: list[Any], places: list[str]) -> Trajectory:
        for point, place in zip(points, places, strict=True):
            if not isinstance(point, Map):
                raise InputError(f"{place}: should be a map with `time_from_start` and `positions`")
            if not _is_blank(point.get("effort")):
                raise InputError(f"{place}.effort: torques come from the arm's model. Leave it out.")
            self._check_keys(point, place, ("time_from_start", *QUANTITIES))

        def table(order: int) -> Array:
            name = QUANTITIES[order]
            return self._table([point.get(name) for point in points], places, f".{name}", order)

        dq, ddq = (table(k) if any(point.get(QUANTITIES[k]) for point in points) else None for k in (1, 2))
        times = None
        if any("time_from_start" in point for point in points):
            pairs = zip(points, places, strict=True)
            times = np.array([_seconds(point.get("time_from_start"), place) for point, place in pairs])
        return Trajectory(self._path, places, times, table(0), dq, ddq)

    def _place(self, value: Any) -> str:
        return f"{self._path}:{value.line}" if isinstance(value, Map) and value.line else str(self._path)

    def _check_keys(self, given: Map, place: str, known: tuple[str, ...]) -> None:
        """A key that is not understood may change what the numbers mean, unless it is blank."""
        for key, value in given.items():
            if key not in known and (not _is_blank(value) or isinstance(value, str)):
                raise InputError(f"{place}: {key[:40]!r} is not a known key. {suggest(key, list(known))}")

    def _list(self, value: Any, place: str) -> list[Any]:
        if str(value if isinstance(value, str) else "").startswith("<sequence type"):
            raise InputError(f"{place}: {_CUT_SHORT}")
        if not isinstance(value, list):
            raise InputError(f"{place}: {'is missing' if value is None else 'should be a list'}")
        if value[-1:] == ["..."]:
            raise InputError(f"{place}: {_CUT_SHORT}")
        return value

    def _table(self, rows: list[Any], places: list[str], name: str, order: int) -> Array:
        table = np.empty((len(rows), len(self._axes)))
        n = len(self._axes)
        joints = list(zip(self._order, self._axes, self._sizes, strict=True))
        for k, (row, place) in enumerate(zip(rows, places, strict=True)):
            key = place + name
            check_length(self._list(row, key), n, lambda fault, key=key: InputError(f"{key}: {fault}"))
            try:
                table[k] = [joint_value(_text(row[j]), axis, order, size) for j, axis, size in joints]
            except InputError as error:
                raise InputError(f"{place}{name}: an entry {error}") from None
        return table


def _text(value: Any) -> str:
    return "" if value is None else "[...]" if isinstance(value, list | Map) else str(value)


def _seconds(value: Any, place: str) -> float:
    place += ".time_from_start"
    if value is None:
        raise InputError(f"{place}: is missing")
    seconds = 0.0
    for key, part in value.items() if isinstance(value, Map) else [("sec", value)]:
        if key not in _TIME_PARTS:
            raise InputError(f"{place}: {key[:40]!r} is not a known key. {suggest(key, ['sec', 'nanosec'])}")
        if (amount := plain_number(_text(part))) is None:
            raise InputError(f"{place}: {not_a_number(_text(part))}")
        seconds += amount / _TIME_PARTS[key]
    return seconds
