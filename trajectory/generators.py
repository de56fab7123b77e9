"""Textbook trajectories (Khatib, chapter 5) for callers in Python. They use no arm model and no limits.

A position is a number, or a vector with one entry per joint. A plan's time starts at 0.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import checked
from ..core.errors import InputError
from ..core.records import Array
from .parabolic import past_points, through_points
from .plan import Plan
from .polynomials import cubics, heuristic_velocities, quintics, smooth_velocities


def cubic(q0: ArrayLike, q1: ArrayLike, duration: float, dq0: ArrayLike = 0, dq1: ArrayLike = 0) -> Plan:
    """The cubic polynomial between two positions and velocities (Khatib §5.3).

    Args:
        q0, q1: The start and end positions, each a number or shape (n,), in rad or m.
        duration: In s, above 0.
        dq0, dq1: The start and end velocities, in rad/s or m/s. A number applies to every joint.

    Returns:
        A plan of one segment, which holds `q1` after its end.

    Raises:
        InputError: `duration` is not positive, or an argument has the wrong shape or is not finite.
    """
    times, q = _two_points(q0, q1, duration)
    return _plan(times, cubics(times, q, _rows(q, dq0=dq0, dq1=dq1)), q)


def quintic(
    q0: ArrayLike,
    q1: ArrayLike,
    duration: float,
    dq0: ArrayLike = 0,
    dq1: ArrayLike = 0,
    ddq0: ArrayLike = 0,
    ddq1: ArrayLike = 0,
) -> Plan:
    """The quintic polynomial between two positions, velocities and accelerations (Khatib §5.4).

    Args:
        q0, q1: The start and end positions, each a number or shape (n,), in rad or m.
        duration: In s, above 0.
        dq0, dq1: The start and end velocities, in rad/s or m/s. A number applies to every joint.
        ddq0, ddq1: The start and end accelerations, in rad/s² or m/s², likewise.

    Returns:
        A plan of one segment, which holds `q1` after its end.

    Raises:
        InputError: `duration` is not positive, or an argument has the wrong shape or is not finite.
    """
    times, q = _two_points(q0, q1, duration)
    ddq = _rows(q, ddq0=ddq0, ddq1=ddq1)
    return _plan(times, quintics(times, q, _rows(q, dq0=dq0, dq1=dq1), ddq), q)


def via_points(
    times: ArrayLike,
    q: ArrayLike,
    velocities: Literal["continuous", "heuristic"] | ArrayLike = "continuous",
    accelerations: ArrayLike | None = None,
) -> Plan:
    """Cubics through via points, or quintics if `accelerations` is given (Khatib §5.3, §5.4).

    Args:
        times: Increasing times, shape (k,) with k ≥ 2, in s. The first becomes the plan's time 0.
        q: Positions, shape (k, n), or (k,) for one joint, in rad or m.
        velocities: An array shaped like `q`, in rad/s or m/s, or a rule that starts and ends at rest.
            "continuous" makes the acceleration continuous. "heuristic" takes the mean of the two adjacent
            slopes, or zero where they differ in sign.
        accelerations: An array shaped like `q`, in rad/s² or m/s².

    Raises:
        InputError: The times do not increase, or an argument has the wrong shape or is not finite.
    """
    times, q = _points(times, q)
    if not isinstance(velocities, str):
        dq = _table("velocities", velocities, *q.shape)
    elif velocities in ("continuous", "heuristic"):
        choose = smooth_velocities if velocities == "continuous" else heuristic_velocities
        dq = choose(times, q, np.zeros(q.shape[1]), np.zeros(q.shape[1]))
    else:
        raise InputError(f"velocities must be 'continuous', 'heuristic' or an array, not {velocities!r}")
    if accelerations is None:
        return _plan(times, cubics(times, q, dq), q)
    ddq = _table("accelerations", accelerations, *q.shape)
    return _plan(times, quintics(times, q, dq, ddq), q)


def parabolic_blends(times: ArrayLike, q: ArrayLike, acceleration: ArrayLike, *, exact: bool = False) -> Plan:
    """Straight segments joined by parabolic blends, from rest to rest (Khatib §5.5, §5.6).

    Args:
        times: Increasing times, shape (k,) with k ≥ 2, in s. The first becomes the plan's time 0.
        q: Positions, shape (k, n), or (k,) for one joint, in rad or m.
        acceleration: The maximum in a blend, a positive number or shape (n,), in rad/s² or m/s².
        exact: Pass through every point, by adding pseudo via points. Otherwise the blends cut the corners.

    Raises:
        Refused: `limit`, if two blends would overlap.
        InputError: The times do not increase, `acceleration` is not positive, or a shape is wrong.
    """
    times, q = _points(times, q)
    maximum = _rows(q, acceleration=acceleration)[0]
    rest = np.zeros(q.shape[1])
    if not np.all(maximum > 0):
        raise InputError("acceleration must be above 0")
    if exact:
        return through_points(times, q, maximum, heuristic_velocities(times, q, rest, rest))
    return past_points(times, q, maximum, rest, rest)


def _plan(times: Array, segments: Array, q: Array) -> Plan:
    if not np.isfinite(segments).all():
        raise InputError("the points are too far apart for their times to compute a curve")
    return Plan.from_segments(times, segments, q[-1])


def _is_flat(value: ArrayLike, dimensions: int) -> bool:
    try:
        return np.ndim(value) == dimensions
    except ValueError:  # a ragged sequence, which `checked` reports
        return False


def _vector(name: str, value: ArrayLike, n: int) -> Array:
    return np.full(abs(n), checked(name, value)) if _is_flat(value, 0) else checked(name, value, n)


def _rows(q: Array, **values: ArrayLike) -> Array:
    return np.array([_vector(name, value, q.shape[1]) for name, value in values.items()])


def _table(name: str, value: ArrayLike, rows: int, n: int = -1) -> Array:
    if abs(n) == 1 and _is_flat(value, 1):
        return checked(name, value, rows)[:, None]
    return checked(name, value, rows, n)


def _two_points(q0: ArrayLike, q1: ArrayLike, duration: float) -> tuple[Array, Array]:
    if not checked("duration", duration) > 0:
        raise InputError(f"duration must be above 0, not {duration}")
    first = _vector("q0", q0, -1)
    return np.array([0.0, duration]), np.array([first, _vector("q1", q1, len(first))])


def _points(times: ArrayLike, q: ArrayLike) -> tuple[Array, Array]:
    times = checked("times", times, -1)
    if len(times) < 2:
        raise InputError("times must hold at least two points")
    for k in np.flatnonzero(np.diff(times) <= 0) + 1:
        raise InputError(f"times[{k}] is not after times[{k - 1}]")
    return times - times[0], _table("q", q, len(times))
