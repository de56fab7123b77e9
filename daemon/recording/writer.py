"""Writing batches to one MCAP file."""

import base64
import functools
import json
import zlib
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

import numpy as np
from mcap.writer import Writer
from numpy.typing import NDArray

from ...config.description import describe_model
from ...config.load import Config
from ...config.summary import limits_of
from ...control import tick
from ...control.io.commands import TickCommand
from ...control.state import Mode, Report, State
from ...core.errors import Refused
from ...core.jit.cache import fingerprint
from ...core.jit.numba_internals import host_cpu, jit_is_disabled
from ...core.records import MAX_JOINTS, raw
from ...kinematics.forward import wire_poses
from ..gateway.decoding import decode_request
from ..ipc.shared_memory import SharedMemory
from . import contents
from .collector import Batch
from .contents import Entry, Note
from .files import GrowingFile
from .layout import Columns, Flat, columns_of, layout_of


@functools.cache
def build() -> dict[str, str]:
    """Identify the code and the processor, which together determine every bit of a torque."""
    return {
        "code": fingerprint(Path(tick.__file__)),
        "processor": "Python, not compiled" if jit_is_disabled() else host_cpu(),
    }


class Run:
    """What is the same in every file from one run of the daemon."""

    def __init__(self, config: Config, shared: SharedMemory, lockstep: bool, epoch_ns: int) -> None:
        self.config = config
        self.epoch_ns = epoch_ns
        reports = np.zeros(1, Report.dtype)
        self.flat = Flat(self.columns(reports))
        example = columns_of(reports)
        chain = config.chain
        self.header = {
            "armd": version("armd"),
            **build(),
            "name": config.name,
            "driver": config.driver_settings.type,
            "lockstep": lockstep,
            "epoch_ns": epoch_ns,
            "period": config.period,
            "joint_names": chain.joint_names,
            "slides": [bool(joint.slides) for joint in chain.joints],
            "limits": limits_of(config.robot),
            "model": describe_model(config),
            "per_joint": [path for path, one in example.items() if one.shape[1:] == (MAX_JOINTS,)],
            "modes": {int(mode): mode.name.lower() for mode in Mode},
            "pool": shared.coefficients.shape,
            "layouts": {
                "tick": self.flat.layout,
                "state": layout_of(State.dtype),
                "order": layout_of(TickCommand.dtype),
            },
        }

    def columns(self, reports: NDArray[Any]) -> Columns:
        """Every field of the reports, trimmed to this arm's joints, and the tool's pose."""
        chain = self.config.chain
        columns = {}
        for path, column in columns_of(reports).items():
            # The drives' feedback has an entry for the gripper after those of the joints.
            used = len(self.config.rig.gearing) if path.startswith("inputs.") else chain.n
            columns[path] = column[:, *(slice(used if k == MAX_JOINTS else k) for k in column.shape[1:])]
        for name, path in (("pose", "sensed.q"), ("pose_ref", "ref.q")):
            poses = wire_poses(chain, columns[path])
            columns |= {f"{name}.position": poses[:, :3], f"{name}.quat_xyzw": poses[:, 3:]}
        return columns


class RecordingWriter:
    """Writes one file. Any method may raise OSError.

    After an error the file is valid up to the last batch, and must not be written to again.
    """

    def __init__(self, run: Run, file: GrowingFile) -> None:
        self._run = run
        self._file = file
        self._mcap = Writer(cast(Any, file))
        self.path = file.path
        self.ticks = 0
        self._needs_snapshot = True
        mcap = self._mcap
        settings = run.config.settings.model_dump_json(exclude_unset=True, indent=1)
        mcap.start(library=f"armd {run.header['armd']}")
        ticks = mcap.register_schema("armd/msg/Tick", "ros2msg", run.flat.definition.encode())
        blobs = mcap.register_schema("armd/msg/Blob", "ros2msg", contents.BLOB_DEFINITION.encode())
        notes = mcap.register_schema("armd.Note", "jsonschema", _NOTE_SCHEMA)
        self._channels = {
            topic: mcap.register_channel(topic, encoding, schema)
            for encoding, schema, topics in (
                ("cdr", ticks, [contents.TICKS]),
                ("json", notes, [contents.EVENTS, contents.REQUESTS, contents.GAPS]),
                ("cdr", blobs, [contents.SNAPSHOTS, contents.ORDERS, contents.PLANS]),
            )
            for topic in topics
        }
        # MCAP declares channels in the first chunk. The header repeats them, so that the other chunks can
        # still be read if the first is lost.
        header = json.dumps(run.header | {"channels": self._channels}, separators=(",", ":"))
        check = {"format": str(contents.FORMAT), "run_crc32": str(zlib.crc32(header.encode()))}
        mcap.add_metadata(contents.HEADER, check | {"run": header})
        for name, kind, data in (
            (contents.CONFIGURATION, "application/json", settings.encode()),
            (contents.INITIAL_STATE, "application/zlib", zlib.compress(raw(run.config.initial).tobytes())),
        ):
            mcap.add_attachment(run.epoch_ns, run.epoch_ns, name, kind, data)

    @property
    def size(self) -> int:
        """The file's size so far, in bytes."""
        return self._file.tell()

    def add(self, batch: Batch) -> None:
        """Write a batch, and flush it to the file."""
        reports = batch.reports
        numbers = np.ascontiguousarray(reports["tick"])
        times = np.append(reports["time"], batch.time)

        def time_of(tick: int) -> float:
            return float(times[numbers.searchsorted(tick)])

        if self._needs_snapshot and batch.start:
            self._add_entry(contents.SNAPSHOTS, batch.start, times[0])
        self._needs_snapshot = bool(batch.gaps) or (self._needs_snapshot and not batch.start)
        for command in batch.commands:
            self._add_entry(contents.ORDERS, command, time_of(command.tick))
        for topic, notes in (
            (contents.GAPS, batch.gaps),
            (contents.EVENTS, batch.events),
            (contents.REQUESTS, [_request_note(*entry) for entry in batch.requests]),
        ):
            for note in notes:
                time = time_of(note["tick"])
                self._add(topic, time, json.dumps({"time": time, **note}).encode())
        add = self._mcap.add_message
        channel = self._channels[contents.TICKS]
        stamps = self._run.epoch_ns + np.rint(times[:-1] * 1e9).astype(np.int64)
        messages = self._run.flat.encode(self._run.columns(reports), len(reports))
        for stamp, message, number in zip(stamps.tolist(), messages, numbers.tolist(), strict=True):
            add(channel, stamp, message, stamp, number & 0xFFFFFFFF)
        self.ticks += len(reports)
        self._mcap.flush()

    def finish(self, durable: bool = False) -> None:
        """Add the index. If `durable`, sync the file, so that it survives an immediate power cut."""
        self._mcap.finish()
        self._file.seal(durable)

    def close(self) -> None:
        """Close the file, whether or not it was finished."""
        self._file.close()

    def _add(self, topic: str, time: float, data: bytes) -> None:
        stamp = self._run.epoch_ns + round(time * 1e9)
        self._mcap.add_message(self._channels[topic], stamp, data, stamp)

    def _add_entry(self, topic: str, entry: Entry, time: float) -> None:
        self._add(topic, time, contents.pack_blob(entry, entry.record))
        for plan in entry.plans:
            self._add(contents.PLANS, time, contents.pack_blob(entry, plan.encode()))


_NOTE_SCHEMA = json.dumps(
    {"type": "object", "properties": {"time": {"type": "number"}, "tick": {"type": "integer"}}}
).encode()


def _request_note(tick: int, serial: int, content: bytes | int | Note) -> Note:
    note: Note = {"tick": tick, "serial": serial}
    if not isinstance(content, bytes):
        return note | {"reply" if isinstance(content, dict) else "bytes": content}
    try:
        request = decode_request(memoryview(content))
        json.dumps([[[request]]], allow_nan=False)  # with depth to spare
    except (Refused, ValueError, TypeError, RecursionError):
        return note | {"frame_base64": base64.b64encode(content).decode()}
    return note | {"request": request}
