"""The tests of `armd doctor`: the buses, the motors and the host, with nothing energised."""

import math
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Literal, NamedTuple

import numpy as np

from ..config.load import Config, load_config
from ..core.errors import DriverError
from ..core.records import Array
from ..daemon.linux import become_realtime
from ..daemon.servo.clock import Clock
from ..drivers.can.socketcan import INTERFACES
from ..drivers.driver import Driver
from ..drivers.gripper import GRIPPER
from ..drivers.motors import Group, MotorDriver
from ..drivers.motors.limits import time_allowed
from ..drivers.serial_bus import SerialBus
from .drive_reader import DriveReader
from .options import check_test_duration

_MOST_LOSS = 0.01  # of the answers
_MOST_LATENESS = 0.25  # of the period, in 99 wake-ups of 100
_WIRING = (
    "Check the connectors, the ground, the termination and the motors' supply, or lower the bus's speed."
)
_TUNING = "Use a PREEMPT_RT kernel and the `performance` governor, keep a core free, or lower `rate`."


class CheckResult(NamedTuple):
    level: Literal["ok", "warning", "problem"]
    subject: str
    text: str  # what was seen and, unless it is well, how to mend it


class _Trial(NamedTuple):
    """What the servo's loop met, run without its tick."""

    lateness: list[float]  # of each wake-up
    silence: Array  # the longest, for each motor
    failure: str | None  # of a bus


def run_doctor(config: Config | str | os.PathLike[str], seconds: float = 3.0) -> list[CheckResult]:
    """Test the buses, the motors and this computer, as `armd doctor` does. No daemon may be using the buses.

    **This releases the motors**, so support an arm without brakes. It never energises them.

    The calling process takes the servo's real-time priority, CPU core and locked memory, as far as the
    configuration asks for them, and keeps them. Call this in a process of its own if that matters.

    Args:
        config: a loaded configuration, a YAML file, or the name of a bundled arm.
        seconds: how long to run the bus and the clock, above 0 and at most 3600.

    Returns:
        One result per check. A bus or a motor that fails is a result with the level "problem", not an error.

    Raises:
        InputError: `seconds` is out of range.
        ConfigError: the configuration cannot be loaded.
    """
    check_test_duration(seconds)
    return list(examine(config if isinstance(config, Config) else load_config(config), seconds))


def examine(config: Config, seconds: float) -> Iterator[CheckResult]:
    """This takes the servo's real-time rights for the calling process, and does not give them back."""
    driver = config.driver
    for warning in config.warnings:
        yield CheckResult("warning", "configuration", warning)
    with ExitStack() as stack:
        listener = None
        if driver.simulated:
            yield CheckResult("ok", "driver", "the arm is simulated, so only the host is tested")
        else:
            try:
                listener = stack.enter_context(DriveReader(driver))
            except DriverError as error:
                yield CheckResult("problem", "bus", str(error))
        denied = become_realtime(config.settings.realtime, [])
        before = _counts(driver)
        trial = _run(config, listener, seconds)
        counts = {bus: now - before[bus] for bus, now in _counts(driver).items()}
    if trial.failure:
        yield CheckResult("problem", "bus", trial.failure)
    if listener and isinstance(driver, MotorDriver):
        yield from _families(config, driver, listener, trial, counts)
    elif listener:
        if driver.enable_blocker:
            yield CheckResult("problem", "driver", driver.enable_blocker)
        yield from (_motor(config, listener, trial, i) for i in range(len(listener.axes)))
    yield from (CheckResult("warning", "host", f"the servo would have {text}") for text in denied)
    if not denied:
        yield CheckResult("ok", "host", "the real-time rights that the configuration asks for are granted")
    yield _jitter(config, trial.lateness)


def _run(config: Config, listener: DriveReader | None, seconds: float) -> _Trial:
    period = config.period
    lateness = []
    failure = None
    silence = np.zeros(len(config.rig.axes()))
    left = max(2, round(seconds / period))
    clock = Clock(period, config.settings.realtime.spin_time(period))
    while left > 0:
        periods, late_ns = clock.wait()
        lateness.append(late_ns / 1e9)
        left -= periods
        if listener and not failure:
            try:
                listener.hear(clock.deadline + round(0.5e9 * period))
                np.maximum(silence, listener.age, out=silence)
                listener.ask()
            except DriverError as error:
                failure = str(error)
    return _Trial(lateness, silence, failure)


def _counts(driver: Driver) -> dict[str, Counter[str]]:
    """A CAN controller hides a corrupt frame from its sockets, so those are taken from the kernel's count."""
    counts = {bus: Counter(own) for bus, own in driver.traffic().items()}
    for bus, own in counts.items():
        for name in ("rx_errors", "tx_errors"):
            with suppress(OSError, ValueError):  # it is no network interface
                own["bad"] += int((INTERFACES / bus / "statistics" / name).read_text())
    return counts


def _families(
    config: Config, driver: MotorDriver, listener: DriveReader, trial: _Trial, counts: dict[str, Counter[str]]
) -> Iterator[CheckResult]:
    """An objection that names one motor goes on that motor's line."""
    blockers = list(driver.objections)
    for group in driver.groups:
        yield from _adapter(group)
        if group.found and not trial.failure:
            yield _traffic(group, counts[group.bus.name], len(trial.lateness))
        for k, identity in sorted(group.found.items()):
            member = group.members[k]
            own = [text for text in blockers if text.startswith(f"{member}: ")]
            blockers = [text for text in blockers if text not in own]
            level, name, text = _motor(config, listener, trial, member.slot)
            if own:
                level = "problem"
                text = " ".join(each.removeprefix(f"{member}: ") for each in own)
            yield CheckResult(level, name, f"id {member.id}, {identity}: {text}")
    yield from (CheckResult("problem", "bus", text) for text in blockers)


def _adapter(group: Group) -> Iterator[CheckResult]:
    bus = group.bus
    if isinstance(bus, SerialBus) and (timer := bus.latency_timer()) is not None:
        if timer <= 1:
            yield CheckResult("ok", bus.name, f"the adapter's `latency_timer` is {timer} ms")
        else:
            yield CheckResult("warning", bus.name, bus.latency_advice())
    if group.round_trip <= time_allowed(group):  # a longer one is among the objections
        took = 1e3 * group.round_trip
        allowed = 1e3 * time_allowed(group)
        yield CheckResult(
            "ok", bus.name, f"a round trip takes {took:.2g} ms, of the {allowed:.3g} that it may"
        )


def _traffic(group: Group, counts: Counter[str], cycles: int) -> CheckResult:
    bad = counts["bad"]
    dropped = counts["dropped"]
    missed = max(0, counts["missed"] - cycles * (len(group.members) - len(group.found)))
    text = f"in {cycles} cycles, {missed} answers late or lost, {bad} corrupt, and {dropped} sends dropped"
    if not (missed or bad or dropped):
        return CheckResult("ok", group.bus.name, text)
    cure = _WIRING if bad or dropped else f"Lower `rate`, or free the host of other work. {_WIRING}"
    serious = max(missed, bad, dropped) > _MOST_LOSS * cycles * len(group.found)
    return CheckResult("problem" if serious else "warning", group.bus.name, f"{text}. {cure}")


def _motor(config: Config, listener: DriveReader, trial: _Trial, i: int) -> CheckResult:
    feedback = listener.feedback
    bounds = config.initial[0].guard.bounds
    axis = listener.axes[i]
    heat = feedback.temperature[i]
    volts = feedback.voltage[i]
    silence = trial.silence[i]
    unit = "" if axis.name == GRIPPER else " m" if axis.slides else " rad"
    readings = [f"at {round(feedback.q[i], 3) + 0.0:.3f}{unit}"]
    readings += [f"{heat:.0f} °C"] * math.isfinite(heat) + [f"{volts:.1f} V"] * math.isfinite(volts)
    if feedback.fault[i]:
        words = config.driver.explain(i, int(feedback.fault[i]))
        trouble = f"It reports: {words}. Remove the cause; if that is not enough, switch it off and on."
    elif math.isinf(silence):
        return CheckResult("problem", axis.name, "it gives no feedback")
    elif silence > bounds.feedback_age:
        trouble = f"It was silent for {1e3 * silence:.0f} ms, which would be a fault. Check its cable."
    elif heat > bounds.temperature:
        trouble = f"Let it cool to below {bounds.temperature:g} °C."
    else:
        return CheckResult("ok", axis.name, ", ".join(readings))
    return CheckResult("problem", axis.name, f"{', '.join(readings)}. {trouble}")


def _jitter(config: Config, lateness: list[float]) -> CheckResult:
    usual = float(np.percentile(lateness, 99))
    worst = max(lateness)
    text = f"99 wake-ups in 100 were within {1e6 * usual:.0f} µs, and the latest {1e6 * worst:.0f} µs late"
    if worst > config.initial[0].guard.bounds.stall:
        return CheckResult("problem", "host", f"{text}: that would be a fault. {_TUNING}")
    if usual > _MOST_LATENESS * config.period:
        return CheckResult("warning", "host", f"{text}, in a period of {1e6 * config.period:.0f}. {_TUNING}")
    return CheckResult("ok", "host", text)
