"""The lease, which gives one client exclusive command of the arm.

The tick knows when the lease expires, so it stops the arm even if the gateway has hung. The lease is kept in
shared memory, where a restarted gateway finds it.
"""

import functools
import hashlib

from ...client.wire import Message
from ...core.errors import Refused
from ...core.records import cell
from ..ipc.servo_channel import ServoChannel, Steps

_NOBODY = 0
_NEVER = 2**62


@functools.lru_cache(maxsize=64)
def _key(client: bytes) -> int:
    """Hash an identity to one machine word, which a dying gateway cannot leave half written."""
    return int.from_bytes(hashlib.blake2b(client, digest_size=7).digest()) + 1


class Lease:
    """The gateway's side of the lease. A client is identified by its socket's identity."""

    def __init__(self, channel: ServoChannel) -> None:
        self._channel = channel
        self._ends = cell(channel.shared.ports, "inputs.signals.lease_ends")
        self._holder, self._length = (
            cell(channel.shared.statuses, f"lease_{x}") for x in ("holder", "length")
        )
        self._stored = channel.shared.status.lease_lapsed
        # Clients whose lease lapsed, newest first. They must not continue as if they still held it.
        self._lapsed: list[int] = [key for key in self._stored.tolist() if key != _NOBODY]
        if self._ends[0] == _NEVER:  # the last gateway was lost in `held_during`
            self._renew()

    def admit(self, client: bytes) -> None:
        """Refuse a command that the lease forbids. A command from the holder renews the lease."""
        self._refuse_if_held_by_other(client)
        if _key(client) in self._lapsed:
            raise Refused("stale", "your lease lapsed, and the arm was stopped. Send `acquire` or `release`.")
        if self._holder[0] != _NOBODY:
            self._renew()

    def acquire(self, client: bytes, seconds: float) -> None:
        """Give the client the lease, with this timeout, unless another client holds it."""
        self._refuse_if_held_by_other(client)
        self._length[0] = max(1, round(seconds / self._channel.config.period))
        self._renew()
        self._holder[0] = _key(client)
        self._clear_lapse(client)

    def heartbeat(self, client: bytes) -> None:
        """Renew the client's lease, or raise `Refused` if it does not hold it."""
        self.admit(client)
        if self._holder[0] == _NOBODY:
            raise Refused("stale", "you hold no lease. Send `acquire`.")

    def held_during(self, client: bytes, steps: Steps[Message]) -> Steps[Message]:
        """Run a request that waits. If it comes from the holder, it renews the lease.

        In real time, a live client keeps sending heartbeats while it waits. In lockstep the gateway could not
        read them, so the lease does not expire until the request ends.
        """
        self._detect_lapse()
        if self._holder[0] != _key(client):
            return (yield from steps)
        if not self._channel.lockstep:
            self._renew()
            return (yield from steps)
        self._ends[0] = _NEVER
        try:
            return (yield from steps)
        finally:
            if self._holder[0] != _NOBODY:  # a shutdown ends it
                self._renew()

    def release(self, client: bytes) -> None:
        """End the lease, unless another client holds it, and let this client command again after a lapse."""
        self._refuse_if_held_by_other(client)
        self._clear_lapse(client)
        self.end()

    def end(self) -> None:
        """End the lease, whoever holds it."""
        self._ends[0] = 0
        self._holder[0] = _NOBODY

    def _renew(self) -> None:
        self._ends[0] = self._channel.periods + self._length[0]

    def _clear_lapse(self, client: bytes) -> None:
        self._store_lapsed([key for key in self._lapsed if key != _key(client)])

    def _store_lapsed(self, keys: list[int]) -> None:
        self._lapsed = keys[: len(self._stored)]
        self._stored[:] = self._lapsed + [_NOBODY] * (len(self._stored) - len(self._lapsed))

    def _detect_lapse(self) -> None:
        if self._holder[0] != _NOBODY and self._channel.periods > self._ends[0]:
            self._store_lapsed([self._holder[0], *self._lapsed])
            self._holder[0] = _NOBODY

    def _refuse_if_held_by_other(self, client: bytes) -> None:
        self._detect_lapse()
        if self._holder[0] not in (_NOBODY, _key(client)):
            raise Refused("busy", "another client holds the lease. `stop` and `estop` still work.")
