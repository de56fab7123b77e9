"""Loading a configuration and its kernels, with progress when they have to be compiled."""

import os
import time
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..config.load import Config


def load_for_running(source: str) -> "Config":
    """Progress comes from Numba's own events: a thread would not survive the daemon's forks."""
    from numba.core import event

    from ..config.load import load_config
    from ..daemon.log import write_without_blocking
    from ..daemon.supervisor.warmup import warm_up

    class Progress(event.Listener):
        stage, told, told_at, began, teller = "the model", "", 0.0, time.monotonic(), os.getpid()

        def begin(self, stage: str) -> None:
            self.stage, self.teller = stage, os.getpid()

        def on_start(self, event: Any) -> None:
            if os.getpid() != self.teller:
                return
            if not self.told:
                write_without_blocking("armd: compiling, once; later starts take a few seconds\n")
            seconds = time.monotonic() - self.began
            if self.told != self.stage or seconds > self.told_at + 5:
                self.told, self.told_at = self.stage, seconds
                write_without_blocking(f"armd: {seconds:3.0f} s  {self.stage}\n")

        def on_end(self, event: Any) -> None:
            pass

    progress = Progress()
    with event.install_listener("numba:run_pass", progress):
        config = load_config(source)
        warm_up(config, progress.begin)
    return config
