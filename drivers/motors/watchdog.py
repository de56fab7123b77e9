"""How long a drive waits for the host before it stops by itself."""

import math

from ...core.errors import ConfigError
from ..driver import Rig
from .group import Group

LONGEST_WATCHDOG = 2.5  # seconds
_WITH_PD = 0.2  # twice the default `safety.stall`
_LEAST_PERIODS = 3


def choose_watchdog(group: Group, configured: float | None, rig: Rig) -> tuple[float, str | None]:
    """The time, and a warning if it is not as asked.

    A drive with a PD loop stays near its last setpoint while the host stalls. A torque-only drive
    accelerates the joint all that time, so it gets no more than `safety.stall`.
    """
    least = _LEAST_PERIODS * rig.period
    step = group.watchdog_step
    if configured is not None and configured < least:
        late = f"{configured:g} s would expire at one late tick. Use {least:.3g} or more."
        raise ConfigError(late, ("watchdog",))
    if group.has_pd:
        return configured or max(_WITH_PD, 10 * rig.period), None
    most = round(step * math.floor(round(min(rig.stall, LONGEST_WATCHDOG) / step, 6)), 6)
    whose = f"the `watchdog` of the {group.family} drives on {group.bus.name}"
    if most < round(least, 6):
        shortest = round(step * math.ceil(round(least / step, 6)), 6)
        return shortest, (
            f"{whose} is {shortest:g} s, the least at this rate, which is longer than `safety.stall`, "
            f"{rig.stall:g} s. Raise `rate` or `safety.stall`."
        )
    if configured is not None and configured > rig.stall:
        return most, (
            f"{whose} is lowered from {configured:g} s to {most:g} s: a torque-only drive must not keep "
            "its last torque for longer than `safety.stall`. Remove the key, or lower it."
        )
    return min(configured or most, most), None
