"""Real daemons for the benchmarks to measure."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from armd.client import Arm, launch
from armd.config.document import Document
from armd.config.load import find_config
from armd.config.simulated import merged


def write_panda(folder: str, **changes: Any) -> Path:
    path = Path(folder, "panda.yaml")
    path.write_text(json.dumps(merged(Document(find_config("panda")).data, changes)))
    return path


@contextmanager
def running_panda(**changes: Any) -> Iterator[Arm]:
    """A client of a simulated Panda in real time. The daemon's messages are shown only if something fails."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        try:
            with launch(write_panda(folder, **changes), log=log) as daemon, Arm(daemon.command, 60) as arm:
                yield arm
        except Exception:
            log.seek(0)
            print(log.read())
            raise


def processes(arm: Arm) -> list[int]:
    """The supervisor and all below it."""
    found = [arm.stats().pids["supervisor"]]
    for pid in found:
        found += [int(path.parent.name) for path in Path("/proc").glob("[0-9]*/stat") if _parent(path) == pid]
    return found


def _parent(stat: Path) -> int | None:
    try:
        return int(stat.read_text().rpartition(")")[2].split()[1])
    except OSError:
        return None


def megabytes(pid: int) -> float:
    """A process's proportional set size."""
    return int(Path(f"/proc/{pid}/smaps_rollup").read_text().partition("\nPss:")[2].split()[0]) * 1024 / 1e6
