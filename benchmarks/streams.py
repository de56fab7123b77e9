"""In real time at 1 kHz: how soon a streamed target changes the torque, and how many a client can send."""

import random
import time
from collections.abc import Iterator

import numpy as np

from armd.client import Arm, launch

from .support.timing import Row

ROUNDS = 500
_JUMP = 0.05  # N·m: far above what is left of the last round, and far below a target's first step


def ticks_to_torque(arm: Arm, side: float) -> float:
    """Periods from the last tick before the request was sent, to the first whose torque differs.

    So it is an upper bound: it counts the way back of a `state`, and any period that the servo missed.
    """
    target = np.add(arm.state().q_ref, 0.05 * side).tolist()
    time.sleep(0.03 + 0.001 * random.random())  # at any moment of a period
    before = arm.state()
    motion = arm.stream(target).motion
    arm.stop()
    arm.wait(motion)
    past = arm.history(before.tick)
    first = np.flatnonzero(np.abs(np.subtract(past.tau, before.tau)).max(axis=1) > _JUMP)[0]
    if past.motion[first] != motion:
        raise RuntimeError("the torque changed before the target came")
    return round(1000 * (past.time[first] - before.time))


def run() -> Iterator[Row]:
    with launch("panda") as daemon, Arm(daemon.command, timeout=60) as arm:
        arm.enable()
        time.sleep(0.5)
        ticks = [ticks_to_torque(arm, (-1) ** k) for k in range(ROUNDS)]
        work = f"streamed target to changed torque at 1 kHz, of {ROUNDS}"
        yield Row(f"{work}, median", float(np.median(ticks)), "ticks")
        yield Row(f"{work}, p99", float(np.quantile(ticks, 0.99, method="higher")), "ticks", target="3 ticks")

        start = np.array(arm.state().q_ref)
        began = time.monotonic()
        for k in range(3000):
            arm.stream(start + 0.1 * np.sin(k / 500))
        yield Row(
            "targets from one client that awaits each reply", 3000 / (time.monotonic() - began), "a second"
        )
