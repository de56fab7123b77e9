"""The feed-forward torque and wrench that a client streams. Each holds until its timeout, then fades out."""

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp
from ...core.records import Array, Joints, Record, assign
from ..setup import ClientEffort
from .probe import Probe, end_probe

FADE_TIME = 0.1  # seconds


class TimedEffort(Record):
    values: Joints
    left: float  # seconds until it has faded out
    fresh: bool  # it arrived in this tick, so periods that were missed earlier do not count against it


class EffortStream(Record):
    live: bool
    tau: TimedEffort
    wrench: TimedEffort
    probe: Probe


class EffortCommand(Record):
    is_wrench: bool
    effort: TimedEffort


@inline
def apply_effort_command(efforts: EffortStream, command: EffortCommand) -> None:
    """Replace the streamed torque or wrench."""
    effort = efforts.wrench if command.is_wrench else efforts.tau
    assign(effort, command.effort)
    efforts.live = effort.fresh = True


@inline
def _fade(effort: TimedEffort, dt: float, out: Array) -> None:
    effort.left = effort.left if effort.fresh else effort.left - dt
    effort.fresh = False
    fraction = clamp(effort.left / FADE_TIME, 0.0, 1.0)
    for i in range(len(out)):
        out[i] = fraction * effort.values[i]


@kernel
def fade_efforts(efforts: EffortStream, dt: float, output: ClientEffort) -> None:
    """Advance by `dt` seconds, and write what is left of each effort to `output`."""
    _fade(efforts.tau, dt, output.tau)
    _fade(efforts.wrench, dt, output.wrench)
    efforts.live = efforts.tau.left > 0.0 or efforts.wrench.left > 0.0


@inline
def clear_efforts(efforts: EffortStream, output: ClientEffort) -> None:
    """End the torque, the wrench and the probe at once."""
    efforts.tau.left = efforts.wrench.left = 0.0
    end_probe(efforts.probe)
    fade_efforts(efforts, 0.0, output)
