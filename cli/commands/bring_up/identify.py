"""`armd identify`"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ....client.arm import Arm
from ....core.errors import ArmdError, InputError
from ...app import CommandOption, ForceOption, JsonOption, SeedOption, SpanOption, YesOption, app
from ...moving import ask_to_move, interruptible
from ...output import print_json, printable

if TYPE_CHECKING:
    from ....config.description import Description
    from ....dynamics.samples import Log


@app.command()
def identify(
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Default: identified.yaml, or payload.yaml.")
    ] = None,
    payload: Annotated[
        bool, typer.Option("--payload", help="Fit only the load that the tool carries.")
    ] = False,
    recording: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Fit to this recording, and move nothing.")
    ] = None,
    start: Annotated[
        float | None, typer.Option("--from", help="In a recording, begin at this second.")
    ] = None,
    end: Annotated[float | None, typer.Option("--to", help="In a recording, end at this second.")] = None,
    duration: Annotated[float, typer.Option(help="Seconds of motion, from 10 to 600.")] = 60.0,
    speed: Annotated[float, typer.Option(help="A share of the velocity and acceleration limits.")] = 0.5,
    span: SpanOption = 0.8,
    seed: SeedOption = 0,
    yes: YesOption = False,
    force: ForceOption = False,
    as_json: JsonOption = False,
    command: CommandOption = None,
) -> None:
    """Measure the arm's masses, friction and torque offsets, and write them for the key `identified`."""
    for name, value, least, most in (
        ("duration", duration, 10, 600),
        ("speed", speed, 0.05, 1),
        ("span", span, 0.05, 3.2),
    ):
        if not least <= value <= most:
            raise InputError(f"--{name} must be from {least} to {most}, not {value:g}")
    if not recording and (start, end) != (None, None):
        raise InputError("--from and --to choose a part of a recording. Give --recording, or --duration.")
    output = output or Path("payload.yaml" if payload else "identified.yaml")

    from ....config.identified import file_text
    from ....dynamics.identification import identify as fit_model
    from ....tools import identification
    from ....tools.files import check_writable, write_whole
    from ... import identifying

    check_writable(output, force)
    if recording:
        from ....tools.recorded_motion import recorded_motion

        model, log = recorded_motion(recording, start, end)
    else:
        model, log = _measure(command, duration, speed, span, seed, yes)
    torque = model.robot.limit("torque")
    fit = fit_model(model.parameters, log, torque, payload)
    identification.require_better(fit, torque)
    write_whole(output, file_text(fit, model.name, payload))
    warnings = identification.warnings(fit, torque, payload)
    if as_json:
        return print_json(identifying.findings(fit, payload) | {"warnings": warnings, "file": str(output)})
    print(identifying.report(fit, payload))
    for warning in warnings:
        print(printable(f"warning: {warning}"))
    print(
        printable(f"Wrote {output}. Name it under `identified` in the configuration, and restart the daemon.")
    )
    return None


def _measure(
    command: str | None, duration: float, speed: float, span: float, seed: int, yes: bool
) -> "tuple[Description, Log]":
    from rich.console import Console
    from rich.progress import Progress

    from ....config.description import read_description
    from ....tools.identification import perform
    from ....tools.session import Session, resting_pose
    from ....trajectory.excitation import excitation
    from ... import identifying

    with interruptible(Arm(command)) as arm:
        start = resting_pose(arm)
        told = arm.request("model")
        model = read_description(told)
        points = excitation(model.robot, start, duration, speed, span, seed)
        print(identifying.preview(model, points), file=sys.stderr)
        disabled = arm.state().mode == "disabled"
        if disabled:
            print("The arm will be enabled, and left holding.", file=sys.stderr)
        if not yes:
            ask_to_move()
        # The question may have stood for long, and the answer is for this arm in this place.
        if abs(resting_pose(arm) - start).max() > 0.01:
            raise ArmdError("the arm has moved since the excitation was planned. Run this again.")
        if arm.request("model")["payload"] != told["payload"]:
            raise ArmdError("the payload has changed since the excitation was planned. Run this again.")
        if disabled:
            arm.enable()
        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("Moving. Ctrl-C stops the arm.", total=float(points.times[-1]))
            return model, perform(Session(arm, lambda done: bar.update(task, completed=done)), model, points)
