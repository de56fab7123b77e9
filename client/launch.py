"""Starting a private daemon, for a test bench or a demonstration."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

from ..core.errors import ArmdError, NoReply
from .arm import Arm

_LONGEST_SHUTDOWN = 150.0  # seconds: more than the supervisor allows for parking and lowering


@dataclass(frozen=True)
class Daemon:
    """A daemon that `launch` has started.

    Attributes:
        process: its supervisor's process.
        command: its command endpoint, for `Arm`.
        state: its state endpoint, for `Subscriber`.
    """

    process: subprocess.Popen[bytes]
    command: str
    state: str


@contextmanager
def launch(
    config: str | os.PathLike[str], lockstep: bool = False, log: IO[Any] | None = None
) -> Iterator[Daemon]:
    """Run `armd run` on private sockets for the length of a `with` block.

    Args:
        config: a YAML file, or the name of a bundled arm.
        lockstep: let time pass only during `step` and `wait`. It needs a simulated plant.
        log: an open file for the daemon's messages. By default they go to stderr.

    Yields:
        The daemon, once it answers. The first start compiles the kernels, and so takes longer.

    Raises:
        ArmdError: the daemon exited before it answered. Its messages say why.
    """
    with tempfile.TemporaryDirectory(prefix="armd-") as folder:
        command = f"ipc://{folder}/command"
        state = f"ipc://{folder}/state"
        options = ["--command", command, "--state", state, *(["--lockstep"] if lockstep else [])]
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "armd.cli", "run", *options, "--", config],
            stderr=log,
            env={"ARMD_STATE_DIR": folder, **os.environ},  # keep its fault recordings apart from a real arm's
        )
        try:
            while not _answers(command):
                if process.poll() is not None:
                    raise ArmdError(f"the daemon for {config} ended with the status {process.returncode}")
            yield Daemon(process, command, state)
        finally:
            process.terminate()
            try:
                process.wait(_LONGEST_SHUTDOWN)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


def _answers(command: str) -> bool:
    try:
        with Arm(command, timeout=0.3) as arm:
            arm.describe()
    except NoReply:
        return False
    return True
