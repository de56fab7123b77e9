"""From a log of positions and commanded torques to the smooth samples that a model is fitted to."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.records import Array

_CUTOFF = 15.0  # Hz. Above it an encoder's steps, differentiated twice, outweigh the arm's own motion.
_LONGEST_GAP = 0.01  # seconds of missed ticks that are bridged
_HOP = 0.05  # seconds between samples
_MOST_SAMPLES = 6000
_SLOWEST = 0.01  # rad/s or m/s, below which a joint may be sticking
_SLOW_SHARE = 0.05  # the same, of the fastest that it went

# A sample is a mean over these moments around it. The dynamics hold for a mean as for each moment.
MOMENTS = np.linspace(-0.04, 0.04, 5)
WEIGHTS = np.array([1.0, 3.0, 4.0, 3.0, 1.0]) / 12


class Log(NamedTuple):
    """A row a tick. Ticks on which the drives were not under control are left out."""

    time: Array
    q: Array
    tau: Array
    period: float
    lead: float  # from a tick's `time` to the middle of the time for which its torque acts


class Samples(NamedTuple):
    """Indexed by sample, then by moment where there are three indices, and then by joint."""

    q: Array
    dq: Array
    ddq: Array
    direction: Array  # the sign of dq, filtered as the torque is
    tau: Array
    sliding: NDArray[np.bool_]  # throughout the sample. A joint that sticks hides its torque.


def samples_of(log: Log) -> Samples:
    """Positions and torques pass the same filter, which has no delay. Reported speeds are not used:
    many drives filter theirs, and a late speed would pass for friction."""
    n = log.q.shape[1]
    moments = np.zeros((0, len(MOMENTS), n))
    rows = np.zeros((0, n))
    none = Samples(moments, moments, moments, rows, rows, rows.astype(bool))
    whole = Samples(*map(np.concatenate, zip(none, *_stretches(log), strict=True)))
    speeds = np.abs(whole.dq)
    sliding = whole.sliding & (speeds.min(axis=1) > _SLOW_SHARE * speeds.max(axis=(0, 1), initial=0.0))
    kept = np.flatnonzero(sliding.any(axis=1))
    kept = kept[:: len(kept) // _MOST_SAMPLES + 1]
    return Samples._make(column[kept] for column in whole._replace(sliding=sliding))


def _stretches(log: Log) -> Iterator[Samples]:
    """The samples of each part of the log that has no long gap."""
    from scipy.signal import butter, sosfiltfilt

    period = log.period
    cutoff = min(_CUTOFF, 1 / (6 * log.period))
    low_pass = butter(4, cutoff, fs=1 / period, output="sos")
    settling = 3 / cutoff + MOMENTS[-1]
    steps = np.diff(log.time)
    breaks = np.flatnonzero((steps > max(_LONGEST_GAP, 2.5 * period)) | (steps <= 0)) + 1
    for time, q, tau in zip(
        *(np.split(column, breaks) for column in (log.time, log.q, log.tau)), strict=True
    ):
        if len(time) < 2 or time[-1] - time[0] < 2 * settling + _HOP:
            continue
        grid = np.arange(time[0], time[-1] + period / 2, period)
        q = sosfiltfilt(low_pass, _at(grid, time, q), axis=0)
        dq = np.gradient(q, period, axis=0)
        ddq = np.pad(np.diff(q, 2, axis=0), ((1, 1), (0, 0))) / period**2
        # Over ticks that were missed, the drives kept the last torque.
        held = tau[np.searchsorted(time, grid + period / 2) - 1]
        tau = sosfiltfilt(low_pass, _at(grid, grid + log.lead, held), axis=0)
        direction = sosfiltfilt(low_pass, np.sign(dq), axis=0)
        moments = np.arange(time[0] + settling, time[-1] - settling, _HOP)[:, None] + MOMENTS
        q, dq, ddq, direction, tau = (_at(moments, grid, x) for x in (q, dq, ddq, direction, tau))
        sliding = (dq.min(axis=1) > _SLOWEST) | (dq.max(axis=1) < -_SLOWEST)
        yield Samples(q, dq, ddq, WEIGHTS @ direction, WEIGHTS @ tau, sliding)


def _at(wanted: Array, time: Array, values: Array) -> Array:
    return np.stack([np.interp(wanted, time, column) for column in values.T], axis=-1)
