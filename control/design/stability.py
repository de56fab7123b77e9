"""Which gains a sampled loop with delay tolerates.

This is the question of Khatib §6.4.1, but it is answered from the poles of the discrete loop.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...core.records import Array

GAIN_MARGIN = 2.0  # the loop must stay stable with a joint this many times lighter than its model

GEAR_ZETA = 0.05  # the damping ratio that a gear's resonance is taken to have

_DEFAULT_OMEGA = 50.0  # rad/s
_MAX_DELAY_TICKS = 24  # a longer delay is checked on a coarser clock, which errs on the safe side
_MAX_HEADROOM = 1e4


def integral_rate(omega: float, zeta: float) -> float:
    """The w of (kp + kv s)(1 + w/s), in 1/s. At ζ = 1 an error decays as exp(−0.23 ω t), without ringing."""
    return 0.25 * omega * min(zeta, 1 / zeta)


def rounded_down(value: float) -> float:
    """Round down to three digits, so that a limit that is quoted in a message is itself accepted."""
    if not value > 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.floor(value / unit) * unit:.3g}")


def largest(works: Callable[[float], bool], low: float, high: float, precision: float = 1.001) -> float:
    """The largest value from `low` to `high` that `works`, within a factor `precision`; 0 if `low` fails.

    `works` must hold up to some value, and fail above it.
    """
    if not works(low):
        return 0.0
    while high > precision * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if works(middle) else (low, middle)
    return low


def _product(*factors: list[float] | Array) -> Array:
    return functools.reduce(np.convolve, factors, np.ones(1))


@dataclass(frozen=True)
class Loop:
    """A unit mass under a force that is held for one period, and acts after a delay. Times are in seconds."""

    period: float
    delay: float
    velocity_bandwidth: float | None = None  # of the velocity filter in rad/s, if the velocity is estimated
    resonance: float | None = None  # the arm's lowest, in rad/s

    def __str__(self) -> str:
        parts = [f"{self.delay * 1e3:.3g} ms of delay"]
        parts += ["an estimated velocity"] if self.velocity_bandwidth else []
        parts += [f"a resonance at {self.resonance:g} rad/s"] if self.resonance else []
        return f"at {1 / self.period:g} Hz with {' and '.join(parts)}"

    def is_stable(self, omega: float, zeta: float, integral: bool = False, gain: float = GAIN_MARGIN) -> bool:
        """Are all poles inside the unit circle, with the mass `gain` times lighter than the gains assume?

        With w = ω·period and d ticks of delay, the poles of the plain loop are the roots of

            z^d (z − 1)² + gain (w² (z + 1) / 2 + (2ζw + w² (d + ½)) (z − 1))

        The term w² (d + ½) comes from extrapolating the error to the time when the force acts. The roots
        cluster around 1, so the equation is solved for x = z − 1.
        """
        h = max(self.period, self.delay / _MAX_DELAY_TICKS)
        w = omega * h
        x = [1.0, 0.0]
        z = [1.0, 1.0]
        mean = [0.5, 1.0]
        if w > 2 or zeta * w > 1:  # always unstable, and the polynomials would overflow
            return False
        whole = math.ceil(self.delay / h - 1e-9)
        early = whole - self.delay / h  # the fraction of a tick by which the force acts sooner than that
        speed = _product([early, 1.0], x) if early > 1e-9 else np.array(x)
        if early > 1e-9:
            # A fractional delay can appear to help, but that cannot be relied on: real delays jitter.
            if whole == 1 and not replace(self, delay=0.0).is_stable(omega, zeta, integral, gain):
                return False
            mean = [early * early / 2, 0.5 + early, 1.0]
        lag = np.ones(1)
        if self.velocity_bandwidth:
            k = 1 - math.exp(-self.velocity_bandwidth * h)
            lag = _product([1.0, k], [1.0, k])
            speed = k * k * _product(mean, z, x)
        plant = _product(x, x, lag, *[z] * whole)
        damping = 2 * zeta * w + w * omega * (self.delay + self.period / 2)
        feedback = gain * np.polyadd(w * w * _product(mean, lag), damping * speed).astype(float)
        if integral:
            rate = integral_rate(w, zeta)
            plant = _product(plant, x)
            feedback = _product(feedback, [1 + rate, rate])
        roots = np.roots(np.polyadd(plant, feedback))
        return bool(np.all(2 * roots.real + np.abs(roots) ** 2 < 0))

    def has_margin(self, omega: float, zeta: float, integral: bool = False) -> bool:
        """Does `omega`, in rad/s, keep the gain margin and stay at or below half the resonance?"""
        return omega <= (self.resonance or math.inf) / 2 and self.is_stable(omega, zeta, integral)

    def largest_omega(self, zeta: float, integral: bool = False) -> float:
        """The greatest ω, in rad/s, that keeps the gain margin and stays below half the resonance."""
        return rounded_down(min(_largest_stable(self, zeta, integral), (self.resonance or math.inf) / 2))

    def default_omega(self, zeta: float, integral: bool = False) -> float:
        """The default ω for a rigid arm, in rad/s."""
        return min(_DEFAULT_OMEGA, self.largest_omega(zeta, integral) / 2)

    def headroom(self, omega: float, zeta: float, integral: bool) -> float:
        """The factor by which these gains could rise, and still keep the loop's margins."""
        below_resonance = ((self.resonance or math.inf) / 2 / omega) ** 2
        return max(1.0, min(self.inertia_headroom(omega, zeta, integral), below_resonance))

    def resonance_margin(self) -> float:
        """The gain margin on a rotor alone that also keeps a heavy link's resonance stable, at any frequency.

        Where the loop lags by more than a quarter of a cycle, its damping is negative. The gear's own
        damping, 2ζω per unit of the rotor's inertia, must outweigh that.
        """
        return _resonance_margin(replace(self, resonance=None))

    def inertia_headroom(self, omega: float, zeta: float, integral: bool = False) -> float:
        """How many times the true inertia these gains may be sized for, and still keep the gain margin."""
        return _inertia_headroom(self, omega, zeta, integral)


@functools.lru_cache(maxsize=16)
def _resonance_margin(loop: Loop) -> float:
    omega = loop.largest_omega(1.0) / 2
    lead = loop.delay + loop.period / 2
    s = 1j * np.linspace(0.002, 1, 500) * math.pi / loop.period
    speed = 1 / (1 + s / (loop.velocity_bandwidth or math.inf)) ** 2
    hold = np.sinc(s.imag * loop.period / math.tau) * np.exp(-lead * s)
    damping = ((omega**2 / s + (2 * omega + omega**2 * lead) * speed) * hold).real
    return (
        GAIN_MARGIN * loop.inertia_headroom(omega, 1.0) * float(np.max(-damping / (2 * GEAR_ZETA * s.imag)))
    )


@functools.lru_cache(maxsize=256)
def _inertia_headroom(loop: Loop, omega: float, zeta: float, integral: bool) -> float:
    max_gain = largest(lambda gain: loop.is_stable(omega, zeta, integral, gain), GAIN_MARGIN, _MAX_HEADROOM)
    return max(1.0, max_gain / GAIN_MARGIN)


@functools.lru_cache(maxsize=64)
def _largest_stable(loop: Loop, zeta: float, integral: bool) -> float:
    return largest(lambda omega: loop.is_stable(omega, zeta, integral), 1e-3, 2 / loop.period)
