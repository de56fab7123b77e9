"""`armd state` and `armd stats`"""

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Annotated

import typer

from ....client.connection import Reply
from ...app import CommandOption, JsonOption, app
from ...arm import Arm
from ...output import print_json, printable, table, timing

_REFRESH = 0.1  # seconds


@app.command()
def state(
    command: CommandOption = None,
    as_json: JsonOption = False,
    watch: Annotated[bool, typer.Option("--watch", help="Keep it up to date, until Ctrl-C.")] = False,
) -> None:
    """Print the arm's state."""
    with Arm(command) as arm:
        names = arm.describe().joint_names
        if watch:
            with contextlib.suppress(KeyboardInterrupt):
                _watch(arm, names, as_json)
        elif as_json:
            print_json(arm.state())
        else:
            print(_format_state(names, arm.state()))


@app.command()
def stats(command: CommandOption = None, as_json: JsonOption = False) -> None:
    """Print the servo loop's timing since it started."""
    with Arm(command) as arm:
        reply = arm.stats()
    if as_json:
        print_json(reply)
    else:
        print(timing(reply), *(f"The servo has {denied}." for denied in reply.not_granted), sep="\n")


def _format_state(names: list[str], now: Reply) -> str:
    rows = zip(names, now.q, now.q_ref, now.dq, now.tau, strict=True)
    speed = ", paused" if now.paused else f", at {now.speed:.0%} speed" if now.speed < 1 else ""
    gripper = "gripper {status} at {position:z.4f}\n".format(**now.gripper) if now.gripper else ""
    return "\n".join(
        [
            printable(f"{now.mode} at {now.time:.3f} s{speed}" + (f": {now.fault}" if now.fault else "")),
            f"tool at {' '.join(f'{x:z.4f}' for x in now.pose['position'])} m\n{gripper}",
            table(
                ["joint", "q", "q_ref", "dq", "tau"], ([n, *(f"{x:z9.4f}" for x in row)] for n, *row in rows)
            ),
        ]
    )


def _states(arm: Arm) -> Iterator[Reply]:
    while True:
        yield arm.state()
        time.sleep(_REFRESH)


def _watch(arm: Arm, names: list[str], as_json: bool) -> None:
    """A terminal is redrawn in place. A pipe gets one state after another."""
    if as_json or not sys.stdout.isatty():
        for now in _states(arm):
            if as_json:
                print_json(now, one_line=True)
            else:
                print(_format_state(names, now), end="\n\n", flush=True)
        return
    from rich.live import Live
    from rich.text import Text

    with Live(auto_refresh=False) as screen:
        for now in _states(arm):
            screen.update(Text(_format_state(names, now)), refresh=True)
