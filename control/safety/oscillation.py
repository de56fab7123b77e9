"""Detects self-excited oscillation, from the half-cycles of each joint's error and feedback torque.

A slow oscillation shows in the error. A fast one hardly moves the joint, and shows in the torque. To count,
either must be large, must not die away, and must not be explained by the reference or by a client's torque.
"""

from typing import Annotated

from ...core.jit.compile import inline, kernel
from ...core.records import MAX_JOINTS, Many, Record

_REVERSAL = 0.3  # of a half-cycle's swing: the signal has reversed once it has come back this far
_HALF_CYCLES = 6
_MIN_DURATION = 0.25  # seconds, so that the ringing after an impact has time to die away
_SUSTAINED = 0.7  # the fraction of the largest swing that the last one must still have
_FORCED = 0.5  # of the swing: an input that moves this much explains it


class HalfCycles(Record):
    """The half-cycle detector of one signal."""

    start: float  # where this half-cycle began
    peak: float  # the furthest that it has gone
    age: float
    input_low: float  # the range of the input that could drive it
    input_high: float
    count: int  # of large half-cycles in a row
    lasted: float  # seconds since the first of them ended
    largest: float  # the largest of their swings


class Oscillation(Record):
    error: Annotated[Many[HalfCycles], MAX_JOINTS]
    torque: Annotated[Many[HalfCycles], MAX_JOINTS]


@inline
def _begin(cycles: HalfCycles, start: float, value: float, forcing: float) -> None:
    cycles.start = start
    cycles.peak = value
    cycles.age = 0.0
    cycles.input_low = cycles.input_high = forcing


@kernel
def sustained_frequency(
    cycles: HalfCycles, value: float, forcing: float, min_swing: float, max_duration: float, dt: float
) -> float:
    """Add a sample. Return the frequency in Hz if the oscillation is sustained, and otherwise 0.

    A half-cycle counts if `value` swings by more than `min_swing` within `max_duration` seconds. `forcing` is
    the input that could explain the swing, in the same unit as `value`.
    """
    cycles.age += dt
    cycles.input_low = min(cycles.input_low, forcing)
    cycles.input_high = max(cycles.input_high, forcing)
    swing = abs(cycles.peak - cycles.start)
    age = cycles.age
    if age > max_duration:
        cycles.count = 0
        _begin(cycles, value, value, forcing)
        return 0.0
    if (value - cycles.peak) * (cycles.peak - cycles.start) >= 0.0:
        cycles.peak = value
    if abs(value - cycles.peak) <= _REVERSAL * swing:
        return 0.0
    counts = swing > min_swing and cycles.input_high - cycles.input_low < _FORCED * swing
    _begin(cycles, cycles.peak, value, forcing)
    if not counts or cycles.count == 0:
        cycles.count = 0
        cycles.lasted = 0.0
        cycles.largest = 0.0
    if not counts:
        return 0.0
    cycles.count += 1
    cycles.largest = max(cycles.largest, swing)
    if cycles.count > 1:  # the first may include quiet time from before the oscillation
        cycles.lasted += age
    if cycles.count < _HALF_CYCLES or cycles.lasted < _MIN_DURATION:
        return 0.0
    frequency = 0.5 * (cycles.count - 1) / cycles.lasted
    cycles.count = 0
    return frequency if swing >= _SUSTAINED * cycles.largest else 0.0


@kernel
def forget_oscillation(n: int, oscillation: Oscillation) -> None:
    """Restart every joint's count of half-cycles."""
    for i in range(n):
        oscillation.error[i].count = oscillation.torque[i].count = 0
