"""From a log of positions and commanded torques to the smooth samples that a model is fitted to."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.records import Array

_CUTOFF = 15.0  # Hz. Above it, encoder quantisation differentiated twice outweighs the arm's own motion.
_MAX_GAP = 0.01  # seconds of missed ticks that are bridged
_SAMPLE_INTERVAL = 0.05  # seconds between samples
_MAX_SAMPLES = 6000
_MIN_SPEED = 0.01  # rad/s or m/s, below which a joint may be sticking
_SLOW_FRACTION = 0.05  # the same threshold, as a fraction of the joint's peak speed

# A sample is a weighted mean over these time offsets. The dynamics hold for the mean as they do at each
# instant.
MOMENTS = np.linspace(-0.04, 0.04, 5)
WEIGHTS = np.array([1.0, 3.0, 4.0, 3.0, 1.0]) / 12


class Log(NamedTuple):
    """One row per tick. Ticks on which the drives were not under control are left out."""

    time: Array
    q: Array
    tau: Array
    period: float
    lead: float  # seconds from a tick's `time` to the middle of the interval in which its torque acts


class Samples(NamedTuple):
    """Indexed by sample, then by time offset (only `q`, `dq` and `ddq`), then by joint."""

    q: Array
    dq: Array
    ddq: Array
    direction: Array  # the sign of dq, filtered as the torque is
    tau: Array
    sliding: NDArray[np.bool_]  # the joint moves throughout the sample. Stiction would hide its torque.


def samples_of(log: Log) -> Samples:
    """Pass positions and torques through the same zero-phase filter, and sample them.

    Reported velocities are not used: many drives filter them, and the delay would be mistaken for friction.
    """
    n = log.q.shape[1]
    moments = np.zeros((0, len(MOMENTS), n))
    rows = np.zeros((0, n))
    none = Samples(moments, moments, moments, rows, rows, rows.astype(bool))
    whole = Samples(*map(np.concatenate, zip(none, *_stretches(log), strict=True)))
    speeds = np.abs(whole.dq)
    sliding = whole.sliding & (speeds.min(axis=1) > _SLOW_FRACTION * speeds.max(axis=(0, 1), initial=0.0))
    kept = np.flatnonzero(sliding.any(axis=1))
    kept = kept[:: len(kept) // _MAX_SAMPLES + 1]
    return Samples._make(column[kept] for column in whole._replace(sliding=sliding))


def _stretches(log: Log) -> Iterator[Samples]:
    """The samples of each part of the log that has no long gap."""
    from scipy.signal import butter, sosfiltfilt

    period = log.period
    cutoff = min(_CUTOFF, 1 / (6 * log.period))
    low_pass = butter(4, cutoff, fs=1 / period, output="sos")
    settling = 3 / cutoff + MOMENTS[-1]
    steps = np.diff(log.time)
    breaks = np.flatnonzero((steps > max(_MAX_GAP, 2.5 * period)) | (steps <= 0)) + 1
    for time, q, tau in zip(
        *(np.split(column, breaks) for column in (log.time, log.q, log.tau)), strict=True
    ):
        if len(time) < 2 or time[-1] - time[0] < 2 * settling + _SAMPLE_INTERVAL:
            continue
        grid = np.arange(time[0], time[-1] + period / 2, period)
        q = sosfiltfilt(low_pass, _at(grid, time, q), axis=0)
        dq = np.gradient(q, period, axis=0)
        ddq = np.pad(np.diff(q, 2, axis=0), ((1, 1), (0, 0))) / period**2
        # Over ticks that were missed, the drives kept the last torque.
        held = tau[np.searchsorted(time, grid + period / 2) - 1]
        tau = sosfiltfilt(low_pass, _at(grid, grid + log.lead, held), axis=0)
        direction = sosfiltfilt(low_pass, np.sign(dq), axis=0)
        moments = np.arange(time[0] + settling, time[-1] - settling, _SAMPLE_INTERVAL)[:, None] + MOMENTS
        q, dq, ddq, direction, tau = (_at(moments, grid, x) for x in (q, dq, ddq, direction, tau))
        sliding = (dq.min(axis=1) > _MIN_SPEED) | (dq.max(axis=1) < -_MIN_SPEED)
        yield Samples(q, dq, ddq, WEIGHTS @ direction, WEIGHTS @ tau, sliding)


def _at(wanted: Array, time: Array, values: Array) -> Array:
    return np.stack([np.interp(wanted, time, column) for column in values.T], axis=-1)
