"""A joint as a rotor that drives its link through a spring, fitted to its measured frequency response.

The link has two modes, since the gears of the joints beyond it are springs too. An encoder on the link's
side of the gear sees the first of them.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.records import Array
from .frequency_response import Response

Complex = NDArray[np.complexfloating]

_MODEL_ERROR = 0.06  # as a fraction of the response: what this model cannot explain, however clean the data
_DRIVE_LAG = 0.0006  # seconds, typical of a drive's own loop
_ZETA = 0.1  # typical of a mode, with friction in the joints beyond it
_STIFFNESS = 90.0  # of a gear, for each N·m of its peak torque. Backlash only softens it.
_STIFFNESS_SIGMA = 1.0
_STARTS = 6
# Each unknown but the last is a logarithm. The modes' frequencies are those with the rotor held still.
_ROTOR, _LINK, _LAG, _ZETA_1, _ZETA_2, _SPLIT, _LEAD, _MODE_1, _MODE_2, _VISCOUS = range(10)
_PRIOR_SIGMAS = (0.3, 0.4, 1.0, 1.0, 1.5)  # the standard deviations of the priors from _LINK to _SPLIT


class JointPrior(NamedTuple):
    """What is known of a joint before its fit, in SI units on the joint's side of the gear."""

    rotor: float
    rotor_sigma: float  # the standard deviation of its logarithm
    link: float  # the inertia of all that the joint moves, according to the model
    torque: float  # its limit; for a prismatic joint, divided by the length that stands for a radian
    kp: float  # this and kd are the gains of the drive's own loop
    kd: float
    lead: float  # seconds from measuring the joint to the middle of the time for which a torque acts
    lead_sigma: float = 0.5


class JointFit(NamedTuple):
    """A joint's fitted rotor inertia, lead and resonance, in the units of `JointPrior`."""

    rotor: float
    rotor_sigma: float  # the standard deviation of its logarithm
    lead: float
    lead_sigma: float  # the standard deviation of its logarithm
    resonance: float | None  # rad/s, if one showed
    stiffness: float | None  # of the spring that gives it. Backlash softens it, where nothing loads the gear.
    output_encoder: bool


def _modelled(x: Array, s: Complex, prior: JointPrior, output_encoder: bool) -> Complex:
    rotor, link, lag, zeta_1, zeta_2, split, lead, mode_1, mode_2, viscous = np.exp(x)

    def transmissibility(omega: float, zeta: float) -> Complex:
        """The motion of a mode's mass, for each unit of the rotor's."""
        spring = omega * (omega + 2 * zeta * s)
        return spring / (s * s + spring)

    first = transmissibility(mode_1, zeta_1)
    second, measured = (first, first) if output_encoder else (transmissibility(mode_2, zeta_2), 1.0)
    inertia = rotor + link * (split * first + second) / (1 + split)
    drive = (prior.kp * measured + prior.kd * s) * np.exp(-lag * s)
    return measured * np.exp(-lead * s) / (inertia * s * s + viscous * s + drive)


def fit_joint(found: Response, prior: JointPrior) -> JointFit:
    """Fit the response from the torque that the host sends to the position."""
    from scipy.optimize import least_squares

    s = 1j * found.omega
    weight = 1 / np.hypot(found.sigma, _MODEL_ERROR)
    priors = np.log(
        [prior.rotor, max(prior.link, 1e-3 * prior.rotor), _DRIVE_LAG, _ZETA, _ZETA, 2.0, prior.lead]
    )
    sigmas = np.array([prior.rotor_sigma, *_PRIOR_SIGMAS, prior.lead_sigma])

    def residuals(x: Array, output_encoder: bool) -> Array:
        error = np.log(found.ratio / _modelled(x, s, prior, output_encoder)) * weight
        # A band that the model cannot explain loses weight. A prior does not.
        errors = np.concatenate([error.real, error.imag])
        link, split, first, second = np.exp(
            x[[_LINK, _SPLIT, _MODE_1, _MODE_1 if output_encoder else _MODE_2]]
        )
        stiffness = link * (split * first**2 + second**2) / (1 + split)
        too_stiff = max(0.0, math.log(stiffness / (_STIFFNESS * prior.torque))) / _STIFFNESS_SIGMA
        return np.concatenate(
            [errors / (1 + errors**2 / 4) ** 0.25, (x[: len(priors)] - priors) / sigmas, [too_stiff]]
        )

    apparent = math.log(np.median(1 / np.abs(found.ratio * s**2)[-len(s) // 3 :]))
    lowest = math.log(found.omega[0])
    highest = math.log(found.omega[-1])
    lower = [*(priors - 8), lowest - 1, lowest - 1, apparent - 6]
    upper = [*(priors + 8), highest + 3, highest + 3, apparent + 10]
    modes = np.linspace(lowest + 0.5, highest + 1, _STARTS)
    starts = [(mode, mode + gap, False) for mode in modes for gap in (0.5, 1.2)] + [
        (mode, mode, True) for mode in modes
    ]
    fits = []
    for mode_1, mode_2, output_encoder in starts:
        x = np.clip([(apparent + priors[0]) / 2, *priors[1:], mode_1, mode_2, apparent + 1.5], lower, upper)
        fit = least_squares(
            residuals, x, bounds=(lower, upper), max_nfev=30, ftol=1e-4, args=(output_encoder,)
        )
        fits.append((fit, output_encoder))
    best, output_encoder = min(fits, key=lambda pair: pair[0].cost)
    scatter = max(1.0, 2 * best.cost / len(best.fun))
    fit_sigmas = np.sqrt(scatter * np.diag(np.linalg.inv(best.jac.T @ best.jac + 1e-2 * np.eye(len(best.x)))))
    # Another fit that is nearly as good, and has a lighter rotor, adds to the uncertainty.
    alternatives = [fit.x[_ROTOR] for fit, _ in fits if fit.cost < best.cost + 2 * scatter]
    rotor_sigma = max(fit_sigmas[_ROTOR], best.x[_ROTOR] - min(alternatives))

    values = np.exp(best.x)
    is_first = output_encoder or values[_SPLIT] >= 1
    mode = _MODE_1 if is_first else _MODE_2
    fraction = 1.0 if output_encoder else (values[_SPLIT] if is_first else 1.0) / (1 + values[_SPLIT])
    mass = values[_LINK] * fraction
    resonance = values[mode] * math.sqrt(1 + mass / values[_ROTOR])
    seen = resonance < found.omega[-1] and fit_sigmas[mode] < 0.2
    return JointFit(
        rotor=float(values[_ROTOR]),
        rotor_sigma=float(rotor_sigma),
        lead=float(values[_LEAD]),
        lead_sigma=float(fit_sigmas[_LEAD] * math.sqrt(scatter)),
        resonance=float(resonance) if seen else None,
        stiffness=float(mass * values[mode] ** 2) if seen else None,
        output_encoder=output_encoder,
    )


def common_lead(fits: list[JointFit]) -> float:
    """Return the lead that all joints have in common, in s: the weighted lower quartile of their fits.

    It is not the mean, since a resonance can mislead one joint's fit, and backlash looks like delay.
    """
    leads, weights = np.array(sorted((fit.lead, fit.lead_sigma**-2) for fit in fits)).T
    return float(np.interp(0.25 * weights.sum(), np.cumsum(weights) - weights / 2, leads))
