"""Compiles every kernel, or loads it from the cache, before any process is forked or drive is opened."""

import contextlib
import gc
import math
import os
from collections.abc import Callable
from typing import Any

from ...config.load import Config
from ...control.laws.torque import control
from ...control.reference.generator import advance
from ...control.reference.timeline import Pool
from ...control.safety.modes import motion_refusal
from ...control.safety.monitor import monitor_motion
from ...control.tick import between_ticks, tick
from ...core.errors import ArmdError
from ...core.jit.compile import is_uncompiled
from ...core.jit.fence import fence
from .. import ops  # noqa: F401 (registers the ops)
from ..gateway.request import OPS
from ..gateway.telemetry import Telemetry
from ..ipc.servo_channel import ServoChannel
from ..ipc.shared_memory import SharedMemory
from ..servo.stats import record_timing
from .process import ChildProcess


def warm_up(config: Config, progress: Callable[[str], None] = lambda stage: None) -> None:
    """Compile or load every kernel. `progress` is called with the name of each stage as it begins."""
    gc.disable()  # garbage collection takes a sixth of the compiler's time
    try:
        if is_uncompiled(tick):
            _fill_cache(config, progress)
        _call_everything(config, progress)
    finally:
        gc.enable()


def _fill_cache(config: Config, progress: Callable[[str], None]) -> None:
    """Compile in child processes. Otherwise the daemon would keep the compiler's 300 MB while it runs."""

    def start(work: Callable[[], None]) -> ChildProcess:
        def quietly() -> None:
            with contextlib.suppress(ArmdError):  # the daemon hits the same error later, and reports it
                work()

        return ChildProcess("armd-compiler", quietly)

    compilers = [start(lambda: _call_everything(config, progress))]
    try:
        if len(os.sched_getaffinity(0)) > 1:
            compilers.append(start(lambda: _assist(config)))
        compilers[0].end(timeout=math.inf)
    finally:
        for compiler in compilers:
            compiler.end()


def _call_everything(config: Config, progress: Callable[[str], None]) -> None:
    with contextlib.closing(SharedMemory(config)) as scratch:
        progress("the tick")
        tick(*scratch.tick_arguments())
        _all_but_the_tick(config, scratch, progress)


def _all_but_the_tick(config: Config, scratch: SharedMemory, progress: Callable[[str], None]) -> None:
    between_ticks(*scratch.tick_arguments()[:-1])
    record_timing(scratch.stats, scratch.ports)
    fence()
    motion_refusal(scratch.states[0])
    progress("the driver")
    config.driver.prepare()
    progress("the planner")
    Telemetry(ServoChannel(config, scratch, lockstep=False)).state()
    for kind in OPS.values():
        kind.model_rebuild()
        kind.warm_up(config)


def _assist(config: Config) -> None:
    """Fill the cache from a second core: the tick's largest parts, from its end backward, then the rest."""
    scratch = SharedMemory(config)
    state = scratch.states[0]
    events = scratch.queues[0].notices
    pool = Pool(scratch.knots, scratch.coefficients)
    setup = state.setup
    motion = state.motion
    sensed = state.report.sensed
    calls: list[tuple[Any, ...]] = [
        (control, setup, state.controller, sensed, motion.now, motion.ahead, state.guard, 0.0),
        (monitor_motion, state, pool, events),
        (advance, setup, pool, motion, sensed, 0.0, events),
    ]
    for part, *values in calls:
        part.lower_for(*values)
    _all_but_the_tick(config, scratch, lambda stage: None)
