"""Running an excitation through the daemon, and judging the fit."""

from typing import Any

import numpy as np

from ..config.description import Description
from ..core.errors import ArmdError
from ..core.records import Array
from ..dynamics.identification import Fit
from ..dynamics.samples import Log
from ..trajectory.timed_points import TimedPoints
from .session import Interrupted, Session

_POOR = 0.05  # of a torque limit
_STIFFEN = (
    " If nothing was in its way, the joint is too soft for what the model lacks:"
    " run `armd tune`, or give its drive's `kp` and `kd`."
)


def perform(session: Session, model: Description, points: TimedPoints, **fields: Any) -> Log:
    """Run the excitation, and gather its ticks. Whatever goes wrong once it has begun, the arm is stopped."""
    since = session.state().tick + 1
    started = None
    try:
        started = session.follow(points, **fields)
        ending, ticks = session.record(started, since, ("motion", "q", "tau_acting"))
    except BaseException as error:
        if started is None and isinstance(error, ArmdError):  # a refusal moved nothing
            raise
        with session.stopping_on_error():
            raise
    if ending.outcome != "done":
        cure = _STIFFEN if "strayed" in (ending.reason or "") else ""
        why = f"the excitation ended as {ending.outcome}: {ending.reason.rstrip('.')}."
        why += f" Nothing was fitted.{cure}"
        raise Interrupted(why, session.arm.state().cause)
    time, q, tau = (ticks[name][ticks["motion"] == started.motion] for name in ("time", "q", "tau_acting"))
    return Log(time, q, tau, model.period, model.lead)


def require_better(fit: Fit, torque: Array) -> None:
    """Refuse a fit that explains the held-out motion worse than the model does, beyond chance."""
    before, after = (float(np.linalg.norm(residual / torque)) for residual in (fit.before, fit.after))
    if not after <= 1.25 * before + 1e-3:
        raise ArmdError(
            f"the fit is {after / before:.3g} times as far from the held-out motion as the model is, so "
            "nothing was written. Did something touch the arm, or did its load change on the way?"
        )


def warnings(fit: Fit, torque: Array, payload_only: bool) -> list[str]:
    chain = fit.found.chain
    found = [
        f"{joint.name}: the fit leaves {left:.3g} {joint.effort_unit} unexplained. Check that nothing "
        "touched the arm, and the joint's `sign`, `offset` and `gear_ratio`."
        for joint, left, limit in zip(chain.joints, fit.after, torque, strict=True)
        if left > _POOR * limit
    ]
    levers = np.array([1.0 if joint.slides else chain.model[0].reach for joint in chain.joints])
    doubt = np.max(fit.after / (9.81 * levers))
    whole = sum(joint.body.mass for joint in chain.joints)
    if payload_only and doubt > max(0.05 * fit.found.payload.mass, 0.002 * whole):
        found.append(
            f"what the fit leaves unexplained weighs as much as {doubt:.2g} kg at the tool, so the payload "
            "may be that far off. Identify the arm without its load first."
        )
    return found
