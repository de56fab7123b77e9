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

_MAX_LOSS = 0.01  # as a fraction of the replies
_MAX_LATENESS = 0.25  # the 99th percentile, as a fraction of the period
_WIRING_ADVICE = (
    "Check the connectors, the ground, the termination and the motors' supply, or lower the bus's speed."
)
_HOST_ADVICE = "Use a PREEMPT_RT kernel and the `performance` governor, keep a core free, or lower `rate`."


class CheckResult(NamedTuple):
    """The result of one of the doctor's checks.

    Attributes:
        level: "ok", "warning" or "problem".
        subject: what was checked, such as "host", or the name of a bus or a joint.
        text: what was measured and, unless the level is "ok", how to fix it.
    """

    level: Literal["ok", "warning", "problem"]
    subject: str
    text: str


class _Trial(NamedTuple):
    """What was measured while the servo's loop ran without its tick."""

    lateness: list[float]  # of each wake-up, in s
    silence: Array  # each motor's longest time without feedback, in s
    failure: str | None  # the error of a bus that failed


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
    """Yield the results of `run_doctor`. The calling process takes the servo's real-time rights for good."""
    driver = config.driver
    for warning in config.warnings:
        yield CheckResult("warning", "configuration", warning)
    with ExitStack() as stack:
        reader = None
        if driver.simulated:
            yield CheckResult("ok", "driver", "the arm is simulated, so only the host is tested")
        else:
            try:
                reader = stack.enter_context(DriveReader(driver))
            except DriverError as error:
                yield CheckResult("problem", "bus", str(error))
        denied = become_realtime(config.settings.realtime, [])
        before = _counts(driver)
        trial = _run(config, reader, seconds)
        counts = {bus: now - before[bus] for bus, now in _counts(driver).items()}
    if trial.failure:
        yield CheckResult("problem", "bus", trial.failure)
    if reader and isinstance(driver, MotorDriver):
        yield from _families(config, driver, reader, trial, counts)
    elif reader:
        if driver.enable_blocker:
            yield CheckResult("problem", "driver", driver.enable_blocker)
        yield from (_motor(config, reader, trial, i) for i in range(len(reader.axes)))
    yield from (CheckResult("warning", "host", f"the servo would have {text}") for text in denied)
    if not denied:
        yield CheckResult("ok", "host", "the real-time rights that the configuration asks for are granted")
    yield _jitter(config, trial.lateness)


def _run(config: Config, reader: DriveReader | None, seconds: float) -> _Trial:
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
        if reader and not failure:
            try:
                reader.receive(clock.deadline + round(0.5e9 * period))
                np.maximum(silence, reader.age, out=silence)
                reader.request()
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
    config: Config, driver: MotorDriver, reader: DriveReader, trial: _Trial, counts: dict[str, Counter[str]]
) -> Iterator[CheckResult]:
    """Check each group of motors. A reason that blocks enabling goes in the result of the motor it names."""
    blockers = list(driver.objections)
    for group in driver.groups:
        yield from _adapter(group)
        if group.found and not trial.failure:
            yield _traffic(group, counts[group.bus.name], len(trial.lateness))
        for k, identity in sorted(group.found.items()):
            member = group.members[k]
            own = [text for text in blockers if text.startswith(f"{member}: ")]
            blockers = [text for text in blockers if text not in own]
            level, name, text = _motor(config, reader, trial, member.slot)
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
    if group.round_trip <= time_allowed(group):  # a longer one is reported as a reason that blocks enabling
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
    remedy = (
        _WIRING_ADVICE
        if bad or dropped
        else f"Lower `rate`, or free the host of other work. {_WIRING_ADVICE}"
    )
    serious = max(missed, bad, dropped) > _MAX_LOSS * cycles * len(group.found)
    return CheckResult("problem" if serious else "warning", group.bus.name, f"{text}. {remedy}")


def _motor(config: Config, reader: DriveReader, trial: _Trial, i: int) -> CheckResult:
    feedback = reader.feedback
    bounds = config.initial[0].guard.bounds
    axis = reader.axes[i]
    temperature = feedback.temperature[i]
    volts = feedback.voltage[i]
    silence = trial.silence[i]
    unit = "" if axis.name == GRIPPER else " m" if axis.slides else " rad"
    readings = [f"at {round(feedback.q[i], 3) + 0.0:.3f}{unit}"]
    readings += [f"{temperature:.0f} °C"] * math.isfinite(temperature) + [f"{volts:.1f} V"] * math.isfinite(
        volts
    )
    if feedback.fault[i]:
        fault = config.driver.explain(i, int(feedback.fault[i]))
        trouble = f"It reports: {fault}. Remove the cause; if that is not enough, switch it off and on."
    elif math.isinf(silence):
        return CheckResult("problem", axis.name, "it gives no feedback")
    elif silence > bounds.feedback_age:
        trouble = f"It was silent for {1e3 * silence:.0f} ms, which would be a fault. Check its cable."
    elif temperature > bounds.temperature:
        trouble = f"Let it cool to below {bounds.temperature:g} °C."
    else:
        return CheckResult("ok", axis.name, ", ".join(readings))
    return CheckResult("problem", axis.name, f"{', '.join(readings)}. {trouble}")


def _jitter(config: Config, lateness: list[float]) -> CheckResult:
    p99 = float(np.percentile(lateness, 99))
    worst = max(lateness)
    text = f"99 wake-ups in 100 were within {1e6 * p99:.0f} µs, and the latest {1e6 * worst:.0f} µs late"
    if worst > config.initial[0].guard.bounds.stall:
        return CheckResult("problem", "host", f"{text}: that would be a fault. {_HOST_ADVICE}")
    if p99 > _MAX_LATENESS * config.period:
        return CheckResult(
            "warning", "host", f"{text}, in a period of {1e6 * config.period:.0f}. {_HOST_ADVICE}"
        )
    return CheckResult("ok", "host", text)
