"""What `armd identify --recording` takes from a recording: the model, and the ticks of its motions."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..config.description import Description, read_description
from ..core.errors import InputError
from ..core.records import Array
from ..daemon.recording.layout import unpack
from ..daemon.recording.reader import Recording, read_recording
from ..dynamics.samples import Log
from ..kinematics.body import Body


def recorded_motion(path: Path, start: float | None, end: float | None) -> tuple[Description, Log]:
    """Return a recording's model, and its motions between the times `start` and `end`, in s.

    Only ticks on which a motion or a stream ran count: at other times a hand may have moved the arm. Raises
    `InputError` if there are none, or if they do not all have the same payload.
    """
    recording = read_recording(path)
    if "model" not in recording.run:
        raise InputError(f"{path}: does not describe the arm's model")
    model = read_description(recording.run["model"])
    ticks = recording.ticks
    time = ticks["time"]
    within = (time >= (-math.inf if start is None else start)) & (time <= (math.inf if end is None else end))
    kept = within & (ticks["motion"] != 0) & ticks["inputs.feedback.powered"]
    if not kept.any():
        where = "" if within.all() else f" between these times. It is from {time[0]:.1f} to {time[-1]:.1f} s"
        raise InputError(f"{path}: has no motion{where}")
    since, loads = _payloads(recording, model.parameters.payload)
    carried = loads[np.searchsorted(since, ticks["tick"][kept], "right") - 1]
    for k in np.flatnonzero((carried != carried[0]).any(axis=1)):
        raise InputError(
            f"{path}: the motion at {time[kept][k]:.3f} s has another payload than those before it. "
            "Choose a part that has only one, with --from and --to."
        )
    payload = Body(float(carried[0, 0]), carried[0, 1:4], carried[0, 4:].reshape(3, 3))
    model = replace(model, parameters=replace(model.parameters, payload=payload))
    return model, Log(
        time[kept], ticks["sensed.q"][kept], ticks["tau_acting"][kept], model.period, model.lead
    )


def _payloads(recording: Recording, configured: Body) -> tuple[list[int], Array]:
    """Return the first tick of each payload, and one row per payload with its mass, centre and inertia."""
    changes = [(-1, -1, np.hstack([configured.mass, configured.com, configured.inertia.ravel()]))]
    for kind, entries, owner, flag in (
        ("state", recording.snapshots, "controller", "reloaded"),
        ("order", recording.orders.values(), "control", "reloads"),
    ):
        layout = recording.run["layouts"][kind]
        names = [f"{owner}.{name}" for name in (flag, "payload.mass", "payload.com", "payload.inertia")]
        wanted = layout | {"fields": {name: layout["fields"][name] for name in names}}
        for entry in entries:
            changed, *numbers = unpack(wanted, entry.record).values()
            if changed[0]:
                changes.append((entry.tick, entry.order, np.hstack([part.ravel() for part in numbers])))
    changes.sort(key=lambda change: change[:2])
    return [tick for tick, _, _ in changes], np.array([numbers for _, _, numbers in changes])
