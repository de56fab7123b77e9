"""Identifying an arm's masses and friction: plan an excitation, run it, fit the model, and judge the fit."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..client.arm import Arm
from ..client.connection import Reply
from ..config.description import Description, read_description
from ..config.identified import file_text
from ..core.errors import ArmdError
from ..core.records import Array
from ..dynamics.identification import Fit
from ..dynamics.identification import identify as fit_parameters
from ..dynamics.samples import Log
from ..trajectory.checks.extrema import find_extrema, torque_extrema
from ..trajectory.excitation import as_plan, excitation
from ..trajectory.timed_points import TimedPoints
from .files import write_whole
from .options import check_excitation_options
from .reach import Reach, find_reach
from .session import Interrupted, Progress, Session, resting_pose

_POOR_RESIDUAL = 0.05  # as a fraction of a torque limit
_STIFFNESS_ADVICE = (
    " If nothing was in its way, the joint is too soft for what the model lacks:"
    " run `armd tune`, or give its drive's `kp` and `kd`."
)


@dataclass(frozen=True, eq=False)
class IdentificationPlan:
    """What `run_identification` will do.

    Attributes:
        model: the daemon's model of the arm at the time of planning.
        model_reply: the daemon's reply to the op `model`, from which that was read.
        start: the joint positions at which the motion begins, in rad or m.
        excitation: the motion's points and their times.
        enables: whether the arm was disabled, so that running the plan will enable it.
    """

    model: Description
    model_reply: Reply
    start: Array
    excitation: TimedPoints
    enables: bool

    @property
    def seconds(self) -> float:
        """The motion's duration, in s."""
        return float(self.excitation.times[-1])

    def poses(self) -> Array:
        """Return one row per pose that the arm will visit, in order, with joint positions in rad or m."""
        return self.excitation.q.copy()

    def peak_velocity(self) -> Array:
        """Return each joint's highest speed during the motion, in rad/s or m/s."""
        return find_extrema(as_plan(self.excitation)).velocity.value[: len(self.start)]

    def peak_torque(self) -> Array:
        """Return each joint's highest torque during the motion according to the model, in N·m or N."""
        return torque_extrema(self.model.robot, as_plan(self.excitation)).value[: len(self.start)]

    def reach(self) -> Reach:
        """Return the space that the tool will sweep, and the smallest clearance on the way."""
        return find_reach(self.model.robot, self.excitation.q)


@dataclass(frozen=True, eq=False)
class IdentificationResult:
    """An identified model. The daemon uses it only once its configuration names the saved file.

    Attributes:
        fit: `fit.found` has the parameters. `fit.before` and `fit.after` are each joint's r.m.s. torque error
            with the old and the new model, in N·m or N, on the part of the motion that was held out.
        payload_only: whether only the tool's load was fitted.
        warnings: reasons to distrust the fit, as messages.
        name: the arm's name.
    """

    fit: Fit
    payload_only: bool
    warnings: list[str]
    name: str | None

    def summary(self) -> dict[str, Any]:
        """Return the main figures as plain numbers and lists, as `armd identify --json` prints them.

        The keys are `seconds`, `joint_names`, `residual_before`, `residual_after` and `warnings`. A payload's
        fit adds `payload`, with `mass` in kg and `com` in m in the tool's frame. Any other adds `viscous`
        (N·m·s/rad or N·s/m), and `coulomb` and `torque_offset` (N·m or N), each with one entry per joint.
        """
        found = self.fit.found
        figures: dict[str, Any] = {
            "seconds": self.fit.seconds,
            "joint_names": found.bare.joint_names,
            "residual_before": self.fit.before.tolist(),
            "residual_after": self.fit.after.tolist(),
        }
        if self.payload_only:
            figures["payload"] = {"mass": found.payload.mass, "com": found.payload.com.tolist()}
        else:
            figures["viscous"] = found.viscous.tolist()
            figures["coulomb"] = found.coulomb.tolist()
            figures["torque_offset"] = found.offset.tolist()
        return figures | {"warnings": self.warnings}

    def text(self) -> str:
        """Return the YAML text of the file for the configuration's key `identified`."""
        return file_text(self.fit, self.name, self.payload_only)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `text()` to `path` atomically, replacing any file there. Raises `InputError` if it cannot."""
        write_whole(Path(path), self.text())


def identify(
    arm: Arm, progress: Progress | None = None, *, payload_only: bool = False, **options: Any
) -> IdentificationResult:
    """Plan an excitation, run it and fit the model. **This moves the arm without asking.**

    `options` are `duration`, `speed`, `span` and `seed`, as for `plan_identification`. The other arguments,
    the result and the errors are those of `run_identification`.
    """
    return run_identification(arm, plan_identification(arm, **options), progress, payload_only=payload_only)


def plan_identification(
    arm: Arm, duration: float = 60.0, speed: float = 0.5, span: float = 0.8, seed: int = 0
) -> IdentificationPlan:
    """Plan and check an excitation that starts where the arm is. Nothing moves.

    Args:
        arm: a client of the daemon. The arm must be disabled or holding.
        duration: seconds of motion, from 10 to 600.
        speed: the fraction of the velocity and acceleration limits to use, from 0.05 to 1.
        span: how far a joint may go from its start, from 0.05 to 3.2 rad. For a prismatic joint, multiply by
            0.25 m/rad.
        seed: chooses the random motion. 0 or more.

    Returns:
        The plan, for `run_identification`.

    Raises:
        InputError: an option is out of range.
        ArmdError: the arm is moving, has a fault, is compliant or under the law `gravity`, or has no room.
    """
    check_excitation_options(duration, speed, span, seed)
    start = resting_pose(arm)
    model_reply = arm.request("model")
    model = read_description(model_reply)
    points = excitation(model.robot, start, duration, speed, span, seed)
    return IdentificationPlan(model, model_reply, start, points, enables=arm.state().mode == "disabled")


def run_identification(
    arm: Arm, plan: IdentificationPlan, progress: Progress | None = None, *, payload_only: bool = False
) -> IdentificationResult:
    """Move the arm as planned, leave it holding, and fit the model. Any error or Ctrl-C stops the motion.

    Args:
        arm: a client of the daemon. The arm is enabled first if `plan.enables`.
        plan: from `plan_identification`.
        progress: called from time to time with the stage's name and the seconds of the arm's time so far.
        payload_only: fit only the load that the tool carries.

    Returns:
        The fit. The daemon's own model is not changed.

    Raises:
        Interrupted: a stop or a fault ended the motion.
        ArmdError: the arm has moved or its payload has changed since the planning, the motion does not
            determine the model, or the fit is worse than the old model.
    """
    # The plan may have waited long for the operator's consent, which holds only for this load and this place.
    if np.abs(resting_pose(arm) - plan.start).max() > 0.01:
        raise ArmdError("the arm has moved since the excitation was planned. Run this again.")
    if arm.request("model").payload != plan.model_reply.payload:
        raise ArmdError("the payload has changed since the excitation was planned. Run this again.")
    if plan.enables:
        arm.enable()
    report = progress or (lambda stage, seconds: None)
    session = Session(arm, lambda seconds: report("running the excitation", seconds))
    return _fit(plan.model, perform(session, plan.model, plan.excitation), payload_only)


def identify_recording(
    path: str | os.PathLike[str],
    start: float | None = None,
    end: float | None = None,
    *,
    payload_only: bool = False,
) -> IdentificationResult:
    """Fit the model to the motions in a recording. This needs no daemon, and moves nothing.

    Args:
        path: the recording, an MCAP file.
        start: ignore ticks before this time, in seconds since the daemon started.
        end: ignore ticks after this time.
        payload_only: fit only the load that the tool carries.

    Returns:
        The fit.

    Raises:
        InputError: the file cannot be read, or that part of it has no motion or more than one payload.
        ArmdError: the motion does not determine the model, or the fit is worse than the old model.
    """
    from .recorded_motion import recorded_motion  # it loads the daemon's code, which nothing else here needs

    model, log = recorded_motion(Path(path), start, end)
    return _fit(model, log, payload_only)


def _fit(model: Description, log: Log, payload_only: bool) -> IdentificationResult:
    torque = model.robot.limit("torque")
    fit = fit_parameters(model.parameters, log, torque, payload_only)
    require_better(fit, torque)
    return IdentificationResult(fit, payload_only, warnings(fit, torque, payload_only), model.name)


def perform(session: Session, model: Description, points: TimedPoints, **fields: Any) -> Log:
    """Run the excitation, and return its ticks. `fields` are further fields of the op `follow`.

    Any error after it has begun stops the arm. A stop or a fault raises `Interrupted`.
    """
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
        advice = _STIFFNESS_ADVICE if "strayed" in (ending.reason or "") else ""
        message = f"the excitation ended as {ending.outcome}: {ending.reason.rstrip('.')}."
        message += f" Nothing was fitted.{advice}"
        raise Interrupted(message, session.arm.state().cause)
    time, q, tau = (ticks[name][ticks["motion"] == started.motion] for name in ("time", "q", "tau_acting"))
    return Log(time, q, tau, model.period, model.lead)


def require_better(fit: Fit, torque: Array) -> None:
    """Raise `ArmdError` if the fit explains the held-out motion clearly worse than the old model does.

    `torque` has each joint's torque limit, in N·m or N.
    """
    before, after = (float(np.linalg.norm(residual / torque)) for residual in (fit.before, fit.after))
    if not after <= 1.25 * before + 1e-3:
        raise ArmdError(
            f"the fit is {after / before:.3g} times as far from the held-out motion as the model is, so "
            "nothing was written. Did something touch the arm, or did its load change on the way?"
        )


def warnings(fit: Fit, torque: Array, payload_only: bool) -> list[str]:
    """Return the reasons to distrust a fit, as messages. `torque` has each joint's limit, in N·m or N."""
    chain = fit.found.chain
    found = [
        f"{joint.name}: the fit leaves {residual:.3g} {joint.effort_unit} unexplained. Check that nothing "
        "touched the arm, and the joint's `sign`, `offset` and `gear_ratio`."
        for joint, residual, limit in zip(chain.joints, fit.after, torque, strict=True)
        if residual > _POOR_RESIDUAL * limit
    ]
    levers = np.array([1.0 if joint.slides else chain.model[0].reach for joint in chain.joints])
    mass_uncertainty = np.max(fit.after / (9.81 * levers))
    arm_mass = sum(joint.body.mass for joint in chain.joints)
    if payload_only and mass_uncertainty > max(0.05 * fit.found.payload.mass, 0.002 * arm_mass):
        found.append(
            f"what the fit leaves unexplained weighs as much as {mass_uncertainty:.2g} kg at the tool, "
            "so the payload may be that far off. Identify the arm without its load first."
        )
    return found
