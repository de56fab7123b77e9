"""`armd report` and `armd replay`"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ....core.errors import InputError
from ...app import JsonOption, app
from ...output import new_file, print_json, printable, table

if TYPE_CHECKING:
    from ....daemon.recording import Recording
    from ....daemon.recording.replay import Replay

RecordingArgument = Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")]


@app.command()
def report(
    file: RecordingArgument,
    output: Annotated[
        Path | None, typer.Argument(help="The file to write. Default: the recording's name, in this folder.")
    ] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Write every tick as CSV, not the page.")] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the main figures, and write nothing.")
    ] = False,
    start: Annotated[
        float | None, typer.Option("--from", metavar="SECONDS", help="Begin at this time.")
    ] = None,
    end: Annotated[float | None, typer.Option("--to", metavar="SECONDS", help="End at this time.")] = None,
) -> None:
    """Turn a recording into one HTML page: tracking, torque, tool path, lateness and events."""
    from ....daemon.recording import read_recording
    from ....daemon.recording.export import export_ticks
    from ....daemon.recording.figures import figures
    from ....daemon.recording.report import report_page

    if as_json and (as_csv or output):
        raise InputError("--json writes no file, so it goes with neither --csv nor OUTPUT")
    whole = read_recording(file)
    if not len(whole):
        raise InputError(f"{file}: holds no ticks")
    recording = whole.between(-math.inf if start is None else start, math.inf if end is None else end)
    if not len(recording):
        first, last = whole.ticks["time"][[0, -1]]
        raise InputError(f"{file}: has no ticks at that time. It runs from {first:.3f} to {last:.3f} s.")
    if as_json:
        return print_json(figures(recording))
    output = output or Path(file.stem + (".csv" if as_csv else ".html"))
    with new_file(output, for_spreadsheet=as_csv) as stream:
        if as_csv:
            export_ticks(recording, stream)
        else:
            stream.write(report_page(recording))
    return print(printable(f"wrote {output}"))


@app.command()
def replay(
    file: RecordingArgument,
    config: Annotated[
        str | None, typer.Option("--config", metavar="CONFIG", help="Show what these settings would command.")
    ] = None,
    csv: Annotated[
        Path | None, typer.Option("--csv", metavar="OUTPUT", help="Write both torques, tick by tick.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Run a recording's inputs through the tick again, and report the first torque that differs."""
    from ....daemon.recording import read_recording

    recording = read_recording(file)  # first, so that a wrong file is refused before anything compiles

    from ....config.load import load_config
    from ....daemon.recording import replay as replaying
    from ....daemon.recording.export import write_csv

    result = replaying.replay(recording, load_config(config) if config else None)
    if csv:
        columns = {path: recording.ticks[path][result.rows] for path in ("time", "tick", "tau")}
        with new_file(csv, for_spreadsheet=True) as stream:
            labels = {"tau": recording.joint_names, "tau_replayed": recording.joint_names}
            write_csv(columns | {"tau_replayed": result.tau}, labels, stream)
    comparison = _compare(recording, result)
    if as_json:
        print_json(comparison)
    else:
        print("\n".join(_format_comparison(comparison, what_if=bool(config))))
    raise typer.Exit(0 if comparison["exact"] or config else 1)


def _compare(recording: "Recording", result: "Replay") -> dict[str, Any]:
    ticks = recording.ticks
    recorded = recording.ticks["tau"][result.rows]

    def moment(row: int) -> dict[str, Any]:
        return {"tick": int(ticks["tick"][row]), "time": float(ticks["time"][row])}

    torque = field = None
    if place := result.first_difference(recording):
        values = {"recorded": float(recorded[place]), "replayed": float(result.tau[place])}
        torque = {**moment(result.rows[place[0]]), "joint": recording.joint_names[place[1]], **values}
    if result.first_other:
        field = {**moment(result.first_other[0]), "field": result.first_other[1]}
    return {
        "exact": not (torque or field),
        "ticks": len(recording),
        "replayed": len(result.rows),
        "first_torque": torque,
        "first_field": field,
        "joint_names": recording.joint_names,
        "peak_recorded": abs(recorded).max(axis=0).tolist(),
        "peak_replayed": abs(result.tau).max(axis=0).tolist(),
        "peak_difference": abs(result.tau - recorded).max(axis=0).tolist(),
        "changed": result.changed,
        "doubts": result.warnings,
    }


def _format_comparison(comparison: dict[str, Any], what_if: bool) -> list[str]:
    lines = [f"Replayed {comparison['replayed']} of {comparison['ticks']} ticks."]
    if what_if:
        lines.append(
            f"The configuration changes {', '.join(comparison['changed']) or 'nothing that the tick reads'}."
        )
        lines.append("The arm's motion stays as recorded: it does not respond to the new torques.")
    lines += [f"Note: {warning}." for warning in comparison["doubts"]]
    torque = comparison["first_torque"]
    field = comparison["first_field"]
    if field and (not torque or field["tick"] < torque["tick"]):
        lines.append("`{field}` first differs at tick {tick} ({time:.3f} s).".format(**field))
    if not torque:
        return [*map(printable, lines), "Every torque is the same, bit for bit."]
    lines.append(
        "The first torque that differs is at tick {tick} ({time:.3f} s), on {joint}: "
        "{recorded!r} was recorded, and the replay gives {replayed!r}.".format(**torque)
    )
    columns = (
        comparison[name] for name in ("joint_names", "peak_recorded", "peak_replayed", "peak_difference")
    )
    header = ["peak torque", "recorded", "replayed", "difference"]
    return [*map(printable, lines), "", table(header, zip(*columns, strict=True))]
