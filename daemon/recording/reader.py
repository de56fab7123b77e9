"""Reading a recording. It needs only what the file says of itself, so files from any release open."""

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
    path: Path
    run: dict[str, Any] = field(default_factory=dict)  # the arm, its limits, and the code that ran it
    configuration: dict[str, Any] = field(default_factory=dict)
    ticks: Columns = field(default_factory=dict)  # a row a tick, by names such as "sensed.q"
    events: list[Note] = field(default_factory=list)
    requests: list[Note] = field(default_factory=list)  # each with its `reply`, if it got one
    gaps: list[Note] = field(default_factory=list)  # what is missing, and why
    initial_state: bytes = b""
    snapshots: list[Entry] = field(default_factory=list)
    orders: dict[int, Entry] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.ticks["tick"])

    @property
    def joint_names(self) -> list[str]:
        return self.run["joint_names"]

    @property
    def period(self) -> float:
        return self.run["period"]

    def between(self, start: float, end: float) -> "Recording":
        """The part between two times, in seconds on the daemon's clock. It cannot be replayed."""
        times = self.ticks["time"]
        rows = slice(np.searchsorted(times, start), np.searchsorted(times, end, "right"))
        events, requests, gaps = [
            [n for n in kind if start <= n["time"] <= end] for kind in (self.events, self.requests, self.gaps)
        ]
        ticks = {path: column[rows] for path, column in self.ticks.items()}
        return Recording(self.path, self.run, self.configuration, ticks, events, requests, gaps)

    def modes(self) -> list[str]:
        """The mode at each tick, in words."""
        return [self.run["modes"][str(mode)] for mode in self.ticks["mode"].tolist()]


def read_recording(path: str | PathLike[str]) -> Recording:
    """All that a file holds. If it was cut off or damaged, that is among the `gaps`."""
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
        self._asked: dict[int, Note] = {}
        self._entry: Entry | None = None  # the latest, to which the plans that follow belong
        self._damage: list[tuple[int, str]] = []  # after how many bytes of ticks, and what

    def read(self, file: IO[bytes]) -> Recording:
        recording = self._recording
        for record in self._records(file):
            match record:
                case records.Message() if recording.run:
                    self._take(self._topics.get(record.channel_id), record.data)
                case records.Channel():
                    self._topics[record.id] = record.topic
                case records.Metadata(name=contents.HEADER):
                    self._take_header(record.metadata)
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
        """Broken bytes make the library, and the decompressor under it, raise errors of any type."""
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

    def _take_header(self, header: dict[str, str]) -> None:
        if int(header["format"]) > contents.FORMAT:
            raise InputError(
                f"{self._recording.path}: has format {header['format']}, and this armd reads up to "
                f"{contents.FORMAT}. Use a later release."
            )
        if int(header["run_crc32"]) != zlib.crc32(header["run"].encode()):
            raise InputError(f"{self._recording.path}: its header is damaged, so its ticks cannot be read")
        self._recording.run = run = json.loads(header["run"])
        self._topics = {number: topic for topic, number in run["channels"].items()}

    def _take(self, topic: str | None, data: bytes) -> None:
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
                if "reply" in note and note["serial"] in self._asked:
                    self._asked.pop(note["serial"])["reply"] = note["reply"]
                else:
                    self._asked[note["serial"]] = note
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
