"""Frequency responses, from signals that were logged during a swept sine."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.records import Array

Spectrum = NDArray[np.complex128]

_BANDS = 36
_MIN_BINS = 3


class Response(NamedTuple):
    """A frequency response, with one entry per band of frequencies."""

    omega: Array  # rad/s
    ratio: Spectrum  # of the output to the input
    sigma: Array  # the standard deviation of the ratio's logarithm


def response(
    probes: list[Array], inputs: list[Array], outputs: list[Array], period: float, band: tuple[float, float]
) -> Response:
    """Estimate the response from input to output. Each list has one signal per sweep.

    `period` is in s, and `band` in Hz. Both signals are correlated with the probe, so that noise which the
    loop feeds back causes no bias.
    """
    length = max(map(len, probes))

    def spectra(signals: list[Array]) -> Spectrum:
        rows = []
        for signal in signals:
            time = np.linspace(-1, 1, len(signal))
            taper = np.sin(np.pi / 2 * np.minimum(1, (1 - np.abs(time)) / 0.08)) ** 2
            rows.append(np.fft.rfft(taper * (signal - np.polyval(np.polyfit(time, signal, 2), time)), length))
        return np.array(rows)

    r = spectra(probes)
    u = spectra(inputs)
    y = spectra(outputs)
    hertz = np.fft.rfftfreq(length, period)
    edges = np.searchsorted(hertz, np.geomspace(1.15 * band[0], 0.9 * band[1], _BANDS + 1))
    rows = []
    first = edges[0]
    for end in edges[1:]:
        if end - first >= _MIN_BINS:
            probe = r[:, first:end]
            given = u[:, first:end]
            moved = y[:, first:end]
            ratio = np.vdot(probe, moved) / np.vdot(probe, given)
            noise = np.linalg.norm(moved - ratio * given) / math.sqrt(moved.size - 1)
            sigma = noise * np.linalg.norm(probe) / max(abs(np.vdot(probe, moved)), 1e-300)
            rows.append(
                (
                    math.tau * np.average(hertz[first:end], weights=np.sum(abs(probe) ** 2, axis=0)),
                    ratio,
                    sigma,
                )
            )
            first = end
    omega, ratio, sigma = zip(*rows, strict=True)
    return Response(np.array(omega), np.array(ratio), np.array(sigma))


def velocity_lag(found: Response) -> float | None:
    """The lag in seconds of a reported speed behind the position, or None if that did not show."""
    ratio = found.ratio / (1j * found.omega)
    good = found.sigma < 0.25
    if good.sum() < 4:
        return None
    omega = found.omega[good]
    phase = np.unwrap(np.angle(ratio[good]))
    weight = 1 / np.hypot(found.sigma[good], 0.03)
    early = np.abs(phase) < 1.0  # beyond that, a low-pass filter's phase no longer grows as a delay's does
    early[:4] = True
    return max(
        0.0, float(-np.sum((weight**2 * omega * phase)[early]) / np.sum(((weight * omega) ** 2)[early]))
    )
