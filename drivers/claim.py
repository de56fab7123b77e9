"""One owner at a time, for things that have no file to lock."""

import hashlib
import socket


class Claim:
    """A lock held as an abstract socket name. Linux frees it when its holder exits, for any reason."""

    _holder: socket.socket | None = None

    def take(self, name: str) -> bool:
        """Take the lock. Returns false if another holder has it."""
        self.drop()
        self._holder = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        try:
            self._holder.bind(f"\0armd-{hashlib.sha256(name.encode(errors='replace')).hexdigest()}")
        except OSError:
            self.drop()
        return self._holder is not None

    def drop(self) -> None:
        if self._holder:
            self._holder.close()
        self._holder = None
