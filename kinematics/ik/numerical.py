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

_TRACKING = -1  # in place of the restarts: one kernel serves both uses, so that the search compiles once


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
    """Joint values inside the limits that put the tool at `goal`, a 4×4 transform in the base's frame.

    The search starts at `seed` (default: mid-range), and again from up to `restarts` other places. Of the
    first `compare` solutions it returns the nearest to the seed. `axes` names what must match: `x`, `y`
    and `z` along the base's axes, and `rx`, `ry` and `rz` about the tool's. `tolerance` is in m and rad.
    Raises `Refused` with the code `unreachable`, saying how far off the best try was.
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
        checked_transform("goal", goal)  # these say why, if the kernel did not admit them
        checked("seed", seed, chain.n)
        raise Refused(
            "unreachable",
            "no joint values inside the limits were found for this pose: "
            f"the best try was {position:.3g} m and {angle:.3g} rad off",
        )
    return q


def track(chain: Chain, searches: Many[Search], goal: Array, q: Array, posture: Array) -> tuple[bool, Array]:
    """One step along a path: from q to the solution next door, then along any self-motion toward `posture`.

    There are no restarts and no whole turns. Returns whether the goal was reached, and where the arm ended.
    """
    q = checked("q", q, chain.n).copy()
    posture = checked("posture", posture, chain.n)
    goal = goal if is_4x4(goal) else checked_transform("goal", goal)
    return _SOLVE.call(chain.model, searches, goal, posture, _TRACKING, 1, q)[0], q


def mid_range(chain: Chain) -> Array:
    """The middle of each joint's range; where that is unbounded, zero or the limit nearer to it."""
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
    # Planar arms are, with fewer joints than axes. No real arm is singular at this arbitrary q.
    q = np.sin(np.arange(1.0, chain.n + 1) ** 2)
    columns = jacobian(chain, q)
    tool_from_base = pose(chain, q)[:3, :3].T
    task = counts[:, None] * np.vstack([columns[:3], tool_from_base @ columns[3:]])
    return bool(np.linalg.matrix_rank(task, tol=1e-9) < chain.n)


# A kernel holds the interpreter's lock from start to end, so threads can share these.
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
