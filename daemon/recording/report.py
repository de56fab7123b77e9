"""A recording as one self-contained HTML page. All text from a file passes through `escape`."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

from .charts import Chart, Numbers, span_of
from .figures import figures, format_event, format_request
from .reader import Recording

_WIDE = (1100, 190)
_THIRD = (360, 280)
_MAX_ROWS = 500
# These ops are counted, and not listed.
_ROUTINE_OPS = ("state", "describe", "history", "stats", "heartbeat", "step", "stream")
_COLOURS = ("#0b6fb8", "#e07b00", "#0a9268", "#c2185b", "#7b52ab", "#8a6d1d", "#3fb1d8", "#59636e")
STYLE = """
body { font: 14px/1.45 system-ui, sans-serif; color: #1f2328; background: #fff; max-width: 1100px;
       margin: 18px auto; padding: 0 18px; overflow-wrap: anywhere }
h1 { font-size: 24px; margin: 0 } h2 { font-size: 15px; margin: 14px 0 2px } p { margin: 4px 0 }
small, .quiet { color: #59636e; font-weight: normal }
.row { display: flex; gap: 10px } .row > * { flex: 1; min-width: 0 }
.tile { background: #f3f5f7; border-radius: 6px; padding: 7px 12px; margin: 8px 0 }
.tile b { display: block; font-size: 19px }
.alarm, .caution { padding: 6px 12px; border-left: 4px solid #cf222e; background: #ffebe9 }
.caution { border-color: #bf8700; background: #fff8c5 }
.key { margin-right: 14px; display: inline-block } .key::before { content: "━ "; color: var(--c) }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: 2px 20px 2px 0; border-bottom: 1px solid #e4e8ec }
td:first-child { min-width: 5em } pre { white-space: pre-wrap } summary { margin-top: 14px; cursor: pointer }
svg { display: block; width: 100% } text { font-size: 11px; fill: #59636e; text-anchor: middle }
text.end { text-anchor: end } .grid { stroke: #e4e8ec }
polyline { fill: none; stroke: var(--c); stroke-width: 1.3; stroke-linejoin: round; stroke-linecap: round }
.limit { --c: #cf222e; stroke-dasharray: 5 4 } .reference { --c: #f3c58a; stroke-width: 4 }
rect.bar { fill: #0b6fb8 } rect.gap { fill: #bf8700; opacity: .35 } rect.fault { fill: #cf222e; opacity: .1 }
rect.disabled { fill: #59636e; opacity: .08 } rect.onset { fill: #cf222e }
""" + "".join(
    f".j{i} {{ --c: {_COLOURS[i % 8]}; {'stroke-dasharray: 4 3' if i >= 8 else ''} }}\n" for i in range(16)
)


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def line(tag: str, cells: Sequence[Any]) -> str:
        texts = (f"{cell:.4g}" if isinstance(cell, float) else escape(str(cell)) for cell in cells)
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"

    rows = list(rows)
    cut = f'<p class="quiet">The last {_MAX_ROWS} of {len(rows)}.</p>' if len(rows) > _MAX_ROWS else ""
    return f"{cut}<table>{line('th', header)}{''.join(line('td', row) for row in rows[-_MAX_ROWS:])}</table>"


class _Page:
    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._ticks = recording.ticks
        self._figures = figures(recording)
        self._run = recording.run
        self._times = recording.ticks["time"]
        self._slides = self._run["slides"]
        self._breaks = np.flatnonzero(np.diff(self._ticks["tick"]) != 1) + 1

    def html(self) -> str:
        """The whole page."""
        ticks = self._ticks
        name = escape(self._run["name"])
        fractions = 100 * ticks["tau"] / np.array(self._run["limits"]["torque"])
        errors = 1e3 * (ticks["ref.q"] - ticks["sensed.q"])
        keys = (
            f'<span class="key j{i}">{escape(n)}</span>' for i, n in enumerate(self._recording.joint_names)
        )
        return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{name}: armd report</title><style>{STYLE}</style></head><body>
<h1>{name}</h1>{self._heading()}<p>{"".join(keys)}</p>
<h2>Tracking error <small>reference minus measured</small></h2>
{self._over_time(errors, self._unit("mrad", "mm"), 1e-3)}
<h2>Torque against limits <small>as commanded</small></h2>
{self._over_time(fractions, "% of the limit", 1.0, limit=100.0)}
<div class="row">{self._tool_path("from above", 0, 1)}{self._tool_path("from the side", 0, 2)}
<div><h2>Lateness <small>of each tick's start</small></h2>{self._lateness()}</div></div>
<h2>Position</h2>{self._over_time(ticks["sensed.q"], self._unit("rad", "m"), 1e-3)}
<h2>Torque from outside <small>as the observer estimates it</small></h2>
{self._over_time(ticks["tau_ext"], self._unit("N·m", "N"), 0.1)}
<h2>Joints</h2>{self._joints()}
<h2>Events</h2>{self._events()}
<h2>Requests</h2>{self._requests()}
<details><summary>Configuration</summary>
<pre>{escape(json.dumps(self._recording.configuration, indent=1, ensure_ascii=False))}</pre></details>
</body></html>
"""

    def _unit(self, revolute: str, prismatic: str) -> str:
        return " or ".join(
            unit for unit, used in ((revolute, False), (prismatic, True)) if used in self._slides
        )

    def _heading(self) -> str:
        run = self._run
        known = self._figures
        worst = int(np.argmax(known["peak_error"]))
        tiles = {
            "recorded": f"{known['last_time'] - known['first_time']:.2f} s",
            "ticks": f"{known['ticks']:,}",
            "periods missed": f"{known['overruns']:,}",
            "peak error": f"{1e3 * known['peak_error'][worst]:.3g} {'mm' if self._slides[worst] else 'mrad'}",
            "peak torque": f"{np.max(np.divide(known['peak_torque'], run['limits']['torque'])):.0%} of limit",
            "lateness, p99": "lockstep" if run["lockstep"] else f"{known['lateness_us']['p99']:,.1f} µs",
        }
        about = f"{self._recording.path.name} · {known['began']} · {run['driver']} at {known['rate']:g} Hz"
        alarms = [("alarm", note, format_event(note)) for note in known["faults"][:5]]
        alarms += [("caution", note, f"gap: {note['why']}") for note in known["gaps"][:5]]
        return "".join(
            [
                f'<p class="quiet">{escape(about)} · armd {escape(run["armd"])}</p>',
                *(
                    f'<p class="{kind}">{note["time"]:.3f} s, {escape(text)}</p>'
                    for kind, note, text in alarms
                ),
                '<div class="row">',
                *(
                    f'<div class="tile"><b>{text}</b><small>{name}</small></div>'
                    for name, text in tiles.items()
                ),
                "</div>",
            ]
        )

    def _split_at_gaps(self, values: Numbers) -> list[Numbers]:
        """Split the values where ticks are missing, so that no line is drawn across a gap."""
        return np.split(values, self._breaks)

    def _over_time(self, values: Numbers, unit: str, min_width: float, limit: float | None = None) -> str:
        times = self._times
        modes = self._ticks["mode"]
        span = (float(times[0]), max(float(times[-1]), float(times[0]) + self._recording.period))
        chart = Chart(span, span_of(np.append(values, [-limit, limit] if limit else []), min_width), _WIDE)
        starts = np.flatnonzero(np.diff(modes, prepend=-1))
        for start, end in zip(starts, np.append(times[starts[1:]], times[-1]), strict=True):
            if (mode := self._run["modes"][str(modes[start])]) in ("fault", "disabled"):
                chart.box((times[start], end), mode, mode)
        for row in self._breaks:
            chart.box((times[row - 1], times[row]), "gap", "ticks are missing")
        for level in (-limit, limit) if limit else ():
            chart.series(np.array(span), np.full(2, level), "limit")
        for x, rows in zip(self._split_at_gaps(times), self._split_at_gaps(values), strict=True):
            for i, y in enumerate(rows.T):
                chart.series(x, y, f"j{i}")
        for fault in self._figures["faults"][:_MAX_ROWS]:
            chart.box((fault["time"], fault["time"]), "onset", format_event(fault))
        return chart.svg("time, s", unit)

    def _tool_path(self, view: str, a: int, b: int) -> str:
        paths = {"reference": self._ticks["pose_ref.position"], "j0": self._ticks["pose.position"]}
        both = np.vstack(list(paths.values()))
        chart = Chart.to_scale(span_of(both[:, a], 0.01), span_of(both[:, b], 0.01), _THIRD)
        for style, path in paths.items():
            for points in self._split_at_gaps(path):
                chart.curve(points[:, a], points[:, b], style)
        picture = chart.svg(f"{'xyz'[a]}, m", f"{'xyz'[b]}, m")
        return f"<div><h2>Tool path <small>{view}, on its reference</small></h2>{picture}</div>"

    def _lateness(self) -> str:
        if self._run["lockstep"]:
            return '<p class="quiet">In lockstep no tick is late.</p>'
        powers = np.log10(np.maximum(self._ticks["inputs.timing.lateness_ns"] / 1e3, 0.01))
        edges = np.arange(np.floor(powers.min()), max(np.floor(powers.max()), 2) + 1.01, 0.125)
        counts = np.histogram(powers, edges)[0]
        chart = Chart((edges[0], edges[-1]), (-0.3, np.log10(counts.max()) + 0.2), _THIRD, logarithmic=True)
        for k in np.flatnonzero(counts):
            tooltip = f"{counts[k]} ticks, {10 ** edges[k]:.3g} to {10 ** edges[k + 1]:.3g} µs"
            chart.box((edges[k] + 0.01, edges[k + 1] - 0.01), "bar", tooltip, np.log10(counts[k]))
        return chart.svg("lateness, µs", "ticks")

    def _joints(self) -> str:
        known = self._figures
        limits = self._run["limits"]
        small, speed, effort = (
            self._unit(*units) for units in (("mrad", "mm"), ("rad/s", "m/s"), ("N·m", "N"))
        )
        columns = {
            "joint": known["joint_names"],
            f"peak error, {small}": [1e3 * error for error in known["peak_error"]],
            f"rms error, {small}": [1e3 * error for error in known["rms_error"]],
            f"peak speed, {speed}": known["peak_speed"],
            "speed limit": limits["velocity"],
            f"peak torque, {effort}": known["peak_torque"],
            "torque limit": limits["torque"],
            "ticks saturated": known["saturated_ticks"],
        }
        return _table(list(columns), zip(*columns.values(), strict=True))

    def _events(self) -> str:
        notes = [(event, format_event(event)) for event in self._recording.events]
        notes += [(gap, f"gap: {gap['why']}") for gap in self._recording.gaps]
        notes.sort(key=lambda pair: pair[0]["tick"])
        return _table(
            ["time, s", "tick", "event"], ((f"{n['time']:.3f}", n["tick"], text) for n, text in notes)
        )

    def _requests(self) -> str:
        rows = []
        counts = dict.fromkeys(_ROUTINE_OPS, 0)
        for note in self._recording.requests:
            op = note["request"].get("op") if isinstance(note.get("request"), dict) else None
            if op in _ROUTINE_OPS and note.get("reply", {}).get("ok", True):
                counts[op] += 1
            elif "reply" not in note or note.keys() - {"time", "tick", "serial", "reply"}:
                rows.append((f"{note['time']:.3f}", *format_request(note)))
        others = ", ".join(f"{count:,} × {op}" for op, count in counts.items() if count)
        return _table(["time, s", "request", "reply"], rows) + (
            f'<p class="quiet">Not listed: {others}.</p>' if others else ""
        )


def report_page(recording: Recording) -> str:
    """The report as HTML. The recording must have at least one tick."""
    with np.errstate(all="ignore"):  # a fault may well have left values that are not finite
        return _Page(recording).html()
