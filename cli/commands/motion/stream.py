"""`armd stream`"""

import math
import os
import stat
import sys
import time
from collections.abc import Iterator
from enum import StrEnum
from typing import Annotated, Any

import typer

from ....core.errors import ArmdError, InputError
from ...app import CommandOption, app
from ...arm import Arm
from ...moving import interruptible

_RESEND = 0.02  # seconds
_CHUNK = 65536

Sample = tuple[list[float], float | None]  # the numbers, and their timeout


class StreamField(StrEnum):
    q = "q"
    dq = "dq"
    pose = "pose"
    twist = "twist"
    tau = "tau"
    wrench = "wrench"


@app.command(context_settings={"ignore_unknown_options": True})  # so that -1 is not read as an option
def stream(
    kind: Annotated[StreamField, typer.Argument(metavar="KIND", help="q, dq, pose, twist, tau or wrench.")],
    values: Annotated[
        list[float] | None,
        typer.Argument(help="A pose is x y z qx qy qz qw. Without values, lines are read from a pipe."),
    ] = None,
    seconds: Annotated[
        float | None, typer.Option("--for", metavar="SECONDS", help="How long a rate or an effort lasts.")
    ] = None,
    timeout: Annotated[float | None, typer.Option(help="Seconds that a line of a pipe lasts.")] = None,
    command: CommandOption = None,
) -> None:
    """Stream a target, a rate or an effort, from the arguments or from a pipe. Ctrl-C stops the arm."""
    is_target = kind in (StreamField.q, StreamField.pose)
    if (seconds is not None) != (bool(values) and not is_target):
        raise InputError("--for: is needed with the values of dq, twist, tau or wrench, and only with those")
    if seconds is not None and not 0 < seconds < math.inf:
        raise InputError(f"--for: should be a time greater than 0, not {seconds:g}")
    if values and timeout is not None:
        raise InputError("--timeout: is only for the lines of a pipe")
    with interruptible(Arm(command)) as arm:
        if not values:
            samples = ((numbers, timeout) for numbers in _newest_lines(sys.stdin.fileno()))
        else:
            samples = iter([(values, None)]) if seconds is None else _repeated(arm, values, seconds)
        _send(arm, kind, samples, "done" if is_target else "stopped")


def _send(arm: Arm, kind: StreamField, samples: Iterator[Sample], expected: str) -> None:
    reply = None
    try:
        for numbers, timeout in samples:
            field: dict[str, Any] = {kind.value: _as_pose(numbers) if kind == StreamField.pose else numbers}
            reply = arm.stream(**field, timeout=timeout)
    except ArmdError:  # the last good line must not stay in force
        arm.stop_own_motion()
        raise
    if reply is None:
        raise InputError("standard input ended with no line to send")
    ending = arm.wait(reply.motion) if "motion" in reply else None
    if ending and ending.outcome != expected:
        raise ArmdError(f"the stream ended as {ending.outcome}: {ending.reason}")


def _as_pose(numbers: list[float]) -> dict[str, list[float]]:
    if len(numbers) != 7:
        raise InputError(f"pose: has {len(numbers)} numbers, but x y z qx qy qz qw are 7")
    return {"position": numbers[:3], "quat_xyzw": numbers[3:]}


def _repeated(arm: Arm, values: list[float], seconds: float) -> Iterator[Sample]:
    """Repeat the values with a short timeout, so that killing this command stops the arm."""
    daemon = arm.describe()
    now = arm.state().time
    end = now + seconds
    while now < end:
        yield values, min(5 * _RESEND, end - now)
        if daemon.lockstep:
            arm.step(math.ceil(_RESEND * daemon.rate))
        else:
            time.sleep(_RESEND)
        now = arm.state().time + 1e-9


def _newest_lines(source: int) -> Iterator[list[float]]:
    """Yield only the last of the lines that have piled up: an old target must not be sent late."""
    if stat.S_ISREG(os.fstat(source).st_mode):
        raise InputError("standard input is a file, whose lines would all come at once. Use `armd play`.")
    count = 0
    rest = b""
    while chunk := os.read(source, _CHUNK):
        *lines, rest = (rest + chunk).split(b"\n")
        parsed = [_numbers(line, count + k) for k, line in enumerate(lines, 1) if line.strip()]
        count += len(lines)
        if len(rest) > _CHUNK:
            raise InputError(f"line {count + 1}: is longer than {_CHUNK} bytes")
        yield from parsed[-1:]
    if rest.strip():
        raise InputError(f"line {count + 1}: has no end, so its last number may have been cut short")


def _numbers(line: bytes, count: int) -> list[float]:
    """Split at commas or else at spaces, never both, so that a decimal comma cannot be misread."""
    text = line.decode("utf-8-sig", "replace").strip()
    inner = text[1:-1] if text[:1] + text[-1:] in ("[]", "()") else text
    try:
        return [float(word) for word in inner.split("," if "," in inner else None)]
    except ValueError:
        shape = "should be numbers with decimal points, separated by spaces or by commas"
        raise InputError(f"line {count}: {text[:60]!r} {shape}") from None
