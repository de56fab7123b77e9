"""Straight segments joined by parabolic blends (Khatib §5.5, §5.6). Rows are points, columns joints.

Each blend lasts the same time for all joints, set by the joint that needs longest. So between the blends the
arm moves along straight lines in joint space.
"""

import numpy as np

from ..core.errors import Refused
from ..core.records import Array
from .plan import Plan

_INSTANT = 1e-9  # a blend or a line that is shorter than this is only rounding
_ROUNDS = 400


def past_points(times: Array, q: Array, acceleration: Array, first: Array, last: Array) -> Plan:
    """From the first point to the last, cutting the corner at each one between. `first` and `last` are
    the velocities at the ends."""
    if len(times) == 2:
        return through_points(times, q, acceleration, np.vstack([first, last]))
    h = np.diff(times)
    leave = _end_blend(h[0], q[1] - q[0] - first * h[0], acceleration, 0)
    arrive = _end_blend(h[-1], q[-1] - q[-2] - last * h[-1], acceleration, len(h) - 1)
    corner_times = times.copy()
    corners = q.copy()
    corner_times[0] = times[0] + leave / 2
    corners[0] = q[0] + first * leave / 2
    corner_times[-1] = times[-1] - arrive / 2
    corners[-1] = q[-1] - last * arrive / 2
    slopes = np.vstack([first, np.diff(corners, axis=0) / np.diff(corner_times)[:, None], last])
    blends = _blend_times(np.diff(slopes, axis=0), acceleration)
    blends[0], blends[-1] = leave, arrive
    _refuse_overlap((blends[:-1] + blends[1:]) / 2 > np.diff(corner_times) + _INSTANT)

    half = blends[:, None] / 2
    knots = np.column_stack([corner_times - blends / 2, corner_times + blends / 2])
    knots[0, 0], knots[-1, -1] = times[0], times[-1]
    positions = np.stack([corners - slopes[:-1] * half, corners + slopes[1:] * half], axis=1)
    velocities = np.stack([slopes[:-1], slopes[1:]], axis=1)
    return _parabolas(knots.ravel(), positions.reshape(-1, q.shape[1]), velocities.reshape(-1, q.shape[1]))


def through_points(times: Array, q: Array, acceleration: Array, dq: Array) -> Plan:
    """Exactly through every point, at the velocities `dq`.

    A pseudo via point stands half a blend to either side of each point, in line with its velocity.
    """
    h = np.diff(times)
    rise = np.diff(q, axis=0)
    v0 = dq[:-1]
    v1 = dq[1:]

    def slope(leave: Array, arrive: Array) -> Array:
        between = rise - (v0 * leave[:, None] + v1 * arrive[:, None]) / 2
        return between / (h - (leave + arrive) / 2)[:, None]

    # The blends set the line's slope, and the slope sets the blends, so iterate. For one segment from rest to
    # rest this converges to Khatib's equation 5.28.
    leave = np.zeros(len(h))
    arrive = np.zeros(len(h))
    unconverged = np.ones(len(h), bool)
    for _ in range(_ROUNDS):
        v = slope(leave, arrive)
        before = leave + arrive
        leave = _blend_times(v - v0, acceleration)
        arrive = _blend_times(v1 - v, acceleration)
        fit = h / np.maximum(leave + arrive, h)
        leave = leave * fit
        arrive = arrive * fit
        unconverged = np.abs(leave + arrive - before) > 1e-13 * h
        if not unconverged.any():
            break
    # Convergence is slow only where the two blends almost meet, so there they are extended until they do.
    fill = np.where(unconverged, np.minimum(h / np.maximum(leave + arrive, _INSTANT), 1.05), 1.0)
    leave = leave * fill
    arrive = arrive * fill
    v = slope(leave, arrive)
    lacking = np.maximum(
        _blend_times(v - v0, acceleration) - leave, _blend_times(v1 - v, acceleration) - arrive
    )
    _refuse_overlap(~(lacking <= _INSTANT))

    knots = np.column_stack([times[:-1], times[:-1] + leave, times[1:] - arrive])
    on_line = q[:-1] + (v0 + v) * leave[:, None] / 2, q[1:] - (v + v1) * arrive[:, None] / 2
    positions = np.stack([q[:-1], *on_line], axis=1).reshape(-1, q.shape[1])
    velocities = np.stack([v0, v, v], axis=1).reshape(-1, q.shape[1])
    return _parabolas(
        np.append(knots, times[-1]), np.vstack([positions, q[-1]]), np.vstack([velocities, dq[-1]])
    )


def trapezoid(start: Array, goal: Array, velocity: Array, acceleration: Array) -> Plan:
    """The fastest blend, line and blend from rest to rest."""
    cruise, inertia = (float(np.max(np.abs(goal - start) / limit)) for limit in (velocity, acceleration))
    cruise = max(cruise, inertia**0.5)
    blend = inertia / cruise
    v = (goal - start) / cruise
    positions = np.array([start, start + v * blend / 2, goal - v * blend / 2, goal])
    return _parabolas(np.array([0, blend, cruise, cruise + blend]), positions, np.array([0 * v, v, v, 0 * v]))


def _blend_times(changes: Array, acceleration: Array) -> Array:
    return np.max(np.abs(changes) / acceleration, axis=-1)


def _end_blend(h: float, rise: Array, acceleration: Array, segment: int) -> float:
    """Khatib's equations 5.31 and 5.39, in a form that loses no digits when the blend is short."""
    need = 2 * float(_blend_times(rise, acceleration))
    _refuse_overlap(np.array([not need <= h * h]), segment)
    return need / (h + (h * h - need) ** 0.5)


def _refuse_overlap(overlapping: np.ndarray, first: int = 0) -> None:
    for k in np.flatnonzero(overlapping) + first:
        raise Refused(
            "limit", f"segment {k + 1} is too short for its blends at this acceleration. Allow it more time."
        )


def _parabolas(knots: Array, q: Array, dq: Array) -> Plan:
    h = np.diff(knots)
    real = np.flatnonzero(h > _INSTANT)
    segments = np.stack([q[real], dq[real], np.diff(dq, axis=0)[real] / (2 * h[real, None])], axis=-1)
    knots = np.append(knots[real], knots[-1]) - knots[0]
    knots[0] = 0.0
    return Plan.from_segments(knots, segments, q[-1])
