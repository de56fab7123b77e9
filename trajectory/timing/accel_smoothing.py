"""Turning the steps of a timing's s̈ into ramps.

The fastest timing switches between full effort one way and the other in no time. The guard lets no torque
do that, and a joint that is at its torque limit has nothing left with which to catch up afterwards.
"""

import numpy as np

from ...core.records import Array

_CLOSEST_KNOTS = 2e-5  # seconds. A quintic through closer points would be all rounding.


def rounded_peaks(grid: Array, x: Array, falls: Array) -> Array:
    """The greatest ṡ² below x whose s̈ falls by no more than `falls` at each inner point of the grid.

    With the falls added up and added to it, s̈ must not decrease: that is a lower convex hull.
    """
    from scipy.optimize import isotonic_regression

    steps = np.diff(grid)
    allowance = np.append(0.0, np.cumsum(falls))
    pushes = isotonic_regression(np.diff(x) / (2 * steps) + allowance, weights=steps).x - allowance
    return np.clip(np.append(0.0, np.cumsum(2 * pushes * steps)), 0.0, x)


def averaged(times: Array, pushes: Array, width: float) -> tuple[Array, Array, Array, Array]:
    """Knots, s, ṡ and s̈ of the timing's running mean over `width`, in which s̈ ramps rather than steps."""
    rates = np.append(0.0, np.cumsum(pushes * np.diff(times)))
    knots = np.union1d(times, times + width)
    u = (np.interp(knots, times, rates) - np.interp(knots - width, times, rates)) / width
    h = np.diff(knots)
    v = np.append(0.0, np.cumsum(h * (u[:-1] + u[1:]) / 2))
    s = np.append(0.0, np.cumsum(h * (v[:-1] + h * (2 * u[:-1] + u[1:]) / 6)))
    u[[0, -1]] = v[-1] = 0.0
    kept = np.concatenate([[True], h[1:] > _CLOSEST_KNOTS, [True]])
    return knots[kept], s[kept], v[kept], u[kept]
