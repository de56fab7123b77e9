"""A test torque on one joint, for `armd tune`: a ramp, or a swept sine.

It is A cos φ, where the amplitude and the frequency each change exponentially from their first value to their
last. At a frequency of 0 it is a ramp. It ends at once if it has moved the joint too far.
"""

import math

from ...core.jit.compile import inline, kernel
from ...core.records import Record, assign

_FADE_TIME = 0.05  # seconds in which a sine builds up, and in which it dies away


class ProbeSignal(Record):
    joint: int
    duration: float
    first_torque: float
    last_torque: float  # of the same sign
    first_frequency: float  # Hz
    last_frequency: float
    travel: float  # the maximum change in the joint's tracking error, in rad or m


class Probe(Record):
    signal: ProbeSignal
    running: bool
    time: float
    phase: float
    first_error: float
    torque: float  # the present value, in N·m or N


@inline
def start_probe(probe: Probe, signal: ProbeSignal) -> None:
    """Start the signal from its beginning."""
    assign(probe.signal, signal)
    probe.running = True
    probe.time = 0.0
    probe.phase = 0.0


@inline
def end_probe(probe: Probe) -> None:
    """Remove the test torque at once."""
    probe.running = False
    probe.torque = 0.0


@kernel
def advance_probe(probe: Probe, error: float, dt: float) -> None:
    """Advance by `dt` seconds. `error` is the joint's tracking error, in rad or m."""
    signal = probe.signal
    if probe.time == 0.0:
        probe.first_error = error
    probe.time += dt
    if probe.time >= signal.duration or abs(error - probe.first_error) > signal.travel:
        end_probe(probe)
        return
    progress = probe.time / signal.duration
    probe.torque = signal.first_torque * (signal.last_torque / signal.first_torque) ** progress
    if signal.first_frequency > 0.0:
        ratio = signal.last_frequency / signal.first_frequency
        probe.phase += 2.0 * math.pi * signal.first_frequency * ratio**progress * dt
        fade = min(1.0, min(probe.time, signal.duration - probe.time) / _FADE_TIME)
        probe.torque *= fade * math.cos(probe.phase)
