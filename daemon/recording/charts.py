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
_FARTHEST = 1e12  # a wild value is drawn here, so that the arithmetic stays finite


def span_of(values: Numbers, least: float) -> Span:
    """A range with a margin around the finite values, at least that wide."""
    finite = np.clip(values[np.isfinite(values)], -_FARTHEST, _FARTHEST)
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    half = 0.54 * max(high - low, least, 1e-9 * abs(high))
    return (low + high) / 2 - half, (low + high) / 2 + half


def _round_values(span: Span, most: int) -> list[float]:
    power = 10.0 ** math.floor(math.log10((span[1] - span[0]) / most))
    step = next(power * k for k in (1, 2, 5, 10, 20) if (span[1] - span[0]) / (power * k) <= most)
    return [k * step for k in range(math.ceil(span[0] / step), math.floor(span[1] / step) + 1)]


class Chart:
    """Each shape takes a CSS class. On `logarithmic` axes every value is a power of ten."""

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
        """With these ranges widened until a unit is as long on both axes."""
        width, height = size[0] - _LEFT - _RIGHT, size[1] - _TOP - _BOTTOM
        half = max((x[1] - x[0]) / width, (y[1] - y[0]) / height) / 2
        x_mid = sum(x) / 2
        y_mid = sum(y) / 2
        return cls(
            (x_mid - half * width, x_mid + half * width), (y_mid - half * height, y_mid + half * height), size
        )

    def _across(self, x: Numbers | float) -> Numbers:
        return np.asarray(np.interp(x, self._x, (_LEFT, self._right)))

    def _down(self, y: Numbers | float) -> Numbers:
        return np.asarray(np.interp(y, self._y, (self._bottom, _TOP)))

    def series(self, x: Numbers, y: Numbers, style: str) -> None:
        """For rising x. Each column of pixels keeps its extremes, so a spike of one tick still shows."""
        across = self._across(x)
        down = self._down(y)
        starts = np.flatnonzero(np.diff(across.astype(int), prepend=-1))
        if len(x) > 2 * len(starts):
            extremes = np.fmin.reduceat(down, starts), np.fmax.reduceat(down, starts)
            rising = down[starts] > down[np.append(starts[1:], len(down)) - 1]
            down = np.where(rising, extremes[::-1], extremes).T.ravel()
            across = across[starts].repeat(2)
        self._polyline(across, down, style)

    def curve(self, x: Numbers, y: Numbers, style: str) -> None:
        """For any x. Of points that follow each other within a pixel, the last is kept."""
        points = np.array([self._across(x), self._down(y)])
        moved = np.diff(points.round(), append=-1).any(axis=0)
        self._polyline(points[0, moved], points[1, moved], style)

    def _polyline(self, across: Numbers, down: Numbers, style: str) -> None:
        points = [f"{x:.1f},{y:.1f}" for x, y in zip(across, down, strict=True) if math.isfinite(x + y)]
        self._shapes.append(f'<polyline class="{style}" points="{" ".join(points + points[-1:])}"/>')

    def box(self, x: Span, style: str, hint: str, top: float = math.inf) -> None:
        """From the foot of the chart up. It is never too thin to see."""
        left = self._across(x[0])
        right = self._across(x[1])
        y = self._down(top)
        self._shapes.append(
            f'<rect class="{style}" x="{left:.1f}" y="{y:.1f}" width="{max(right - left, 1.5):.1f}" '
            f'height="{self._bottom - y:.1f}"><title>{escape(hint)}</title></rect>'
        )

    def _marks(self, span: Span, most: int) -> Sequence[tuple[float, str]]:
        if self._logarithmic:
            powers = range(math.ceil(span[0]), math.floor(span[1]) + 1)
            return [(power, f"{10.0**power:.10g}") for power in powers]
        return [(value, f"{value:.8g}") for value in _round_values(span, most)]

    def svg(self, x_label: str, y_label: str) -> str:
        width, height = self._size
        parts = [f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{escape(y_label)}">']
        for value, text in self._marks(self._x, width // 70):
            x = self._across(value)
            parts.append(f'<path class="grid" d="M{x:.1f} {_TOP}V{self._bottom}"/>')
            parts.append(f'<text x="{x:.1f}" y="{self._bottom + 15}">{text}</text>')
        for value, text in self._marks(self._y, height // 34):
            y = self._down(value)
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
