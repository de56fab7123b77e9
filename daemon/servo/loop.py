"""The servo loop: wait, read, tick, write. It never parses, plans, logs or waits for the gateway."""

import gc
import os
import select
from collections.abc import Callable
from time import monotonic_ns

from ...config.load import Config
from ...control.io.port import Power
from ...control.tick import between_ticks, tick
from ...core.errors import DriverError
from ...core.records import cell, raw
from ...drivers.driver import READ_FRACTION
from ..ipc.shared_memory import SharedMemory, load_text, store_text
from ..linux import become_realtime
from .clock import Clock
from .stats import tally

_RELEASE_TRIES = 5
_LONGEST_LETTING_GO = 55.0  # seconds of the arm's time. The tick's own limit on lowering is shorter.
_ON = int(Power.ON)
_OFF = int(Power.OFF)
_DAMP = int(Power.DAMP)


class ServoLoop:
    def __init__(self, config: Config, shared: SharedMemory) -> None:
        self._config = config
        self._shared = shared
        self._driver = config.driver
        self._arguments = shared.tick_arguments()
        ports = shared.ports
        self._periods, self._lateness, self._compute, self._in_driver = (
            cell(ports, f"inputs.timing.{name}")
            for name in ("periods", "lateness_ns", "compute_ns", "driver_ns")
        )
        self._power = cell(ports, "command.power")
        self._failed = cell(ports, "inputs.feedback.failed")
        self._let_go = cell(ports, "inputs.signals.let_go")
        self._busy = cell(shared.statuses, "busy")
        self._fault = cell(shared.states, "machine.fault.cause")
        self._drives_have = _OFF
        self._failed_releases = 0
        self._read_time = round(READ_FRACTION * config.period * 1e9)
        self._clock = Clock(config.period, config.settings.realtime.spin_time(config.period))

    def run(self, lockstep: bool) -> None:
        """Until the tick has been told to let go of the arm, and has, or has had its time for that."""
        shared = self._shared
        driver = self._driver
        self.open()
        try:
            if not lockstep:
                records = (shared.states, shared.ports, shared.queues, shared.ring, shared.stats)
                arrays = [*map(raw, records), shared.knots, shared.coefficients]
                store_text(
                    "\n".join(become_realtime(self._config.settings.realtime, arrays)), shared.status.realtime
                )
            gc.freeze()
            gc.disable()
            self._restart_clock()
            shared.status.ready = True
            if lockstep:
                self._in_lockstep()
            else:
                self._in_real_time()
        finally:
            driver.close()
        if self._drives_have != _OFF:
            driver.make_safe()  # there may be no supervisor left to do it
            raise DriverError(
                f"the arm was not released {_LONGEST_LETTING_GO:g} s after the shutdown began to lower it. "
                "The drives were told to damp or release."
            )
        if self._failed_releases:
            raise DriverError(f"the drives could not be released: {load_text(shared.status.driver_error)}")

    def open(self) -> None:
        """Open the driver, and run tick 0."""
        self._driver.open(self._shared.ports)
        store_text(self._driver.enable_blocker or "", self._shared.status.enable_blocker)
        self._restart_clock()
        self.cycle(0, 0)

    def step(self, ticks: int) -> None:
        """One round of lockstep. It ends early at a notice, so the gateway sees each in time."""
        between_ticks(*self._arguments[:-1])
        for _ in range(ticks):
            if self.cycle(1, 0):
                break

    def _in_real_time(self) -> None:
        wait = self._clock.wait
        cycle = self.cycle
        bell = self._shared.event_fd
        while not self._let_go[0]:
            if cycle(*wait()):
                os.eventfd_write(bell, 1)
        self._until_released(wait)

    def _in_lockstep(self) -> None:
        shared = self._shared
        status = self._shared.status
        while not self._let_go[0]:
            status.servo_beats += 1
            if not select.select([shared.step_fd], [], [], 0.05)[0]:
                continue
            os.eventfd_read(shared.step_fd)
            asked = status.asked
            self.step(status.ticks_asked)
            status.answered = asked
            os.eventfd_write(shared.event_fd, 1)
        self._until_released(lambda: (1, 0))

    def _until_released(self, wait: Callable[[], tuple[int, int]]) -> None:
        left = _LONGEST_LETTING_GO
        while self._drives_have != _OFF and left > 0:
            if self.cycle(*wait()):
                os.eventfd_write(self._shared.event_fd, 1)
            left -= self._periods[0] * self._config.period

    def cycle(self, periods: int, lateness_ns: int) -> bool:
        """True if the tick posted a notice."""
        self._periods[0] = periods
        self._lateness[0] = lateness_ns
        began = monotonic_ns()
        try:
            self._driver.read(self._clock.deadline + self._read_time)
        except Exception as error:
            self._fail(error)
        read = monotonic_ns()
        posted = tick(*self._arguments)
        computed = monotonic_ns()
        self._failed[0] = False
        try:
            self._command(self._power[0])
        except Exception as error:
            self._fail(error)
        self._compute[0] = computed - read
        self._in_driver[0] = monotonic_ns() - computed + read - began
        tally(self._shared.stats, self._shared.ports)
        return posted

    def _command(self, power: int) -> None:
        had = self._drives_have
        self._drives_have = power
        if self._driver.needs_recovery and _ON not in (had, power) and not self._fault[0]:
            self._unhurried(self._driver.recover)
            store_text(self._driver.enable_blocker or "", self._shared.status.enable_blocker)
        if power == _ON:
            if had == _ON:
                self._driver.write()
            else:
                self._unhurried(self._driver.enable)
        elif power != _OFF:
            self._driver.damp()
        elif had != _OFF:
            self._release()
        else:
            self._driver.idle()

    def _release(self) -> None:
        """If it fails, the next few ticks try again."""
        self._failed_releases += 1
        self._drives_have = _DAMP if self._failed_releases % _RELEASE_TRIES else _OFF
        self._unhurried(self._driver.release)
        self._drives_have = _OFF
        self._failed_releases = 0

    def _unhurried(self, call: Callable[[], None]) -> None:
        """A call that may block. Nothing is being controlled meanwhile, so no period counts as missed."""
        self._busy[0] = True
        try:
            call()
        finally:
            self._busy[0] = False
            self._restart_clock()

    def _restart_clock(self) -> None:
        self._clock.restart()
        counted = self._shared.states[0].periods * round(self._config.period * 1e9)
        self._shared.status.origin_ns = self._clock.deadline - counted

    def _fail(self, error: Exception) -> None:
        """The next tick ends control. While that fault stands, its first cause is the one kept."""
        self._failed[0] = True
        if not self._fault[0] or self._drives_have == _ON:
            store_text(str(error) or type(error).__name__, self._shared.status.driver_error)
