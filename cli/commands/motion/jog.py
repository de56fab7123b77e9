"""`armd jog`"""

from typing import Annotated

import typer

from ....core.errors import ArmdError, InputError
from ...app import CommandOption, app
from ...arm import Arm
from ...output import printable
from .move import move


@app.command(context_settings={"ignore_unknown_options": True})  # so that -1 is not read as an option
def jog(
    joint: Annotated[str, typer.Argument(help="The joint's name.")],
    change: Annotated[float, typer.Argument(help="How far, in rad or m.")],
    speed: Annotated[float, typer.Option(help="A fraction of the maximum speed, from 0 to 1.")] = 0.5,
    command: CommandOption = None,
) -> None:
    """Move one joint of an arm at rest by a given distance, and wait. Ctrl-C stops it."""
    with Arm(command) as arm:
        names = arm.describe().joint_names
        now = arm.state()
    if joint not in names:
        raise InputError(printable(f"{joint!r} is not a joint. The arm has {', '.join(names)}."))
    if now.mode in ("moving", "stopping"):
        raise ArmdError(f"the arm is {now.mode}. Wait until it is still.")
    move(
        [q + change * (name == joint) for name, q in zip(names, now.q_ref, strict=True)],
        speed,
        command=command,
    )
