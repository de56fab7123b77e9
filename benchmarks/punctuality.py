"""How late the servo wakes, and how many periods it misses, beside a bare C loop that waits in the same way.

The two take turns. During the C loop's turn under load, a daemon is flooded and records as before, but its
servo gives up its priority, its spinning and its core.
"""

import multiprocessing
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
import zmq

from armd.client import Arm
from armd.config.sections.host import RealtimeSettings

from .support.daemons import running_panda
from .support.timing import Row

ROUNDS = 5
LOADED_SECONDS = 10.0
IDLE_SECONDS = 4.0
PEER = "a bare C loop"


def flood(endpoint: str) -> None:
    socket = zmq.Context().socket(zmq.DEALER)
    request = msgpack.packb({"op": "state"})
    socket.connect(endpoint)
    for _ in range(32):
        socket.send(request)
    while socket.recv():
        socket.send(request)


@contextmanager
def moving_panda(rate: float, loaded: bool, **changes: Any) -> Iterator[Arm]:
    with ExitStack() as stack:
        arm = stack.enter_context(running_panda(rate=rate, recording={"continuous": loaded}, **changes))
        if loaded:
            client = multiprocessing.get_context("spawn").Process(target=flood, args=[arm.endpoint])
            client.start()
            stack.callback(client.kill)
        arm.enable()
        arm.move_joint(np.add(arm.state().q_ref, 0.5), duration=60)
        yield arm
        arm.stop()


def ours(rate: float, loaded: bool, seconds: float) -> list[float]:
    with moving_panda(rate, loaded) as arm:
        time.sleep(seconds)
        stats = arm.stats()
        state = arm.state()
    assert state.mode == "moving", state.fault
    late = stats.lateness_us
    missed = stats.overruns / (stats.ticks + stats.overruns)
    return [late["p99"], late["p999"], missed, stats.compute_us["p50"], stats.driver_us["p50"]]


def peer(program: Path, rate: float, loaded: bool, seconds: float) -> list[float]:
    with ExitStack() as stack:
        if loaded:
            humble = {
                "realtime": {"priority": 0, "cpu": 0, "spin": 0},
                "safety": {"late_share": 1, "stall": 5},
            }
            stack.enter_context(moving_panda(rate, loaded, **humble))
        options = map(str, (rate, RealtimeSettings().spin_time(1 / rate), seconds))
        return list(map(float, subprocess.check_output([program, *options]).split()))


def medians(program: Path, *case: Any) -> tuple[list[float], list[float]]:
    mine, theirs = zip(*((ours(*case), peer(program, *case)) for _ in range(ROUNDS)), strict=True)
    return np.median(mine, axis=0).tolist(), np.median(theirs, axis=0).tolist()


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "loop")
        subprocess.run(["cc", "-O2", "-o", program, Path(__file__).with_name("loop.c")], check=True)
        mine, theirs = medians(program, 1000, True, LOADED_SECONDS)
        work = "at 1 kHz, flooded and recording"
        yield Row(f"lateness {work}, p99", mine[0], "µs", PEER, theirs[0], "within 5 µs")
        yield Row(f"lateness {work}, p99.9", mine[1], "µs", PEER, theirs[1], "within 25 µs")
        yield Row(f"the tick as the live loop sees it {work}, median", mine[3], "µs")
        yield Row(f"the driver `sim` {work}, median", mine[4], "µs")
        for rate in (4000, 10_000):
            mine, theirs = medians(program, rate, False, IDLE_SECONDS)
            work = f"missed ticks at {rate // 1000} kHz"
            yield Row(work, 100 * mine[2], "%", PEER, 100 * theirs[2], "within 0.1 points")
