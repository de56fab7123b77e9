"""`armd demo`"""

import contextlib
import sys
import tempfile
from pathlib import Path
from typing import Annotated, Any

import typer

from ....client.arm import Arm
from ....client.launch import launch
from ....core.errors import ArmdError
from ...app import JsonOption, app
from ...completion import BUNDLED
from ...output import new_file, print_json, printable, table, timing

# A busy host may starve the gateway, which has no real-time priority. That must not end a simulation.
_SETTINGS = b"\nrecording: {folder: .}\nsafety: {gateway_timeout: 30}\n"
_TOUR = (
    [0.8, -0.2, 0.4, -1.7, 0.6, 2.2, 1.4],
    [-0.7, 0.3, -0.3, -1.9, -0.5, 1.9, 0.0],
    [0.0, -0.785, 0.0, -2.356, 0.0, 1.571, 0.785],
)


def _tour(arm: Arm, law: str) -> dict[str, float]:
    """The peak and r.m.s. joint error under this law."""
    arm.set_controller(law)
    first = arm.state().tick
    for goal in _TOUR:
        ending = arm.move_joint(goal, speed=0.8).wait()
        if ending.outcome != "done":
            raise ArmdError(f"the motion ended as {ending.outcome}: {ending.reason}")
    past = arm.history(first)
    errors = [abs(a - b) for row in zip(past.q, past.q_ref, strict=True) for a, b in zip(*row, strict=True)]
    return {"peak": max(errors), "rms": (sum(error**2 for error in errors) / len(errors)) ** 0.5}


def _drive(config: Path) -> dict[str, Any]:
    with launch(config) as daemon, Arm(daemon.command, timeout=30) as arm:
        print(f"armd: moving a simulated Panda at {arm.describe().rate:g} Hz", file=sys.stderr, flush=True)
        arm.enable()
        errors = {law: _tour(arm, law) for law in ("computed_torque", "operational_space")}
        arm.disable()
        return {"tracking_error": errors, "stats": arm.stats()}


def _tune_geared_arm() -> dict[str, dict[str, float] | None]:
    """The error on the same test moves, before and after."""
    from ....tools import tune

    with launch("geared6", lockstep=True) as daemon, Arm(daemon.command, timeout=60) as arm:
        print("armd: tuning a simulated arm with backlash, flex and friction", file=sys.stderr, flush=True)
        result = tune(arm, duration=20)
    return {"before": result.before and result.before._asdict(), "after": result.after._asdict()}


def _write_report(folder: Path, page: Path) -> None:
    from ....daemon.recording import read_recording
    from ....daemon.recording.report import report_page

    recorded = min(folder.glob("*.run-*.mcap"), default=None)
    if recorded is None:
        raise ArmdError(f"nothing could be recorded in {folder}, so there is no report")
    with new_file(page) as file:
        file.write(report_page(read_recording(recorded)))


@app.command()
def demo(
    report: Annotated[Path, typer.Option(metavar="FILE", help="The page to write.")] = Path("armd-demo.html"),
    as_json: JsonOption = False,
) -> None:
    """Drive a simulated Panda in real time, tune a simulated geared arm, and write a report."""
    with tempfile.TemporaryDirectory(prefix="armd-") as folder:
        config = Path(folder, "panda.yaml")
        config.write_bytes((BUNDLED / "panda.yaml").read_bytes() + _SETTINGS)
        try:
            result = _drive(config)
        except ArmdError as error:
            with contextlib.suppress(ArmdError):
                _write_report(config.parent, report)
                error.args = (f"{error}. {report} shows what happened.",)
            raise
        if not as_json:
            rows = ([law, 1e3 * e["peak"], 1e3 * e["rms"]] for law, e in result["tracking_error"].items())
            print(f"\n{table(['tracking error, mrad', 'peak', 'rms'], rows)}\n\n{timing(result['stats'])}")
        _write_report(config.parent, report)
    geared = _tune_geared_arm()
    if as_json:
        print_json(result | {"geared": geared, "report": str(report.absolute())})
    else:
        rows = (
            [f"{when} `armd tune`", *(round(1e3 * x, 2) for x in e.values())]
            for when, e in geared.items()
            if e
        )
        print(f"\n{table(['geared arm, mrad', 'peak', 'final'], rows)}\n")
        print(printable(f"Open the report in a browser: {report.absolute()}"))
