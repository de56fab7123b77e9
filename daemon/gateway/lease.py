"""The exclusive lease. The tick is given its end, and so stops the arm even if the gateway has hung.

It is kept in shared memory, where a new gateway finds it.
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
    """An identity as one word, which a dying gateway cannot leave half written."""
    return int.from_bytes(hashlib.blake2b(client, digest_size=7).digest()) + 1


class Lease:
    """A client is known by its socket's identity."""

    def __init__(self, channel: ServoChannel) -> None:
        self._channel = channel
        self._ends = cell(channel.shared.ports, "inputs.signals.lease_ends")
        self._holder, self._length = (
            cell(channel.shared.statuses, f"lease_{x}") for x in ("holder", "length")
        )
        self._stored = channel.shared.status.lease_lapsed
        # Those who let it lapse, and must not carry on as if it had not. The newest is first.
        self._lapsed: list[int] = [key for key in self._stored.tolist() if key != _NOBODY]
        if self._ends[0] == _NEVER:  # the last gateway was lost in `held_during`
            self._renew()

    def admit(self, client: bytes) -> None:
        """Refuse a command that the lease forbids. The holder's own renew it."""
        self._refuse_if_anothers(client)
        if _key(client) in self._lapsed:
            raise Refused("stale", "your lease lapsed, and the arm was stopped. Send `acquire` or `release`.")
        if self._holder[0] != _NOBODY:
            self._renew()

    def acquire(self, client: bytes, seconds: float) -> None:
        self._refuse_if_anothers(client)
        self._length[0] = max(1, round(seconds / self._channel.config.period))
        self._renew()
        self._holder[0] = _key(client)
        self._forgive(client)

    def heartbeat(self, client: bytes) -> None:
        self.admit(client)
        if self._holder[0] == _NOBODY:
            raise Refused("stale", "you hold no lease. Send `acquire`.")

    def held_during(self, client: bytes, steps: Steps[Message]) -> Steps[Message]:
        """Run a request that waits. If it is the holder's, it renews the lease.

        In real time the client sends heartbeats meanwhile, or has died. In lockstep none could be read.
        """
        self._notice_lapse()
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
        self._refuse_if_anothers(client)
        self._forgive(client)
        self.end()

    def end(self) -> None:
        self._ends[0] = 0
        self._holder[0] = _NOBODY

    def _renew(self) -> None:
        self._ends[0] = self._channel.periods + self._length[0]

    def _forgive(self, client: bytes) -> None:
        self._store_lapsed([key for key in self._lapsed if key != _key(client)])

    def _store_lapsed(self, keys: list[int]) -> None:
        self._lapsed = keys[: len(self._stored)]
        self._stored[:] = self._lapsed + [_NOBODY] * (len(self._stored) - len(self._lapsed))

    def _notice_lapse(self) -> None:
        if self._holder[0] != _NOBODY and self._channel.periods > self._ends[0]:
            self._store_lapsed([self._holder[0], *self._lapsed])
            self._holder[0] = _NOBODY

    def _refuse_if_anothers(self, client: bytes) -> None:
        self._notice_lapse()
        if self._holder[0] not in (_NOBODY, _key(client)):
            raise Refused("busy", "another client holds the lease. `stop` and `estop` still work.")
