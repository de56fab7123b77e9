"""The motors of one family on one bus: all that a family has to supply."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, cast

from ...core.records import Many, column
from ..bus import Bus
from ..emulation.device import Device, Shaft
from ..member import Member
from .gearing import Motor

_Column = Any  # a memoryview with an entry a motor, which Python reads and writes in 30 ns


class Group(ABC):
    """A family's driver. `k` counts its `members`, and all numbers are the motor's own, in SI units.

    It reads what to send from `position`, `velocity`, `kp`, `kd` and `torque`. It puts what it hears in
    `q`, `dq`, `tau`, `temperature`, `voltage`, `fault` and `enabled`, and sets `heard[k] = 1` with each
    new position. `motors` has the same fields as records, for a kernel.

    `probe`, `arm_watchdog`, `make_ready` and `exchange` may wait for answers. Nothing else may, beyond
    its deadline.
    """

    family: ClassVar[str]  # as in "7 Damiao motors"
    pipelined = True  # `write` draws the answers that the next `collect` finds; otherwise `request` does
    restarted = False  # set it on hearing that a drive has started afresh, and `probe` will be called
    round_trip = math.nan  # seconds, as measured at open
    watchdog_step = 0.001  # the drives count their watchdog's time in these seconds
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
        """Seconds of the wire that a cycle takes, at worst."""

    def faster(self) -> str:
        """What would carry a higher rate."""
        return "more buses"

    @abstractmethod
    def probe(self, k: int) -> str | None:
        """Find a released motor, clear its faults, compare it with the configuration, and set it up.

        Gives its model and firmware in words, or None if it does not answer. Raises `DriverError` if it
        must not be enabled, saying why and what to do; the motor's name is put in front of that.
        """

    @abstractmethod
    def arm_watchdog(self, k: int) -> str | None:
        """Set the drive's own watchdog to `self.watchdog` seconds. Gives why that cannot be confirmed."""

    def make_ready(self) -> None:
        """Replace any setpoint that the released drives still hold. The command is all zeros by now."""
        self.write()

    @abstractmethod
    def energise(self) -> None:
        """Tell the drives to enable. `write` follows at once, and the driver waits for `enabled`."""

    @abstractmethod
    def write(self) -> None:
        """Send the command."""

    @abstractmethod
    def poll(self) -> None:
        """In place of `write`, while released: keep the feedback coming."""

    def request(self) -> None:  # noqa: B027 (optional)
        """Ask for feedback. Every group is asked before any `collect` waits."""

    @abstractmethod
    def collect(self, deadline_ns: int) -> None:
        """Take in what has arrived, waiting for motors not yet `heard` until this monotonic time."""

    def exchange(self, deadline_ns: int) -> None:
        """Ask released motors for feedback and wait for it, outside the cycle. This is what is timed."""
        self.poll()
        self.request()
        self.collect(deadline_ns)

    @abstractmethod
    def release(self) -> None:
        """Tell every drive to disable. It must work without `probe`, and is repeated until they have."""

    def set_brakes(self, closed: bool) -> None:  # noqa: B027 (for families with brakes)
        """Close or open the brakes of the members that have one. It must work without `probe`."""

    def explain(self, code: int) -> str:
        """A value of `fault` in words."""
        return f"fault {code:#x}"

    def notes(self) -> list[str]:
        """Lines for `armd check`."""
        return []

    def emulate(self, shafts: list[Shaft]) -> Device | None:
        """These motors as `armd emulate` serves them, if the family has an emulator."""
        return None

    @property
    def has_pd(self) -> bool:
        """Then the drives damp by themselves when control is lost. Otherwise they are released."""
        return all(member.rating.kd > 0 for member in self.members)

    @property
    def has_brakes(self) -> bool:
        return any(member.rating.brake for member in self.members)
