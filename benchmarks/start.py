"""From `armd run` to its first reply, with and without compiled code in the cache; and its memory then."""

import os
import statistics
import tempfile
import time
from collections.abc import Iterator
from unittest import mock

from .support.daemons import megabytes, processes, running_panda
from .support.timing import Row


def start() -> tuple[float, float]:
    """Seconds to ready, and megabytes after a first motion."""
    began = time.monotonic()
    with running_panda(recording={}) as arm:
        ready = time.monotonic() - began
        arm.enable()
        arm.move_joint([q + 0.3 for q in arm.state().q_ref], duration=2).wait()
        return ready, sum(map(megabytes, processes(arm)))


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, ARMD_CACHE_DIR=cache):
        cold, after_compiling = start()
        warm, memory = map(statistics.median, zip(*(start() for _ in range(5)), strict=True))
    yield Row("start to ready, cold", cold, "s", target="60 s")
    yield Row("start to ready, warm", warm, "s", target="3 s")
    yield Row("memory of all processes, after a cold start", after_compiling, "MB", target="500 MB")
    yield Row("memory of all processes, after a warm start", memory, "MB", target="500 MB")
