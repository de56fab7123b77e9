"""Points with times, as a client gives them, and the curves that pass through them."""

import math
from typing import Literal, NamedTuple

import numpy as np

from ..core.errors import Refused
from ..core.records import Array
from .checks.verify import check_size
from .parabolic import past_points, through_points
from .plan import JointState, Plan
from .polynomials import End, cubics, heuristic_velocities, quintics, smooth_velocities
from .robot import Robot

Interpolation = Literal["spline", "heuristic", "cubic", "quintic", "parabolic", "parabolic_exact"]


class TimedPoints(NamedTuple):
    """One row per point, and one column per joint in chain order."""

    times: Array
    q: Array
    dq: Array | None = None
    ddq: Array | None = None

    def take(self, rows: np.ndarray | slice) -> "TimedPoints":
        dq, ddq = (None if column is None else column[rows] for column in (self.dq, self.ddq))
        return TimedPoints(self.times[rows], self.q[rows], dq, ddq)

    def after(self, start: JointState) -> "TimedPoints":
        """With `start` as a further point, at time 0."""
        dq = None if self.dq is None else np.vstack([start.dq, self.dq])
        ddq = None if self.ddq is None else np.vstack([start.ddq, self.ddq])
        return TimedPoints(np.append(0.0, self.times), np.vstack([start.q, self.q]), dq, ddq)


def merged(points: TimedPoints) -> TimedPoints:
    """Without points that repeat the one before."""
    steps = np.diff(points.times)
    repeats = steps == 0
    for column in points[1:]:
        if column is not None:
            repeats &= np.all(column[1:] == column[:-1], axis=1)
    for k in np.flatnonzero((steps <= 0) & ~repeats) + 1:
        raise Refused(
            "bad_request",
            f"points[{k}]: its time, {points.times[k]:g} s, is not after that of points[{k - 1}]",
        )
    return points.take(np.append(True, ~repeats))


def unwrapped(robot: Robot, start: Array, points: TimedPoints) -> TimedPoints:
    """The points with multiples of 2π added to each continuous joint, so that it makes no needless turn.

    The first point is brought within π of `start`. A later step of more than π is treated as a wrap only if
    the joint could not make it in the time given.
    """
    q = points.q.copy()
    for i, joint in enumerate(robot.chain.joints):
        if not joint.slides and joint.lower == -math.inf and joint.upper == math.inf:
            steps = np.diff(q[:, i], prepend=start[i])
            wraps = np.append(True, np.abs(steps[1:]) > robot.limit("velocity")[i] * np.diff(points.times))
            turns = np.round(steps / math.tau)
            turns[1:][np.abs(turns[1:]) > 1] = 0  # a wrap is never more than one turn
            q[:, i] -= math.tau * np.cumsum(wraps * turns)
    return points._replace(q=q)


def needed_by(interpolation: Interpolation | None, points: TimedPoints) -> tuple[Interpolation, TimedPoints]:
    """The interpolation, and the points with only the columns that it uses. The default uses all given."""
    if interpolation is None:
        interpolation = "spline" if points.dq is None else "cubic" if points.ddq is None else "quintic"
    if interpolation == "quintic":
        return interpolation, points
    return interpolation, TimedPoints(points.times, points.q, points.dq if interpolation == "cubic" else None)


def curve_through(robot: Robot, points: TimedPoints, how: Interpolation, first: End, last: End) -> Plan:
    """The curve from the first point's time on. `first` and `last` stand in for velocities not given."""
    times = points.times - points.times[0]
    q = points.q
    dq = points.dq
    if how in ("heuristic", "parabolic", "parabolic_exact"):
        slopes = np.diff(q, axis=0) / np.diff(times)[:, None]
        leave: Array = slopes[0] if isinstance(first, str) else first
        arrive: Array = slopes[-1] if isinstance(last, str) else last
        if how == "parabolic":
            return past_points(times, q, robot.limit("acceleration"), leave, arrive)
        dq = heuristic_velocities(times, q, leave, arrive)
        if how == "parabolic_exact":
            check_size(0, 3 * (len(times) - 1))
            return through_points(times, q, robot.limit("acceleration"), dq)
    elif dq is None:
        dq = smooth_velocities(times, q, first, last)
    segments = cubics(times, q, dq)
    if how == "quintic":
        ddq = _accelerations(times, segments) if points.ddq is None else points.ddq
        segments = quintics(times, q, dq, ddq)
    return Plan.from_segments(times, segments, q[-1])


def _accelerations(times: Array, segments: Array) -> Array:
    """The acceleration at each point: the mean of the two adjacent cubics', and zero at the ends."""
    leaving = 2 * segments[..., 2]
    arriving = leaving + 6 * segments[..., 3] * np.diff(times)[:, None]
    return np.pad((arriving[:-1] + leaving[1:]) / 2, ((1, 1), (0, 0)))
