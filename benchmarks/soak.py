"""Half an hour of motion, streaming and recording. `ARMD_SOAK_MINUTES` sets another length."""

import math
import os
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from armd.client import Arm

from .support.daemons import megabytes, processes, running_panda
from .support.timing import Row

MINUTES = float(os.environ.get("ARMD_SOAK_MINUTES", 30))
WARM = 0.1  # of the run


def lap(arm: Arm, home: np.ndarray, random: np.random.Generator) -> None:
    """A move that is replaced, a line, a trajectory, and three seconds of a stream."""
    arm.move_joint(home + random.uniform(-0.5, 0.5, len(home)), speed=0.5)
    time.sleep(0.2)
    endings = [arm.move_joint(home).wait()]
    pose = arm.state().pose
    endings.append(
        arm.move_linear(pose | {"position": pose["position"] + random.uniform(-0.05, 0.05, 3)}).wait()
    )
    points = [{"time_from_start": 0.5 * k, "positions": home + 0.1 * math.sin(k)} for k in range(2, 6)]
    endings.append(arm.follow(points).wait())
    for k in range(300):
        arm.stream(q=home + 0.2 * math.sin(k / 50))
        time.sleep(0.01)
    assert [ending.outcome for ending in endings] == ["done"] * 3, endings


def page_faults(pid: int) -> int:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return int(fields[7]) + int(fields[9])


def run() -> Iterator[Row]:
    """A fault ends the run with an error. Small files make the recorder rotate and delete."""
    with running_panda(recording={"file_megabytes": 16, "total_megabytes": 64}) as arm:
        arm.enable()
        home = np.array(arm.state().q_ref)
        random = np.random.default_rng(0)
        servo = arm.stats().pids["servo"]
        began = time.monotonic()
        memory = []
        faults = []
        while (fraction := (time.monotonic() - began) / (60 * MINUTES)) < 1:
            lap(arm, home, random)
            if fraction > WARM:
                memory.append(sum(map(megabytes, processes(arm))))
                faults.append(page_faults(servo))
        stats = arm.stats()
    work = f"soak of {MINUTES:g} minutes with no fault"
    yield Row(f"{work}, memory's range", 100 * np.ptp(memory) / memory[0], "%", target="1 %")
    yield Row(f"{work}, memory at the end", memory[-1], "MB")
    yield Row(f"{work}, page faults in the warm servo", faults[-1] - faults[0], "", target="0")
    yield Row(f"{work}, missed ticks", 100 * stats.overruns / (stats.ticks + stats.overruns), "%")
