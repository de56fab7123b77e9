"""The motors of one family on one bus: all that a family has to supply."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, cast

from ...core.records import Many, column
from ..bus import Bus
from ..emulation.device import Device, Shaft
from ..member import Member
from .gearing import Motor

_Column = Any  # a memoryview with one entry per motor, which Python reads and writes in 30 ns


class Group(ABC):
    """The motors of one family on one bus. A family subclasses it.

    `k` is an index into `members`. All numbers are in SI units at the shaft that the drive reports, with
    temperatures in °C.

    The command to send is in `position`, `velocity`, `kp`, `kd` and `torque`. Feedback goes into `q`, `dq`,
    `tau`, `temperature`, `voltage`, `fault` and `enabled`. With each new position, set `heard[k]` to 1, or to
    `POSITION_ONLY` if no velocity came with it. `motors` has the same fields as records, for a kernel.

    `probe`, `arm_watchdog`, `make_ready` and `exchange` may wait for answers. No other method may wait,
    except until its deadline.
    """

    family: ClassVar[str]  # as in "7 Damiao motors"
    pipelined = True  # `write` triggers the answers that the next `collect` reads; if false, `request` does
    restarted = False  # set it when a drive is found to have restarted, and `probe` will be called again
    round_trip = math.nan  # seconds, as measured at open
    watchdog_step = 0.001  # the resolution of the drives' watchdog timeout, in seconds
    watchdog_warning: str | None = None
    watchdog: float  # these four are set from the configuration, after `__init__`
    brake_time: float
    risks: frozenset[str]
    period: float

    def __init__(self, bus: Bus, members: list[Member]) -> None:
        self.bus = bus
        self.members = members
        self.found: dict[int, str] = {}  # by k: what `probe` found there

    def attach(self, motors: Many[Motor]) -> None:
        """Bind `q`, `torque` and the other columns to one record per member. `MotorDriver` calls this."""

        def view(name: str) -> _Column:
            return memoryview(cast(Any, column(motors, name)))

        self.motors = motors
        self.position = view("position")
        self.velocity = view("velocity")
        self.torque = view("torque")
        self.kp, self.kd = view("kp"), view("kd")
        self.q = view("q")
        self.dq = view("dq")
        self.tau = view("tau")
        self.temperature = view("temperature")
        self.voltage = view("voltage")
        self.fault = view("fault")
        self.enabled = view("enabled")
        self.heard = view("heard")

    def prepare(self) -> None:  # noqa: B027 (optional)
        """Compile any kernels, without touching the bus."""

    @abstractmethod
    def cycle_time(self) -> float:
        """The worst-case bus time per cycle, in s."""

    def faster(self) -> str:
        """What would allow a higher rate, as a phrase to follow "Use 200 Hz or less, or"."""
        return "more buses"

    @abstractmethod
    def probe(self, k: int) -> str | None:
        """Find released motor k, clear its faults, compare it with the configuration, and set it up.

        Returns:
            A description of its model and firmware, or None if it does not answer.

        Raises:
            DriverError: It must not be enabled. Say why and what to do; the motor's name is prefixed.
        """

    @abstractmethod
    def arm_watchdog(self, k: int) -> str | None:
        """Set drive k's own watchdog to `self.watchdog` seconds.

        Returns:
            None if the setting is confirmed, or else a message that says why it is not.
        """

    def make_ready(self) -> None:
        """Replace any setpoint that the released drives still hold. The command is all zeros by then."""
        self.write()

    @abstractmethod
    def energise(self) -> None:
        """Tell the drives to enable. `write` follows at once, and the driver waits for `enabled`."""

    @abstractmethod
    def write(self) -> None:
        """Send each motor its `torque`, and `position`, `velocity`, `kp` and `kd` if it has a PD loop."""

    @abstractmethod
    def poll(self) -> None:
        """Keep the feedback coming from released drives. It is called in place of `write`."""

    def request(self) -> None:  # noqa: B027 (optional)
        """Request feedback. It is called on every group before any `collect` waits."""

    @abstractmethod
    def collect(self, deadline_ns: int) -> None:
        """Process the feedback that has arrived, and wait for the motors not yet `heard`.

        Args:
            deadline_ns: The latest time to wait until, on the monotonic clock, in ns.
        """

    def exchange(self, deadline_ns: int) -> None:
        """Request feedback from released motors and wait for it, outside the cycle.

        `round_trip` is measured by timing this. `deadline_ns` is as in `collect`.
        """
        self.poll()
        self.request()
        self.collect(deadline_ns)

    @abstractmethod
    def release(self) -> None:
        """Tell every drive to disable. It must work without `probe`, and is repeated until they have."""

    def set_brakes(self, closed: bool) -> None:  # noqa: B027 (for families with brakes)
        """Close or open the brakes of the members that have one. It must work without `probe`."""

    def explain(self, code: int) -> str:
        """A value of `fault` as a message."""
        return f"fault {code:#x}"

    def notes(self) -> list[str]:
        """Lines for `armd check`."""
        return []

    def emulate(self, shafts: list[Shaft]) -> Device | None:
        """The emulator of these motors for `armd emulate`, or None if the family has none.

        Args:
            shafts: One per member, in the same order.
        """
        return None

    @property
    def has_pd(self) -> bool:
        """Whether all have a PD loop. If so the drives damp when control is lost, else they are released."""
        return all(member.rating.kd > 0 for member in self.members)

    @property
    def has_brakes(self) -> bool:
        """Whether any member has a holding brake."""
        return any(member.rating.brake for member in self.members)
