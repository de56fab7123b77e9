"""What recording costs, beside writing the same ticks as JSON with the same library."""

import io
import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from mcap.writer import Writer

from armd.client import Arm, launch
from armd.config.simulated import simulated
from armd.daemon.recording import Recording, read_recording

from .support.timing import Row

_SECONDS = 60


def _recorder_seconds(supervisor: int) -> float:
    children = Path(f"/proc/{supervisor}/task/{supervisor}/children").read_text().split()
    pid = next(pid for pid in children if Path(f"/proc/{pid}/comm").read_text() == "armd-recorder\n")
    return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9


def _record(folder: Path, continuous: bool) -> float:
    """The recorder's processor time in µs a tick, for a Panda that never stops."""
    settings = simulated("panda") | {"recording": {"folder": ".", "continuous": continuous}}
    (folder / "arm.yaml").write_text(json.dumps(settings))
    with launch(folder / "arm.yaml", lockstep=True) as daemon, Arm(daemon.command, timeout=60) as arm:
        arm.enable()
        first = arm.step(3000)
        began = _recorder_seconds(daemon.process.pid)
        for k in range(_SECONDS // 2):
            arm.move_joint(np.array(first.q) + 0.4 * (1 - k % 2), duration=2).wait()
        time.sleep(0.5)
        return (_recorder_seconds(daemon.process.pid) - began) * 1e6 / (arm.state().tick - first.tick)


def _as_json(recording: Recording, rows: range) -> tuple[float, float]:
    """Processor time in µs, and bytes, a tick."""
    began = time.process_time()
    stream = io.BytesIO()
    writer = Writer(stream)
    writer.start()
    channel = writer.register_channel("/tick", "json", 0)
    for row in rows:
        tick = {path: column[row].tolist() for path, column in recording.ticks.items()}
        writer.add_message(channel, row, json.dumps(tick).encode(), row)
    writer.finish()
    return (time.process_time() - began) * 1e6 / len(rows), stream.tell() / len(rows)


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        watching = _record(Path(name), continuous=False)
        writing = _record(Path(name), continuous=True)
        path = min(Path(name).glob("*.run-*.mcap"))
        recording = read_recording(path)
        size = path.stat().st_size
    peer_time, peer_size = _as_json(recording, range(4000, 9000))
    yield Row("recorder, faults only", watching, "µs a tick")
    yield Row("recorder, every tick", writing, "µs a tick", "JSON in MCAP", peer_time)
    yield Row("recording of a moving Panda", size / len(recording), "bytes a tick", "JSON in MCAP", peer_size)
