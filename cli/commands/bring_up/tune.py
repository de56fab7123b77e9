"""`armd tune`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ....tools.files import check_writable
from ...app import CommandOption, ForceOption, JsonOption, SeedOption, SpanOption, YesOption, app
from ...arm import Arm
from ...moving import ask_to_move, interruptible
from ...output import print_json, printable


@app.command()
def tune(
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")] = Path("tuned.yaml"),
    duration: Annotated[
        float, typer.Option(help="Seconds of motion for identification, from 10 to 600.")
    ] = 60.0,
    speed: Annotated[float, typer.Option(help="A fraction of the velocity and acceleration limits.")] = 0.5,
    span: SpanOption = 0.8,
    seed: SeedOption = 0,
    yes: YesOption = False,
    force: ForceOption = False,
    as_json: JsonOption = False,
    command: CommandOption = None,
) -> None:
    """Measure a running arm, set its gains, and write a file for the key `identified`."""
    check_writable(output, force)
    with interruptible(Arm(command, timeout=30)) as arm:
        from ....tools import plan_tuning, run_tuning  # slow, so only once a daemon has been found
        from ... import tuning

        plan = plan_tuning(arm, duration, speed, span, seed)
        print(tuning.preview(plan, disabled=arm.state().mode == "disabled"), file=sys.stderr)
        if not yes:
            ask_to_move()
        with tuning.progress_shown(plan) as progress:
            result = run_tuning(arm, plan, progress)
        result.save(output)
        controller = arm.describe().controller
    if as_json:
        return print_json(tuning.summary(result, controller) | {"file": str(output)})
    print(tuning.report(result, controller))
    print("\nThe daemon now runs with these. To keep them, add this to the configuration:")
    print(printable(f"identified: {tuning.quoted(output)}"))
    return None
