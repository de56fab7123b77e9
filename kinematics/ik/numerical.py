"""Numerical inverse kinematics for callers in Python."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import checked, checked_count
from ...core.errors import InputError, Refused
from ...core.jit.compile import kernel
from ...core.jit.direct import Direct, admit, is_4x4, is_vector
from ...core.records import Array, Many, allocate, copy_first
from ..axes import AXES, Axes, axis_indices
from ..chain import Chain, Model
from ..forward import jacobian, pose
from ..rigid import admit_transform, checked_transform
from .search import Search, descend, find, settle

# passed as `restarts` to select tracking: one kernel serves both uses, so the search compiles once
_TRACKING = -1


def solve_ik(
    chain: Chain,
    goal: ArrayLike,
    seed: ArrayLike | None = None,
    *,
    axes: Axes = AXES,
    tolerance: float = 1e-6,
    restarts: int = 300,
    compare: int = 3,
) -> Array:
    """Numerical inverse kinematics for any chain, by damped least squares inside the joint limits.

    A redundant arm then moves along its self-motion to the point nearest the seed.

    Args:
        chain: The arm.
        goal: The tool pose in the base frame, 4×4.
        seed: Where the search starts, shape (n,), in rad or m. The default is `mid_range(chain)`.
        axes: What must match: `x`, `y` and `z` along the base axes; `rx`, `ry` and `rz` about the tool axes.
        tolerance: The maximum position error in m, and orientation error in rad.
        restarts: The maximum number of other starting points. They are the same on every call.
        compare: How many solutions to find before choosing the one nearest the seed. A solution within 0.5
            rad of the seed is taken at once.

    Returns:
        Joint positions inside the limits, shape (n,), in rad or m.

    Raises:
        Refused: `unreachable`, with the error of the best attempt.
        InputError: `goal` is not a rigid transform, or another argument is invalid.
    """
    try:
        searches = _reused_search(chain, axes if isinstance(axes, str) else tuple(axes), tolerance)
    except TypeError:  # the cache takes only what can be hashed
        searches = new_search(chain, axes, tolerance)
    restarts = checked_count("restarts", restarts, 0)
    compare = checked_count("compare", compare, 1)
    seed = mid_range(chain) if seed is None else seed
    q = np.empty(chain.n)
    if not (is_4x4(goal) and is_vector(seed)):
        goal = checked_transform("goal", goal)
        seed = checked("seed", seed, chain.n)
    solved, position, angle = _SOLVE.call(chain.model, searches, goal, seed, restarts, compare, q)
    if not solved:
        checked_transform("goal", goal)  # these raise the specific error if the kernel rejected an argument
        checked("seed", seed, chain.n)
        raise Refused(
            "unreachable",
            "no joint values inside the limits were found for this pose: "
            f"the best try was {position:.3g} m and {angle:.3g} rad off",
        )
    return q


def track(chain: Chain, searches: Many[Search], goal: Array, q: Array, posture: Array) -> tuple[bool, Array]:
    """One step along a path: from q to the adjacent solution, then along any self-motion toward `posture`.

    There are no restarts and no shifts by 2π. Returns whether the goal was reached, and the final q.
    """
    q = checked("q", q, chain.n).copy()
    posture = checked("posture", posture, chain.n)
    goal = goal if is_4x4(goal) else checked_transform("goal", goal)
    return _SOLVE.call(chain.model, searches, goal, posture, _TRACKING, 1, q)[0], q


def mid_range(chain: Chain) -> Array:
    """The middle of each joint's range: shape (n,), in rad or m.

    For an unbounded range it is zero, or the limit nearest to zero if zero is outside the range.
    """
    bounded = np.isfinite(chain.lower) & np.isfinite(chain.upper)
    middle = (np.where(bounded, chain.lower, 0.0) + np.where(bounded, chain.upper, 0.0)) / 2
    return np.clip(middle, chain.lower, chain.upper)


def new_search(chain: Chain, axes: Axes = AXES, tolerance: float = 1e-6) -> Many[Search]:
    """A search within the chain's limits, for the kernels. The caller sets `goal`, `seed` and `q`."""
    if not checked("tolerance", tolerance) > 0:
        raise InputError(f"tolerance must be above 0, not {tolerance}")
    counts = np.zeros(6)
    counts[axis_indices("axes", axes)] = 1.0
    searches = allocate(Search)
    search = searches[0]
    search.lower[: chain.n], search.upper[: chain.n] = chain.lower, chain.upper
    search.counts = counts
    search.tolerance = tolerance
    search.redundant = _is_redundant(chain, counts)
    if counts[3:].sum() == 2:
        search.spin = 1.0 - counts[3:]
    return searches


def _is_redundant(chain: Chain, counts: Array) -> bool:
    """Whether the joints can move without changing the task, away from singularities."""
    if chain.n > counts.sum():
        return True
    # A planar arm can be redundant with fewer joints than axes. No real arm is singular at this arbitrary q.
    q = np.sin(np.arange(1.0, chain.n + 1) ** 2)
    columns = jacobian(chain, q)
    tool_from_base = pose(chain, q)[:3, :3].T
    task = counts[:, None] * np.vstack([columns[:3], tool_from_base @ columns[3:]])
    return bool(np.linalg.matrix_rank(task, tol=1e-9) < chain.n)


# A kernel holds the GIL from start to end, so threads can share these.
_reused_search = functools.lru_cache(maxsize=32)(new_search)


@kernel
def _solve(
    models: Many[Model],
    searches: Many[Search],
    goal: Array,
    seed: Array,
    restarts: int,
    compare: int,
    q: Array,
) -> tuple[bool, float, float]:
    model = models[0]
    search = searches[0]
    if not (admit_transform(goal, search.goal) and admit(model.n, seed, search.seed)):
        return False, 0.0, 0.0
    if restarts == _TRACKING:
        copy_first(model.n, q, search.q)
        solved = descend(model, search, 8)
        if solved:
            settle(model, search, 1e-7)
    else:
        solved = find(model, search, restarts, compare)
    copy_first(model.n, search.q, q)
    return solved, search.position_error, search.angle_error


_SOLVE = Direct(_solve)
