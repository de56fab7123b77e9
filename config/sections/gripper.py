"""The `gripper` section."""

from dataclasses import replace
from typing import Any, Literal

from ...control.laws.gripper import GripperSetup
from ...core.errors import ConfigError
from ...core.records import MAX_JOINTS
from ...core.schema import Coordinate, Positive, Schema
from ...drivers.driver import Driver, Gearing, Rig
from ...drivers.gripper import GRIPPER, Gripper
from .model import Range

_SPRING_DEFLECTION = 0.1  # the default spring's deflection at full effort, as a fraction of the range
_DAMPING_TIME = 0.03  # seconds: kd / kp, which must be much longer than the bus's delay
_DAMPING_PERIODS = 8  # the same, in periods, if that is longer


class GripperSettings(Schema):
    """A gripper with one drive: its range, limits, gearing and gains."""

    position: Range  # closed, and open
    velocity: Positive
    effort: Positive
    gear_ratio: Positive = 1.0
    sign: Literal[1, -1] = 1
    offset: Coordinate = 0.0
    kp: Positive | None = None
    kd: Positive | None = None
    object: Coordinate | None = None  # the position at which simulated and emulated jaws meet an object

    def added_to(self, rig: Rig) -> Rig:
        """The rig with this gripper, whose drive follows those of the joints. Raises `ConfigError`."""
        (lower, upper) = self.position
        chain = rig.robot.chain
        if chain.n >= MAX_JOINTS:
            raise ConfigError(
                f"leaves room for {MAX_JOINTS - 1} joints, but the arm has {chain.n}", (GRIPPER,)
            )
        if GRIPPER in chain.joint_names:
            remedy = "End the chain before that joint, with `model.tip`."
            raise ConfigError(f"is also the name of a joint of the chain. {remedy}", (GRIPPER,))
        if not lower < upper:
            fault = f"closed, {lower:g}, is not below open, {upper:g}. If it closes upwards, change `sign`."
            raise ConfigError(fault, (GRIPPER, "position"))
        if self.object is not None and not lower <= self.object <= upper:
            raise ConfigError(f"{self.object:g} is not between {lower:g} and {upper:g}", (GRIPPER, "object"))
        kp = self.kp or self.effort / (_SPRING_DEFLECTION * (upper - lower))
        kd = self.kd or kp * max(_DAMPING_TIME, _DAMPING_PERIODS * rig.period)
        gripper = Gripper(lower, upper, self.velocity, self.effort, kp, kd, self.object)
        gearing = Gearing(self.gear_ratio, float(self.sign), self.offset)
        return replace(rig, gripper=gripper, gearing=(*rig.gearing, gearing))


def fit_gripper(driver: Driver, setup: GripperSetup) -> None:
    """Fill in the tick's gripper setup, with the limits as the driver has reduced them for its motor."""
    gripper = driver.rig.gripper
    slot = driver.rig.robot.chain.n
    if gripper is None:
        return
    for name, gain, maximum in zip(
        ("kp", "kd"), (gripper.kp, gripper.kd), driver.most_gains[slot], strict=True
    ):
        if driver.has_pd[slot] and gain > maximum:
            fault = (
                f"{gain:.4g} is more than the {maximum:.4g} that the gripper's drive takes. Set a lower one."
            )
            raise ConfigError(fault, (GRIPPER, name))
    setup.fitted = True
    setup.has_pd = driver.has_pd[slot]
    setup.lower = gripper.lower
    setup.upper = gripper.upper
    setup.kp = gripper.kp
    setup.kd = gripper.kd
    setup.velocity = gripper.velocity
    setup.effort = gripper.effort


def gripper_limits(rig: Rig) -> dict[str, Any] | None:
    """The gripper's limits as plain data, or None if there is no gripper."""
    jaws = rig.gripper
    return jaws and {"position": [jaws.lower, jaws.upper], "velocity": jaws.velocity, "effort": jaws.effort}
