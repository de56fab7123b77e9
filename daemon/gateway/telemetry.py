"""The tick's reports in the wire format: the latest one as `state`, and a range of them as `history`."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, cast

import msgpack
import numpy as np

from ...client.wire import Message
from ...control.estimation.wrench import tool_wrenches
from ...control.io.events import Cause
from ...control.laws.gripper import Grasp, Grip
from ...control.state import Mode, Report
from ...core.errors import Refused
from ...core.records import Array, Many, cell, column, raw
from ...kinematics.forward import wire_poses
from ..ipc.servo_channel import ServoChannel, Steps
from ..ipc.shared_memory import HISTORY_SECONDS

# These map a wire name to the field of `Report` that it shows: one number, or one number per joint.
NUMBERS = {"tick": "tick", "time": "time", "motion": "motion"}
JOINT_VECTORS = {
    "q": "sensed.q",
    "dq": "sensed.dq",
    "tau": "tau",
    "tau_ext": "tau_ext",
    "q_ref": "ref.q",
    "dq_ref": "ref.dq",
    "ddq_ref": "ref.ddq",
}
_HISTORY_VECTORS = JOINT_VECTORS | {"tau_acting": "tau_acting"}
DEFAULT_HISTORY = (*NUMBERS, *_HISTORY_VECTORS, "pose", "wrench_ext")
# `history` returns these only when the request names them.
_HISTORY_NUMBERS = NUMBERS | {"tau_probe": "tau_probe"}
_HISTORY_VECTORS |= {"tau_feedforward": "tau_feedforward", "dq_reported": "inputs.feedback.dq"}
HISTORY_FIELDS = (*_HISTORY_NUMBERS, *_HISTORY_VECTORS, "pose", "wrench_ext")

_MODES = [mode.name.lower() for mode in Mode]
_ROWS_PER_STEP = 128


class Packed(list[bytes]):
    """A value in a reply that is already encoded as msgpack, as a list of chunks."""


def _poses(channel: ServoChannel, q: Array) -> Iterator[Message]:
    for pose in wire_poses(channel.config.chain, q).tolist():
        yield {"position": pose[:3], "quat_xyzw": pose[3:]}


class Telemetry:
    """Builds the `state` and `history` messages from shared memory."""

    def __init__(self, channel: ServoChannel) -> None:
        self._channel = channel
        n = channel.config.chain.n
        reports = cast(Many[Report], column(channel.copies, "report"))
        self._report = reports[0]
        self._mode = cell(reports, "mode")
        self._cause = cell(reports, "fault.cause")
        self._numbers = [(name, cell(reports, path)) for name, path in NUMBERS.items()]
        self._vectors = [(name, column(reports, path)[0, :n]) for name, path in JOINT_VECTORS.items()]
        self._paused = cell(channel.copies, "motion.paused")
        self._slowed_by = cell(channel.copies, "motion.slowed_by")
        self._stops = cell(channel.copies, "motion.stops")
        self._q = column(reports, "sensed.q")[:, :n]
        self._saturated = column(reports, "saturated")[0, :n]
        self._tau_ext = column(reports, "tau_ext")[:, :n]
        self._compliant = cell(channel.copies, "controller.gave_way")

    def state(self) -> Message:
        """The `state` message for the latest tick."""
        self._channel.shared.snapshot(self._channel.copies, brief=True)
        state: Message = {name: number[0] for name, number in self._numbers}
        for name, vector in self._vectors:
            state[name] = vector.tolist()
        state["mode"], state["motion"] = _MODES[self._mode[0]], state["motion"] or None
        state["paused"], state["speed"] = self._paused[0], 1.0 - self._slowed_by[0]
        state["pose"] = next(_poses(self._channel, self._q))
        state["wrench_ext"] = tool_wrenches(self._channel.config.chain, self._q, self._tau_ext)[0].tolist()
        state["compliant"] = self._compliant[0]
        state["saturated"] = list(map(bool, self._saturated.tolist()))
        state["gripper"] = (
            gripper_state(self._channel.copies[0].grip) if self._channel.config.rig.gripper else None
        )
        state["fault"] = self._channel.format_reason(self._report.fault) if self._cause[0] else None
        state["cause"] = Cause(self._cause[0]).name.lower() if self._cause[0] else None
        state["stops"] = self._stops[0]
        state["drives"] = None if self._channel.config.driver.simulated else self._drives()
        return state

    def _drives(self) -> Message:
        """What the drives report about themselves: one entry per joint, and one for the gripper."""
        driver = self._channel.config.driver
        feedback = self._report.inputs.feedback
        count = len(driver.has_pd)
        drives: Message = {
            name: [x if math.isfinite(x) else None for x in getattr(feedback, name)[:count].tolist()]
            for name in ("temperature", "voltage")
        }
        codes = enumerate(feedback.fault[:count].tolist())
        return drives | {"fault": [driver.explain(i, code) if code else None for i, code in codes]}

    def history(self, since: int, fields: Sequence[str] = DEFAULT_HISTORY) -> Steps[Message]:
        """The `history` reply from the tick `since` on. It is built in steps, so that `estop` never waits."""
        channel = self._channel
        ring = raw(self._channel.shared.ring)
        packer = msgpack.Packer()
        end = channel.ticks
        first = min(max(since, end - round(HISTORY_SECONDS / channel.config.period), 0), end)
        parts = {name: Packed([packer.pack_array_header(end - first)]) for name in ("tick", *fields)}
        for start in range(first, end, _ROWS_PER_STEP):
            rows = cast(Many[Report], ring[np.arange(start, min(start + _ROWS_PER_STEP, end)) % len(ring)])
            if channel.ticks - start >= len(ring):
                raise Refused("busy", "the history was overwritten while it was being read. Ask for less.")
            for name, part in parts.items():
                part.append(b"".join(map(packer.pack, self._history_column(rows, name))))
            yield True
        return dict(parts)

    def _history_column(self, rows: Many[Report], name: str) -> Iterable[Any]:
        chain = self._channel.config.chain
        if name in _HISTORY_NUMBERS:
            return column(rows, _HISTORY_NUMBERS[name]).tolist()
        if name in _HISTORY_VECTORS:
            return column(rows, _HISTORY_VECTORS[name])[:, : chain.n].tolist()
        q = column(rows, "sensed.q")[:, : chain.n]
        if name == "pose":
            return _poses(self._channel, q)
        return tool_wrenches(chain, q, column(rows, "tau_ext")[:, : chain.n]).tolist()


def gripper_state(grip: Grip) -> Message:
    """The gripper's state in the wire format."""
    status, position, velocity, effort, target = grip.now.item()  # pyright: ignore[reportAttributeAccessIssue]
    return {
        "status": Grasp(status).name.lower(),
        "position": position,
        "velocity": velocity,
        "effort": effort,
        "target": target,
    }
