"""Reading the drives with no daemon, for `armd doctor` and `armd calibrate`. It has no way to enable them."""

import math

from ..control.io.port import Port
from ..core.records import allocate
from ..drivers.driver import Driver


class DriveReader:
    """A context manager. Opening a driver releases its motors, and fails if a daemon has the bus."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._ports = allocate(Port)
        self.axes = driver.rig.axes()
        self.feedback = feedback = self._ports[0].inputs.feedback
        feedback.age[:] = math.inf
        feedback.temperature[:] = math.nan
        feedback.voltage[:] = math.nan
        self.age = feedback.age[: len(self.axes)]
        self.q = feedback.q[: len(self.axes)]

    def __enter__(self) -> "DriveReader":
        self._driver.open(self._ports)
        return self

    def __exit__(self, *_: object) -> None:
        self._driver.close()

    def request(self) -> None:
        """Ask every drive for its feedback, without energising it."""
        self._driver.idle()

    def receive(self, deadline_ns: int) -> None:
        """Read the replies into `feedback`, until `deadline_ns` on the monotonic clock at the latest."""
        self._ports[0].inputs.timing.periods = 1
        self._driver.read(deadline_ns)
