"""Charts as inline SVG, so that a report needs no script, no network and no plotting library."""

import math
from collections.abc import Sequence
from html import escape

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.float64]
Span = tuple[float, float]

# Margins, in pixels
_LEFT = 58
_RIGHT = 24
_TOP = 8
_BOTTOM = 38
_MAX_MAGNITUDE = 1e12  # larger values are clipped to this, so that the arithmetic stays finite


def span_of(values: Numbers, min_width: float) -> Span:
    """A range that covers the finite values with a margin, and is at least `min_width` wide."""
    finite = np.clip(values[np.isfinite(values)], -_MAX_MAGNITUDE, _MAX_MAGNITUDE)
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    half = 0.54 * max(high - low, min_width, 1e-9 * abs(high))
    return (low + high) / 2 - half, (low + high) / 2 + half


def _round_values(span: Span, max_count: int) -> list[float]:
    power = 10.0 ** math.floor(math.log10((span[1] - span[0]) / max_count))
    step = next(power * k for k in (1, 2, 5, 10, 20) if (span[1] - span[0]) / (power * k) <= max_count)
    return [k * step for k in range(math.ceil(span[0] / step), math.floor(span[1] / step) + 1)]


class Chart:
    """One chart. A shape's `style` is a CSS class. On `logarithmic` axes, give each value as its log10."""

    def __init__(self, x: Span, y: Span, size: tuple[int, int], logarithmic: bool = False) -> None:
        self._x = x
        self._y = y
        self._size = size
        self._logarithmic = logarithmic
        self._right = size[0] - _RIGHT
        self._bottom = size[1] - _BOTTOM
        self._shapes: list[str] = []

    @classmethod
    def to_scale(cls, x: Span, y: Span, size: tuple[int, int]) -> "Chart":
        """A chart whose ranges are widened until one unit has the same length on both axes."""
        width, height = size[0] - _LEFT - _RIGHT, size[1] - _TOP - _BOTTOM
        half = max((x[1] - x[0]) / width, (y[1] - y[0]) / height) / 2
        x_mid = sum(x) / 2
        y_mid = sum(y) / 2
        return cls(
            (x_mid - half * width, x_mid + half * width), (y_mid - half * height, y_mid + half * height), size
        )

    def _pixel_x(self, x: Numbers | float) -> Numbers:
        return np.asarray(np.interp(x, self._x, (_LEFT, self._right)))

    def _pixel_y(self, y: Numbers | float) -> Numbers:
        return np.asarray(np.interp(y, self._y, (self._bottom, _TOP)))

    def series(self, x: Numbers, y: Numbers, style: str) -> None:
        """Draw a line for increasing x. Each pixel column keeps its extremes, so a one-tick spike shows."""
        columns = self._pixel_x(x)
        rows = self._pixel_y(y)
        starts = np.flatnonzero(np.diff(columns.astype(int), prepend=-1))
        if len(x) > 2 * len(starts):
            extremes = np.fmin.reduceat(rows, starts), np.fmax.reduceat(rows, starts)
            rising = rows[starts] > rows[np.append(starts[1:], len(rows)) - 1]
            rows = np.where(rising, extremes[::-1], extremes).T.ravel()
            columns = columns[starts].repeat(2)
        self._polyline(columns, rows, style)

    def curve(self, x: Numbers, y: Numbers, style: str) -> None:
        """Draw a line for any x. Of consecutive points within one pixel, only the last is kept."""
        points = np.array([self._pixel_x(x), self._pixel_y(y)])
        moved = np.diff(points.round(), append=-1).any(axis=0)
        self._polyline(points[0, moved], points[1, moved], style)

    def _polyline(self, columns: Numbers, rows: Numbers, style: str) -> None:
        points = [f"{x:.1f},{y:.1f}" for x, y in zip(columns, rows, strict=True) if math.isfinite(x + y)]
        self._shapes.append(f'<polyline class="{style}" points="{" ".join(points + points[-1:])}"/>')

    def box(self, x: Span, style: str, tooltip: str, top: float = math.inf) -> None:
        """Draw a rectangle from the bottom of the chart up to `top`. It is never too thin to see."""
        left = self._pixel_x(x[0])
        right = self._pixel_x(x[1])
        y = self._pixel_y(top)
        self._shapes.append(
            f'<rect class="{style}" x="{left:.1f}" y="{y:.1f}" width="{max(right - left, 1.5):.1f}" '
            f'height="{self._bottom - y:.1f}"><title>{escape(tooltip)}</title></rect>'
        )

    def _axis_ticks(self, span: Span, max_count: int) -> Sequence[tuple[float, str]]:
        if self._logarithmic:
            powers = range(math.ceil(span[0]), math.floor(span[1]) + 1)
            return [(power, f"{10.0**power:.10g}") for power in powers]
        return [(value, f"{value:.8g}") for value in _round_values(span, max_count)]

    def svg(self, x_label: str, y_label: str) -> str:
        """The chart as an SVG element, with its grid and labels."""
        width, height = self._size
        parts = [f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{escape(y_label)}">']
        for value, text in self._axis_ticks(self._x, width // 70):
            x = self._pixel_x(value)
            parts.append(f'<path class="grid" d="M{x:.1f} {_TOP}V{self._bottom}"/>')
            parts.append(f'<text x="{x:.1f}" y="{self._bottom + 15}">{text}</text>')
        for value, text in self._axis_ticks(self._y, height // 34):
            y = self._pixel_y(value)
            parts.append(f'<path class="grid" d="M{_LEFT} {y:.1f}H{self._right}"/>')
            parts.append(f'<text class="end" x="{_LEFT - 5}" y="{y + 4:.1f}">{text}</text>')
        middle = (_TOP + self._bottom) / 2
        return "".join(
            [
                *parts,
                *self._shapes,
                f'<text x="{(_LEFT + self._right) / 2}" y="{height - 5}">{escape(x_label)}</text>',
                f'<text transform="translate(11 {middle}) rotate(-90)">{escape(y_label)}</text></svg>',
            ]
        )
