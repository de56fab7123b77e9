"""Feeding a recording's inputs and orders through today's tick.

No field is named here that the tick's records might gain or lose: they are matched by their paths.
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
    rows: NDArray[np.int64]  # of the recording's ticks: those that could be replayed
    tau: Array  # what today's tick commanded at each
    first_other: tuple[int, str] | None  # the first row at which any reported field differs, and that field
    warnings: list[str]  # why the result need not be exact
    changed: list[str]  # the fields of the tick's state that another configuration changed

    def first_difference(self, recording: Recording) -> tuple[int, int] | None:
        """Where a torque first differs in any bit: the place in `rows`, and the joint."""
        places = np.argwhere(_differs(self.tau, recording.ticks["tau"][self.rows]))
        return (int(places[0, 0]), int(places[0, 1])) if len(places) else None


def replay(recording: Recording, config: Config | None = None) -> Replay:
    """With a `config`, whatever it sets otherwise than the recorded one holds throughout."""
    if recording.run["pool"][2] != ORDER:
        raise InputError(
            f"{recording.path}: its plans have another degree than today's, so only armd "
            f"{recording.run['armd']} can replay it. `armd report` still reads it."
        )
    bench = _Bench(recording, _changes(recording, config) if config else {})
    rows = []
    taus = []
    first_other = None
    for snapshot, stretch in _stretches(recording):
        bench.restore(snapshot)
        for start in range(stretch.start, stretch.stop, _BLOCK):
            block = slice(start, min(start + _BLOCK, stretch.stop))
            reports = bench.run(block)
            rows.append(np.arange(block.start, block.stop))
            taus.append(reports["tau"][:, : len(recording.joint_names)].copy())
            first_other = first_other or _first_other(recording, block, reports)
    if not rows:
        raise InputError(f"{recording.path}: has no ticks that follow a snapshot, so nothing can be replayed")
    warnings = _warnings(recording)
    changed = list(bench.changes)
    return Replay(np.concatenate(rows), np.concatenate(taus), first_other, warnings, changed)


def _differs(a: NDArray[Any], b: NDArray[Any]) -> NDArray[np.bool_]:
    """Bit by bit, so that NaN is itself and −0 is not 0."""
    return a.view(f"u{a.itemsize}") != b.view(f"u{a.itemsize}") if a.dtype == b.dtype else a != b


def _first_other(recording: Recording, block: slice, reports: Columns) -> tuple[int, str] | None:
    found = []
    for path, now in reports.items():
        if path in recording.ticks and (then := recording.ticks[path][block]).ndim == now.ndim:
            shared = overlap(then, now)
            if len(places := np.argwhere(_differs(then[shared], now[shared]))):
                found.append((block.start + int(places[0, 0]), path))
    return min(found, default=None)


def _stretches(recording: Recording) -> Iterator[tuple[Entry, slice]]:
    """Each snapshot, and the rows from there for which no tick and no order is missing."""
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


def _some(paths: list[str]) -> str:
    return ", ".join(paths[:4]) + (f" and {len(paths) - 4} more" if len(paths) > 4 else "")


def _warnings(recording: Recording) -> list[str]:
    run = recording.run
    now = build()
    warnings = []
    if run["code"] != now["code"]:
        warnings.append(f"it was recorded by other code (armd {run['armd']})")
    if run["processor"] != now["processor"]:
        warnings.append(
            f"it was recorded on another processor ({run['processor']}; this is {now['processor']})"
        )
    for name, kind in (("state", State), ("order", TickCommand)):
        if paths := mismatches(run["layouts"][name], kind.dtype):
            start = "new fields start at zero, unless a configuration is given"
            warnings.append(f"the tick's {name} has changed since, in {_some(paths)}; {start}")
    return warnings + [f"at {gap['time']:.3f} s, {gap['why']}" for gap in recording.gaps]


def _changes(recording: Recording, config: Config) -> Columns:
    """The fields in which the configuration's initial state differs from the recorded one's."""
    if config.chain.joint_names != recording.joint_names or config.period != recording.period:
        raise InputError(
            f"{config.path}: must have the recording's rate, {1 / recording.period:g} Hz, and its joints: "
            + ", ".join(recording.joint_names)
        )
    then = columns_of(raw(allocate(State)))  # a field that the file lacks counts as zero
    fill(then, unpack(recording.run["layouts"]["state"], recording.initial_state))
    return {
        path: now for path, now in columns_of(raw(config.initial)).items() if _differs(then[path], now).any()
    }


class _Bench:
    """The tick, with memory of its own."""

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
        self._order = allocate(TickCommand)
        self._state_fields = columns_of(raw(self._states))
        self._order_fields = columns_of(raw(self._order))
        self._arguments = (self._states, self._ports, self._queues, self._knots, self._coefficients)
        self._orders = self._queues[0].orders

    def restore(self, snapshot: Entry) -> None:
        raw(self._states).view("u1")[:] = 0
        fill(self._state_fields, unpack(self._layouts["state"], snapshot.record))
        fill(self._state_fields, self.changes)
        self._orders.head = self._orders.tail = snapshot.order
        self._store_plans(snapshot)

    def run(self, block: slice) -> Columns:
        """The reports that these rows of the recording give now."""
        ticks = self._recording.ticks
        first = int(self._states[0].reports)
        inputs = np.zeros(block.stop - block.start, Inputs.dtype)
        recorded = {path[7:]: rows[block] for path, rows in ticks.items() if path.startswith("inputs.")}
        fill(columns_of(inputs), recorded)
        port = column(self._ports, "inputs").view("u1")
        sent = int(self._orders.head)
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
        fill(self._order_fields, unpack(self._layouts["order"], entry.record))
        slots = raw(self._orders.slot)
        slots[entry.order % len(slots)] = raw(self._order)[0]
        self._store_plans(entry)
        self._orders.head = entry.order + 1
        if self._recording.run["lockstep"] or self.changes:
            between_ticks(*self._arguments)
            fill({path: self._state_fields[path] for path in self.changes}, self.changes)
