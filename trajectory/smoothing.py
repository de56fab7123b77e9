"""Removing noise from a curve through dense points.

Points a millisecond apart and rounded to 5 decimals carry tens of rad/s² of noise. The curve's means over
equal time intervals (cells) become the control points of a cubic B-spline. That is a weighted mean with no
negative weight, so its velocity and acceleration never exceed those of the recorded motion.
"""

import numpy as np

from ..core.records import Array
from .pieces import part
from .plan import ORDER, Plan

_BASIS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_BLUR = 5 / 24  # the cell and the spline together add this many second differences to a control point
_MARGIN = 3  # cells beyond each end


def smoothed(curve: Plan, cells: int, sharp: bool, moving: tuple[bool, bool]) -> Plan:
    """Smooth a curve over `cells` equal intervals.

    `moving` says, for the start and for the end, whether the motion continues beyond it or rests there.
    `sharp` cancels the smoothing error to second order. It fits smooth data far better, but overshoots where
    the acceleration steps.
    """
    width = curve.duration / cells
    means = np.diff(_integral(curve, np.linspace(0.0, curve.duration, cells + 1)), axis=0) / width
    control = np.vstack([_beyond(means, moving[0])[::-1], means, _beyond(means[::-1], moving[1])])
    control = control[1:-1] - (_BLUR if sharp else 0.0) * np.diff(control, 2, axis=0)
    windows = np.lib.stride_tricks.sliding_window_view(control, 4, axis=0)
    segments = windows @ (_BASIS.T / width ** np.arange(4))
    spline = Plan.from_segments(width * np.arange(len(segments) + 1, dtype=np.float64), segments)
    cut = part(spline, width / 2, width / 2 + curve.duration)
    cut.knots[-1] = curve.duration
    return cut


def _beyond(means: Array, moving: bool) -> Array:
    """The cell means before the first, nearest first: at constant acceleration if moving, else mirrored."""
    if not moving:
        return means[:_MARGIN]
    k = np.arange(1, _MARGIN + 1)[:, None]
    return means[0] - k * (means[1] - means[0]) + k * (k + 1) / 2 * (means[2] - 2 * means[1] + means[0])


def _integral(curve: Plan, times: Array) -> Array:
    def within(coefficients: Array, t: Array) -> Array:
        powers = np.arange(1, ORDER + 1)
        return np.einsum("kip,kp->ki", coefficients, t[:, None] ** powers / powers)

    whole = np.cumsum(within(curve.coefficients[:-1], np.diff(curve.knots)), axis=0)
    rows = np.searchsorted(curve.knots, times, side="right") - 1
    before = np.vstack([np.zeros_like(whole[0]), whole])[rows]
    return before + within(curve.coefficients[rows], times - curve.knots[rows])
