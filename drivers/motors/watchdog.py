"""How long a drive waits for the host before it stops by itself."""

import math

from ...core.errors import ConfigError
from ..driver import Rig
from .group import Group

LONGEST_WATCHDOG = 2.5  # seconds
_WITH_PD = 0.2  # twice the default `safety.stall`
_MIN_PERIODS = 3


def choose_watchdog(group: Group, configured: float | None, rig: Rig) -> tuple[float, str | None]:
    """The watchdog timeout in seconds, and a warning if it differs from what was configured.

    A drive with a PD loop stays near its last setpoint while the host stalls. A torque-only drive accelerates
    the joint all that time, so its timeout is at most `safety.stall`.
    """
    minimum = _MIN_PERIODS * rig.period
    step = group.watchdog_step
    if configured is not None and configured < minimum:
        late = f"{configured:g} s would expire at one late tick. Use {minimum:.3g} or more."
        raise ConfigError(late, ("watchdog",))
    if group.has_pd:
        return configured or max(_WITH_PD, 10 * rig.period), None
    maximum = round(step * math.floor(round(min(rig.stall, LONGEST_WATCHDOG) / step, 6)), 6)
    whose = f"the `watchdog` of the {group.family} drives on {group.bus.name}"
    if maximum < round(minimum, 6):
        shortest = round(step * math.ceil(round(minimum / step, 6)), 6)
        return shortest, (
            f"{whose} is {shortest:g} s, the least at this rate, which is longer than `safety.stall`, "
            f"{rig.stall:g} s. Raise `rate` or `safety.stall`."
        )
    if configured is not None and configured > rig.stall:
        return maximum, (
            f"{whose} is lowered from {configured:g} s to {maximum:g} s: a torque-only drive must not keep "
            "its last torque for longer than `safety.stall`. Remove the key, or lower it."
        )
    return min(configured or maximum, maximum), None
