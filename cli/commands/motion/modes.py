"""The commands that change a running daemon's mode."""

import sys
import time
from typing import Annotated

import typer

from ....core.errors import ArmdError
from ...app import CommandOption, app
from ...arm import Arm, arm_to_stop
from ...moving import interruptible


@app.command()
def enable(command: CommandOption = None) -> None:
    """Energise the drives, and hold the measured pose."""
    with Arm(command) as arm:
        arm.enable()


@app.command()
def disable(
    force: Annotated[bool, typer.Option("--force", help="Lower an unparked arm that has no brakes.")] = False,
    command: CommandOption = None,
) -> None:
    """Stop, take the torque away, and wait until it is gone. Ctrl-C holds an arm that is still sinking."""
    with interruptible(Arm(command)) as arm:
        lockstep = arm.describe().lockstep
        try:
            arm.disable(force)
            while (mode := (arm.step(50) if lockstep else arm.state()).mode) == "stopping":
                time.sleep(0.0 if lockstep else 0.02)
        except KeyboardInterrupt:
            arm.stop()
            raise
    if mode == "fault":
        print("armd: a fault is latched, and the arm may still be sinking.", file=sys.stderr)
    elif mode != "disabled":
        raise ArmdError("a `stop` or an `enable` has taken hold of the arm again")


@app.command()
def park(command: CommandOption = None) -> None:
    """Move to the configuration's `park`, and wait. Ctrl-C stops the arm."""
    with interruptible(Arm(command)) as arm:
        ending = arm.park().wait()
    if ending.outcome != "done":
        raise ArmdError(f"the arm is not parked: {ending.reason}")


@app.command()
def stop(command: CommandOption = None) -> None:
    """Bring the arm to rest along its path."""
    with arm_to_stop(command) as arm:
        arm.stop()


@app.command()
def estop(command: CommandOption = None) -> None:
    """Brake as hard as the limits allow, and latch a fault."""
    with arm_to_stop(command) as arm:
        arm.estop()


@app.command()
def reset(command: CommandOption = None) -> None:
    """Clear a fault, and move the reference to the measured position."""
    with Arm(command) as arm:
        arm.reset()
