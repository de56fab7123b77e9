"""The units in which a trajectory file may give its numbers."""

import math
import re
from typing import Literal, NamedTuple

from ...core.errors import InputError
from ...core.quantities import angle, number, why_no_number
from .trajectory import JointUnits

QUANTITIES = ("positions", "velocities", "accelerations")

_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "usec", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanosec", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
}
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_PER_SECOND = (re.compile(r"()"), re.compile(r"(/s|/sec)"), re.compile(r"(/s|/sec)(2|\^2|²|/s)"))


class Unit(NamedTuple):
    """A unit that a file names. `size` is its value in SI units or radians."""

    kind: Literal["time", "angle", "length"]
    order: int  # of the derivative
    size: float


class Assumed(NamedTuple):
    """The units of numbers for which the file names none."""

    degrees: bool = False
    millimetres: bool = False

    def covers(self, axis: JointUnits) -> bool:
        """Whether a unit other than rad or m is assumed for this joint."""
        return self.millimetres if axis.slides else self.degrees

    def size(self, axis: JointUnits) -> float:
        """Return the value of this joint's assumed unit, in rad or m."""
        return (1e-3 if axis.slides else math.pi / 180) if self.covers(axis) else 1.0


def unit_named(text: str) -> Unit | None:
    """Return the unit that a text such as "ms" or "deg/s" names, or None."""
    text = "".join(text.lower().split())
    if text in _SECONDS:
        return Unit("time", 0, _SECONDS[text])
    if not text or not (text[0].isalpha() or text[0] == "°"):
        return None
    base = text.partition("/")[0]
    for order, per in enumerate(_PER_SECOND):
        if base in _METRES and per.fullmatch(text[len(base) :]):
            return Unit("length", order, _METRES[base])
        if not text.startswith(("pi", "π")) and (size := angle(f"1 {text}", order)) is not None:
            return Unit("angle", order, size)
    return None


def plain_number(text: str) -> float | None:
    """Return the finite number that the text holds, or None."""
    try:
        value = float(text)
    except ValueError:
        value = number(text)
    return value if value is not None and math.isfinite(value) else None


def joint_value(text: str, axis: JointUnits, order: int, size: float) -> float:
    """Return a number times `size`, or an angle that names its own unit, in SI units and radians.

    `order` is 0 for a position, 1 for a velocity and 2 for an acceleration. An `InputError` says what is
    wrong, and the caller adds where.
    """
    if (value := plain_number(text)) is not None:
        return value * size
    if not axis.slides and (value := angle(text, order)) is not None and math.isfinite(value):
        return value
    raise not_a_number(text)


def not_a_number(text: str) -> InputError:
    """Return the error for a text that should have been a number."""
    if not text.strip():
        return InputError("is empty")
    return InputError(f"should be a number, not {text[:40]!r}. {why_no_number(text)}".strip())
