"""The client's side of the exclusive lease."""

import time

from ..core.errors import Refused
from .channel import Repeat
from .connection import Reply
from .motion import Motion, MotionOps

_HEARTBEATS = 4  # per timeout of the lease


class LeaseOps(MotionOps):
    """There is no thread that renews the lease: a program that hangs is meant to lose it."""

    _lease: float | None = None

    def acquire(self, timeout: float | None = None) -> Reply:
        """Take the exclusive lease. Other clients can then only read the state, step, pause and stop.

        Args:
            timeout: if no command or heartbeat comes from this client for so many seconds, the arm stops. By
                default 1.

        Returns:
            A reply with the `timeout` that applies.

        Raises:
            Refused: `busy` if another client holds the lease.
        """
        reply = self.request("acquire", timeout=timeout)
        self._lease = reply.timeout
        return reply

    def heartbeat(self) -> Reply:
        """Renew the lease. Returns an empty reply, and raises `Refused` if the lease has been lost."""
        return self.request("heartbeat")

    def release(self) -> Reply:
        """Give up the lease. Returns an empty reply."""
        self._lease = None
        return self.request("release")

    def sleep(self, seconds: float) -> None:
        """Sleep for `seconds`, and renew the lease meanwhile if this client holds it.

        A lost lease raises nothing here, but the next command is refused.
        """
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            renewed = self._lease is not None and self._renewed()
            time.sleep(min(left, self._lease / _HEARTBEATS) if self._lease and renewed else left)

    def wait(self, motion: int | Motion, timeout: float | None = None) -> Reply:
        """Wait until a motion or a stream ends. If this client holds the lease, waiting renews it.

        Args:
            motion: a `Motion`, or its number.
            timeout: the maximum wait, in s. By default the daemon chooses one, but a client that holds the
                lease waits without limit.

        Returns:
            `outcome` ("done", "preempted", "stopped" or "failed") and `reason`. Only "done" means that the
            arm arrived.

        Raises:
            Refused: `timeout` if the time ran out. The motion goes on.
        """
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
            return False  # the lease is lost, and the next command's refusal will say so
        return True

    def _heartbeat(self) -> Repeat | None:
        """In lockstep the daemon keeps the lease for a client that waits."""
        if self._lease is None or self._lockstep:
            return None
        return Repeat({"op": "heartbeat", "boot": self._boot}, self._lease / _HEARTBEATS)
