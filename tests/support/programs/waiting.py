"""Waiting for real processes, on a machine that may be busy."""

import time
from pathlib import Path

# A stall of the test's host must not look like a failure of the arm.
FORGIVING = {"stall": 2.0, "gateway_timeout": 10.0, "late_share": 1.0}


def eventually(condition, seconds=60):
    """The condition's first value that is true."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.01)
    return value


def running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False
