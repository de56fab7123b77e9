"""The client's side of the exclusive lease."""

import time

from ..core.errors import Refused
from .channel import Repeat
from .connection import Reply
from .motion import Motion, MotionOps

_HEARTBEATS = 4  # within the lease's timeout


class LeaseOps(MotionOps):
    """There is no thread that renews the lease: a program that hangs is meant to lose it."""

    _lease: float | None = None

    def acquire(self, timeout: float | None = None) -> Reply:
        """Shut other clients out. Unless a command or a heartbeat comes within `timeout`, the arm stops."""
        reply = self.request("acquire", timeout=timeout)
        self._lease = reply.timeout
        return reply

    def heartbeat(self) -> Reply:
        return self.request("heartbeat")

    def release(self) -> Reply:
        self._lease = None
        return self.request("release")

    def sleep(self, seconds: float) -> None:
        """As `time.sleep`, but it keeps the lease if this client holds it."""
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            renewed = self._lease is not None and self._renewed()
            time.sleep(min(left, self._lease / _HEARTBEATS) if self._lease and renewed else left)

    def wait(self, motion: int | Motion, timeout: float | None = None) -> Reply:
        """While this client holds the lease, waiting keeps it, and has no default timeout."""
        while True:
            try:
                return super().wait(motion, timeout)
            except Refused as refusal:
                if refusal.code != "timeout" or timeout is not None or not (self._lease and self._renewed()):
                    raise

    def _renewed(self) -> bool:
        try:
            self.heartbeat()
        except Refused:
            return False  # the lease is gone, as the next command will be told
        return True

    def _heartbeat(self) -> Repeat | None:
        """In lockstep the daemon keeps the lease for a client that waits."""
        if self._lease is None or self._lockstep:
            return None
        return Repeat({"op": "heartbeat", "boot": self._boot}, self._lease / _HEARTBEATS)
