"""The efforts that a client streams. Each holds until its timeout, and then fades out."""

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp
from ...core.records import Array, Joints, Record, assign
from ..setup import Push
from .probe import Probe, end_probe

FADE_TIME = 0.1


class Effort(Record):
    values: Joints
    left: float  # seconds until it has faded out
    fresh: bool  # it came in this tick, so periods missed before do not count against it


class Pushes(Record):
    live: bool
    tau: Effort
    wrench: Effort
    probe: Probe


class PushOrder(Record):
    is_wrench: bool
    effort: Effort


@inline
def take_push_order(pushes: Pushes, order: PushOrder) -> None:
    effort = pushes.wrench if order.is_wrench else pushes.tau
    assign(effort, order.effort)
    pushes.live = effort.fresh = True


@inline
def _fade(effort: Effort, dt: float, out: Array) -> None:
    effort.left, effort.fresh = effort.left if effort.fresh else effort.left - dt, False
    share = clamp(effort.left / FADE_TIME, 0.0, 1.0)
    for i in range(len(out)):
        out[i] = share * effort.values[i]


@kernel
def fade_pushes(pushes: Pushes, dt: float, push: Push) -> None:
    """Let dt pass, and put what is left of each effort into `push`."""
    _fade(pushes.tau, dt, push.tau)
    _fade(pushes.wrench, dt, push.wrench)
    pushes.live = pushes.tau.left > 0.0 or pushes.wrench.left > 0.0


@inline
def clear_pushes(pushes: Pushes, push: Push) -> None:
    pushes.tau.left = pushes.wrench.left = 0.0
    end_probe(pushes.probe)
    fade_pushes(pushes, 0.0, push)
