"""Where and when a new plan starts: from rest, spliced onto the running plan, or queued behind the last."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...config.load import Config
from ...control.io.events import StatusRecord, store_status
from ...control.io.messages import format_reason, refusal_code
from ...control.reference.generator import is_handing_over
from ...control.reference.rate_limiter import braking_segment_time
from ...control.reference.stream import is_streaming
from ...control.reference.timeline import MAX_PLANS
from ...control.safety.modes import motion_refusal
from ...control.state import State
from ...core.errors import Refused
from ...core.records import Array, allocate
from ...trajectory.plan import MAX_DURATION, JointState, Plan
from ..ipc.shared_memory import SharedMemory
from .pool import plan_in
from .process import PlannerContext

_ROUNDING = 1e-9
_STREAM_HAS_NO_END = "queue: a stream is running, and has no end to wait for"


class SplicePoint(NamedTuple):
    """The point on the old reference that a new plan continues from."""

    state: JointState
    parent: int  # the motion that it lies on, or 0 at rest
    splice_at: float  # on that motion's clock
    queued: bool


class BlendContext(NamedTuple):
    """What a line or an arc passes on to the next one, so that the two can be blended."""

    posture: Array
    corner: float  # how far before its end it may be blended, in metres
    corner_time: float  # the same, in seconds


class Planned(NamedTuple):
    """A plan, and how it joins the motion before it."""

    plan: Plan
    start: SplicePoint
    skipped: float = 0.0  # seconds of the motion that have passed when the plan begins
    path_tolerance: float = 0.0  # the default, if the request gives none
    blend: BlendContext | None = None
    blended: bool | None = None  # whether it blends with the previous motion, if that one asked for it


_BLENDS: WeakKeyDictionary[PlannerContext, dict[int, tuple[Array, BlendContext]]] = WeakKeyDictionary()


def remember_blend(planner: PlannerContext, motion: int, planned: Planned) -> None:
    """Keep a motion's blend context for its successor.

    The tick may still refuse the plan. The next plan then gets the same number, and replaces this entry.
    """
    kept = _BLENDS.setdefault(planner, {})
    for number in [number for number in kept if not motion - 2 * MAX_PLANS < number < motion]:
        del kept[number]
    if planned.blend is not None:
        kept[motion] = planned.plan.coefficients[-1, :, 0].copy(), planned.blend


@dataclass(frozen=True)
class PlanStart:
    """The state and the time from which a new plan starts."""

    planner: PlannerContext
    state: State
    start: SplicePoint
    lead: float  # seconds from now to the earliest splice
    elapsed: float = 0.0  # on the plan's clock: from the request's time 0 to `start`
    wait_until: float = 0.0  # on the tick's clock, for a start from rest; or 0
    time_to_start: float | None = None  # seconds from now to `start_at`; set only if that is too soon

    @cached_property
    def config(self) -> Config:
        """The configuration, with the model and the payload that the tick is using."""
        return self.planner.shared.running_config(self.state)

    @property
    def late(self) -> bool:
        """Whether `start_at` is too soon to be met."""
        return self.time_to_start is not None

    @property
    def start_has_passed(self) -> bool:
        """Whether `start_at` is already in the past."""
        return self.time_to_start is not None and self.time_to_start < -_ROUNDING

    def refuse_if_late(self, suffix: str = "") -> None:
        """Raise `Refused` if `start_at` cannot be met. `suffix` is added to the message."""
        if self.time_to_start is None:
            return
        if not self.start_has_passed:
            soon = f"is only {self.time_to_start:.3g} s away, and replacing a motion takes {self.lead:.3g} s"
            raise Refused("late", f"start_at: {soon}{suffix}")
        clock = (
            f". It is a time on {_clock_name(self.planner)}."
            if self.time_to_start < -MAX_DURATION
            else suffix
        )
        raise Refused("late", f"start_at: passed {-self.time_to_start:.4g} s ago{clock}")

    def blend(self) -> BlendContext | None:
        """The blend context of the motion that this one continues, or else of the last one that ran.

        It is None unless that motion was a line or an arc.
        """
        number = self.start.parent or int(self.state.motion.last_motion)
        goal, blend = _BLENDS.get(self.planner, {}).get(number, (None, None))
        if goal is not None and self.start.queued and not np.array_equal(goal, self.start.state.q):
            return None  # a stream took the number of a plan that was refused
        return blend

    def last_plan(self) -> tuple[Plan, float]:
        """The plan that this one is queued behind, and the seconds of it that a splice can still replace."""
        line = self.state.motion.line
        plan = plan_in(self.planner.shared, line.slot[line.count - 1])
        return plan, plan.duration - max(0.0, time_on_last(self.state) + self.lead)


def _clock_name(planner: PlannerContext) -> str:
    return (
        "the `time` of `state`, in lockstep"
        if planner.lockstep
        else "the `clock` of `describe`, not a Unix time"
    )


def find_plan_start(
    planner: PlannerContext, lead: float, queue: bool, start_at: float | None, arrived: float
) -> PlanStart:
    """Decide where and when a requested motion starts, or raise `Refused`.

    `lead` is the time allowed for planning, in seconds. `arrived` is when the request arrived, on the tick's
    clock.
    """
    state = _movable_state(planner)
    line = state.motion.line
    now = state.periods * state.setup.period
    earliest = lead + state.setup.lead
    if start_at is None:
        start = find_splice_point(planner.shared, state, lead, queue)
        elapsed = earliest * max(line.rate, line.goal_rate) + max(0.0, now - arrived) * line.rate
        return PlanStart(
            planner, state, start, earliest, elapsed if start.state.moving and not queue else 0.0
        )

    # Count from the last tick's deadline. Counting from the present would add this process's delays.
    deadline = planner.shared.status.origin_ns + state.periods * round(state.setup.period * 1e9)
    clock = now if planner.lockstep else deadline / 1e9
    time_to_start = start_at - clock
    if time_to_start > MAX_DURATION:
        raise Refused(
            "bad_request",
            f"start_at: is {time_to_start:.6g} s ahead; the maximum is {MAX_DURATION:g} s. "
            f"It is a time on {_clock_name(planner)}. That now reads {clock:.3f}.",
        )
    start = find_splice_point(planner.shared, state, max(lead, time_to_start - state.setup.lead), queue)
    if start.parent and not queue:
        if line.rate != line.goal_rate:
            raise Refused("busy", "start_at: cannot be met while the running motion changes its speed")
        parent = next(line.slot[k] for k in range(line.count) if line.slot[k].motion == start.parent)
        if start.splice_at < parent.duration:
            if time_to_start >= earliest - _ROUNDING:
                return PlanStart(planner, state, start, earliest)
            return PlanStart(
                planner,
                state,
                start,
                earliest,
                (earliest - time_to_start) * line.rate,
                time_to_start=time_to_start,
            )
        start = start._replace(splice_at=float(parent.duration), queued=True)
    if time_to_start < -_ROUNDING:
        return PlanStart(planner, state, start, earliest, time_to_start=time_to_start)
    if (
        queue
        and start.parent
        and (shortfall := start.splice_at - time_on_last(state) - time_to_start) > _ROUNDING
    ):
        raise Refused("late", f"start_at: is {shortfall:.4g} s before the motions ahead of this one end")
    return PlanStart(planner, state, start, earliest, wait_until=now + time_to_start)


def _movable_state(planner: PlannerContext) -> State:
    """A snapshot of the tick's state. Raises `Refused` if no motion may start in that state."""
    copies = allocate(State)
    reason = allocate(StatusRecord)[0]
    planner.shared.snapshot(copies)
    store_status(motion_refusal(copies[0]), reason)
    if why := format_reason(reason, planner.config.chain, planner.config.driver.explain):
        raise Refused(refusal_code(reason), why)
    return copies[0]


def find_splice_point(shared: SharedMemory, state: State, lead: float, queue: bool) -> SplicePoint:
    """The end of the last plan if the new one is queued, or else the reference `lead` seconds from now."""
    line = state.motion.line
    if (rest := _start_at_rest(state, queue)) is not None:
        return SplicePoint(JointState.at_rest(rest), 0, 0.0, False)
    if queue:
        k = line.count - 1
        time = line.slot[line.count - 1].duration
    else:
        k = 0
        time = line.time + (lead + state.setup.lead) * max(line.rate, line.goal_rate)
        if time < 0:  # the plan has not begun, so the arm does not yet have its initial acceleration
            return SplicePoint(JointState.at_rest(plan_in(shared, line.slot[0]).at(0.0).q), 0, 0.0, False)
        while k + 1 < line.count and not line.slot[k + 1].queued and time >= line.slot[k + 1].splice_at:
            k, time = k + 1, time - line.slot[k + 1].splice_at
    return SplicePoint(plan_in(shared, line.slot[k]).at(time), int(line.slot[k].motion), float(time), queue)


def time_on_last(state: State) -> float:
    """The plan clock's time, counted from the start of the last plan. It is negative until that starts."""
    line = state.motion.line
    return float(line.time - sum(line.slot[k].splice_at for k in range(1, line.count)))


def _start_at_rest(state: State, queue: bool) -> Array | None:
    """Where the next plan starts, at rest and with no parent. None if it continues a running plan."""
    motion = state.motion
    line = state.motion.line
    if is_streaming(motion.stream):
        if queue and not motion.departing:
            raise Refused("not_ready", _STREAM_HAS_NO_END)
        return None if queue else _end_of_braking(state)
    if queue and is_handing_over(motion):
        raise Refused("not_ready", _STREAM_HAS_NO_END)
    stationary = line.waiting or line.rate == line.goal_rate == 0.0
    if line.count == 0 or (stationary and not queue):
        return motion.now.q[: state.setup.model.n].copy()
    return None


def _end_of_braking(state: State) -> Array:
    """Where a stream could come gently to rest. The stream keeps this braking segment clear of obstacles."""
    n = state.setup.model.n
    limits = state.setup.limits
    limiter = state.motion.stream.steering
    q, dq = state.motion.now.q[:n], state.motion.now.dq[:n]
    end = q + braking_segment_time(n, dq, limiter) * dq
    return np.clip(end, np.minimum(limits.lower[:n], q), np.maximum(limits.upper[:n], q))
