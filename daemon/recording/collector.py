"""Copies ticks, commands and events out of shared memory, in batches that can each begin a file."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.load import Config
from ...control.io.events import CAPACITY
from ...control.state import State
from ...core.errors import Refused
from ...core.jit.fence import fence
from ...core.records import allocate, column, raw
from ..ipc.journal import referenced_rows, slot_offsets
from ..ipc.servo_channel import ServoChannel
from ..ipc.shared_memory import SharedMemory
from .contents import Entry, Note, Rows

_STATE_SLOTS = list(slot_offsets(State.dtype))


@dataclass(eq=False)
class Batch:
    """Everything that happened between two polls of the recorder."""

    start: Entry | None  # the snapshot from which these ticks can be replayed, if there is one
    time: float  # at the end of the batch, in seconds
    reports: NDArray[Any]
    commands: list[Entry]
    events: list[Note]
    requests: list[list[Any]]  # as the journal has them
    gaps: list[Note]

    def __bool__(self) -> bool:
        return bool(len(self.reports) or self.commands or self.events or self.requests or self.gaps)


class _EventReader(ServoChannel):
    """Reads the tick's events directly, so that they are recorded even while no gateway is running."""

    def __init__(self, config: Config, shared: SharedMemory, restarted: bool) -> None:
        super().__init__(config, shared, lockstep=False)
        self._events_read = self._events_read if restarted else 0

    def events(self) -> tuple[list[Note], bool]:
        """The events since the last call, and True if none was lost."""
        events: list[Note] = []
        self.listeners = [events.append]
        complete = self._posted[0] - self._events_read <= CAPACITY // 2
        self.poll_events()
        return events, complete


class Collector:
    """Reads batches from shared memory. It writes nothing that the servo loop reads."""

    def __init__(self, config: Config, shared: SharedMemory, restarted: bool) -> None:
        self._shared = shared
        self._journal = shared.journal
        self._events = _EventReader(config, shared, restarted)
        self._copies = allocate(State)
        self._waiting: dict[int, tuple[bytes, list[Rows]]] = {}  # commands that the tick has yet to apply
        self._plans: dict[tuple[int, int], Rows] = {}
        self._gaps: list[Note] = []
        self.ticks, self.commands = self._journal.saved
        self._start: Entry | None = None
        if restarted:
            self._note_gap("the recorder was restarted, and events or requests may be missing")
        else:
            self._start = self._snapshot(raw(config.initial))
        self.time = self._events.time

    def collect(self) -> Batch:
        """Return everything that has happened since the last batch."""
        events, complete = self._events.events()
        if not complete:
            self._note_gap("the recorder fell behind, and events may be missing")
        requests = self._journal.requests.take()
        if requests is None:
            self._note_gap("requests came faster than the recorder could take them, and some are missing")
        ticks, commands, consistent = self._read_state()
        reports = self._reports(ticks)
        taken = self._take_commands(commands)
        counts = reports["orders"]
        entries = [
            Entry(ticks - len(reports) + int(np.searchsorted(counts, number, "right")), number, *command)
            for number, command in taken.items()
        ]
        start = self._start if len(reports) == ticks - self.ticks else None
        if len(reports) or taken or self._start is None:
            self._start = self._snapshot(raw(self._copies)) if consistent else None
        self.ticks = ticks
        self.commands = commands
        if len(reports):
            self.time = float(reports["time"][-1])
        batch = Batch(start, self.time, reports, entries, events, requests or [], self._gaps[:])
        self._gaps.clear()
        return batch

    def _note_gap(self, why: str, **more: int) -> None:
        self._gaps.append({"tick": self.ticks, "why": why, **more})

    def _read_state(self) -> tuple[int, int, bool]:
        """The counts of ticks and commands so far, and whether `_copies` holds the state after them."""
        try:
            self._shared.snapshot(self._copies)
        except Refused:  # the servo stopped in the middle of a tick; the earlier ticks are complete
            ticks = self._events.ticks
            ring = raw(self._shared.ring)
            return ticks, max(self.commands, int(ring["orders"][(ticks - 1) % len(ring)])), False
        return int(self._copies[0].reports), int(self._copies[0].report.orders), True

    def _reports(self, end: int) -> NDArray[Any]:
        ring = raw(self._shared.ring)
        first = max(self.ticks, end - len(ring))
        rows = ring.view("u1").reshape(len(ring), -1)[np.arange(first, end) % len(ring)]
        fence()
        # Earlier rows were overwritten while they were being copied.
        first_intact = min(max(first, self._events.ticks + 1 - len(ring)), end)
        if first_intact > self.ticks:
            self._note_gap("the recorder fell behind, and ticks are missing", ticks=first_intact - self.ticks)
        return rows[first_intact - first :].reshape(-1).view(ring.dtype)

    def _take_commands(self, end: int) -> dict[int, tuple[bytes, list[Rows]]]:
        for number, record, plans in self._journal.commands.take() or []:
            self._waiting[number] = record, [self._whole_plan(*plan) for plan in plans]
        taken = {number: self._waiting.pop(number) for number in sorted(self._waiting) if number < end}
        taken = {number: command for number, command in taken.items() if number >= self.commands}
        self._plans |= {(plan.first, len(plan.knots)): plan for _, plans in taken.values() for plan in plans}
        if len(taken) < end - self.commands:
            self._note_gap("the recorder fell behind, and commands are missing")
            self._plans.clear()
        return taken

    def _from_pool(self, first: int, rows: int) -> Rows:
        span = slice(first, first + rows)
        return Rows(first, self._shared.knots[span].copy(), self._shared.coefficients[span].copy())

    def _whole_plan(self, first: int, rows: int, knots: bytes, coefficients: bytes) -> Rows:
        """Complete a long plan, of which the journal has only the first rows, from the pool.

        The pool's copy is valid as long as its first rows still match the journal's.
        """
        pool = self._shared.coefficients
        head = Rows(first, np.frombuffer(knots), np.frombuffer(coefficients).reshape(-1, *pool.shape[1:]))
        if len(head.knots) == rows:
            return head
        whole = self._from_pool(first, rows)
        fence()
        if pool[head.place].tobytes() != coefficients:
            self._note_gap("a long plan was replaced before its end could be recorded")
            whole.knots[:] = np.inf
            whole.coefficients[:] = 0.0
            whole.knots[: len(head.knots)] = head.knots
            whole.coefficients[: len(head.knots)] = head.coefficients
        return whole

    def _snapshot(self, states: NDArray[Any]) -> Entry:
        live = states.copy()
        column(live, "motion.line.slot.rows")[0, live[0].motion.line.count :] = 0
        self._plans = {
            span: self._plans.get(span) or self._from_pool(*span)
            for span in referenced_rows(live.tobytes(), _STATE_SLOTS)
        }
        ticks = int(states[0].reports)
        commands = int(states[0].report.orders)
        return Entry(ticks, commands, states.tobytes(), list(self._plans.values()))
