"""Choosing from the sweeps whether the joints' speeds are taken from the drives or estimated."""

import math
from typing import Any

import numpy as np

from ...control.design.stability import Loop, rounded_down
from ...core.records import Array
from .probes import SweptJoint

_MAX_NOISE = 0.025  # of its torque limit: the r.m.s. torque that the speed's noise may cause at a joint
_MAX_SPEED_ERROR = 0.15  # the fraction by which a reported speed may be off
_MAX_COUNT_TORQUE = 0.08  # of its torque limit: the peak torque that one encoder count may cause at a joint


def choose_timing(
    swept: list[SweptJoint], rotor: Array, torque: Array, period: float, delay: float
) -> dict[str, Any]:
    """Return the keys of `drivetrain` that concern time: the delay, and the source of the joints' speeds.

    `rotor` and `torque` have each joint's rotor inertia and torque limit. `period` and `delay` are in s.
    """
    per_damping = rotor / torque  # of the limit, for a unit of kv × speed
    resolution = np.array([joint.resolution for joint in swept])

    options: list[tuple[float, float, dict[str, Any]]] = []  # ω allowed, noise over its budget, and the keys
    for bandwidth in np.geomspace(0.3 / period, 2 / period, 6):
        omega = Loop(period, delay, bandwidth).largest_omega(1.0)
        step = 2 * omega * per_damping * resolution
        noise = max(
            np.max(step) * math.sqrt(bandwidth**3 * period / 48) / _MAX_NOISE,
            np.max(step) * bandwidth / math.e / _MAX_COUNT_TORQUE,
        )
        options.append(
            (omega, noise, {"velocity": "estimated", "velocity_bandwidth": rounded_down(bandwidth)})
        )
    lags = [joint.velocity_lag for joint in swept if joint.velocity_lag is not None]
    if 2 * len(lags) >= len(swept) and all(
        abs(joint.velocity_gain - 1) < _MAX_SPEED_ERROR for joint in swept
    ):
        lag = rounded_down(float(np.median(lags) if max(lags) < 2 * np.median(lags) + period else max(lags)))
        omega = Loop(period, delay + lag).largest_omega(1.0)
        noise = np.max(2 * omega * per_damping * [joint.velocity_noise for joint in swept]) / _MAX_NOISE
        options.append((omega, noise, {"velocity": "reported", "velocity_lag": lag}))
    quiet = [option for option in options if option[1] <= 1]
    best = max(quiet, key=lambda option: option[0]) if quiet else min(options, key=lambda option: option[1])
    return {"delay": delay} | best[2]
