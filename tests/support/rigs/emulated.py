"""The real driver against its emulator, over a real pseudo-terminal, in lockstep inside the test's process.

The emulator's time passes only with the ticks, so a busy machine trips no watchdog. A thread answers
while the driver waits, as it does at open.
"""

import contextlib
import math
import select
import subprocess
import sys
import threading
import time
from unittest import mock

from armd.drivers.emulation.emulator import Emulator
from armd.drivers.emulation.settings import Fault
from armd.drivers.motors import probe
from support.inline import InlineArm


class Bench:
    """An emulator that answers by itself while its time stands still."""

    def __init__(self, config):
        self.emulator = Emulator(config.driver, config.driver_settings)
        self.lock, self._ended, self._clock = threading.RLock(), False, None
        self._looked = threading.Event()
        self._thread = threading.Thread(target=self._answer, daemon=True)
        self.shafts, self.devices = self.emulator.bench.shafts, self.emulator.devices
        self.q, self.dq = (v[: len(self.shafts)] for v in (self.emulator.bench.q, self.emulator.bench.dq))

    def __enter__(self):
        self.emulator.__enter__()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._ended = True
        self._thread.join()
        self.emulator.__exit__()

    def _answer(self):
        while not self._ended:
            with contextlib.suppress(OSError, ValueError):  # an end was unplugged meanwhile
                select.select(self.emulator.filenos(), [], [], 0.02 if self._clock is None else 0.001)
            self._looked.set()
            with self.lock:
                if self._clock is not None:
                    self._clock, before = time.monotonic(), self._clock
                    self.emulator.advance(self._clock - before)
                self.emulator.pump()

    @contextlib.contextmanager
    def in_real_time(self):
        self._clock = time.monotonic()
        try:
            yield
        finally:
            with self.lock:
                self._clock = None

    def advance(self, duration):
        with self.lock:
            self.emulator.pump()
            self.emulator.advance(duration)
            self.emulator.pump()

    def block(self):
        """The arm comes to lie on something."""
        self.emulator.bench._coulomb[:] = 1e4

    def inject(self, kind, **keys):
        with self.lock:
            self.emulator.inject(Fault(kind=kind, **keys))
            self.emulator.advance(0.0)
        if kind == "unplug":  # the kernel keeps a terminal for as long as the thread waits on it
            for _ in range(2):
                self._looked.clear()
                self._looked.wait()


class EmulatedArm(InlineArm):
    """An `InlineArm` with `bench` and `driver`. Give it a `Bench` that has been entered."""

    def __init__(self, config, bench):
        self.bench, self.driver = bench, config.driver
        read, pipelined = self.driver.read, all(group.pipelined for group in self.driver.groups)

        def read_in_lockstep(_deadline):
            bench.advance(config.period * self.shared.ports[0].inputs.timing.periods)
            read(0 if pipelined else time.monotonic_ns() + 50_000_000)

        def recover_in_lockstep(usual=self.driver.recover):
            """While the emulator's time stands still, a round trip measures only the test's host."""
            allowed = probe.time_allowed if bench._clock else lambda _: math.inf
            with mock.patch.object(probe, "time_allowed", allowed):
                usual()

        self.driver.read, self.driver.recover = read_in_lockstep, recover_in_lockstep
        super().__init__(config)

    def pass_time(self, seconds):
        return self.step(round(seconds / self.config.period))


@contextlib.contextmanager
def emulating(path):
    """`armd emulate` in another process, once it is ready. Its `stdin` and `stderr` are pipes of text."""
    command = [sys.executable, "-P", "-m", "armd.cli", "emulate", str(path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            line = process.stderr.readline()
            assert "emulating" in line, line + process.stderr.read()
            yield process
        finally:
            process.terminate()
