"""Reading a recording. Files describe their own layout, so those from any release can be read."""

import json
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np
from mcap import records
from mcap.stream_reader import StreamReader, breakup_chunk
from mcap.writer import MCAP0_MAGIC

from ...core.errors import InputError
from . import contents
from .contents import Entry, Note, Rows
from .layout import Columns, unpack


@dataclass(eq=False)
class Recording:
    """The contents of one recording file, as `read_recording` returns them.

    Units are SI, with angles in radians. Times are seconds on the daemon's clock. Each event, request and gap
    is a dictionary that has its `time` and `tick`. `initial_state`, `snapshots` and `orders` are for replay.
    """

    path: Path
    run: dict[str, Any] = field(default_factory=dict)  # the arm, its limits, and the code that ran it
    configuration: dict[str, Any] = field(default_factory=dict)
    ticks: Columns = field(default_factory=dict)  # one row per tick, under names such as "sensed.q"
    events: list[Note] = field(default_factory=list)
    requests: list[Note] = field(default_factory=list)  # each with its `reply`, if it got one
    gaps: list[Note] = field(default_factory=list)  # what is missing, and why
    initial_state: bytes = b""  # the tick's state when the daemon started
    snapshots: list[Entry] = field(default_factory=list)  # of the tick's state; replay starts from these
    orders: dict[int, Entry] = field(default_factory=dict)  # the commands to the tick, by number

    def __len__(self) -> int:
        """The number of recorded ticks."""
        return len(self.ticks["tick"])

    @property
    def joint_names(self) -> list[str]:
        """The names of the joints, in chain order, which is the order of the columns in `ticks`."""
        return self.run["joint_names"]

    @property
    def period(self) -> float:
        """The servo loop's period, in seconds."""
        return self.run["period"]

    def between(self, start: float, end: float) -> "Recording":
        """Return the part of the recording from `start` to `end`, both included.

        The times are in seconds on the daemon's clock, as in `ticks["time"]`. The result has the ticks,
        events, requests and gaps of that interval, but cannot be replayed.
        """
        times = self.ticks["time"]
        rows = slice(np.searchsorted(times, start), np.searchsorted(times, end, "right"))
        events, requests, gaps = [
            [n for n in kind if start <= n["time"] <= end] for kind in (self.events, self.requests, self.gaps)
        ]
        ticks = {path: column[rows] for path, column in self.ticks.items()}
        return Recording(self.path, self.run, self.configuration, ticks, events, requests, gaps)

    def modes(self) -> list[str]:
        """Return the name of the mode at each tick, such as "holding" or "fault"."""
        return [self.run["modes"][str(mode)] for mode in self.ticks["mode"].tolist()]


def read_recording(path: str | PathLike[str]) -> Recording:
    """Read the whole MCAP file at `path`, and return its contents.

    If the file was cut off or is partly damaged, the rest is returned, and the damage is listed in `gaps`.

    Raises `InputError` if the file cannot be read, is not a recording of armd's, has a damaged header, or has
    a newer format than this release reads.
    """
    try:
        with open(path, "rb") as file:
            if file.read(len(MCAP0_MAGIC)) != MCAP0_MAGIC:
                raise InputError(f"{path}: is not a recording: it is not an MCAP file")
            return _Reader(Path(path)).read(file)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, zlib.error) as error:
        raise InputError(f"{path}: its header is damaged ({type(error).__name__}: {error})") from None


class _Reader:
    def __init__(self, path: Path) -> None:
        self._recording = Recording(path)
        self._topics: dict[int, str] = {}
        self._ticks = bytearray()
        self._unanswered: dict[int, Note] = {}
        self._entry: Entry | None = None  # the latest entry, to which the plans that follow belong
        self._damage: list[tuple[int, str]] = []  # the bytes of ticks read before it, and a description

    def read(self, file: IO[bytes]) -> Recording:
        """Read the open file into a `Recording`."""
        recording = self._recording
        for record in self._records(file):
            match record:
                case records.Message() if recording.run:
                    self._read_message(self._topics.get(record.channel_id), record.data)
                case records.Channel():
                    self._topics[record.id] = record.topic
                case records.Metadata(name=contents.HEADER):
                    self._read_header(record.metadata)
                case records.Attachment(name=contents.CONFIGURATION):
                    recording.configuration = json.loads(record.data)
                case records.Attachment(name=contents.INITIAL_STATE) if recording.run:
                    size = recording.run["layouts"]["state"]["size"]
                    recording.initial_state = zlib.decompressobj().decompress(record.data, size)
        if not recording.run:
            raise InputError(f"{recording.path}: is not one of armd's recordings, or ends within its header")
        recording.ticks = unpack(recording.run["layouts"]["tick"], self._ticks)
        self._mark_damage()
        return recording

    def _records(self, file: IO[bytes]) -> Iterator[Any]:
        """Yield the file's MCAP records, and note any damage.

        On damaged bytes, the library and its decompressor raise errors of any type.
        """
        size = max(file.seek(0, 2), 1)
        file.seek(0)
        outer = StreamReader(file, emit_chunks=True, record_size_limit=size).records
        while True:
            try:
                record = next(outer)
                if isinstance(record, records.DataEnd):
                    if isinstance(next(outer), records.Footer):  # with no index before it
                        self._damage.append((len(self._ticks), "the recorder had not finished the file"))
                    return
            except Exception:
                self._damage.append((len(self._ticks), "the file is cut off"))
                return
            try:
                inner = breakup_chunk(record, True) if isinstance(record, records.Chunk) else [record]
            except Exception:
                self._damage.append((len(self._ticks), "a part of the file is damaged"))
                self._entry = None
            else:
                yield from inner

    def _read_header(self, header: dict[str, str]) -> None:
        if int(header["format"]) > contents.FORMAT:
            raise InputError(
                f"{self._recording.path}: has format {header['format']}, and this armd reads up to "
                f"{contents.FORMAT}. Use a later release."
            )
        if int(header["run_crc32"]) != zlib.crc32(header["run"].encode()):
            raise InputError(f"{self._recording.path}: its header is damaged, so its ticks cannot be read")
        self._recording.run = run = json.loads(header["run"])
        self._topics = {number: topic for topic, number in run["channels"].items()}

    def _read_message(self, topic: str | None, data: bytes) -> None:
        recording = self._recording
        match topic:
            case contents.TICKS:
                self._ticks += data
            case contents.EVENTS:
                recording.events.append(json.loads(data))
            case contents.GAPS:
                recording.gaps.append(json.loads(data))
            case contents.REQUESTS:
                note = json.loads(data)
                if "reply" in note and note["serial"] in self._unanswered:
                    self._unanswered.pop(note["serial"])["reply"] = note["reply"]
                else:
                    self._unanswered[note["serial"]] = note
                    recording.requests.append(note)
            case contents.SNAPSHOTS:
                self._entry = Entry(*contents.unpack_blob(data), [])
                recording.snapshots.append(self._entry)
            case contents.ORDERS:
                self._entry = Entry(*contents.unpack_blob(data), [])
                recording.orders[self._entry.order] = self._entry
            case contents.PLANS if self._entry:
                self._entry.plans.append(
                    Rows.decode(contents.unpack_blob(data)[2], recording.run["pool"][1:])
                )

    def _mark_damage(self) -> None:
        recording = self._recording
        numbers = np.append(-1, recording.ticks["tick"])
        times = np.append(0.0, recording.ticks["time"])
        for position, why in self._damage:
            k = position // recording.run["layouts"]["tick"]["size"]
            recording.gaps.append({"time": float(times[k]), "tick": int(numbers[k]) + 1, "why": why})
        recording.gaps.sort(key=lambda gap: gap["tick"])
