"""The daemon's log on standard error. A line that would block its writer is dropped, and counted."""

import logging
import os
import select
import socket
import stat

_PRIORITIES = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4}
_STDERR = 2


def write_without_blocking(text: str) -> bool:
    """Write to standard error without blocking. Returns True only if all of the text was written.

    The descriptor itself must stay in blocking mode, because the shell and other programs share it.
    """
    data = text.encode(errors="backslashreplace")
    try:
        kind = os.fstat(_STDERR).st_mode
        if stat.S_ISREG(kind):
            return os.write(_STDERR, data) == len(data)
        if stat.S_ISSOCK(kind):
            with socket.socket(fileno=os.dup(_STDERR)) as stream:
                return stream.send(data, socket.MSG_DONTWAIT) == len(data)
        return _write_to_pipe_or_terminal(data) == len(data)
    except OSError:
        return False


def _write_to_pipe_or_terminal(data: bytes) -> int:
    try:
        reopened = os.open(f"/proc/self/fd/{_STDERR}", os.O_WRONLY | os.O_NONBLOCK | os.O_NOCTTY)
    except (PermissionError, FileNotFoundError):  # it is another user's, as under sudo, or there is no /proc
        has_room = select.select([], [_STDERR], [], 0)[1]
        return os.write(_STDERR, data[: select.PIPE_BUF]) if has_room else 0
    try:
        return os.write(reopened, data)
    finally:
        os.close(reopened)


class _Handler(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._dropped = 0
        os.register_at_fork(after_in_child=self._reset_count)

    def _reset_count(self) -> None:
        self._dropped = 0

    def emit(self, record: logging.LogRecord) -> None:
        records = [record]
        if self._dropped:
            message = f"{self._dropped} earlier messages were dropped, as the log was not being read"
            records.insert(0, logging.makeLogRecord({"levelno": logging.WARNING, "msg": message}))
        written = write_without_blocking("".join(f"{self.format(each)}\n" for each in records))
        self._dropped = 0 if written else self._dropped + 1


class _JournalFormatter(logging.Formatter):
    """For systemd's journal, which adds the time and name itself, and reads a priority from each line."""

    def format(self, record: logging.LogRecord) -> str:
        priority = _PRIORITIES.get(record.levelno, 6)
        return "\n".join(f"<{priority}>{line}" for line in super().format(record).splitlines())


def start_logging() -> logging.Logger:
    """Send the log and Python's warnings to standard error, and return armd's logger."""
    handler = _Handler()
    stream = os.fstat(_STDERR)
    journal = os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
    handler.setFormatter(_JournalFormatter() if journal else logging.Formatter("armd: %(message)s"))
    logging.basicConfig(handlers=[handler])
    logging.captureWarnings(True)
    log = logging.getLogger("armd")
    log.setLevel(logging.INFO)
    return log
