"""From the sweeps to the loop's delay, and to where the joints' speed is best taken from."""

import math
from typing import Any

import numpy as np

from ...control.design.stability import Loop, rounded_down
from ...core.records import Array
from .probes import SweptJoint

_NOISE = 0.025  # of its torque limit: the r.m.s. torque that the speed's noise may cause at a joint
_WRONG_SPEED = 0.15  # the fraction by which a reported speed may be off
_KICK = 0.08  # and the peak that one count of its encoder may


def choose_timing(
    swept: list[SweptJoint], rotor: Array, torque: Array, period: float, delay: float
) -> dict[str, Any]:
    """The keys of `drivetrain` that concern time."""
    per_damping = rotor / torque  # of the limit, for a unit of kv × speed
    resolution = np.array([joint.resolution for joint in swept])

    options: list[tuple[float, float, dict[str, Any]]] = []  # ω allowed, noise over its budget, and the keys
    for bandwidth in np.geomspace(0.3 / period, 2 / period, 6):
        omega = Loop(period, delay, bandwidth).largest_omega(1.0)
        step = 2 * omega * per_damping * resolution
        noise = max(
            np.max(step) * math.sqrt(bandwidth**3 * period / 48) / _NOISE,
            np.max(step) * bandwidth / math.e / _KICK,
        )
        options.append(
            (omega, noise, {"velocity": "estimated", "velocity_bandwidth": rounded_down(bandwidth)})
        )
    lags = [joint.velocity_lag for joint in swept if joint.velocity_lag is not None]
    if 2 * len(lags) >= len(swept) and all(abs(joint.velocity_gain - 1) < _WRONG_SPEED for joint in swept):
        lag = rounded_down(float(np.median(lags) if max(lags) < 2 * np.median(lags) + period else max(lags)))
        omega = Loop(period, delay + lag).largest_omega(1.0)
        noise = np.max(2 * omega * per_damping * [joint.velocity_noise for joint in swept]) / _NOISE
        options.append((omega, noise, {"velocity": "reported", "velocity_lag": lag}))
    quiet = [option for option in options if option[1] <= 1]
    best = max(quiet, key=lambda option: option[0]) if quiet else min(options, key=lambda option: option[1])
    return {"delay": delay} | best[2]
