"""Checking released motors at open and after a failure, without energising them."""

import math
from time import monotonic_ns

from ...core.errors import DriverError
from ..member import Member
from .group import Group
from .limits import time_allowed

ANSWER_TIMEOUT_NS = 250_000_000  # the timeout for an answer, outside the cycle
_ROUNDS = 8
# how far beyond a limit a joint may be found: rad, or m if prismatic
_PAST_A_LIMIT = {False: 0.2, True: 0.05}


def probe_bus(group: Group) -> list[str]:
    """Find and set up each motor, and time the bus. Returns the reasons that block enabling."""
    blockers: list[str] = []
    group.found.clear()
    for k, member in enumerate(group.members):
        try:
            if (identity := group.probe(k)) is not None:
                group.found[k] = identity
                require_watchdog(group, k)
        except DriverError as error:
            group.found.setdefault(k, "not as configured")
            blockers.append(f"{member}: {error}")
    if absent := [str(member) for k, member in enumerate(group.members) if k not in group.found]:
        remedy = "Check the motors' power, the wiring, the ids and the bus's speed."
        blockers.append(f"no answer from {', '.join(absent)} on {group.bus}. {remedy}")
    return blockers + _time(group) if group.found else blockers


def require_watchdog(group: Group, k: int) -> None:
    if (problem := group.arm_watchdog(k)) and "no_watchdog" not in group.risks:
        raise DriverError(
            f"{problem}. Without a watchdog the drive keeps its last torque if the host dies. "
            "To run it all the same, add `no_watchdog` to `accept_risks`."
        )


def round_trip(group: Group) -> float:
    """Seconds from asking for feedback until all motors that were found have given it, or infinity."""
    group.collect(0)
    for k in range(len(group.members)):
        group.heard[k] = k not in group.found
    began = monotonic_ns()
    group.exchange(began + ANSWER_TIMEOUT_NS)
    took = (monotonic_ns() - began) / 1e9
    whole = all(group.heard)
    for k in range(len(group.members)):
        group.heard[k] *= k in group.found
    return took if whole else math.inf


def _time(group: Group) -> list[str]:
    """Time the bus by its second fastest round trip: a busy host slows only some, but a slow adapter all."""
    times: list[float] = []
    allowed = time_allowed(group)
    end = monotonic_ns() + ANSWER_TIMEOUT_NS
    while times.count(math.inf) < 2:
        times.append(round_trip(group))
        if len(times) >= _ROUNDS and (sorted(times)[1] <= allowed or monotonic_ns() > end):
            break
    group.round_trip = sorted(times)[1]
    if group.round_trip == math.inf:
        return [f"the motors on {group.bus} were found, but do not all give feedback"]
    if group.round_trip > allowed:
        return [
            f"a round trip on {group.bus} takes {group.round_trip * 1e3:.3g} ms, but {1 / group.period:g} Hz "
            f"allows {allowed * 1e3:.3g}. {group.bus.latency_advice()} Or lower `rate`."
        ]
    return []


def find_turn(member: Member, q: float, guess: bool) -> float:
    """What to add to the motor's position `q` so that its joint is within its limits.

    Raises `DriverError` if no whole number of turns does that, or if several do that leave the arm
    in different poses and `guess` is not set.
    """
    axis = member.axis
    rating = member.rating
    at = member.scale * q + axis.gearing.offset
    turn = abs(member.scale) * (rating.turn or rating.wrap)
    if not math.isfinite(at):
        raise DriverError("its position is not finite")
    for margin in (0.0, _PAST_A_LIMIT[axis.slides]):
        below, above = axis.lower - margin - at, axis.upper + margin - at
        if not turn:
            if below <= 0 <= above:
                return 0.0
            continue
        min_turns, max_turns = math.ceil(max(below / turn, -1e9)), math.floor(min(above / turn, 1e9))
        if min_turns > max_turns:
            continue
        same_pose = not axis.slides and abs(math.remainder(turn, math.tau)) < 1e-6 * turn
        if min_turns < max_turns and not (same_pose or guess):
            raise DriverError(
                f"its drive forgets whole turns, each {turn:.3g} at the joint, and the limits leave "
                "more than one choice. Narrow them, or always power up within half a turn of the motor's "
                "zero and add `lost_turn` to `accept_risks`."
            )
        shift = min(max(0, min_turns), max_turns) * turn / member.scale
        ends = [(end - axis.gearing.offset) / member.scale - shift for end in (axis.lower, axis.upper)]
        if shift and max(map(abs, ends)) > rating.position:
            raise DriverError("it woke a turn away, out of reach of a limit. Power up nearer to its zero.")
        return shift
    raise DriverError(
        f"it reads {at:.4g}, outside its limits of {axis.lower:.4g} to {axis.upper:.4g}. "
        "Check its `sign`, `offset` and `gear_ratio`, or run `armd calibrate`."
    )
