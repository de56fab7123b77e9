"""The interface between the servo loop and the motors."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ..control.io.port import Port
from ..core.errors import ConfigError
from ..core.records import Array, Many
from ..core.schema import Schema, Text
from ..kinematics.body import Body
from ..trajectory.robot import Robot
from .gripper import GRIPPER, Gripper

READ_FRACTION = 0.5  # of the period, for which the servo loop lets a driver wait for feedback


class Gearing(NamedTuple):
    """A joint is at sign · motor / ratio + offset."""

    ratio: float = 1.0
    sign: float = 1.0
    offset: float = 0.0


class MotorData(NamedTuple):
    """What is known of a model of motor, on the side of the gears that its drive speaks of. 0 is unknown.

    The first five are defaults for its joint's keys. An emulated motor has all of them.
    """

    torque: float = 0.0  # peak
    velocity: float = 0.0  # with no load
    rotor_inertia: float = 0.0
    viscous: float = 0.0
    coulomb: float = 0.0
    load_friction: float = 0.0  # the fraction of the load that adds to dry friction
    backlash: float = 0.0
    output_encoder: bool = False  # it measures beyond the backlash, and not at the rotor


class Starter(NamedTuple):
    """A driver's part of the file that `armd init` prints."""

    rate: float
    section: str
    motors: Sequence[tuple[str, MotorData]] = ()  # the model that the section names for each joint, if any


class Actuator(NamedTuple):
    """What one motor moves: a joint of the chain, or the gripper. Limits are on the far side of the gears."""

    name: str
    lower: float
    upper: float
    velocity: float
    torque: float
    gearing: Gearing = Gearing()
    slides: bool = False


class RateError(ConfigError):
    """The driver cannot keep up with the configuration's `rate`."""


class UrdfSource(NamedTuple):
    path: Path
    base: str
    tip: str
    unit_warnings: tuple[str, ...] = ()  # values in it that look like other units


@dataclass(frozen=True, eq=False)
class Rig:
    """What a driver is told of the arm that it drives."""

    robot: Robot
    period: float
    gearing: tuple[Gearing, ...]
    start: Array  # where a simulated or emulated arm begins, unless its own settings say otherwise
    folder: Path  # of the configuration, for relative paths
    urdf: UrdfSource | None = None
    load: Body = field(default_factory=Body)  # the configured tool and payload, in the tool's frame
    gripper: Gripper | None = None  # it follows the last joint, in `gearing` and in the port
    stall: float = 0.1  # `safety.stall`: the longest that the loop may stand still

    def axes(self) -> list[Actuator]:
        """In the port's order."""
        velocity = self.robot.limit("velocity").tolist()
        torque = self.robot.limit("torque").tolist()
        joints = [
            Actuator(
                joint.name, joint.lower, joint.upper, velocity[i], torque[i], self.gearing[i], joint.slides
            )
            for i, joint in enumerate(self.robot.chain.joints)
        ]
        if jaws := self.gripper:
            gearing = self.gearing[len(joints)]
            joints.append(
                Actuator(GRIPPER, jaws.lower, jaws.upper, jaws.velocity, jaws.effort, gearing, True)
            )
        return joints


class Driver(ABC):
    """Moves numbers between a `Port` and the drives. All of them are in joint space and SI units.

    Making a driver touches no device. Each period the servo calls `read`, runs the tick, and then
    calls `write`, `damp` or `idle`, as the command's power says. None of these four may block past
    the period. An exception from any method latches a fault that quotes it.
    """

    simulated = False  # it can run in lockstep, and obeys the port's disturbance
    brakes = False  # the arm stays where it is without power
    delay = 0.0  # seconds from a joint's being measured to the start of the torque computed from that
    objection: str | None = None  # the first release's name for `enable_blocker`
    coarse_velocity = False  # the drives report no speed, or a worse one than their positions give
    unwell = False  # the first release's name for `needs_recovery`

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        motors = rig.robot.chain.n + (rig.gripper is not None)
        self.has_pd = [False] * motors  # which drives close a PD loop of their own
        self.most_gains = [(math.inf, math.inf)] * motors  # the kp and kd that such a loop takes
        self.resolution = [0.0] * motors  # of each position that it reports, where that is known
        self.output_encoder = [False] * motors  # which are known to measure it beyond the gear's backlash

    @property
    def enable_blocker(self) -> str | None:
        """Why the arm must not be enabled, or None. `open` and `recover` set it."""
        return self.objection

    @enable_blocker.setter
    def enable_blocker(self, reason: str | None) -> None:
        self.objection = reason

    @property
    def needs_recovery(self) -> bool:
        """Set it to ask for a call of `recover`."""
        return self.unwell

    @needs_recovery.setter
    def needs_recovery(self, needed: bool) -> None:
        self.unwell = needed

    def prepare(self) -> None:  # noqa: B027 (optional)
        """Compile whatever the driver needs, without touching a device."""

    @abstractmethod
    def open(self, ports: Many[Port]) -> None:
        """Find the drives and take hold of the port. This never energises anything."""

    @abstractmethod
    def enable(self) -> None:
        """Energise the drives, with the port's command as their first. This may take a while."""

    @abstractmethod
    def read(self, deadline_ns: int) -> None:
        """Fill the port's feedback, waiting no later than this time on the monotonic clock."""

    @abstractmethod
    def write(self) -> None:
        """Send the port's command."""

    def damp(self) -> None:
        """Send the fixed frame that makes the drives damp by themselves, or else release them."""
        self.release()

    def idle(self) -> None:  # noqa: B027 (optional)
        """Send whatever released drives need in order to keep reporting."""

    @abstractmethod
    def release(self) -> None:
        """Take the torque away, after closing any brakes."""

    def close(self) -> None:  # noqa: B027 (optional)
        """Give the devices up, leaving the drives as they are."""

    def recover(self) -> None:  # noqa: B027 (optional)
        """Release the drives, clear their faults and check them again as `open` did. This may take a while.

        The servo calls it if `needs_recovery` is set, while the arm is not enabled and no fault is latched.
        """

    def make_safe(self) -> None:  # noqa: B027 (simulated drives end with the servo)
        """After the servo's death, on a driver that is not open: send the fixed damp or release frame.

        It opens the bus, closes any brakes first, waits for no answer, and closes the bus again.
        """

    def traffic(self) -> dict[str, dict[str, int]]:
        """Each bus's counters. The gateway calls this, on a driver that is not open."""
        return {}

    def notes(self) -> list[str]:
        """Lines for `armd check`, such as how much of a bus's time a cycle takes."""
        return []

    def warnings(self) -> list[str]:
        """Settings that were changed, or that are probably not meant."""
        return []

    def explain(self, joint: int, code: int) -> str:
        """A drive's own fault code in words. The gateway calls this, on a driver that is not open."""
        return f"fault {code:#x}"


class DriverSettings(Schema, ABC):
    """The `driver` section of a configuration. Each type of driver subclasses it."""

    type: Text

    @abstractmethod
    def build(self, rig: Rig) -> Driver:
        """The driver, not yet open. A `ConfigError`'s key counts from this section."""

    def is_rigid(self) -> bool:
        """Do the joints have neither backlash nor flex? Real ones are taken to have both."""
        return False

    def motor_data(self) -> dict[str, MotorData]:
        """By joint, for the motors whose model is known."""
        return {}

    @classmethod
    def starter_for(cls, name: str, joints: list[str], weights: list[float]) -> Starter:
        """As `starter`, for a family that can choose models. `weights` is each joint's peak gravity."""
        return Starter(*cls.starter(name, joints))

    @classmethod
    def starter(cls, name: str, joints: list[str]) -> tuple[float, str]:
        """For `armd init`: a rate that suits this driver, and its section. `joints` come quoted for YAML."""
        return 1000, f"driver:\n  type: {name}"
