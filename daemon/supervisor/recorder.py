"""The supervisor's handle on the recorder, which is restarted if it dies and finishes after the servo."""

import logging
import os
import time

from ...config.load import Config
from ..ipc.shared_memory import SharedMemory
from .process import ChildProcess

log = logging.getLogger("armd")

_FINISH_TIMEOUT = 10.0  # seconds
_MAX_BACKOFF = 60.0


class RecorderProcess:
    """Starts, restarts and finishes the recorder process."""

    def __init__(self, config: Config, shared: SharedMemory, lockstep: bool) -> None:
        self._config = config
        self._shared = shared
        self._lockstep = lockstep
        self.child: ChildProcess | None = None
        self._restarted = False
        self._started = 0.0
        self._backoff = 0.0

    def keep_running(self) -> None:
        """Start the recorder if it is not running, with exponential backoff if it keeps dying."""
        if self.child and self.child.status is not None:
            self.child = None
            self._restarted = True
            lasted = time.monotonic() - self._started
            self._backoff = min(2 * self._backoff + 1, _MAX_BACKOFF) if lasted < _MAX_BACKOFF else 0.0
        if self.child is None and time.monotonic() >= self._started + self._backoff:
            journal = self._shared.journal
            supervisor = os.getpid()
            journal.report_progress(*journal.saved)  # from now on lockstep waits for it
            self._started = time.monotonic()
            self.child = ChildProcess("armd-recorder", lambda: self._work(supervisor), orphaned=lambda: None)

    def _work(self, supervisor: int) -> None:
        from ..recording.recorder import record  # imported late, so that it does not delay start-up

        if self._restarted:
            log.warning("the recorder was lost, and has been restarted. Control was not affected.")
        record(self._config, self._shared, self._lockstep, supervisor, self._restarted)

    def finish(self) -> None:
        """Let the recorder finish its files and end. Call this once the servo has ended."""
        self._shared.journal.finish()
        if self.child:
            self.child.end(_FINISH_TIMEOUT)
