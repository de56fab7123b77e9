"""The stages of tuning: probe each joint, set safe gains, identify the arm, set final gains, test."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ...client.arm import Arm
from ...config.description import read_description
from ...config.identified import DrivetrainFound, joints_found
from ...control.design.drivetrain import DATA_SHEET_UNCERTAINTY, assumed_rotor
from ...control.design.pose_samples import mass_matrices
from ...control.design.stability import rounded_down
from ...core.errors import ArmdError, ModelError
from ...core.records import Array
from ...dynamics.identification import Fit, identify, with_possible_links
from ...dynamics.joint_space import gravity, mass_matrix
from .. import identification
from ..session import Interrupted, Progress, Session
from .joint_fit import JointPrior
from .plan import PAUSE, TuningPlan, plan_tuning
from .probes import SweptJoint, breakaway, refitted, sweep
from .result import TrackingError, TuningResult
from .timing import choose_timing

T = TypeVar("T")

_MIN_ROTOR_PER_FRICTION = 0.01  # s²: a geared actuator's smallest ratio of rotor inertia to breakaway torque
# The uncertainty of a rotor's inertia, before its sweep
_DATA_SHEET_SIGMA = 0.5
_GUESSED_SIGMA = 1.5
_MAX_ROTOR_FACTOR = 2.0  # a data sheet's rotor inertia is wrong by at most this factor
_BACK_OFF_FACTOR = 3.0  # after an oscillation, the assumed rotor inertias are divided by this
_MIN_UNCERTAINTY = 0.2  # friction that grows with the load changes a motor's effect by this much
_ADDED_UNCERTAINTY = 0.4  # added to a measured rotor's uncertainty after an oscillation
_MAX_OSCILLATIONS = 4
_WORSE_FACTOR = 1.2  # times the old peak error: a smaller rise may be chance
_THRESHOLD_MARGIN = 1.5  # times the peak that was seen
_THRESHOLD_FLOOR = 0.02  # as a fraction of the torque limit
_TRACKING_ADVICE = (
    "If nothing was in its way, the joint is too soft: give its `rotor_inertia`, raise `rate`, "
    "or tune again with a smaller `span` or `speed`."
)


def tune(arm: Arm, progress: Progress | None = None, **options: Any) -> TuningResult:
    """Plan and run the tuning. **This moves the arm without asking.**

    `options` are `duration`, `speed`, `span` and `seed`, as for `plan_tuning`. The other arguments, the
    result and the errors are those of `run_tuning`.
    """
    return run_tuning(arm, plan_tuning(arm, **options), progress)


def run_tuning(arm: Arm, plan: TuningPlan, progress: Progress | None = None) -> TuningResult:
    """Move the arm as planned, and leave it holding with its new model and gains.

    After any error, Ctrl-C or `stop`, the arm is stopped and has the model that it had before.

    Args:
        arm: a client of the daemon. A disabled arm is enabled.
        plan: from `plan_tuning`.
        progress: called from time to time with the stage's name and the seconds of the arm's time so far.

    Returns:
        The measurements. The daemon keeps them only until it exits, so `save` them.

    Raises:
        Interrupted: a stop or a fault ended the tuning.
        ArmdError: the arm has moved or its payload has changed since the planning, or a measurement failed.
    """
    if np.abs(np.array(arm.state().q_ref) - plan.start).max() > 0.01:
        raise ArmdError("the arm has moved since the tuning was planned. Run this again.")
    if arm.request("model").payload != plan.model_reply.payload:
        raise ArmdError("the payload has changed since the tuning was planned. Run this again.")
    law = arm.describe().law
    tuner = _Tuner(arm, plan, progress or (lambda stage, seconds: None))
    try:
        with tuner.session.stopping_on_error():
            if law != "computed_torque":
                arm.set_controller("computed_torque")
            return tuner.run()
    except BaseException:
        with contextlib.suppress(ArmdError):
            tuner.restore()
        raise
    finally:
        if law != "computed_torque":
            with contextlib.suppress(ArmdError):
                arm.set_controller(law)


def _rotor_of(joint: SweptJoint) -> tuple[float, float]:
    """The rotor's inertia to design for, and its uncertainty."""
    fit = joint.fit
    prior = joint.prior
    if fit.rotor_sigma > DATA_SHEET_UNCERTAINTY:  # an uncertain sweep only bounds the prior
        factor = math.exp(fit.rotor_sigma)
        return min(max(prior.rotor, fit.rotor / factor), fit.rotor * factor), DATA_SHEET_UNCERTAINTY
    # Behind a stiff gear the link's inertia can look like the rotor's, until the backlash opens.
    rotor = min(fit.rotor, max(_MAX_ROTOR_FACTOR * prior.rotor, fit.rotor - prior.link))
    return rotor, max(fit.rotor_sigma, _MIN_UNCERTAINTY)


class _Tuner:
    def __init__(self, arm: Arm, plan: TuningPlan, progress: Progress) -> None:
        self.arm = arm
        self.plan = plan
        self.chain = plan.model.robot.chain
        self.stage = "starting"
        self.session = Session(arm, lambda seconds: progress(self.stage, seconds))
        self.torque = plan.model.robot.limit("torque")
        # Published models often have an impossible inertia, which `set_model` refuses.
        self.parameters = self.old_parameters = with_possible_links(plan.model.parameters)
        earlier = plan.model_reply.measurements.get(
            "drivetrain", {"rate": 1 / plan.model.period, "joints": {}}
        )
        self.timing = {key: value for key, value in earlier.items() if key != "joints"}
        rotors = np.array(plan.model_reply.rotor_inertia)
        self.guessed = np.array([name not in earlier["joints"] for name in self.chain.joint_names]) & (
            rotors == 0
        )
        rotors = np.where(rotors > 0, rotors, assumed_rotor(mass_matrices(self.chain), self.torque))
        self.joints: list[dict[str, Any]] = [
            dict(earlier["joints"].get(name, {"rotor_inertia": max(float(rotor), 1e-9)}))
            for name, rotor in zip(self.chain.joint_names, rotors, strict=True)
        ]
        self.untuned = self._drivetrain()
        self.oscillations = 0
        self.changed = False
        self.swept = False
        self.warnings: list[str] = []

    def run(self) -> TuningResult:
        plan = self.plan
        names = self.chain.joint_names
        self._stage("moving clear of the limits", self._approach)
        inward = list(reversed(range(self.chain.n)))  # from the tool, as the lightest joints do least harm
        friction, holding = np.zeros((2, self.chain.n))
        for i in inward:
            friction[i], holding[i] = self._stage(
                f"friction of {names[i]}", lambda i=i: breakaway(self.session, plan, i)
            )
            self._raise_guessed_rotor(i, friction[i])
        self._expect_friction(friction, holding)
        swept = [self._stage(f"inertia of {names[i]}", lambda i=i: self._sweep(i)) for i in inward][::-1]
        swept, lead = refitted(swept)
        self._set_safe_gains(swept, lead)
        self.swept = True
        fit = self._stage("identifying the whole arm", lambda: self._identify(friction))
        after = self._stage("testing the new gains", self._test_and_set_thresholds)
        before = self._test_untuned()
        warnings = (
            self._apply() + self.warnings + identification.warnings(fit, self.torque, payload_only=False)
        )
        self.session.sleep(1.0)  # the disturbance observer starts anew under the new model
        warnings += [
            f"the configuration's `{key}` overrides what tuning chose" for key in plan.model_reply.overrides
        ]
        if before and after.peak > _WORSE_FACTOR * before.peak:
            reason = (
                "its old gains may have had too little margin"
                if plan.model_reply.geared
                else "it is rigid, and `armd identify` suits it better"
            )
            warnings.append(f"the arm tracks less closely than before: {reason}")
        return TuningResult(
            fit=fit,
            drivetrain=DrivetrainFound.model_validate(self._drivetrain()),
            breakaway=friction,
            resonance=[joint.fit.resonance for joint in swept],
            before=before,
            after=after,
            seconds=self.session.elapsed,
            warnings=warnings,
            name=plan.model.name,
        )

    def restore(self) -> None:
        if self.changed:
            self._await_rest()
            self.arm.request("set_model", **self.plan.model_reply.measurements)

    def _drivetrain(self) -> dict[str, Any]:
        joints = {name: dict(own) for name, own in zip(self.chain.joint_names, self.joints, strict=True)}
        return self.timing | {"joints": joints}

    def _rotors(self) -> Array:
        return np.array([own["rotor_inertia"] for own in self.joints])

    def _apply(self) -> list[str]:
        """Give the daemon all that is known so far."""
        self.changed = True
        reply = self.arm.request(
            "set_model", joints=joints_found(self.parameters), drivetrain=self._drivetrain()
        )
        self.session.sleep(0.3)  # the torque blends from the old model's to the new
        return reply.warnings

    def _await_rest(self) -> None:
        for _ in range(100):
            if not any(self.arm.state().dq_ref):
                break
            self.session.sleep(0.1)
        self.session.sleep(0.1)

    def _stage(self, name: str, work: Callable[[], T]) -> T:
        """Run one stage. If the arm oscillates, lower the gains, and run it again from the base pose."""
        self.stage = name
        while True:
            try:
                self._return_to_base()
                return work()
            except Interrupted as error:
                if error.cause == "tracking":
                    raise Interrupted(f"{str(error).rstrip('.')}. {_TRACKING_ADVICE}", error.cause) from None
                if error.cause != "oscillation" or self.oscillations == _MAX_OSCILLATIONS:
                    raise
                self._back_off()

    def _back_off(self) -> None:
        """Lower the gains of the joint that oscillated, or of all joints until the rotors are measured."""
        self.oscillations += 1
        what = self.arm.state().fault.partition(", so the arm")[0]
        self.warnings.append(f"{what} during tuning ({self.stage}), so its gains are lower than usual")
        for name, own in zip(self.chain.joint_names, self.joints, strict=True):
            if not self.swept:
                own["rotor_inertia"] /= _BACK_OFF_FACTOR
            elif what.startswith(f"{name} oscillated"):
                own["uncertainty"] = round(own["uncertainty"] + _ADDED_UNCERTAINTY, 2)
        self._recover()

    def _recover(self) -> None:
        """Clear an oscillation's fault, with the gains that follow from all that is known so far."""
        stops = self.arm.state().stops
        self._await_rest()
        self._apply()
        self.session.sleep(1.0)
        if self.arm.state().stops != stops:
            raise Interrupted("the arm was stopped, or went on oscillating")
        self.arm.reset()
        self.session.accept_stops()

    def _return_to_base(self) -> None:
        if np.any(self.session.state().q_ref != self.plan.base):
            self._approach()

    def _approach(self) -> None:
        session = self.session
        if session.state().mode == "disabled":
            self.arm.enable()
            session.wait(1.0)
        since = session.state().tick
        session.complete(session.move(self.plan.base, self.plan.approach_speed), since)

    def _raise_guessed_rotor(self, i: int, friction: float) -> None:
        """Raise a guess that is too light for joint i's friction. Under its gains the joint would hunt."""
        lightest = _MIN_ROTOR_PER_FRICTION * friction
        if self.guessed[i] and not self.oscillations and lightest > self.joints[i]["rotor_inertia"]:
            self._set_rotor(i, float(lightest))

    def _set_rotor(self, i: int, inertia: float) -> None:
        self.joints[i]["rotor_inertia"] = inertia
        self._update_parameters()
        self._apply()

    def _expect_friction(self, friction: Array, holding: Array) -> None:
        """Feed the measured friction forward, so that even a joint with low gains follows its slide."""
        offset = holding - gravity(self.chain, self.plan.base)
        self._update_parameters(
            coulomb=0.8 * friction, offset=offset, load=0 * friction, stribeck=0 * friction
        )
        self._apply()

    def _update_parameters(self, **friction: Array) -> None:
        bare = self.parameters.bare
        joints = [
            replace(joint, armature=float(rotor))
            for joint, rotor in zip(bare.joints, self._rotors(), strict=True)
        ]
        self.parameters = replace(self.parameters, bare=bare.with_joints(joints), **friction)

    def _sweep(self, i: int) -> SweptJoint:
        """Sweep joint i. If its rotor is far from the prior, sweep again with suitable gains and torque."""
        link = (
            mass_matrix(self.chain, self.plan.slides[i].q.mean(axis=0))[i, i] - self.chain.joints[i].armature
        )
        torque = self.torque[i] / self.chain.scale[i]
        sigma = _GUESSED_SIGMA if self.guessed[i] or self.oscillations else _DATA_SHEET_SIGMA

        def swept() -> SweptJoint:
            drives = self.arm.request("model").drives
            rotor = self.joints[i]["rotor_inertia"]
            prior = JointPrior(
                rotor, sigma, link, torque, drives["kp"][i], drives["kd"][i], self.plan.model.lead
            )
            return sweep(self.session, self.plan, i, prior)

        found = swept()
        log_ratio = math.log(found.fit.rotor / found.prior.rotor)
        if abs(log_ratio) - 2 * found.fit.rotor_sigma < math.log(_MAX_ROTOR_FACTOR):
            return found
        self._set_rotor(i, min(found.fit.rotor, 10 * found.prior.rotor))
        self._return_to_base()  # higher gains may have moved the reference to the arm
        return swept()

    def _set_safe_gains(self, swept: list[SweptJoint], lead: float) -> None:
        for own, joint in zip(self.joints, swept, strict=True):
            fit = joint.fit
            (rotor, uncertainty) = _rotor_of(joint)
            own.clear()
            own["rotor_inertia"], own["uncertainty"] = float(f"{rotor:.3g}"), round(uncertainty, 2)
            own["resolution"] = rounded_down(joint.resolution)
            if fit.stiffness and fit.output_encoder:
                own["stiffness"] = rounded_down(fit.stiffness)
        period = self.plan.model.period
        delay = max(self.plan.model_reply.driver_delay, float(f"{lead - period / 2:.3g}"))
        timing = choose_timing(swept, self._rotors(), self.torque, period, delay)
        self.timing = {"rate": 1 / period} | timing
        self._update_parameters(coulomb=np.array([joint.sliding for joint in swept]))
        self._apply()

    def _identify(self, breakaway: Array) -> Fit:
        model = read_description(self.arm.request("model"))
        log = identification.perform(self.session, model, self.plan.excitation, path_tolerance=0)
        # The offsets were a stand-in for the error in the arm's weight, which the fit now takes over.
        prior = replace(self.parameters, offset=self.plan.model.parameters.offset)
        try:
            fit = identify(prior, log, self.torque, geared=True)
        except ModelError as error:
            raise ModelError(f"{error} Tune again with a longer `duration`, or from another pose.") from None
        identification.require_better(fit, self.torque)
        self.parameters = found = fit.found
        sliding = found.coulomb + (found.load + found.stribeck) * np.abs(gravity(found.chain, self.plan.base))
        for own, stiction in zip(self.joints, breakaway - sliding, strict=True):
            own["stiction"] = rounded_down(stiction)
        self._apply()
        return fit

    def _test(self, poses: list[Array], speed: float, **fields: Any) -> tuple[TrackingError, Array]:
        """Return the tracking error over these moves, and each joint's peak of `tau_ext`."""
        session = self.session
        peak = 0.0
        final = 0.0
        peak_tau_ext = np.zeros(self.chain.n)
        names = ("q", "q_ref", "tau_ext")
        for goal in poses:
            since = session.state().tick
            moving = session.complete(session.move(goal, speed, **fields), since, names)
            session.wait(PAUSE)
            resting = session.history(int(moving["tick"][-1]), names)
            for ticks in (moving, resting):
                errors = np.abs(ticks["q"] - ticks["q_ref"]).max(axis=1)
                peak = max(peak, errors.max())
                peak_tau_ext = np.maximum(peak_tau_ext, np.abs(ticks["tau_ext"]).max(axis=0))
            final = max(final, np.abs(resting["q"][-1] - resting["q_ref"][-1]).max())
        return TrackingError(float(peak), float(final)), peak_tau_ext

    def _test_and_set_thresholds(self) -> TrackingError:
        error, peak_tau_ext = self._test(self.plan.test_poses, self.plan.speed)
        peak_tau_ext = np.maximum(peak_tau_ext, self._test(self.plan.brisk_poses, 1.0)[1])
        for own, peak, limit in zip(self.joints, peak_tau_ext, self.torque, strict=True):
            own["collision_torque"] = rounded_down(_THRESHOLD_MARGIN * peak + _THRESHOLD_FLOOR * limit)
        return error

    def _test_untuned(self) -> TrackingError | None:
        """Test the old gains last, when the moves are known to be clear.

        A rotor that was measured to be much lighter than the old value keeps a lower inertia.
        """
        self.stage = "testing the old gains"
        for own, rotor in zip(self.untuned["joints"].values(), self._rotors(), strict=True):
            own["rotor_inertia"] = min(own["rotor_inertia"], 2 * rotor)
        self.arm.request("set_model", joints=joints_found(self.old_parameters), drivetrain=self.untuned)
        self.session.wait(0.3)
        tolerance = min(self.plan.model_reply.safety["tracking_error"]) / 2
        stops = self.session.state().stops
        try:
            return self._test(self.plan.test_poses, self.plan.speed, path_tolerance=tolerance)[0]
        except Interrupted as error:
            if error.cause == "oscillation":
                self.warnings.append("the arm oscillated with its old gains, so do not go back to them")
                self._recover()
            elif error.cause or "strayed" not in str(error) or self.arm.state().stops != stops + 1:
                raise
            else:
                self.session.accept_stops()
                self._apply()
        self._approach()
        return None
