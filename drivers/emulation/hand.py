"""Moving an emulated arm "by hand", from lines such as `elbow 0.3`, so that calibration can be practised."""

import math
import os
import select

from ...core.errors import InputError
from ...core.schema import suggest
from .bench import Bench

_STEP = 0.02  # the fraction of a joint's range moved per update. A jump would look like an encoder wrap.


class Hand:
    def __init__(self, bench: Bench, source: int) -> None:
        self._bench = bench
        self._sources = [source]
        self._typed = b""
        self._axes = [shaft.member.axis for shaft in bench.shafts]
        self._goals: dict[int, float] = {}

    def attend(self) -> list[str]:
        """Read any new lines, and move the joints one step. Returns the messages to print in reply."""
        answers = []
        if select.select(self._sources, [], [], 0)[0]:
            if not (data := os.read(self._sources[0], 4096)):
                self._sources = []
            *lines, self._typed = (self._typed[:4096] + data).split(b"\n")
            for line in filter(bytes.strip, lines):
                try:
                    self._take(line.decode(errors="replace"))
                except InputError as error:
                    answers.append(str(error))
        for i, goal in list(self._goals.items()):
            axis = self._axes[i]
            shaft = self._bench.shafts[i]
            q = float(self._bench.q[i])
            max_step = _STEP * min(axis.upper - axis.lower, 1.0)
            if not shaft.on:
                self._bench.place(i, min(max(goal, q - max_step), q + max_step))
            if shaft.on or abs(goal - q) <= max_step:
                del self._goals[i]
                answers.append(
                    f"{axis.name} is " + ("energised, and resists" if shaft.on else f"at {goal:g}")
                )
        return answers

    def _take(self, line: str) -> None:
        names = [axis.name for axis in self._axes]
        (name, _, number) = line.strip().rpartition(" ")
        try:
            goal = float(number)
            name = name.strip()
        except ValueError:
            raise InputError(f"type a joint and a position, such as: {names[0]} 0.3") from None
        if name not in names:
            raise InputError(f"{name[:40]!r} is not a joint. {suggest(name, names)}")
        axis = self._axes[i := names.index(name)]
        if not (math.isfinite(goal) and axis.lower <= goal <= axis.upper):
            raise InputError(f"{name} goes from {axis.lower:g} to {axis.upper:g}")
        self._goals[i] = goal
