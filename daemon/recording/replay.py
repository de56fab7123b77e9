"""Replay: feeding a recording's inputs and commands through the current tick.

The tick's records may gain or lose fields, so fields are matched by their paths, and not named here.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.load import Config
from ...control.io.commands import Queues, TickCommand
from ...control.io.port import Inputs, Port
from ...control.state import Report, State
from ...control.tick import between_ticks, tick
from ...core.errors import InputError
from ...core.records import Array, allocate, column, raw
from ...trajectory.plan import ORDER
from .contents import Entry
from .layout import Columns, columns_of, fill, mismatches, overlap, unpack
from .reader import Recording
from .writer import build

_BLOCK = 4096  # ticks


@dataclass(eq=False)
class Replay:
    """The result of replaying a recording."""

    rows: NDArray[np.int64]  # the indices of the recorded ticks that could be replayed
    tau: Array  # the torque that the current tick commanded at each
    first_other: tuple[int, str] | None  # the first row at which any reported field differs, and that field
    warnings: list[str]  # reasons why the result may not be exact
    changed: list[str]  # the fields of the tick's state that another configuration changed

    def first_difference(self, recording: Recording) -> tuple[int, int] | None:
        """The index in `rows` and the joint at which a torque first differs in any bit, or None."""
        places = np.argwhere(_differs(self.tau, recording.ticks["tau"][self.rows]))
        return (int(places[0, 0]), int(places[0, 1])) if len(places) else None


def replay(recording: Recording, config: Config | None = None) -> Replay:
    """Replay the recording. Settings in which `config` differs from the recording apply throughout."""
    if recording.run["pool"][2] != ORDER:
        raise InputError(
            f"{recording.path}: its plans have a different degree from this release's, so only armd "
            f"{recording.run['armd']} can replay it. `armd report` still reads it."
        )
    replayer = _Replayer(recording, _changes(recording, config) if config else {})
    rows = []
    taus = []
    first_other = None
    for snapshot, span in _replayable_ranges(recording):
        replayer.restore(snapshot)
        for start in range(span.start, span.stop, _BLOCK):
            block = slice(start, min(start + _BLOCK, span.stop))
            reports = replayer.run(block)
            rows.append(np.arange(block.start, block.stop))
            taus.append(reports["tau"][:, : len(recording.joint_names)].copy())
            first_other = first_other or _first_differing_field(recording, block, reports)
    if not rows:
        raise InputError(f"{recording.path}: has no ticks that follow a snapshot, so nothing can be replayed")
    warnings = _warnings(recording)
    changed = list(replayer.changes)
    return Replay(np.concatenate(rows), np.concatenate(taus), first_other, warnings, changed)


def _differs(a: NDArray[Any], b: NDArray[Any]) -> NDArray[np.bool_]:
    """Compare bit by bit, so that NaN equals itself and −0 differs from 0."""
    return a.view(f"u{a.itemsize}") != b.view(f"u{a.itemsize}") if a.dtype == b.dtype else a != b


def _first_differing_field(recording: Recording, block: slice, reports: Columns) -> tuple[int, str] | None:
    found = []
    for path, current in reports.items():
        if path in recording.ticks and (recorded := recording.ticks[path][block]).ndim == current.ndim:
            shared = overlap(recorded, current)
            if len(places := np.argwhere(_differs(recorded[shared], current[shared]))):
                found.append((block.start + int(places[0, 0]), path))
    return min(found, default=None)


def _replayable_ranges(recording: Recording) -> Iterator[tuple[Entry, slice]]:
    """Each snapshot, with the rows after it for which no tick and no command is missing."""
    numbers = recording.ticks["tick"]
    taken = recording.ticks["orders"]
    starts = [int(np.searchsorted(numbers, snapshot.tick)) for snapshot in recording.snapshots]
    for snapshot, start, end in zip(recording.snapshots, starts, [*starts[1:], len(numbers)], strict=False):
        known = snapshot.order
        while known in recording.orders:
            known += 1
        good = (numbers[start:end] == snapshot.tick + np.arange(end - start)) & (taken[start:end] <= known)
        if count := int(np.argmin(np.append(good, False))):
            yield snapshot, slice(start, start + count)


def _abbreviate(paths: list[str]) -> str:
    return ", ".join(paths[:4]) + (f" and {len(paths) - 4} more" if len(paths) > 4 else "")


def _warnings(recording: Recording) -> list[str]:
    run = recording.run
    current = build()
    warnings = []
    if run["code"] != current["code"]:
        warnings.append(f"it was recorded by other code (armd {run['armd']})")
    if run["processor"] != current["processor"]:
        warnings.append(
            f"it was recorded on another processor ({run['processor']}; this is {current['processor']})"
        )
    for name, kind in (("state", State), ("order", TickCommand)):
        if paths := mismatches(run["layouts"][name], kind.dtype):
            start = "new fields start at zero, unless a configuration is given"
            warnings.append(f"the tick's {name} has changed since, in {_abbreviate(paths)}; {start}")
    return warnings + [f"at {gap['time']:.3f} s, {gap['why']}" for gap in recording.gaps]


def _changes(recording: Recording, config: Config) -> Columns:
    """The fields in which the configuration's initial state differs from the recorded one's."""
    if config.chain.joint_names != recording.joint_names or config.period != recording.period:
        raise InputError(
            f"{config.path}: must have the recording's rate, {1 / recording.period:g} Hz, and its joints: "
            + ", ".join(recording.joint_names)
        )
    recorded = columns_of(raw(allocate(State)))  # a field that the file lacks counts as zero
    fill(recorded, unpack(recording.run["layouts"]["state"], recording.initial_state))
    return {
        path: current
        for path, current in columns_of(raw(config.initial)).items()
        if _differs(recorded[path], current).any()
    }


class _Replayer:
    """Runs the tick on private memory."""

    def __init__(self, recording: Recording, changes: Columns) -> None:
        self._recording = recording
        self._layouts = recording.run["layouts"]
        self.changes = changes
        self._states = allocate(State)
        self._ports = allocate(Port)
        self._queues = allocate(Queues)
        self._knots = np.zeros(recording.run["pool"][0])
        self._coefficients = np.zeros(recording.run["pool"])
        self._ring = allocate(Report, _BLOCK)
        self._command = allocate(TickCommand)
        self._state_fields = columns_of(raw(self._states))
        self._command_fields = columns_of(raw(self._command))
        self._arguments = (self._states, self._ports, self._queues, self._knots, self._coefficients)
        self._command_queue = self._queues[0].orders

    def restore(self, snapshot: Entry) -> None:
        """Set the tick's state from a snapshot, with the configuration's changes applied."""
        raw(self._states).view("u1")[:] = 0
        fill(self._state_fields, unpack(self._layouts["state"], snapshot.record))
        fill(self._state_fields, self.changes)
        self._command_queue.head = self._command_queue.tail = snapshot.order
        self._store_plans(snapshot)

    def run(self, block: slice) -> Columns:
        """Run the tick on these rows of the recording, and return its reports."""
        ticks = self._recording.ticks
        first = int(self._states[0].reports)
        inputs = np.zeros(block.stop - block.start, Inputs.dtype)
        recorded = {path[7:]: rows[block] for path, rows in ticks.items() if path.startswith("inputs.")}
        fill(columns_of(inputs), recorded)
        port = column(self._ports, "inputs").view("u1")
        sent = int(self._command_queue.head)
        arguments = (*self._arguments, self._ring)
        for row, taken in zip(
            inputs.view("u1").reshape(len(inputs), -1), ticks["orders"][block], strict=True
        ):
            for number in range(sent, taken):
                self._post(self._recording.orders[number])
            port[:] = row
            sent = taken
            tick(*arguments)
        return columns_of(raw(self._ring)[np.arange(first, first + len(inputs)) % _BLOCK])

    def _store_plans(self, entry: Entry) -> None:
        for plan in entry.plans:
            self._knots[plan.place] = plan.knots
            self._coefficients[plan.place] = plan.coefficients

    def _post(self, entry: Entry) -> None:
        fill(self._command_fields, unpack(self._layouts["order"], entry.record))
        slots = raw(self._command_queue.slot)
        slots[entry.order % len(slots)] = raw(self._command)[0]
        self._store_plans(entry)
        self._command_queue.head = entry.order + 1
        if self._recording.run["lockstep"] or self.changes:
            between_ticks(*self._arguments)
            fill({path: self._state_fields[path] for path in self.changes}, self.changes)
