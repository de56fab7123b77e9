"""Summary statistics of a recording, and its events and requests as text."""

import json
from datetime import UTC, datetime
from typing import Any

import numpy as np

from .contents import Note
from .reader import Recording

_ENVELOPE = ("op", "id", "boot", "expires")
_MAX_TEXT_LENGTH = 200


def format_event(event: Note) -> str:
    """An event as one line of text."""
    match event["event"]:
        case "mode":
            return f"mode: {event['mode']}"
        case "fault":
            return f"fault: {event['fault']}"
        case "lease" | "collision":
            return f"{event['event']}: {event['reason']}"
        case "motion":
            why = f": {event['reason']}" if event["reason"] else ""
            return f"motion {event['motion']} {event['outcome']}{why}"
    return f"event {event['event']}: {_brief(event, ('event', 'tick', 'time'))}"


def format_request(note: Note) -> tuple[str, str]:
    """A request and its reply, each as one line of text."""
    request = note.get("request")
    reply = note.get("reply")
    if isinstance(request, dict):
        asked = f"{str(request.get('op'))[:40]} {_brief(request, _ENVELOPE)}"
    else:
        asked = (
            f"a request of {note['bytes']} bytes" if "bytes" in note else "a request that is not plain data"
        )
    if reply is None:
        return asked, "no reply in this file"
    if reply["ok"]:
        return asked, _brief(reply, ("ok",)) or "ok"
    return asked, f"refused as {reply['error']['code']}: {reply['error']['message']}"


def _brief(fields: Note, without: tuple[str, ...]) -> str:
    shown = {
        key: _rounded(value) for key, value in fields.items() if key not in without and value is not None
    }
    text = ", ".join(f"{key} {json.dumps(value, ensure_ascii=False)}" for key, value in shown.items())
    return text if len(text) <= _MAX_TEXT_LENGTH else text[:_MAX_TEXT_LENGTH] + "…"


def _rounded(value: Any) -> Any:
    if isinstance(value, list):
        return [float(f"{item:.5g}") if isinstance(item, float) else item for item in value]
    return float(f"{value:.5g}") if isinstance(value, float) else value


def figures(recording: Recording) -> dict[str, Any]:
    """Summary statistics of tracking, torque and timing. The recording must have at least one tick."""
    ticks = recording.ticks
    run = recording.run
    error = ticks["ref.q"] - ticks["sensed.q"]
    times = ticks["time"]
    began = datetime.fromtimestamp(run["epoch_ns"] / 1e9 + times[0], UTC)

    def quantiles(name: str) -> dict[str, float]:
        values = np.quantile(
            ticks[f"inputs.timing.{name}_ns"] / 1e3, [0.5, 0.99, 0.999, 1.0], method="higher"
        )
        return dict(zip(("p50", "p99", "p999", "max"), values.tolist(), strict=True))

    return {
        "name": run["name"],
        "began": began.isoformat(timespec="seconds"),
        "first_time": float(times[0]),
        "last_time": float(times[-1]),
        "rate": 1 / recording.period,
        "ticks": len(recording),
        "overruns": int(np.maximum(ticks["inputs.timing.periods"] - 1, 0).sum()),
        "joint_names": recording.joint_names,
        "peak_error": np.abs(error).max(axis=0).tolist(),
        "rms_error": np.sqrt((error**2).mean(axis=0)).tolist(),
        "peak_speed": np.abs(ticks["sensed.dq"]).max(axis=0).tolist(),
        "peak_torque": np.abs(ticks["tau"]).max(axis=0).tolist(),
        "saturated_ticks": np.count_nonzero(ticks["saturated"], axis=0).tolist(),
        "lateness_us": quantiles("lateness"),
        "compute_us": quantiles("compute"),
        "faults": [event for event in recording.events if event["event"] == "fault"],
        "gaps": recording.gaps,
    }
