"""Serves every bus of a configuration from one plant, and injects the scripted faults."""

import math
import select
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from random import Random
from time import monotonic
from typing import Any

from ...core.errors import ConfigError
from ..driver import Driver, DriverSettings
from ..motors.driver import MotorDriver
from ..motors.settings import MotorsSettings
from .bench import Bench
from .device import ROOM_TEMPERATURE, Device, Shaft
from .ends import End
from .settings import Fault

_STEP = 0.001  # the maximum wait between two updates of the motors, in seconds
_IDLE_STEP = 0.005  # the same while no motor is on


@dataclass(eq=False)
class _Line:
    end: End
    device: Device
    plugged: bool = False
    late: deque[tuple[float, Any]] = field(default_factory=deque)


@dataclass(eq=False)
class _Scripted:
    fault: Fault
    origin: float | None  # what its `at` counts from; None until the first enable
    seen: int = 0
    struck: int = 0

    def active(self, now: float) -> bool:
        if self.origin is None or self.struck == self.fault.count:
            return False
        return 0 <= now - self.origin - self.fault.at < (self.fault.duration or math.inf)

    def covers(self, shafts: list[Shaft]) -> bool:
        return self.fault.motor is None or any(s.member.axis.name == self.fault.motor for s in shafts)

    def strikes(self) -> bool:
        self.seen += 1
        hit = self.seen % self.fault.every == 0 and self.struck != self.fault.count
        self.struck += hit
        return hit


class Emulator:
    """A context manager. `serve` runs it in real time; a test may call `advance` and `pump` itself."""

    def __init__(self, driver: Driver, settings: DriverSettings) -> None:
        if not (isinstance(driver, MotorDriver) and isinstance(settings, MotorsSettings)):
            raise ConfigError(f"the driver {settings.type!r} has no wire protocol to emulate")
        members = [member for group in driver.groups for member in group.members]
        self.bench = Bench(driver.rig, members, settings.emulator)
        self.now = 0.0
        self.devices: list[Device] = []
        self._lines: list[_Line] = []
        for group in driver.groups:
            device = group.emulate([self.bench.shafts[member.slot] for member in group.members])
            if device is None:
                raise ConfigError(f"the {group.family} family has no emulator")
            for k in range(len(group.members)):
                device.power_up(k)
            self.devices.append(device)
            self._lines.append(_Line(group.bus.far_end(), device))
        self._random = Random(settings.emulator.seed)
        self._script: list[_Scripted] = []
        self._active: list[_Scripted] = []
        for fault in settings.emulator.faults:
            self.inject(fault)

    def __enter__(self) -> "Emulator":
        try:
            self._apply_state_faults()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for line in self._lines:
            line.end.close()

    def inject(self, fault: Fault) -> None:
        """Add a fault to the script. Its `at` counts from now, or from when a motor is next on."""
        self._script.append(_Scripted(fault, self.now if fault.after == "start" else None))

    def filenos(self) -> list[int]:
        return [line.end.fileno() for line in self._lines if line.plugged]

    def serve(self, stopped: Callable[[], bool], meanwhile: Callable[[], None] = lambda: None) -> None:
        last = monotonic()
        while not stopped():
            busy = any(shaft.on for shaft in self.bench.shafts) or any(line.late for line in self._lines)
            select.select(self.filenos(), [], [], _STEP if busy else _IDLE_STEP)
            meanwhile()
            now = monotonic()
            self.advance(now - last)
            self.pump()
            last = now

    def advance(self, duration: float) -> None:
        """Advance the plant and the fault script by `duration` seconds."""
        self.now += duration
        self.bench.advance(duration)
        if self._script:
            if any(shaft.on for shaft in self.bench.shafts):
                for scripted in self._script:
                    scripted.origin = self.now if scripted.origin is None else scripted.origin
            if (active := [each for each in self._script if each.active(self.now)]) != self._active:
                self._active = active
                self._apply_state_faults()

    def pump(self) -> None:
        """Answer the packets that have arrived, then run the watchdogs, so that our own stall trips none."""
        for line in self._lines:
            device = line.device
            device.now = self.now
            for packet in line.end.receive() if line.plugged else ():
                device.hear(packet)
            device.run()
            for k, packet in device.said:
                self._send(line, device.shafts if k is None else [device.shafts[k]], packet)
            device.said.clear()
            while line.late and line.late[0][0] <= self.now:
                line.end.send(line.late.popleft()[1])

    def _active_faults(self, kind: str, shafts: list[Shaft]) -> list[_Scripted]:
        return [each for each in self._active if each.fault.kind == kind and each.covers(shafts)]

    def _apply_state_faults(self) -> None:
        """Apply the faults that are lasting states, as opposed to those that affect single packets."""
        for line in self._lines:
            device = line.device
            if line.plugged == bool(self._active_faults("unplug", device.shafts)):
                line.late.clear()
                (line.end.close if line.plugged else line.end.open)()
                line.plugged = not line.plugged
            for k, shaft in enumerate(device.shafts):
                heats = [each.fault.temperature for each in self._active_faults("overheat", [shaft])]
                shaft.temperature = max(heats, default=ROOM_TEMPERATURE)
                if shaft.powered == bool(self._active_faults("power_loss", [shaft])):
                    shaft.powered = not shaft.powered
                    shaft.on = False
                    device.now = self.now
                    device.power_up(k)

    def _send(self, line: _Line, shafts: list[Shaft], packet: Any) -> None:
        if (
            not line.plugged
            or self._active_faults("silence", shafts)
            or self._active_faults("power_loss", shafts)
        ):
            return
        if any(each.strikes() for each in self._active_faults("drop", shafts)):
            return
        if any(each.strikes() for each in self._active_faults("corrupt", shafts)):
            line.end.send_corrupted(packet, self._random)
        elif delays := self._active_faults("delay", shafts):
            line.late.append((self.now + delays[0].fault.delay, packet))
        else:
            line.end.send(packet)
