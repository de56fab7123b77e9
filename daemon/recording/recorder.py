"""The recorder process. It only reads what the servo loop writes, so the disk cannot affect control."""

import contextlib
import logging
import os
import select
import time
from collections import deque
from dataclasses import replace
from pathlib import Path

from ...config.load import Config
from ...config.sections.recording import RecordingSettings
from ...control.io.events import Cause, StatusRecord
from ...control.io.messages import format_reason
from ...control.io.port import Power
from ...core.records import allocate
from ..ipc.shared_memory import SharedMemory
from .collector import Batch, Collector
from .contents import Note
from .files import Series
from .writer import RecordingWriter, Run

log = logging.getLogger("armd")

BEFORE_FAULT = 10.0  # seconds
_AFTER_FAULT = 1.0  # seconds, to include the braking
_POLL_INTERVAL = 0.2
_RETRY_AFTER = 5.0
_MAX_BATCHES = 4000  # in lockstep, requests can keep arriving while no time passes
_MAX_TICKS_PER_FILE = 300_000  # an arm at rest compresses well, but a file must fit in a reader's memory


class _Continuous:
    """Writes every batch, to rotating files."""

    def __init__(self, run: Run, settings: RecordingSettings, series: Series) -> None:
        self._run = run
        self._series = series
        self._file_bytes = settings.file_megabytes * 1e6
        self._total_bytes = settings.total_megabytes * 1e6
        self._writer: RecordingWriter | None = None
        self._gap: Note | None = None
        self._retry_at = self._full_at = 0.0

    def add(self, batch: Batch, first_tick: int) -> None:
        """Write a batch. After a write error, drop batches for a while, and record the gap."""
        if time.monotonic() < self._retry_at:
            return
        if self._gap:
            batch = replace(batch, gaps=[self._gap | {"ticks": first_tick - self._gap["tick"]}, *batch.gaps])
        try:
            self._write(batch)
        except OSError as error:
            self._abandon()
            if not self._gap:
                log.warning("cannot record in %s: %s. Control goes on.", self._series.folder, error.strerror)
                self._gap = {"tick": first_tick, "why": f"the file could not be written: {error.strerror}"}
            self._retry_at = time.monotonic() + _RETRY_AFTER
        else:
            if self._gap:
                log.info("recording again, with %d ticks missing", first_tick - self._gap["tick"])
            self._gap = None

    def _write(self, batch: Batch) -> None:
        writer = self._writer
        full = writer and (writer.size >= self._full_at or writer.ticks >= _MAX_TICKS_PER_FILE)
        if full and batch.start and len(batch.reports):  # so that the next file can be replayed
            self.finish()
        if self._writer:
            self._writer.add(batch)
            return
        with contextlib.suppress(FileNotFoundError):
            self._series.prune(self._total_bytes - self._file_bytes)
        self._writer = RecordingWriter(self._run, self._series.begin())
        self._writer.add(batch)
        # A long plan is repeated at the start of every file while it runs, and must not fill each at once.
        self._full_at = max(self._file_bytes, 2 * self._writer.size)

    def finish(self) -> None:
        """Write the current file's index, and close it."""
        if self._writer:
            with contextlib.suppress(OSError):  # the file is valid without its index
                self._writer.finish()
            self._abandon()

    def _abandon(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            with contextlib.suppress(OSError):
                writer.close()


class _Faults:
    """Keeps the last seconds in memory, and saves them to a file after a fault.

    Any client can send any number of `estop`s, so their files never displace those of other faults.
    """

    def __init__(self, run: Run, config: Config, folder: Path) -> None:
        self._run = run
        self._settings = config.settings.recording
        self._series = {estop: Series(folder, config.name, "fault", estop) for estop in (False, True)}
        reason = allocate(StatusRecord)[0]
        reason.cause = Cause.ESTOP
        self._estop_message = format_reason(reason, config.chain, lambda joint, code: "")
        self._backlog: deque[Batch] = deque(maxlen=_MAX_BATCHES)
        self._due: tuple[float, float] | None = None  # when to save: on the servo's clock, and in real time
        self._only_estop = True  # every fault that is waiting to be saved is an `estop`
        self._faulted = self._latched = False  # according to the ticks, and to the events

    def _new_faults(self, batch: Batch) -> list[bool]:
        """For each new fault, whether it is an `estop`. An `estop` during a latched fault is left out.

        Both ticks and events are checked. The ticks show a fault even if its event was lost, and in lockstep
        an event can come without a tick.
        """
        faults = []
        for event in batch.events:
            if event["event"] == "mode":
                self._latched = event["mode"] == "fault"
            elif event["event"] == "fault":
                estop = event["fault"] == self._estop_message
                faults += [] if estop and self._latched else [estop]
        causes = batch.reports["fault"]["cause"]
        if not self._faulted:
            faults += (causes[causes != 0] == Cause.ESTOP).tolist()
        self._faulted = bool(causes[-1]) if len(causes) else self._faulted or bool(faults)
        return faults

    def add(self, batch: Batch) -> None:
        """Keep a batch, and save the backlog once enough time has passed after a fault."""
        if batch:
            self._backlog.append(batch)
        if faults := self._new_faults(batch):
            self._due = self._due or (batch.time + _AFTER_FAULT, time.monotonic() + _AFTER_FAULT)
            self._only_estop &= all(faults)
        if self._due and (batch.time >= self._due[0] or time.monotonic() >= self._due[1]):
            self._save()
        while not self._due and self._backlog and self._backlog[0].time < batch.time - BEFORE_FAULT:
            self._backlog.popleft()

    def finish(self, under_power: bool) -> None:
        """Save the backlog if a fault is waiting to be saved, or if the drives were left under power."""
        if self._due or under_power:
            self._only_estop &= bool(self._due)
            self._save()

    def _save(self) -> None:
        series = self._series[self._only_estop]
        self._due = None
        self._only_estop = True
        try:
            with contextlib.closing(RecordingWriter(self._run, series.begin())) as writer:
                for batch in self._backlog:
                    writer.add(batch)
                writer.finish(durable=True)
            log.info("the time before the fault is saved as %s", writer.path)
            series.prune(self._settings.total_megabytes * 1e6, self._settings.faults_kept)
        except OSError as error:
            log.warning("cannot save the fault in %s: %s", series.folder, error.strerror)


class Recorder:
    """Collects batches, and passes them to the continuous recording and the fault recording."""

    def __init__(self, config: Config, shared: SharedMemory, lockstep: bool, restarted: bool = False) -> None:
        settings = config.settings.recording
        folder = settings.place(config.rig.folder)
        self._shared = shared
        self._collector = Collector(config, shared, restarted)
        run = Run(config, shared, lockstep, time.time_ns() - round(self._collector.time * 1e9))
        self._faults = _Faults(run, config, folder)
        self._continuous = (
            _Continuous(run, settings, Series(folder, config.name, "run")) if settings.continuous else None
        )

    def poll(self) -> bool:
        """Record everything that has happened since the last call. Returns True if there was a tick."""
        collector = self._collector
        first_tick = self._collector.ticks
        batch = collector.collect()
        if batch and self._continuous:
            self._continuous.add(batch, first_tick)
        self._faults.add(batch)
        self._shared.journal.report_progress(collector.ticks, collector.commands)
        return collector.ticks > first_tick

    def finish(self) -> None:
        """Finish the files once the servo has ended. If it never released the arm, that counts as a fault."""
        self.poll()
        if self._continuous:
            self._continuous.finish()
        self._faults.finish(under_power=self._shared.ports[0].command.power != Power.OFF)


def record(config: Config, shared: SharedMemory, lockstep: bool, supervisor: int, restarted: bool) -> None:
    """Record until the supervisor says that the servo has ended, or is gone and the ticks have stopped."""
    journal = shared.journal
    # This process outlives the others for a moment, and must not hold their locks meanwhile.
    os.closerange(3, journal.event_fd)
    os.closerange(journal.event_fd + 1, 4096)
    recorder = Recorder(config, shared, lockstep, restarted)
    last_tick = time.monotonic()
    while not journal.finished:
        if recorder.poll():
            last_tick = time.monotonic()
        elif os.getppid() != supervisor and time.monotonic() - last_tick > _AFTER_FAULT:
            break
        if select.select([journal.event_fd], [], [], _POLL_INTERVAL)[0]:
            os.eventfd_read(journal.event_fd)
    recorder.finish()
