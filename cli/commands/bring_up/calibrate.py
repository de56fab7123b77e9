"""`armd calibrate`"""

import os
import select
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from ....core.errors import InputError
from ...app import ConfigArgument, app
from ...output import printable

_POLL_INTERVAL = 0.01  # seconds


@app.command()
def calibrate(
    config: ConfigArgument,
    pose: Annotated[
        str, typer.Option(help="The pose to measure at: zero, home, park, or values such as 0,1.57,0.")
    ] = "zero",
) -> None:
    """Find each joint's sign and offset while you move the released arm by hand. It prints them as YAML."""
    from ....config.load import load_config
    from ....tools import calibration

    loaded = load_config(config)
    result = calibration.calibrate(loaded, _prompt, calibration.reference_pose(loaded, pose))
    for warning in result.warnings:
        print(printable(f"warning: {warning}"), file=sys.stderr)
    print("Copy these into the configuration, and run `armd doctor`.", file=sys.stderr, flush=True)
    print(result.text(), end="")


def _prompt(instruction: str, poll: Callable[[], None]) -> None:
    """Wait for Enter. Input is read byte by byte, since `select` would not see a line that is buffered."""
    print(printable(f"{instruction} Then press Enter."), file=sys.stderr, flush=True)
    while True:
        if not select.select([0], [], [], _POLL_INTERVAL)[0]:
            poll()
        elif (byte := os.read(0, 1)) == b"\n":
            return
        elif not byte:
            raise InputError("the input ended before the last step, so there is no result")
