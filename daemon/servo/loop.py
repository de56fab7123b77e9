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
from .stats import record_timing

_RELEASE_TRIES = 5
_MAX_RELEASE_TIME = 55.0  # seconds on the servo's clock. The tick's own limit on lowering is shorter.
_ON = int(Power.ON)
_OFF = int(Power.OFF)
_DAMP = int(Power.DAMP)


class ServoLoop:
    """Connects the driver to the tick, and runs both once per period."""

    def __init__(self, config: Config, shared: SharedMemory) -> None:
        self._config = config
        self._shared = shared
        self._driver = config.driver
        self._arguments = shared.tick_arguments()
        ports = shared.ports
        self._periods, self._lateness, self._compute, self._driver_time = (
            cell(ports, f"inputs.timing.{name}")
            for name in ("periods", "lateness_ns", "compute_ns", "driver_ns")
        )
        self._power = cell(ports, "command.power")
        self._failed = cell(ports, "inputs.feedback.failed")
        self._let_go = cell(ports, "inputs.signals.let_go")
        self._busy = cell(shared.statuses, "busy")
        self._fault = cell(shared.states, "machine.fault.cause")
        self._drive_power = _OFF
        self._failed_releases = 0
        self._read_time = round(READ_FRACTION * config.period * 1e9)
        self._clock = Clock(config.period, config.settings.realtime.spin_time(config.period))

    def run(self, lockstep: bool) -> None:
        """Run until a shutdown has released the arm, or the time allowed for releasing it has passed."""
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
                self._run_lockstep()
            else:
                self._run_real_time()
        finally:
            driver.close()
        if self._drive_power != _OFF:
            driver.make_safe()  # there may be no supervisor left to do it
            raise DriverError(
                f"the arm was not released {_MAX_RELEASE_TIME:g} s after the shutdown began to lower it. "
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
        """Run one round of lockstep. It ends early at an event, so that the gateway sees each in time."""
        between_ticks(*self._arguments[:-1])
        for _ in range(ticks):
            if self.cycle(1, 0):
                break

    def _run_real_time(self) -> None:
        wait = self._clock.wait
        cycle = self.cycle
        event_fd = self._shared.event_fd
        while not self._let_go[0]:
            if cycle(*wait()):
                os.eventfd_write(event_fd, 1)
        self._run_until_released(wait)

    def _run_lockstep(self) -> None:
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
        self._run_until_released(lambda: (1, 0))

    def _run_until_released(self, wait: Callable[[], tuple[int, int]]) -> None:
        left = _MAX_RELEASE_TIME
        while self._drive_power != _OFF and left > 0:
            if self.cycle(*wait()):
                os.eventfd_write(self._shared.event_fd, 1)
            left -= self._periods[0] * self._config.period

    def cycle(self, periods: int, lateness_ns: int) -> bool:
        """Read the driver, run the tick, and write the driver. Returns True if the tick posted an event."""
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
        self._driver_time[0] = monotonic_ns() - computed + read - began
        record_timing(self._shared.stats, self._shared.ports)
        return posted

    def _command(self, power: int) -> None:
        previous = self._drive_power
        self._drive_power = power
        if self._driver.needs_recovery and _ON not in (previous, power) and not self._fault[0]:
            self._call_blocking(self._driver.recover)
            store_text(self._driver.enable_blocker or "", self._shared.status.enable_blocker)
        if power == _ON:
            if previous == _ON:
                self._driver.write()
            else:
                self._call_blocking(self._driver.enable)
        elif power != _OFF:
            self._driver.damp()
        elif previous != _OFF:
            self._release()
        else:
            self._driver.idle()

    def _release(self) -> None:
        """Release the drives. If that fails, the next few ticks try again."""
        self._failed_releases += 1
        self._drive_power = _DAMP if self._failed_releases % _RELEASE_TRIES else _OFF
        self._call_blocking(self._driver.release)
        self._drive_power = _OFF
        self._failed_releases = 0

    def _call_blocking(self, call: Callable[[], None]) -> None:
        """Make a driver call that may block. Control is off meanwhile, so no period counts as missed."""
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
        """Flag a driver error, so that the next tick ends control. A latched fault keeps its first cause."""
        self._failed[0] = True
        if not self._fault[0] or self._drive_power == _ON:
            store_text(str(error) or type(error).__name__, self._shared.status.driver_error)
