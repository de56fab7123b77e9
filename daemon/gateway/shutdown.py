"""The gateway's part in a shutdown: parking the arm, if that is safe, before the tick releases it."""

import logging

from ...control.state import Mode, Release
from ...core.errors import Refused
from ..ipc.servo_channel import Steps
from ..ops.modes import Stop
from ..ops.park import Park
from .request import Context

log = logging.getLogger("armd")

_STOP_TIMEOUT = 30.0
_SETTLE_TIMEOUT = 5.0


def shut_down(context: Context) -> Steps[None]:
    """End the lease, park the arm if possible, and then signal the tick to release it."""
    signals = context.channel.shared.ports[0].inputs.signals
    failure = None
    context.lease.end()
    if context.config.park is not None and context.channel.snapshot().machine.mode != Mode.DISABLED:
        try:
            yield from _park(context)
        except Refused as refusal:
            failure = refusal.message
    signals.let_go = True
    if failure:
        log.warning("the arm is not parked: %s", failure)


def _park(context: Context) -> Steps[None]:
    channel = context.channel
    if context.config.settings.safety.commissioning:
        raise Refused("unsupported", "commissioning moves one joint at a time")
    if channel.snapshot().machine.releasing != Release.NONE:
        raise Refused("not_ready", "it was already being released")
    yield from Stop(op="stop").run(context)
    stops = context.stops
    yield from channel.until(lambda: channel.snapshot().machine.mode != Mode.STOPPING, _STOP_TIMEOUT)
    if context.stops != stops:
        raise Refused("stale", "a stop was requested")
    reply = yield from Park(op="park").run(context)
    yield from channel.until(lambda: reply["motion"] in channel.outcomes, reply["duration"] + _SETTLE_TIMEOUT)
    outcome = channel.outcomes.get(reply["motion"], {"reason": "it did not arrive in time"})
    if outcome["reason"]:
        raise Refused("stale", outcome["reason"])
