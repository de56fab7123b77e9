"""A motion through timed points. Their timing is kept, or the motion is refused.

The curve exactly through the points is often infeasible, because their rounding is noise or they start
slightly off the reference. So several curves are tried, the most faithful first, each within a stated
distance of the points.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.errors import Refused
from ..core.records import Array
from .checks.verify import SLACK, check_size, excess, verify
from .pieces import added, arrival, part, sample, still
from .plan import MAX_SEGMENTS, JointState, Plan
from .point_to_point import brake, move_to
from .polynomials import End, quintics
from .robot import Robot
from .smoothing import smoothed
from .timed_points import Interpolation, TimedPoints, curve_through, merged, needed_by, unwrapped

# How far off the reference the points may start, by default
JOIN_AT_REST = 0.01
JOIN_MOVING = 0.05
SMOOTHING = 0.002  # how far a smoothed curve may miss a point, by default

_SAMPLED = 0.2001  # points no further apart in time are samples of a motion, rather than its waypoints
_DENSE = 0.0099  # below this spacing, rounding to 5 decimals shakes an arm
_CELLS = (0.01, 0.02, 0.04, 0.08)  # averaging intervals to try, in seconds
_NOISY_SLACK = 1.008  # a recording of a move at the limits keeps some noise above them
_FADES = (0.1, 0.2, 0.4, 0.8, 1.6)  # durations to try, in seconds, for fading out an offset at the start
_GENTLE = 0.25  # the fraction of the acceleration limit that such a fade should use at most
_STILL = 1e-7


class FollowOptions(NamedTuple):
    """How points become a curve. None is the default that fits the points and the arm's state."""

    interpolation: Interpolation | None = None
    smoothing: float = SMOOTHING
    join_tolerance: float | None = None


class Candidate(NamedTuple):
    plan: Plan
    slack: float = SLACK


def through(
    robot: Robot,
    start: JointState,
    points: TimedPoints,
    manner: FollowOptions | None = None,
    elapsed: float = 0.0,
) -> Plan:
    """A verified plan from `start`, which is the state at the time `elapsed` on the points' clock."""
    plan, slack = nearest_curve(robot, start, points, manner or FollowOptions(), elapsed)
    with np.errstate(all="ignore"):
        plan = _with_tail(robot, plan)
    verify(robot, plan, slack)
    return plan


def nearest_curve(
    robot: Robot, start: JointState, points: TimedPoints, manner: FollowOptions, elapsed: float = 0.0
) -> Candidate:
    """The most faithful curve within the limits, or else the one that comes nearest. It is not verified."""
    check_size(points.times[-1], 0)
    with np.errstate(all="ignore"):  # absurd numbers overflow, and verification refuses them
        how, points = needed_by(manner.interpolation, unwrapped(robot, start.q, merged(points)))
        points = points._replace(times=points.times - elapsed)
        join = manner.join_tolerance or (JOIN_MOVING if start.moving else JOIN_AT_REST)
        _check_start(robot, start, points, join, elapsed)
        if points.times[-1] <= 0:
            return Candidate(move_to(robot, start, points.q[-1]))
        return _best(robot, _Curves(robot, start, points, how, manner.smoothing, join).candidates())


def is_sampled(times: Array) -> bool:
    """Are these the times of a motion's samples, rather than of its waypoints?"""
    return _spacing(times) <= _SAMPLED


def _spacing(times: Array) -> float:
    return float(np.median(np.diff(times))) if len(times) >= 3 else np.inf


def _check_start(robot: Robot, start: JointState, points: TimedPoints, join: float, elapsed: float) -> None:
    """Check that the reference is near the latest point whose time has passed, which it replaces."""
    k = int(np.searchsorted(points.times, 0.0, side="right")) - 1
    if k < 0:
        return
    if points.times[-1] < 0:
        raise Refused("late", f"the last point's time passed {-points.times[-1]:.3g} s ago")
    then = start.q + start.dq * points.times[k]
    for i in np.flatnonzero(~(np.abs(points.q[k] - then) <= join)):
        joint = robot.chain.joints[i]
        raise Refused(
            "limit",
            f"points[{k}]: at time {points.times[k] + elapsed:.4g} {joint.name} is to be at "
            f"{points.q[k, i]:.6g} {joint.unit}, but it is at {then[i]:.6g}. "
            "Move there first, or give the point a later time.",
        )


def _best(robot: Robot, candidates: Iterator[Candidate]) -> Candidate:
    """The first candidate within the limits, or else the nearest, whose refusal is the most informative."""
    best = None
    best_excess = np.inf
    for candidate in candidates:
        over = excess(robot, candidate.plan) / candidate.slack
        if over <= 1 and len(candidate.plan.knots) <= MAX_SEGMENTS:
            return candidate
        if best is None or over <= 1.001 * best_excess:
            best = candidate
            best_excess = over
    assert best is not None
    return best


def _with_tail(robot: Robot, plan: Plan) -> Plan:
    end = arrival(plan)
    if np.all(np.abs(end.dq) < _STILL) or not excess(robot, plan) <= _NOISY_SLACK:
        return plan
    refusals: list[Refused] = []
    for ddq in (end.ddq, np.zeros(len(end.q))):
        try:
            return plan.then(brake(robot, end._replace(ddq=ddq), _NOISY_SLACK))
        except Refused as refusal:
            refusals.append(refusal)
    raise Refused("limit", f"the path ends moving, and cannot brake after its last point. {refusals[-1]}")


def _fade(change: JointState, duration: float, rising: bool = False) -> Plan:
    """A quintic from `change` to zero, or from zero to `change` if `rising`."""
    q, dq, ddq = (np.array([0 * x, x] if rising else [x, 0 * x]) for x in change)
    times = np.array([0.0, duration])
    return Plan.from_segments(times, quintics(times, q, dq, ddq), q[1])


@dataclass(frozen=True)
class _Curves:
    """The candidate curves through the points. The start state is at time 0; some points may be earlier."""

    robot: Robot
    start: JointState
    points: TimedPoints
    how: Interpolation
    smoothing: float
    join: float

    def candidates(self) -> Iterator[Candidate]:
        times = self.points.times
        dq = self.points.dq
        if self.how.startswith("parabolic"):
            yield Candidate(self._direct(np.zeros(self.robot.chain.n)))
            return
        ends: list[tuple[End, bool]] = [(np.zeros(self.robot.chain.n), dq is not None and bool(dq[-1].any()))]
        if dq is None and is_sampled(times) and times[-1] - times[-2] <= _SAMPLED:
            ends.append(("free", True))
        for last, ends_moving in ends:
            yield from self._ending(last, ends_moving, _spacing(times))

    def _ending(self, last: End, moving: bool, spacing: float) -> Iterator[Candidate]:
        direct = self._direct(last)
        own = self._through_points_only(last) if spacing <= _SAMPLED else None
        smooth = [(cell, sharp) for cell in _CELLS for sharp in (True, False) if spacing <= cell * 1.001]
        if spacing < _DENSE:
            yield from self._smoothed(own or direct, *smooth.pop(0), moving)
        yield Candidate(direct)
        if own is not None:
            yield from self._joined(own, SLACK, self.join)
        for cell, sharp in smooth:
            yield from self._smoothed(own or direct, cell, sharp, moving)

    def _direct(self, last: End) -> Plan:
        """From the start exactly through the points that are still ahead."""
        start = self.start
        ahead = self.points.take(self.points.times > 0)
        plan = curve_through(self.robot, ahead.after(start), self.how, start.dq, last)
        if not start.moving or self.how.startswith("parabolic"):
            return plan
        first = Plan(plan.knots[:2], plan.coefficients[:2])
        plan.coefficients[0] += _fade(_difference(start, first), first.duration).coefficients[0]
        return plan

    def _through_points_only(self, last: End) -> Plan | None:
        """The curve through the points alone, or None unless they reach back to about the start time."""
        times = self.points.times
        if times[0] > 1.5 * (times[1] - times[0]):
            return None
        curve = curve_through(self.robot, self.points, self.how, "free", last)
        return part(curve, -times[0], curve.duration)

    def _smoothed(self, curve: Plan, cell: float, sharp: bool, moving: bool) -> Iterator[Candidate]:
        cells = round(curve.duration / cell)
        if not (self.smoothing > 0 and 4 <= cells < MAX_SEGMENTS - 100):
            return
        plan = smoothed(curve, cells, sharp, (self.start.moving, moving))
        ahead = self.points.take(self.points.times > 0)
        ramp = min(plan.duration, _FADES[-1])
        miss = JointState.at_rest(ahead.q[-1] - plan.coefficients[-1, :, 0])
        correction = still(0 * miss.q, plan.duration - ramp).then(_fade(miss, ramp, rising=True))
        correction.knots[-1] = plan.duration
        plan = added(plan, correction)
        if _max_deviation(plan, ahead.times, ahead.q) <= self.smoothing:
            yield from self._joined(plan, _NOISY_SLACK, self.join + self.smoothing)

    def _joined(self, curve: Plan, slack: float, tolerance: float) -> Iterator[Candidate]:
        """The curve plus a correction that fades out its offset from the start state."""
        change = _difference(self.start, curve)
        chosen = None
        for duration in np.unique(np.minimum(_FADES, curve.duration)):
            fade = _fade(change, duration)
            off, _, peak_ddq = (np.abs(x).max(axis=0) for x in sample(fade, np.linspace(0, duration, 33)))
            if not np.all(off <= tolerance):
                break
            chosen = chosen or fade
            if excess(self.robot, added(part(curve, 0.0, duration), fade)) <= slack:
                chosen = fade
                if np.all(peak_ddq <= np.abs(change.ddq) + _GENTLE * self.robot.limit("acceleration")):
                    break
        if chosen is not None:
            yield Candidate(added(curve, chosen), slack)


def _difference(start: JointState, curve: Plan) -> JointState:
    """The start state minus the curve's. From rest, a curve may begin with any acceleration, as cubics do."""
    q, dq, half_ddq = curve.coefficients[0, :, :3].T
    return JointState(start.q - q, start.dq - dq, (start.ddq - 2 * half_ddq) * start.moving)


def _max_deviation(plan: Plan, times: Array, q: Array) -> float:
    """The maximum distance from the points. It works in batches, since sampling copies a row per time."""
    batches = (slice(k, k + 10_000) for k in range(0, len(times), 10_000))
    return float(np.max([np.abs(sample(plan, times[rows]).q - q[rows]).max() for rows in batches]))
