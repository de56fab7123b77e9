"""Loading a configuration and its kernels, with progress when they have to be compiled."""

import os
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..config.load import Config


class _Progress:
    """Reports the stage of the compilation when it changes, and every five seconds."""

    def __init__(self, write: Callable[[str], object]) -> None:
        self._write = write
        self._began = time.monotonic()
        self._shown = ""
        self._shown_at = 0.0
        self.begin("the model")

    def begin(self, stage: str) -> None:
        self._stage = stage
        self._reporter = os.getpid()  # of several compiling processes, only one reports

    def update(self) -> None:
        if os.getpid() != self._reporter:
            return
        if not self._shown:
            self._write("armd: compiling, once; later starts take a few seconds\n")
        seconds = time.monotonic() - self._began
        if self._shown != self._stage or seconds > self._shown_at + 5:
            self._shown = self._stage
            self._shown_at = seconds
            self._write(f"armd: {seconds:3.0f} s  {self._stage}\n")


def load_for_running(source: str) -> "Config":
    """Progress comes from Numba's own events: a thread would not survive the daemon's forks."""
    from ..config.load import load_config
    from ..core.jit.numba_internals import on_compiler_pass
    from ..daemon.log import write_without_blocking
    from ..daemon.supervisor.warmup import warm_up

    progress = _Progress(write_without_blocking)
    with on_compiler_pass(progress.update):
        config = load_config(source)
        warm_up(config, progress.begin)
    return config
