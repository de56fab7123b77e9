"""Recordings on disk: files that stay valid as they grow, and a series of them with a size limit."""

import contextlib
import fcntl
import os
import re
import time
from pathlib import Path

from mcap.data_stream import RecordBuilder
from mcap.records import DataEnd, Footer
from mcap.writer import MCAP0_MAGIC


def _plain_ending() -> bytes:
    builder = RecordBuilder()
    DataEnd(data_section_crc=0).write(builder)
    Footer(summary_start=0, summary_offset_start=0, summary_crc=0).write(builder)
    return builder.end() + MCAP0_MAGIC


_ENDING = _plain_ending()


class GrowingFile:
    """A stream for MCAP's writer. The file always has a valid ending, even if the process is killed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o640)
        with contextlib.suppress(OSError):
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # so that no other daemon prunes it
        self._stored = 0
        self._pending = bytearray()

    def write(self, data: bytes) -> None:
        """Buffer data until the next `flush` or `seal`."""
        self._pending += data

    def tell(self) -> int:
        """The number of bytes written so far, including those that are buffered."""
        return self._stored + len(self._pending)

    def flush(self) -> None:
        """Store the buffered data, followed by a temporary ending."""
        if self._pending:
            self._store(_ENDING)

    def seal(self, durable: bool) -> None:
        """Store the buffered data, which is the writer's own ending with its index. If `durable`, sync it."""
        self._store(b"")
        if durable:
            os.fsync(self._file)

    def close(self) -> None:
        """Close the file, and delete it if nothing was stored."""
        os.close(self._file)
        if not self._stored:
            self.path.unlink(missing_ok=True)

    def _store(self, ending: bytes) -> None:
        """Append the buffer and `ending`.

        A reader stops at the old ending until the last, small write replaces it.
        """
        data = memoryview(self._pending + ending)
        start = self._stored
        old = len(_ENDING)
        try:
            self._put(_ENDING, start + max(old, len(data) - old))
            self._put(data[old:], start + old)
            os.ftruncate(self._file, start + len(data))
            self._put(data[:old], start)
        except OSError:
            with contextlib.suppress(OSError):
                os.ftruncate(self._file, start + old)
            raise
        self._stored += len(self._pending)
        self._pending.clear()

    def _put(self, data: bytes | memoryview, offset: int) -> None:
        while data:
            done = os.pwrite(self._file, data, offset)
            data = data[done:]
            offset = offset + done


class Series:
    """The files `ARM.KIND-NUMBER-TIME.mcap` in a folder. They are sorted by number, as the date may be wrong.

    The files of an `estop` end in `.estop.mcap`. They are numbered with the others, but have their own
    limits.
    """

    def __init__(self, folder: Path, arm: str, kind: str, estop: bool = False) -> None:
        self.folder = folder
        self._ending = "Z.estop.mcap" if estop else "Z.mcap"
        self._prefix = f"{re.sub(r'[^A-Za-z0-9_]+', '-', arm).strip('-')[:60] or 'arm'}.{kind}-"
        self._pattern = re.compile(
            re.escape(self._prefix) + r"([0-9]{6,})-[0-9]{8}T[0-9]{6}Z(\.estop)?\.mcap"
        )

    def _files(self) -> list[tuple[int, Path]]:
        """The number and path of each file, newest first."""
        matches = filter(None, map(self._pattern.fullmatch, os.listdir(self.folder)))
        return sorted(((int(match[1]), self.folder / match[0]) for match in matches), reverse=True)

    def begin(self) -> GrowingFile:
        """Create the next file of the series."""
        self.folder.mkdir(0o750, parents=True, exist_ok=True)
        number = max((number for number, _ in self._files()), default=0)
        stamp = time.strftime("%Y%m%dT%H%M%S", time.gmtime())
        while True:
            number += 1
            with contextlib.suppress(FileExistsError):
                return GrowingFile(self.folder / f"{self._prefix}{number:06}-{stamp}{self._ending}")

    def prune(self, max_bytes: float, max_files: float = float("inf")) -> None:
        """Delete the oldest files beyond these limits, but never the newest."""
        total = 0
        paths = [path for _, path in self._files() if path.name.endswith(self._ending)]
        for count, path in enumerate(paths, 1):
            with contextlib.suppress(FileNotFoundError, BlockingIOError), path.open("rb") as file:
                total += os.fstat(file.fileno()).st_size
                if count > 1 and (total > max_bytes or count > max_files):
                    fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                    path.unlink()
