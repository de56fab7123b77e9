"""The `safety` section: the guard's limits in addition to the joints' own, and how the arm is released."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...control.safety.guard import Bounds
from ...control.safety.lowering import RestSettings
from ...core.records import Array, allocate, raw
from ...core.schema import Flag, Margin, NotNegative, Positive, Schema, angular
from ...dynamics.joint_space import gravity
from ...kinematics.sampling import sample_poses
from ...trajectory.robot import Limits, Robot

_COMMISSIONING_TRACKING = 0.03
_OSCILLATION = 0.02  # rad, peak to peak: the smallest oscillation of the tracking error that is a fault
_TORQUE_OSCILLATION = 0.2  # the same for the feedback torque, as a fraction of its limit


def peak_gravity_torque(robot: Robot) -> Array:
    """The largest gravity torque on each joint, over 200 random poses with a fixed seed."""
    chain = robot.chain
    return np.max([np.abs(gravity(chain, q)) for q in sample_poses(chain, 200)], axis=0)


class SafetySettings(Schema):
    """The limits at which the guard latches a fault, and how the arm stops and parks."""

    tracking_error: Margin | None = None
    position_margin: Margin | None = None
    overspeed: Annotated[Positive, Field(gt=1)] = 1.25
    torque_rise_time: Positive = 0.01
    saturation_time: Positive = 0.25
    feedback_age: Positive | None = None
    temperature: Positive = 80.0
    stall: Positive | None = None
    late_share: Annotated[Positive, Field(le=1)] = 0.5  # the fraction of ticks that may miss a period
    gateway_timeout: Annotated[Positive, Field(ge=0.1)] = 1.0
    estop: Literal["hold", "release"] = "hold"
    oscillation: Annotated[NotNegative, *angular()] | None = None
    park_speed: Annotated[Positive, Field(le=1)] = 0.25
    commissioning: Flag = False

    def longest_stall(self, period: float) -> float:
        """The longest gap between ticks that is not a fault, in seconds: `stall`, or else its default."""
        return self.stall or max(0.1, 5 * period)

    def servo_timeout(self, period: float) -> float:
        """The seconds without a tick after which the supervisor treats the servo loop as hung.

        It is well above `stall`, because after a stall the servo loop must survive to brake and hold.
        """
        return self.longest_stall(period) + 0.4

    def commissioning_limits(self, robot: Robot, geared: bool) -> Robot:
        """The robot, with reduced limits if `commissioning` is set.

        It is then slow, and has little more torque than the arm's weight and friction need.
        """
        if not self.commissioning:
            return robot
        limits = allocate(Limits)
        n = robot.chain.n
        scale = robot.chain.scale
        raw(limits)[:] = raw(robot.limits)
        # A gear's friction is not yet known. It can take a fifth of the peak torque, and half of the load.
        weight, spare = (2.0, 0.25) if geared else (1.2, 0.1)
        torque = (
            weight * peak_gravity_torque(robot)
            + 2 * robot.friction[0].coulomb[:n]
            + spare * robot.limit("torque")
        )
        for name, cap in (("velocity", 0.2 * scale), ("acceleration", 0.5 * scale), ("torque", torque)):
            raw(limits)[name][0, :n] = np.minimum(robot.limit(name), cap)
        return replace(robot, limits=limits)

    def fill_bounds(self, robot: Robot, period: float, bounds: Bounds) -> None:
        """Write the guard's limits into `bounds`."""
        n = robot.chain.n
        scale = robot.chain.scale
        bounds.tracking[:n] = self.tracking_error or 0.2 * scale
        bounds.position_margin[:n] = self.position_margin or 0.02 * scale
        bounds.speed[:n] = self.overspeed * robot.limit("velocity")
        bounds.torque_rate[:n] = robot.limit("torque") / self.torque_rise_time
        swing = _OSCILLATION if self.oscillation is None else self.oscillation
        bounds.swing[:n] = swing * scale
        bounds.torque_swing[:n] = swing / _OSCILLATION * _TORQUE_OSCILLATION * robot.limit("torque")
        bounds.saturation_time = self.saturation_time
        bounds.temperature = self.temperature
        bounds.feedback_age = self.feedback_age or max(0.02, 5 * period)
        bounds.stall = self.longest_stall(period)
        bounds.late_share = self.late_share
        bounds.commissioning = self.commissioning
        if self.commissioning:
            bounds.tracking[:n] = self.tracking_error or _COMMISSIONING_TRACKING * scale
            bounds.speed[:n] *= 3  # at such speeds a joint sticks and slips, and its measured speed is noisy

    def fill_resting(self, robot: Robot, park: Array | None, resting: RestSettings) -> None:
        """Write the settings for parking and lowering the arm into `resting`."""
        n = robot.chain.n
        scale = robot.chain.scale
        resting.has_park = park is not None
        resting.park[:n] = 0.0 if park is None else park
        resting.near[:n] = 0.05 * scale
        resting.still[:n] = 0.005 * scale
        resting.sinking[:n] = (1.0 if self.commissioning else 0.25) * robot.limit("velocity")
        resting.after_estop = self.estop == "release"
