"""The supervisor: it starts and watches the other processes, and is the only one that acts on signals."""

import gc
import logging
import secrets
import signal
import time

from ...config.load import Config
from ...core.errors import ConfigError
from ...core.records import cell
from ..gateway.endpoints import Endpoints, claimed
from ..gateway.gateway import Gateway, Launch
from ..ipc.shared_memory import SharedMemory, load_text
from ..linux import adopt_orphans
from ..servo.loop import ServoLoop
from .process import POLL_INTERVAL, STOP_SIGNALS, TERMINAL_SIGNALS, ChildProcess, StallTimer, reap_orphans
from .recorder import RecorderProcess
from .systemd import Notifier

log = logging.getLogger("armd")

_START_TIMEOUT = 120.0  # seconds for a process to open its devices or sockets
_BUSY_TIMEOUT = 20.0  # seconds for the drives to be enabled or released
_MIN_LOCKSTEP_TIMEOUT = 5.0  # in lockstep no arm moves during a hang, so a longer wait is harmless
_PARK_TIMEOUT = 60.0
_LOWERING_TIMEOUT = 60.0
_MAKE_SAFE_TIMEOUT = 5.0


def supervise(config: Config, endpoints: Endpoints, lockstep: bool) -> int:
    """Run the daemon until a signal or a failure ends it, and return its exit status.

    Call `warm_up` first.
    """
    if lockstep and not config.driver.simulated:
        raise ConfigError(
            f"--lockstep needs a simulated plant, not the driver {config.driver_settings.type!r}"
        )
    with claimed(endpoints):
        return _Supervisor(config, Launch(endpoints, lockstep, secrets.token_hex(8))).run()


def _describe_exit(status: int | None) -> str:
    return f"was killed by signal {-status}" if status and status < 0 else f"ended with the status {status}"


class _Supervisor:
    def __init__(self, config: Config, launch: Launch) -> None:
        self._config = config
        self._launch = launch
        self._shared = SharedMemory(config)
        self._status = self._shared.status
        self._signals = self._shared.ports[0].inputs.signals
        self._reports = cell(self._shared.states, "reports")
        self._notifier = Notifier()
        self._signals_received = 0
        self._signals_logged = 0
        self._gateway: ChildProcess | None = None
        self._recorder = RecorderProcess(config, self._shared, launch.lockstep)
        self._announced = self._failed = False
        self._servo_timer = StallTimer()
        self._gateway_timer = StallTimer()
        self._shutdown_timer = StallTimer()
        for number in STOP_SIGNALS:
            signal.signal(number, self._on_signal)
        for number in TERMINAL_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        adopt_orphans()
        gc.freeze()  # so that a child's garbage collector does not touch, and so copy, the compiler's objects
        self._servo = ChildProcess(
            "armd-servo", lambda: ServoLoop(config, self._shared).run(launch.lockstep), self._release_arm
        )

    def run(self) -> int:
        """Watch the processes until the servo ends or hangs, clean up, and return the exit status."""
        hang = None
        while self._servo.status is None and not hang:
            time.sleep(POLL_INTERVAL)
            hang = self._watch_servo() or self._watch_shutdown()
            if self._status.ready:
                self._recorder.keep_running()
                self._watch_gateway()
            reap_orphans([self._servo, self._gateway, self._recorder.child])
        self._signals.shutdown = True
        self._servo.end()
        if self._servo.status != 0 and self._status.ready:
            self._make_safe(hang or _describe_exit(self._servo.status))
        elif hang:
            log.error("the servo %s", hang)
        if self._gateway:
            self._gateway.end(timeout=0.1)  # it is publishing the last events
        self._recorder.finish()
        time.sleep(POLL_INTERVAL)
        reap_orphans([])
        return int(self._failed or self._servo.status != 0)

    def _on_signal(self, *_: object) -> None:
        self._signals.shutdown = True
        self._signals_received += 1

    def _release_arm(self) -> None:
        """Shut down without parking."""
        self._signals.shutdown = self._signals.let_go = True

    def _timeout(self, seconds: float) -> float:
        return max(seconds, _MIN_LOCKSTEP_TIMEOUT) if self._launch.lockstep else seconds

    def _watch_servo(self) -> str | None:
        """Describe the servo's hang, or return None. systemd's watchdog is fed only while the servo ticks."""
        ready = self._status.ready
        busy = self._status.busy
        stalled = self._servo_timer.stalled_for(self._reports[0] + self._status.servo_beats)
        if ready and stalled == 0.0:
            self._notifier.feed_watchdog()
        normal = self._timeout(self._config.settings.safety.servo_timeout(self._config.period))
        limit = _START_TIMEOUT if not ready else max(_BUSY_TIMEOUT, normal) if busy else normal
        return f"made no progress for {limit:g} s" if stalled > limit else None

    def _watch_shutdown(self) -> str | None:
        if self._signals_logged < self._signals_received:
            self._notifier.send("STOPPING=1")
            again = "still shutting down, as a signal never drops the arm. `armd estop` ends parking."
            log.info(again if self._signals_logged else "shutting down")
            self._signals_logged = self._signals_received
        if not self._signals.shutdown:
            return None
        releasing = bool(self._signals.let_go)
        lasted = self._shutdown_timer.stalled_for(releasing)
        if self._gateway is None or lasted > _PARK_TIMEOUT:
            self._release_arm()
        return (
            f"had not lowered the arm after {lasted:.0f} s"
            if releasing and lasted > _LOWERING_TIMEOUT
            else None
        )

    def _watch_gateway(self) -> None:
        if self._gateway is None:
            if not self._signals.shutdown:
                self._start_gateway()
            return
        beats = self._status.gateway_beats
        if beats and not self._announced:
            self._announce()
        limit = self._timeout(self._config.settings.safety.gateway_timeout) if beats else _START_TIMEOUT
        hung = self._gateway_timer.stalled_for(beats) > limit
        if not hung and self._gateway.status is None:
            return
        lost = self._gateway
        self._gateway = None
        lost.end()
        self._signals.gateways_lost += 1
        how = f"made no progress for {limit:g} s" if hung else _describe_exit(lost.status)
        if not self._status.gateway_beats:  # it never started serving, so a new one would fail too
            self._failed = True
            self._release_arm()
        elif self._signals.shutdown:
            self._release_arm()
            log.error("the gateway %s, so the arm is lowered where it is", how)
        else:
            self._start_gateway()
            log.error("the gateway %s. The arm stops and holds, and a new gateway starts.", how)

    def _start_gateway(self) -> None:
        self._status.gateway_beats = 0
        self._gateway_timer = StallTimer()
        self._gateway = ChildProcess(
            "armd-gateway", lambda: Gateway(self._config, self._shared, self._launch, self._servo.pid).serve()
        )

    def _announce(self) -> None:
        self._announced = True
        self._notifier.send("READY=1")
        for denied in load_text(self._status.realtime).splitlines():
            log.warning("the servo has %s", denied)
        log.info("%s is ready, and disabled, at %s", self._config.name, self._launch.endpoints.command)

    def _make_safe(self, how: str) -> None:
        """Damp or release the drives from a new process, because what hung the servo may hang this too."""
        child = ChildProcess("armd-safe", self._config.driver.make_safe, orphaned=lambda: None)
        child.end(_MAKE_SAFE_TIMEOUT)
        done = "The drives were told to damp or release."
        failed = "The drives could not be reached: only their own watchdogs can stop them."
        log.critical("the servo %s. %s", how, done if child.status == 0 else failed)
