"""In the planner: when a motion is to start, and what it inherits from the motion before it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...config.load import Config
from ...control.reference.timeline import MAX_PLANS
from ...control.state import State
from ...core.errors import Refused
from ...core.records import Array
from ...trajectory.plan import MAX_DURATION, Plan
from .process import PlannerContext
from .splicing import SplicePoint, _movable_state, find_splice_point, plan_in, time_on_last

_ROUNDING = 1e-9


class BlendContext(NamedTuple):
    """What a line or an arc leaves to the next."""

    posture: Array
    corner: float  # how far before its end it may be blended, in metres
    corner_time: float  # and in seconds


class Planned(NamedTuple):
    plan: Plan
    start: SplicePoint
    skipped: float = 0.0  # seconds of the motion that have passed when the plan begins
    path_tolerance: float = 0.0  # unless the request gives one
    blend: BlendContext | None = None
    blended: bool | None = None  # with the motion before it, if that one asked for it


_BLENDS: WeakKeyDictionary[PlannerContext, dict[int, tuple[Array, BlendContext]]] = WeakKeyDictionary()


def remember_blend(planner: PlannerContext, motion: int, planned: Planned) -> None:
    """The tick may yet refuse the plan. The next one then takes its number, and its place here."""
    kept = _BLENDS.setdefault(planner, {})
    for number in [number for number in kept if not motion - 2 * MAX_PLANS < number < motion]:
        del kept[number]
    if planned.blend is not None:
        kept[motion] = planned.plan.coefficients[-1, :, 0].copy(), planned.blend


@dataclass(frozen=True)
class PlanStart:
    planner: PlannerContext
    state: State
    start: SplicePoint
    lead: float  # seconds from now to the soonest splice
    elapsed: float = 0.0  # on the plan's clock: from the request's time 0 to `start`
    wait_until: float = 0.0  # on the tick's clock, for a start from rest; or 0
    notice: float | None = None  # seconds from now to `start_at`, if they are too few

    @cached_property
    def config(self) -> Config:
        return self.planner.shared.running_config(self.state)

    @property
    def late(self) -> bool:
        return self.notice is not None

    @property
    def passed(self) -> bool:
        return self.notice is not None and self.notice < -_ROUNDING

    def refuse_if_late(self, further: str = "") -> None:
        if self.notice is None:
            return
        if not self.passed:
            soon = f"is only {self.notice:.3g} s away, and replacing a motion takes {self.lead:.3g} s"
            raise Refused("late", f"start_at: {soon}{further}")
        clock = f". It is a time on {_clock_name(self.planner)}." if self.notice < -MAX_DURATION else further
        raise Refused("late", f"start_at: passed {-self.notice:.4g} s ago{clock}")

    def blend(self) -> BlendContext | None:
        """Of the motion that this one continues, or of the last that ran, if that was a line or an arc."""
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
    """`lead` is the time left for planning, and `arrived` is when the request did, on the tick's clock."""
    state = _movable_state(planner)
    line, now, soonest = state.motion.line, state.periods * state.setup.period, lead + state.setup.lead
    if start_at is None:
        start = find_splice_point(planner.shared, state, lead, queue)
        elapsed = soonest * max(line.rate, line.goal_rate) + max(0.0, now - arrived) * line.rate
        return PlanStart(planner, state, start, soonest, elapsed if start.state.moving and not queue else 0.0)

    # From the last tick's deadline, and not from the present, which would add this process's delays.
    deadline = planner.shared.status.origin_ns + state.periods * round(state.setup.period * 1e9)
    clock = now if planner.lockstep else deadline / 1e9
    notice = start_at - clock
    if notice > MAX_DURATION:
        raise Refused(
            "bad_request",
            f"start_at: is {notice:.6g} s ahead; the most is {MAX_DURATION:g} s. "
            f"It is a time on {_clock_name(planner)}. That now reads {clock:.3f}.",
        )
    start = find_splice_point(planner.shared, state, max(lead, notice - state.setup.lead), queue)
    if start.parent and not queue:
        if line.rate != line.goal_rate:
            raise Refused("busy", "start_at: cannot be kept while the running motion changes its speed")
        parent = next(line.slot[k] for k in range(line.count) if line.slot[k].motion == start.parent)
        if start.splice_at < parent.duration:
            if notice >= soonest - _ROUNDING:
                return PlanStart(planner, state, start, soonest)
            return PlanStart(planner, state, start, soonest, (soonest - notice) * line.rate, notice=notice)
        start = start._replace(splice_at=float(parent.duration), queued=True)
    if notice < -_ROUNDING:
        return PlanStart(planner, state, start, soonest, notice=notice)
    if queue and start.parent and (short := start.splice_at - time_on_last(state) - notice) > _ROUNDING:
        raise Refused("late", f"start_at: is {short:.4g} s before the motions ahead of this one end")
    return PlanStart(planner, state, start, soonest, wait_until=now + notice)
