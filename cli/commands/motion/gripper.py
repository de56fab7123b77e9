"""`armd gripper`"""

from typing import Annotated

import typer

from ....core.errors import ArmdError
from ...app import CommandOption, JsonOption, app
from ...arm import Arm
from ...moving import interruptible
from ...output import print_json


@app.command(context_settings={"ignore_unknown_options": True})  # so that -1 is not read as an option
def gripper(
    position: Annotated[float, typer.Argument(help="The jaws' goal, in the unit of `gripper.position`.")],
    effort: Annotated[float | None, typer.Option(help="The maximum force or torque to press with.")] = None,
    speed: Annotated[float | None, typer.Option(help="A fraction of the maximum speed, from 0 to 1.")] = None,
    command: CommandOption = None,
    as_json: JsonOption = False,
) -> None:
    """Move the gripper, and wait until it is there or grips something. Ctrl-C stops it."""
    with interruptible(Arm(command)) as arm:
        jaws = arm.gripper(position, effort, speed, wait=True)
        if jaws.target != position or jaws.status == "limp":
            raise ArmdError(f"the gripper was stopped: {arm.state().fault or 'another request came'}")
    if as_json:
        print_json(jaws)
    else:
        print(
            f"{jaws.status} at {round(jaws.position, 4) + 0.0:.4f}, with an effort of {abs(jaws.effort):.3g}"
        )
