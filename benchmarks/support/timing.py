"""Timing two things fairly on a noisy machine, and showing the result."""

import os
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    work: str
    ours: float
    unit: str
    peer_name: str = ""
    peer: float | None = None
    target: str = ""

    def __str__(self) -> str:
        text = f"{self.work}: {self.ours:.4g} {self.unit}"
        if self.peer is not None:
            text += f"; {self.peer_name}: {self.peer:.4g} {self.unit}"
            text += f"; ratio {self.ours / self.peer:.3g}" if self.peer else ""
        return text + (f" (target {self.target})" if self.target else "")


def interleaved(*calls: Callable[[], object], repeats: int = 1000, rounds: int = 31) -> list[float]:
    """For each call, the median over the rounds of its mean time in µs. The calls take turns."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds + 1):
        for call, own in zip(calls, times, strict=True):
            began = time.perf_counter()
            for _ in range(repeats):
                call()
            own.append((time.perf_counter() - began) / repeats * 1e6)
    return [statistics.median(own[1:]) for own in times]


@contextmanager
def cores_awake() -> Iterator[None]:
    """A loop of the lowest priority on each core. A virtual core that sleeps takes milliseconds to wake."""
    with ExitStack() as stack:
        for core in os.sched_getaffinity(0):
            loop = stack.enter_context(subprocess.Popen(["sh", "-c", "while kill -0 $PPID; do :; done"]))
            stack.callback(loop.kill)
            os.sched_setaffinity(loop.pid, {core})
            os.sched_setscheduler(loop.pid, os.SCHED_IDLE, os.sched_param(0))
        yield
