"""Cubic and quintic segments between given states (Khatib §5.3, §5.4). Rows are points, columns joints."""

from typing import Literal

import numpy as np

from ..core.records import Array

# A spline's end condition: a given velocity, zero acceleration ("natural"), or constant acceleration over the
# end segment ("free").
End = Array | Literal["natural", "free"]


def cubics(times: Array, q: Array, dq: Array) -> Array:
    """The coefficients that meet every point's position and velocity."""
    h = np.diff(times)[:, None]
    slope = np.diff(q, axis=0) / h
    v0 = dq[:-1]
    v1 = dq[1:]
    return np.stack([q[:-1], v0, (3 * slope - 2 * v0 - v1) / h, (v0 + v1 - 2 * slope) / h**2], axis=-1)


def quintics(times: Array, q: Array, dq: Array, ddq: Array, before: Array | None = None) -> Array:
    """The coefficients that also meet every point's acceleration, which may step there from `before`."""
    h = np.diff(times)[:, None]
    leaving = ddq[:-1]
    arriving = (ddq if before is None else before)[1:]
    slope = np.diff(q, axis=0) / h
    v0 = dq[:-1] - slope
    v1 = dq[1:] - slope
    a0 = leaving * (h / 2)
    a1 = arriving * (h / 2)
    third = (a1 - 3 * a0 - 6 * v0 - 4 * v1) / h**2
    fourth = (3 * a0 - 2 * a1 + 8 * v0 + 7 * v1) / h**3
    fifth = (a1 - a0 - 3 * (v0 + v1)) / h**4
    return np.stack([q[:-1], dq[:-1], leaving / 2, third, fourth, fifth], axis=-1)


def smooth_velocities(times: Array, q: Array, first: End, last: End) -> Array:
    """The velocities at the points that make `cubics` continuous in acceleration."""
    from scipy.linalg import solve_banded

    h = np.diff(times)
    slope = np.diff(q, axis=0) / h[:, None]
    bands = np.zeros((3, len(times)))
    bands[0, 2:], bands[1, 1:-1], bands[2, :-2] = h[:-1], 2 * (h[:-1] + h[1:]), h[1:]
    inner = 3 * (h[1:, None] * slope[:-1] + h[:-1, None] * slope[1:])
    bands[1, 0], bands[0, 1], top = _end_row(first, slope[0], len(h))
    bands[1, -1], bands[2, -2], bottom = _end_row(last, slope[-1], len(h))
    return solve_banded((1, 1), bands, np.vstack([top, inner, bottom]), check_finite=False)


def _end_row(end: End, slope: Array, segments: int) -> tuple[float, float, Array]:
    """The weights of the velocities at an end and next to it, and what they add up to."""
    if not isinstance(end, str):
        return 1.0, 0.0, end
    return (1.0, 1.0, 2 * slope) if end == "free" and segments > 1 else (2.0, 1.0, 3 * slope)


def heuristic_velocities(times: Array, q: Array, first: Array, last: Array) -> Array:
    """At each inner point: zero where the path reverses or halts, otherwise the mean of the two slopes."""
    slope = np.diff(q, axis=0) / np.diff(times)[:, None]
    inner = np.where(slope[:-1] * slope[1:] > 0, (slope[:-1] + slope[1:]) / 2, 0.0)
    return np.vstack([first, inner, last])
