"""`armd identify`"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ....core.errors import InputError
from ....tools.files import check_writable
from ....tools.options import check_excitation_options
from ...app import CommandOption, ForceOption, JsonOption, SeedOption, SpanOption, YesOption, app
from ...arm import Arm
from ...moving import ask_to_move, interruptible
from ...output import print_json, printable

if TYPE_CHECKING:
    from ....tools import IdentificationResult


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
    speed: Annotated[float, typer.Option(help="A fraction of the velocity and acceleration limits.")] = 0.5,
    span: SpanOption = 0.8,
    seed: SeedOption = 0,
    yes: YesOption = False,
    force: ForceOption = False,
    as_json: JsonOption = False,
    command: CommandOption = None,
) -> None:
    """Measure the arm's masses, friction and torque offsets, and write them for the key `identified`."""
    check_excitation_options(duration, speed, span, seed, prefix="--")
    if not recording and (start, end) != (None, None):
        raise InputError("--from and --to choose a part of a recording. Give --recording, or --duration.")
    output = output or Path("payload.yaml" if payload else "identified.yaml")
    check_writable(output, force)
    if recording:
        from ....tools import identify_recording

        result = identify_recording(recording, start, end, payload_only=payload)
    else:
        with interruptible(Arm(command)) as arm:
            result = _measure(arm, payload, yes, duration=duration, speed=speed, span=span, seed=seed)
    result.save(output)
    if as_json:
        return print_json(result.summary() | {"file": str(output)})
    from ...identifying import report

    print(report(result.fit, payload))
    for warning in result.warnings:
        print(printable(f"warning: {warning}"))
    print(
        printable(f"Wrote {output}. Name it under `identified` in the configuration, and restart the daemon.")
    )
    return None


def _measure(arm: Arm, payload_only: bool, yes: bool, **options: Any) -> "IdentificationResult":
    """Show the plan, ask the operator, and run it with a progress bar."""
    from rich.console import Console
    from rich.progress import Progress

    from ....tools import plan_identification, run_identification
    from ...identifying import preview

    plan = plan_identification(arm, **options)
    print(preview(plan), file=sys.stderr)
    if not yes:
        ask_to_move()
    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Moving. Ctrl-C stops the arm.", total=plan.seconds)
        return run_identification(
            arm, plan, lambda _, seconds: bar.update(task, completed=seconds), payload_only=payload_only
        )
