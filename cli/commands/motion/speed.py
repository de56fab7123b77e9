"""The commands that change how fast a running daemon moves."""

from typing import Annotated

import typer

from ...app import CommandOption, app
from ...arm import Arm


@app.command()
def pause(command: CommandOption = None) -> None:
    """Come to rest along the path, and keep the motion for `resume`."""
    with Arm(command) as arm:
        arm.pause()


@app.command()
def resume(command: CommandOption = None) -> None:
    """Go on with a paused motion."""
    with Arm(command) as arm:
        arm.resume()


@app.command(context_settings={"ignore_unknown_options": True})  # a negative number is no option
def speed(
    fraction: Annotated[float, typer.Argument(help="Of every motion's own speed, from 0 to 1.")],
    command: CommandOption = None,
) -> None:
    """Slow the running motion and all later ones, until this is changed."""
    with Arm(command) as arm:
        arm.set_speed(fraction)
