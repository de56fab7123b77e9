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

READ_FRACTION = 0.5  # the fraction of the period for which the servo loop lets a driver wait for feedback


class Gearing(NamedTuple):
    """How a motor's position maps to its joint's: joint = sign · motor / ratio + offset.

    Attributes:
        ratio: Motor radians per joint radian, or per metre for a prismatic joint.
        sign: 1, or −1 if the motor and the joint move in opposite directions.
        offset: The joint position when the motor reads zero, in rad or m.
    """

    ratio: float = 1.0
    sign: float = 1.0
    offset: float = 0.0


class MotorData(NamedTuple):
    """The data of a motor model, in SI units at the shaft that its drive reports. 0 means unknown.

    The first five fields are defaults for its joint's keys. An emulated motor uses all of them.
    """

    torque: float = 0.0  # peak
    velocity: float = 0.0  # with no load
    rotor_inertia: float = 0.0
    viscous: float = 0.0
    coulomb: float = 0.0
    load_friction: float = 0.0  # the fraction of the load that adds to dry friction
    backlash: float = 0.0
    output_encoder: bool = False  # the encoder is on the output side of the backlash, not on the rotor


class Starter(NamedTuple):
    """A driver's part of the file that `armd init` prints."""

    rate: float
    section: str
    motors: Sequence[tuple[str, MotorData]] = ()  # the model that the section names for each joint, if any


class Actuator(NamedTuple):
    """What one motor moves: a joint, or the gripper. Limits are on the joint side of the gear."""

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
    """The description of the arm that a driver is given.

    Attributes:
        robot: The chain, with its limits, friction and obstacles.
        period: The servo period, in s.
        gearing: One entry per joint, then one for the gripper if there is one.
        start: The joint positions, shape (n,), in rad or m, at which a simulated or emulated arm starts
            unless its own settings say otherwise.
        folder: The configuration file's folder, for resolving relative paths.
        urdf: The URDF file and the chain's end links, if the model came from one.
        load: The configured tool and payload, in the tool frame.
        gripper: The gripper, if any. It comes after the last joint in the port.
        stall: `safety.stall`, the longest that the servo loop may stall, in s.
    """

    robot: Robot
    period: float
    gearing: tuple[Gearing, ...]
    start: Array
    folder: Path
    urdf: UrdfSource | None = None
    load: Body = field(default_factory=Body)
    gripper: Gripper | None = None
    stall: float = 0.1

    def axes(self) -> list[Actuator]:
        """The name, limits and gearing of each joint and then of the gripper, in the port's order."""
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
    """Transfers feedback and commands between a `Port` and the drives, in joint space and SI units.

    Constructing a driver touches no device. In each period the servo loop calls `read`, runs the tick, and
    then calls `write`, `damp` or `idle`, according to the command's `power`. None of these four may block
    past the period. An exception from any method latches a fault that quotes it.
    """

    simulated = False  # it can run in lockstep, and applies the port's disturbance
    brakes = False  # the arm stays where it is without power
    delay = 0.0  # seconds from measuring a joint to the start of the torque computed from that measurement
    objection: str | None = None  # an alias of `enable_blocker`, kept for compatibility
    coarse_velocity = False  # the drives report no velocity, or a worse one than differencing positions gives
    unwell = False  # an alias of `needs_recovery`, kept for compatibility

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        motors = rig.robot.chain.n + (rig.gripper is not None)
        self.has_pd = [False] * motors  # which drives close a PD loop of their own
        self.most_gains = [(math.inf, math.inf)] * motors  # the maximum kp and kd of each such loop
        self.resolution = [0.0] * motors  # each reported position's step in rad or m; 0 if unknown
        self.output_encoder = [False] * motors  # which encoders are known to be past the gear's backlash

    @property
    def enable_blocker(self) -> str | None:
        """Why the arm must not be enabled, or None. `open` and `recover` set it."""
        return self.objection

    @enable_blocker.setter
    def enable_blocker(self, reason: str | None) -> None:
        self.objection = reason

    @property
    def needs_recovery(self) -> bool:
        """Whether the driver asks the servo loop to call `recover`. The driver sets it."""
        return self.unwell

    @needs_recovery.setter
    def needs_recovery(self, needed: bool) -> None:
        self.unwell = needed

    def prepare(self) -> None:  # noqa: B027 (optional)
        """Compile whatever the driver needs, without touching a device."""

    @abstractmethod
    def open(self, ports: Many[Port]) -> None:
        """Find the drives, and keep the port for later calls. This never energises anything.

        Args:
            ports: An array of one `Port` record, whose feedback `read` fills and whose command `write` sends.
        """

    @abstractmethod
    def enable(self) -> None:
        """Energise the drives, with the port's command as their first. This may block for a while."""

    @abstractmethod
    def read(self, deadline_ns: int) -> None:
        """Fill the port's feedback.

        Args:
            deadline_ns: The latest time to wait until, on the monotonic clock, in ns.
        """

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
        """Close the devices, leaving the drives in their present state."""

    def recover(self) -> None:  # noqa: B027 (optional)
        """Release the drives, clear their faults and check them again as `open` did. This may take a while.

        The servo calls it if `needs_recovery` is set, while the arm is not enabled and no fault is latched.
        """

    def make_safe(self) -> None:  # noqa: B027 (simulated drives end with the servo)
        """Send the fixed damp or release frame after the servo process has died. The driver is not open.

        It opens the bus, closes any brakes first, waits for no answer, and closes the bus again.
        """

    def traffic(self) -> dict[str, dict[str, int]]:
        """The packet counters by bus name. The gateway calls this, on a driver that is not open."""
        return {}

    def notes(self) -> list[str]:
        """Lines for `armd check`, such as how much of a bus's time a cycle takes."""
        return []

    def warnings(self) -> list[str]:
        """Warnings about settings that the driver adjusted, or that are probably unintended."""
        return []

    def explain(self, joint: int, code: int) -> str:
        """A drive's own fault code as a message. The gateway calls this, on a driver that is not open.

        Args:
            joint: The motor's index in the port.
            code: Its value of `fault` in the port's feedback.
        """
        return f"fault {code:#x}"


class DriverSettings(Schema, ABC):
    """The `driver` section of a configuration. Each type of driver subclasses it."""

    type: Text

    @abstractmethod
    def build(self, rig: Rig) -> Driver:
        """Make the driver for this arm, not yet open.

        Raises:
            ConfigError: The settings do not suit the arm. The error's key is relative to this section.
        """

    def is_rigid(self) -> bool:
        """Whether the joints have neither backlash nor flex. Real joints are assumed to have both."""
        return False

    def motor_data(self) -> dict[str, MotorData]:
        """The `MotorData` of each motor whose model is known, by joint name."""
        return {}

    @classmethod
    def starter_for(cls, name: str, joints: list[str], weights: list[float]) -> Starter:
        """Like `starter`, for a family that can choose motor models.

        Args:
            name: The driver's `type`.
            joints: The joint names, quoted for YAML.
            weights: Each joint's peak gravity torque, in N·m or N.

        Returns:
            The rate in Hz, the section's text, and any model chosen for each joint.
        """
        return Starter(*cls.starter(name, joints))

    @classmethod
    def starter(cls, name: str, joints: list[str]) -> tuple[float, str]:
        """The driver's part of the configuration that `armd init` writes.

        Args:
            name: The driver's `type`.
            joints: The joint names, quoted for YAML.

        Returns:
            A servo rate in Hz that suits this driver, and the `driver` section as YAML text.
        """
        return 1000, f"driver:\n  type: {name}"
