"""Turning the steps in a timing's path acceleration s̈ into ramps.

The time-optimal solution switches instantly between full acceleration and full deceleration. The guard limits
the torque's rate of change, and a joint at its torque limit has no reserve with which to catch up.
"""

import numpy as np

from ...core.records import Array

_CLOSEST_KNOTS = 2e-5  # seconds. A quintic through closer points would be dominated by rounding.


def rounded_peaks(grid: Array, x: Array, falls: Array) -> Array:
    """The greatest ṡ² below x whose s̈ falls by no more than `falls` at each inner point of the grid.

    s̈ plus the cumulative sum of `falls` must not decrease, which makes this a lower convex hull.
    """
    from scipy.optimize import isotonic_regression

    steps = np.diff(grid)
    allowance = np.append(0.0, np.cumsum(falls))
    accelerations = isotonic_regression(np.diff(x) / (2 * steps) + allowance, weights=steps).x - allowance
    return np.clip(np.append(0.0, np.cumsum(2 * accelerations * steps)), 0.0, x)


def averaged(times: Array, accelerations: Array, width: float) -> tuple[Array, Array, Array, Array]:
    """Knots, s, ṡ and s̈ of the timing's running mean over `width`, in which s̈ ramps rather than steps."""
    rates = np.append(0.0, np.cumsum(accelerations * np.diff(times)))
    knots = np.union1d(times, times + width)
    u = (np.interp(knots, times, rates) - np.interp(knots - width, times, rates)) / width
    h = np.diff(knots)
    v = np.append(0.0, np.cumsum(h * (u[:-1] + u[1:]) / 2))
    s = np.append(0.0, np.cumsum(h * (v[:-1] + h * (2 * u[:-1] + u[1:]) / 6)))
    u[[0, -1]] = v[-1] = 0.0
    kept = np.concatenate([[True], h[1:] > _CLOSEST_KNOTS, [True]])
    return knots[kept], s[kept], v[kept], u[kept]
