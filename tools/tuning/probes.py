"""The probes of one joint: a torque ramp for its breakaway friction, and a swept sine while it slides."""

import math
from typing import NamedTuple

import numpy as np

from ...core.errors import ArmdError
from ...core.records import Array
from ...trajectory.timed_points import TimedPoints
from ..session import Session, Ticks
from .frequency_response import Response, response, velocity_lag
from .joint_fit import JointFit, JointPrior, common_lead, fit_joint
from .plan import SLIDE_SLACK, SWEEP_TIME, TuningPlan, reversed_points

_RAMP = (0.002, 0.45)  # as a fraction of the torque limit
_RAMP_TIME = 3.5  # seconds
_RAMP_TRAVEL = 0.008  # rad
_MOVED = 0.35  # the fraction of that travel by which the joint has broken loose
_MOVED_FEEDBACK = 0.05  # of the ramp's last torque: the feedback against it that shows the same
_AVERAGING_TIME = 0.04  # seconds
_SETTLE = 0.4  # seconds
_RIPPLE = 0.6  # as a fraction of the sliding speed. Any more would reverse the joint, and friction with it.
_MAX_SWEEP_TORQUE = 0.06  # as a fraction of the torque limit
_GOOD_ENOUGH = 0.1  # the response's relative error that is good enough
_MAX_ROUNDS = 3  # of sweeps, to reach that error
_LEAD_SIGMA = 0.05  # how far a joint's lead may differ from the others'
_HIGHEST = 150.0  # Hz
_LOWEST = 3.0  # Hz
_FIELDS = ("q", "q_ref", "dq_ref", "dq_reported", "tau", "tau_feedforward", "tau_probe")


class Sweep(NamedTuple):
    """One joint while it was swept, with one row per tick."""

    probe: Array  # the test torque
    torque: Array  # all that the host sent as a torque
    error: Array  # its position minus the reference
    reported: Array  # its speed as the drive reports it, minus the reference's


class SweptJoint(NamedTuple):
    """What the sweeps of one joint measured, and the fit to them."""

    response: Response
    prior: JointPrior
    fit: JointFit
    sliding: float  # the sliding friction, in N·m or N
    resolution: float  # of the encoder: its step, or as much noise
    velocity_gain: float  # the speed that the drive reports, over the true one
    velocity_lag: float | None
    velocity_noise: float


def breakaway(session: Session, plan: TuningPlan, i: int) -> tuple[float, float]:
    """Find the range of torque over which joint i stays still.

    Returns half its width and its middle, in N·m or N. Raises `ArmdError` if the joint does not move.
    """
    robot = plan.model.robot
    name = plan.model.robot.chain.joint_names[i]
    limit = robot.limit("torque")[i]
    ends = []
    travel = min(_RAMP_TRAVEL * robot.chain.scale[i], plan.model_reply.safety["tracking_error"][i] / 2)
    for sign in (1, -1):
        since = session.state().tick
        torque = [sign * limit * fraction for fraction in _RAMP]
        session.command("probe", joint=name, duration=_RAMP_TIME, torque=torque, travel=travel)
        session.wait(_SETTLE)
        while session.history(session.state().tick, ["tau_probe"])["tau_probe"][-1]:
            session.wait(_SETTLE)
        session.wait(_SETTLE)
        ticks = session.history(since, ("q", "tau", "tau_probe"))
        end = np.flatnonzero(ticks["tau_probe"]).max(initial=0) + 2
        q = sign * ticks["q"][:end, i]
        tau = sign * ticks["tau"][:end, i]
        moved = np.flatnonzero(q - q[0] > _MOVED * travel)
        # A stiff loop stops the joint short of that travel. Its feedback then shows that the joint has moved.
        feedback = sign * ticks["tau_probe"][:end] - (tau - tau[0])
        width = max(1, round(_AVERAGING_TIME / session.period))
        if not len(moved) and feedback[-width:].mean() < _MOVED_FEEDBACK * abs(torque[1]):
            unit = robot.chain.joints[i].effort_unit
            raise ArmdError(
                f"{name} did not move under {abs(torque[1]):.3g} {unit} more than holds it. "
                "Check that it is free, that its brake opens, and its `torque` and `gear_ratio`."
            )
        stuck = tau[: moved.min(initial=end)]
        width = min(width, len(stuck))
        ends.append(np.convolve(stuck, np.full(width, 1 / width), "valid").max())
    return max(0.0, float(np.mean(ends))), float(ends[0] - ends[1]) / 2


def sweep_band(period: float) -> tuple[float, float]:
    """Return the sweep's lowest and highest frequency in Hz, for a servo period in s."""
    highest = min(_HIGHEST, 0.25 / period)
    return min(_LOWEST, highest / 10), highest


def sweep(session: Session, plan: TuningPlan, i: int, prior: JointPrior) -> SweptJoint:
    """Slide joint i out and back under a swept sine, and again if its encoder's steps hide the response."""
    robot = plan.model.robot
    slide = plan.slides[i]
    band = sweep_band(session.period)
    assert slide.dq is not None
    omega = math.tau * np.array(band)
    speed = slide.dq[1, i]
    inertia = [prior.rotor + prior.link, prior.rotor]
    damping = max(prior.kd, 0.05 * prior.rotor / prior.lead)
    max_torque = np.minimum(
        _MAX_SWEEP_TORQUE * robot.limit("torque")[i], 0.5 * plan.model_reply.safety["torque_rate"][i] / omega
    )
    torque = np.minimum(_RIPPLE * abs(speed) * np.hypot(omega * inertia, damping), max_torque)
    runs: list[Ticks] = []
    while True:
        runs += [
            _sweep_once(session, plan, i, path, torque, band) for path in (slide, reversed_points(slide))
        ]
        sweeps = [_swept_part(session, plan, ticks, i) for ticks in runs]
        probes, torques, errors, reported = (list(signals) for signals in zip(*sweeps, strict=True))
        lag = velocity_lag(response(probes, errors, reported, session.period, band))
        found = response(probes, torques, errors, session.period, band)
        if (
            lag is not None and lag < session.period
        ):  # a speed with little lag may be far finer than the position
            omega, ratio, sigma = response(probes, torques, reported, session.period, band)
            if np.median(sigma) < np.median(found.sigma) / 2:
                found = Response(omega, ratio * np.exp(1j * omega * lag) / (1j * omega), sigma)
        if np.median(found.sigma) < _GOOD_ENOUGH or len(runs) == 2 * _MAX_ROUNDS:
            break
    sliding = [ticks["tau"][np.abs(ticks["dq_ref"][:, i]) > 0.99 * abs(speed), i].mean() for ticks in runs]
    gains = [np.trapezoid(t["dq_reported"][:, i], t["time"]) / (t["q"][-1, i] - t["q"][0, i]) for t in runs]
    return SweptJoint(
        response=found,
        prior=prior,
        fit=fit_joint(found, prior),
        sliding=max(0.0, float(np.sign(speed) * (np.mean(sliding[::2]) - np.mean(sliding[1::2])) / 2)),
        resolution=_resolution(np.concatenate([ticks["q"][:, i] for ticks in runs]), errors, session.period),
        velocity_gain=float(np.median(gains)),
        velocity_lag=lag,
        velocity_noise=_noise(reported, session.period),
    )


def refitted(swept: list[SweptJoint]) -> tuple[list[SweptJoint], float]:
    """Fit each joint again with the lead that they have in common. Return the joints, and that lead in s."""
    lead = common_lead([joint.fit for joint in swept])
    priors = [joint.prior._replace(lead=lead, lead_sigma=_LEAD_SIGMA) for joint in swept]
    return [
        joint._replace(fit=fit_joint(joint.response, own)) for joint, own in zip(swept, priors, strict=True)
    ], lead


def _sweep_once(
    session: Session, plan: TuningPlan, i: int, path: TimedPoints, torque: Array, band: tuple[float, float]
) -> Ticks:
    chain = plan.model.robot.chain
    travel = plan.model_reply.safety["tracking_error"][i] / 2
    since = session.state().tick
    started = session.follow(path, path_tolerance=0)
    session.wait(float(path.times[1]) + SLIDE_SLACK / 2)
    # Sweep from high to low frequency, so that the joint is sliding steadily when the slow part comes.
    signal = {"torque": torque[::-1], "frequency": band[::-1], "travel": travel}
    session.command("probe", joint=chain.joint_names[i], duration=SWEEP_TIME, **signal)
    return session.complete(started, since, _FIELDS)


def _swept_part(session: Session, plan: TuningPlan, ticks: Ticks, i: int) -> Sweep:
    """Resample the sweep at even times. During missed ticks, the drive kept its last torque."""
    time = ticks["time"]
    probed = np.flatnonzero(ticks["tau_probe"])
    if len(probed) == 0 or time[probed[-1]] - time[probed[0]] < SWEEP_TIME / 2:
        name = plan.model.robot.chain.joint_names[i]
        raise ArmdError(
            f"{name} strayed too far under a small test torque. Check its `rotor_inertia` and `gear_ratio`."
        )
    first, last = float(time[probed[0]]), float(time[probed[-1]])
    grid = np.arange(first - SLIDE_SLACK / 2, last + SLIDE_SLACK / 2, session.period)
    grid += time[0] + round((grid[0] - time[0]) / session.period) * session.period - grid[0]
    held = np.searchsorted(time, grid + session.period / 2) - 1
    error = ticks["q"] - ticks["q_ref"]
    reported = ticks["dq_reported"] - ticks["dq_ref"]
    return Sweep(
        ticks["tau_probe"][held],
        ticks["tau_feedforward"][held, i],
        np.interp(grid, time, error[:, i]),
        np.interp(grid, time, reported[:, i]),
    )


def _noise(signals: list[Array], period: float) -> float:
    """The standard deviation of white noise, from its level above the frequencies that were swept."""
    levels = []
    for signal in signals:
        window = np.hanning(len(signal))
        above = np.fft.rfftfreq(len(signal), period) > 1.2 * sweep_band(period)[1]
        levels.append(np.mean(np.abs(np.fft.rfft(window * signal)[above]) ** 2) / np.sum(window**2))
    return math.sqrt(np.mean(levels))


def _resolution(q: Array, errors: list[Array], period: float) -> float:
    """The encoder's step, or the step that would give as much noise as it has."""
    gaps = np.diff(np.unique(q))
    return max(
        float(np.median(gaps)) if len(gaps) < len(q) / 2 else 0.0, math.sqrt(12) * _noise(errors, period)
    )
