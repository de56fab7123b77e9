"""The servo loop's timing since it started, in histograms whose buckets are about 1% wide."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from ...client.wire import Message
from ...control.io.port import Port
from ...core.jit.compile import inline, kernel
from ...core.records import Many, Record

_BUCKETS_PER_OCTAVE = 64
_BUCKETS = 40 * _BUCKETS_PER_OCTAVE


class Histogram(Record):
    counts: Annotated[NDArray[np.int64], _BUCKETS]
    longest: int


class Stats(Record):
    ticks: int
    overruns: int  # periods that passed without a tick
    lateness: Histogram
    compute: Histogram
    driver: Histogram


@inline
def _count(histogram: Histogram, ns: int) -> None:
    histogram.counts[min(int(_BUCKETS_PER_OCTAVE * math.log2(max(ns, 1))), _BUCKETS - 1)] += 1
    histogram.longest = max(histogram.longest, ns)


@kernel
def record_timing(stats: Many[Stats], ports: Many[Port]) -> None:
    """Add the latest tick's timing to the statistics."""
    total = stats[0]
    timing = ports[0].inputs.timing
    total.ticks += 1
    total.overruns += max(0, timing.periods - 1)
    _count(total.lateness, timing.lateness_ns)
    _count(total.compute, timing.compute_ns)
    _count(total.driver, timing.driver_ns)


def summary(stats: Stats) -> Message:
    """The statistics in the wire format, with times in microseconds."""
    times = {f"{name}_us": _quantiles(getattr(stats, name)) for name in ("lateness", "compute", "driver")}
    return {"ticks": int(stats.ticks), "overruns": int(stats.overruns), **times}


def _quantiles(histogram: Histogram) -> dict[str, float]:
    """Each quantile is the upper edge of its bucket, so it is never an underestimate."""
    below = np.cumsum(histogram.counts)
    edges = 2.0 ** (
        (np.searchsorted(below, below[-1] * np.array([0.5, 0.99, 0.999])) + 1) / _BUCKETS_PER_OCTAVE
    )
    values = [*np.minimum(edges, histogram.longest), histogram.longest]
    return {
        name: round(float(ns) / 1e3, 3)
        for name, ns in zip(("p50", "p99", "p999", "max"), values, strict=True)
    }
