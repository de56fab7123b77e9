"""The common options of the commands that move the arm, and waiting for a motion to end."""

import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, TypeVar

import typer

from ..client.arm import Arm
from ..client.motion import Motion
from ..core.errors import ArmdError
from .output import printable

_Arm = TypeVar("_Arm", bound=Arm)

_REFRESH = 0.05  # seconds
_ENDING_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT

SpeedOption = Annotated[float | None, typer.Option(help="A fraction of the maximum speed, from 0 to 1.")]
QueueOption = Annotated[
    bool, typer.Option("--queue", help="Start after the running motion, instead of replacing it.")
]
StartAtOption = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Start at this time on the host's monotonic clock.")
]
NoWaitOption = Annotated[bool, typer.Option("--no-wait", help="Return once the motion is accepted.")]


def ask_to_move() -> None:
    question = "\nIs everything and everybody clear of the arm? Type yes to move it: "
    print(question, end="", file=sys.stderr, flush=True)
    if sys.stdin is None or sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise ArmdError("nothing was moved. Answer yes, or give --yes.")


@contextmanager
def interruptible(arm: _Arm) -> Iterator[_Arm]:
    """`with arm`, in which SIGTERM, SIGHUP and SIGQUIT act as Ctrl-C does, and so stop its motion too.

    A script's background job inherits an ignored SIGINT, but must still stop on it. Only an ignored SIGHUP,
    as under `nohup`, stays ignored.
    """
    before = {number: signal.getsignal(number) for number in _ENDING_SIGNALS}
    if before[signal.SIGHUP] == signal.SIG_IGN:
        del before[signal.SIGHUP]
    for number in before:
        signal.signal(number, signal.default_int_handler)
    try:
        with arm as entered:
            yield entered
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def wait_for_arrival(
    arm: Arm, motion: Motion, label: str, no_wait: bool = False, start_at: float | None = None
) -> None:
    """Wait until the arm has arrived, with a progress bar on a terminal. Any other outcome is an error."""
    if no_wait:
        return print(f"motion {motion.motion} takes {motion.duration:.3f} s")
    with _progress_bar(label, motion.duration) as show:
        if not arm.describe().lockstep:  # there, time passes only during `wait`
            for played in _seconds_played(arm, motion, start_at):
                show(played)
        ending = motion.wait()
        if ending.outcome != "done":
            raise ArmdError(f"the motion ended as {ending.outcome}: {ending.reason}")
        return show(motion.duration)


def _seconds_played(arm: Arm, motion: Motion, start_at: float | None) -> Iterator[float]:
    """Yield estimates of the motion's progress, for as long as it runs or is queued."""
    played = 0.0
    before = arm.state()
    due = 0.0 if start_at is None else before.time + start_at - arm.describe().clock
    while before.motion is not None and before.motion <= motion.motion:
        time.sleep(_REFRESH)
        now = arm.state()
        if now.motion == motion.motion and now.time > due and not now.paused:
            played += (now.time - before.time) * now.speed
        before = now
        yield min(played, motion.duration)


@contextmanager
def _progress_bar(label: str, duration: float) -> Iterator[Callable[[float], None]]:
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    name = TextColumn("{task.description}", markup=False)
    seconds = "{task.completed:.1f} of {task.total:.1f} s"
    columns = name, BarColumn(), TaskProgressColumn(), TextColumn(seconds)
    with Progress(*columns, console=Console(stderr=True), auto_refresh=False) as progress:
        task = progress.add_task(printable(label), total=duration)
        yield lambda played: progress.update(task, completed=played, refresh=True)
