"""The commands that change how fast a running daemon moves."""

from typing import Annotated

import typer

from ...app import CommandOption, app
from ...arm import Arm


@app.command()
def pause(command: CommandOption = None) -> None:
    """Bring the arm to rest along its path, and keep the motion for `resume`."""
    with Arm(command) as arm:
        arm.pause()


@app.command()
def resume(command: CommandOption = None) -> None:
    """Continue a paused motion."""
    with Arm(command) as arm:
        arm.resume()


@app.command(context_settings={"ignore_unknown_options": True})  # so that -1 is not read as an option
def speed(
    fraction: Annotated[float, typer.Argument(help="A fraction of each motion's own speed, from 0 to 1.")],
    command: CommandOption = None,
) -> None:
    """Set the speed override. It slows the running motion and all later ones, until it is changed."""
    with Arm(command) as arm:
        arm.set_speed(fraction)
