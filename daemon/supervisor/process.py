"""The supervisor's child processes, and telling whether one still makes progress."""

import contextlib
import logging
import os
import signal
import sys
import time
from collections.abc import Callable

from ...core.errors import ArmdError
from ..linux import name_process, signal_at_parents_death

log = logging.getLogger("armd")

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT)
TERMINAL_SIGNALS = (signal.SIGTSTP, signal.SIGTTOU)  # Ctrl-Z would freeze the loop with the drives live
POLL_INTERVAL = 0.01
_LONGEST_ORPHANED = 70  # seconds: beyond the servo's limit on lowering the arm


class ChildProcess:
    """A forked process that ignores the stop signals, and that cannot outlive its parent unawares."""

    def __init__(
        self, name: str, work: Callable[[], None], orphaned: Callable[[], None] | None = None
    ) -> None:
        """At its parent's death it calls `orphaned` and has a limited time to end, or else is killed."""
        sys.stdout.flush()
        self._status: int | None = None
        parent = os.getpid()
        self.pid = os.fork()
        if self.pid:
            return
        status = 1
        try:
            name_process(name)
            for number in (*STOP_SIGNALS, *TERMINAL_SIGNALS):
                signal.signal(number, signal.SIG_IGN)
            if orphaned:
                signal.signal(signal.SIGUSR1, lambda *_: _wind_up(orphaned))
            signal_at_parents_death(signal.SIGUSR1 if orphaned else signal.SIGKILL, parent)
            work()
            status = 0
        except ArmdError as error:
            log.error("%s", error)
        except BaseException:
            log.exception("%s failed", name)
        finally:
            os._exit(status)

    @property
    def status(self) -> int | None:
        """None while it runs, and minus the signal if one ended it."""
        if self._status is None:
            found, status = os.waitpid(self.pid, os.WNOHANG)
            self._status = os.waitstatus_to_exitcode(status) if found else None
        return self._status

    def end(self, patience: float = 0.0) -> None:
        """Give it that many seconds to end by itself, and then kill it."""
        self._await(patience)
        if self.status is None:
            os.kill(self.pid, signal.SIGKILL)
            self._await(2.0)  # a process inside a device's driver can outlast SIGKILL

    def _await(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while self.status is None and time.monotonic() < deadline:
            time.sleep(0.001)


def _wind_up(orphaned: Callable[[], None]) -> None:
    """Nobody is left to kill a process that hangs in a driver or on a disk, so the kernel is asked to."""
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(_LONGEST_ORPHANED)
    orphaned()


def reap_orphans(children: list[ChildProcess | None]) -> None:
    """Collect the grandchildren that have ended, such as a dead gateway's planner."""
    own = {child.pid for child in children if child}
    with contextlib.suppress(ChildProcessError):
        while (
            found := os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        ) and found.si_pid not in own:
            os.waitpid(found.si_pid, 0)


class StallTimer:
    """For how long a counter has stood still. A stall of the whole host counts for little."""

    def __init__(self) -> None:
        self._count = -1
        self._looked = time.monotonic()
        self._quiet = 0.0

    def stalled_for(self, count: int) -> float:
        now = time.monotonic()
        self._quiet = (
            self._quiet + min(now - self._looked, 3 * POLL_INTERVAL) if count == self._count else 0.0
        )
        self._count = count
        self._looked = now
        return self._quiet
