"""Linux calls for the daemon's processes: names, parent-death signals and real-time scheduling."""

import contextlib
import ctypes
import os
import socket
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ..config.sections.host import RealtimeSettings

_libc = ctypes.CDLL(None, use_errno=True)
_PR_SET_PDEATHSIG = 1
_PR_SET_NAME = 15
_PR_SET_TIMERSLACK = 29
_PR_SET_CHILD_SUBREAPER = 36
_LOCK_ON_FAULT = 1 | 2 | 4  # MCL_CURRENT, MCL_FUTURE and MCL_ONFAULT: unused library code stays on disk
_claimed_cpus: list[socket.socket] = []


def name_process(name: str) -> None:
    """Set the name that `ps` and `top` show for this process."""
    _libc.prctl(_PR_SET_NAME, name.encode(), 0, 0, 0)


def signal_at_parents_death(number: int, parent: int) -> None:
    """Have the kernel send this process the signal `number` when `parent` dies."""
    _libc.prctl(_PR_SET_PDEATHSIG, number, 0, 0, 0)
    if os.getppid() != parent:  # it has died already
        os.kill(os.getpid(), number)


def prefer_for_oom_kill() -> None:
    """Ask the kernel to kill this process first if memory runs out."""
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


def adopt_orphans() -> None:
    """Become a subreaper, so that orphaned descendants become children of this process."""
    _libc.prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def become_realtime(settings: RealtimeSettings, arrays: Iterable[NDArray[Any]]) -> list[str]:
    """Request real-time priority, a core and locked memory.

    Returns a message for each that was not granted, which says how to get it.
    """
    _libc.prctl(_PR_SET_TIMERSLACK, 1, 0, 0, 0)
    denied = [_lock_memory(arrays) if settings.lock_memory else None, _pin(settings.cpu)]
    if settings.priority:
        try:
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(settings.priority))
        except OSError as error:
            denied.append(f"no real-time priority ({error.strerror}): raise `ulimit -r` or LimitRTPRIO")
    return [text for text in denied if text]


def _lock_memory(arrays: Iterable[NDArray[Any]]) -> str | None:
    if _libc.mlockall(_LOCK_ON_FAULT) != 0:
        return f"no locked memory ({os.strerror(ctypes.get_errno())}): raise `ulimit -l` or LimitMEMLOCK"
    for array in arrays:
        _libc.mlock(ctypes.c_void_p(array.ctypes.data), ctypes.c_size_t(array.nbytes))
    return None


def _pin(cpu: int | None) -> str | None:
    chosen = _claim_cpu() if cpu is None else cpu
    if chosen is None:
        return "no core of its own, as none is spare: set `realtime.cpu` to share one"
    try:
        os.sched_setaffinity(0, {chosen})
    except (OSError, OverflowError):
        return f"no core of its own, as it may not use core {chosen}"
    return None


def _claim_cpu() -> int | None:
    """Claim the last core that no other daemon's servo loop has. The first is left for other work."""
    claim = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    for cpu in sorted(os.sched_getaffinity(0))[:0:-1]:
        with contextlib.suppress(OSError):
            claim.bind(f"\0armd-cpu-{cpu}")
            _claimed_cpus.append(claim)
            return cpu
    claim.close()
    return None
