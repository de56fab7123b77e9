"""Inverse kinematics along a tool path: the joint path, or the reason why there is none (Khatib §5.2)."""

from typing import NoReturn

import numpy as np

from ...core.errors import Refused
from ...core.records import Array
from ...kinematics.chain import Chain
from ...kinematics.forward import jacobian, wire_poses
from ...kinematics.ik.numerical import AXES, new_search, solve_ik, track
from ..pieces import sample
from ..plan import Plan
from ..polynomials import cubics, smooth_velocities
from .tool_paths import ToolPath, angles_between, as_matrix

# The minimum singular value of the Jacobian along a path, with lengths in units of the arm's reach. Below it,
# a joint may have to turn 100 times as fast as the tool.
SINGULAR = 0.01

_POSITION_TOLERANCE = 5e-6  # m: how far the spline may deviate from the tool path
_ANGLE_TOLERANCE = 5e-5  # the same, in rad
_MAX_JOINT_STEP = 0.05  # the maximum joint motion between knots
_LONGEST_STEP = 1 / 16  # in the path parameter s
_SHORTEST_STEP = 1e-6  # likewise
_MAX_KNOTS = 4000
_MARGIN = 0.005  # what a redundant arm keeps from its limits, since the spline overshoots where it meets one
# an arm further than this from its posture along the self-motion adopts its start as the posture
_MAX_POSTURE_DRIFT = 0.1
_CHECK_POINTS = np.array([0.2, 0.5, 0.8])  # where each piece of the spline is checked
_FAR = 1e6  # m


class _Stuck(Exception):
    def __init__(self, s: float, q: Array) -> None:
        self.s = s
        self.q = q


def solve_goal(chain: Chain, goal: Array, seed: Array, position_only: bool) -> Array:
    """The joint values near `seed` that give this pose."""
    if np.abs(goal[:3]).max() > _FAR:
        raise Refused("unreachable", "pose: is far out of reach. Positions are in metres.")
    try:
        return solve_ik(chain, as_matrix(goal), seed, axes=AXES[:3] if position_only else AXES)
    except Refused as refusal:
        raise Refused(refusal.code, f"pose: {refusal}{_hint(chain, position_only)}") from None


def _hint(chain: Chain, position_only: bool) -> str:
    if chain.n >= 6 or position_only:
        return ""
    return f". {chain.n} joints cannot give every orientation; `position_only` leaves it free."


class Tracer:
    """Converts tool paths that begin at `start` to joint paths.

    A redundant arm ends each path as near to its posture as possible, so a closed tool path is closed in
    joint space too.
    """

    def __init__(self, chain: Chain, start: Array, posture: Array | None, position_only: bool) -> None:
        self._chain = chain
        self._start = start
        self._position_only = position_only
        self._rows = 3 if position_only else 6
        self._searches = new_search(chain, AXES[: self._rows])
        search = self._searches[0]
        self._redundant = bool(search.redundant)
        margin = _MARGIN if self._redundant else 0.0
        self._lower = search.lower[: chain.n] = np.minimum(chain.lower + margin, start)
        self._upper = search.upper[: chain.n] = np.maximum(chain.upper - margin, start)
        # No real arm is singular at this arbitrary q.
        self._rank = int(np.sum(self._singular_values(np.sin(np.arange(1.0, chain.n + 1) ** 2)) > 1e-9))
        self.pose = wire_poses(chain, start[None])[0]
        self.posture = start
        if posture is not None:
            solved, settled = track(chain, self._searches, as_matrix(self.pose), start, posture)
            if solved and np.abs(settled - start).max() < _MAX_POSTURE_DRIFT:
                self.posture = posture

    def trace(self, path: ToolPath) -> Plan:
        """A cubic spline of the joints over s. Raises `Refused`: `unreachable`, `singular` or `branch`."""
        try:
            return self._refined(path, *self._march(path, keep_posture=True))
        except _Stuck as stuck:
            if not self._redundant:
                self._refuse(path, stuck)
        try:  # keeping near the posture can jump or hit a limit where the minimum-motion solution does not
            return self._refined(path, *self._march(path, keep_posture=False))
        except _Stuck as stuck:
            self._refuse(path, stuck)

    def _singular_values(self, q: Array) -> Array:
        columns = jacobian(self._chain, q)[: self._rows]
        columns[:3] /= self._chain.model[0].reach
        return np.asarray(np.linalg.svd(columns, compute_uv=False), np.float64)

    def _min_singular_value(self, q: Array) -> float:
        return float(self._singular_values(q)[self._rank - 1])

    def _march(self, path: ToolPath, keep_posture: bool) -> tuple[Array, Array]:
        """Step along the path. Steps shorten near a singularity, so that none jumps to another branch."""
        s = [0.0]
        q = [self._start]
        step = _LONGEST_STEP
        slope = 0.0
        singular_value = self._min_singular_value(self._start)
        while s[-1] < 1:
            if singular_value < SINGULAR or step < _SHORTEST_STEP or len(s) > _MAX_KNOTS:
                raise _Stuck(s[-1], q[-1])
            left = 1 - s[-1]
            stride = min(_MAX_JOINT_STEP, singular_value)
            ahead = 1.0 if left <= step else s[-1] + min(step, left / 2)
            step = ahead - s[-1]
            near = self._start + ahead * (self.posture - self._start) if keep_posture else q[-1]
            guess = np.clip(q[-1] + slope * step, self._lower, self._upper)
            solved, found = track(self._chain, self._searches, path.matrix(ahead), guess, near)
            moved = float(np.abs(found - q[-1]).max())
            if not (solved and moved <= stride):
                step /= 2
                continue
            slope = (found - q[-1]) / step
            singular_value = self._min_singular_value(found)
            s.append(ahead)
            q.append(found)
            step = min(step * 0.8 * stride / max(moved, 0.5 * stride), _LONGEST_STEP)
        if singular_value < SINGULAR:
            raise _Stuck(1.0, q[-1])
        return np.array(s), np.array(q)

    def _refined(self, path: ToolPath, s: Array, q: Array) -> Plan:
        """The spline through these knots, with more of them wherever it leaves the path or the limits."""
        chain = self._chain
        lower = np.minimum(self._lower, chain.lower + 1e-3)
        upper = np.maximum(self._upper, chain.upper - 1e-3)
        while True:
            spline = Plan.from_segments(s, cubics(s, q, smooth_velocities(s, q, "free", "free")), q[-1])
            checked_s = (s[:-1, None] + np.diff(s)[:, None] * _CHECK_POINTS).ravel()
            joints = sample(spline, checked_s).q
            actual = wire_poses(chain, joints)
            wanted = path.poses(checked_s)
            off = np.linalg.norm(actual[:, :3] - wanted[:, :3], axis=1) > _POSITION_TOLERANCE
            off |= np.any((joints < lower - 1e-9) | (joints > upper + 1e-9), axis=1)
            if not self._position_only:
                off |= angles_between(actual[:, 3:], wanted[:, 3:]) > _ANGLE_TOLERANCE
            rough = np.flatnonzero(off.reshape(-1, len(_CHECK_POINTS)).any(axis=1))
            if not len(rough):
                return spline
            middles = (s[rough] + s[rough + 1]) / 2
            found = np.clip(sample(spline, middles).q, self._lower, self._upper)
            for k, middle, guess in zip(rough, middles, found, strict=True):
                solved, guess[:] = track(chain, self._searches, path.matrix(middle), guess, guess)
                if not solved or middle - s[k] < _SHORTEST_STEP or len(s) > _MAX_KNOTS:
                    raise _Stuck(s[k], q[k])
            s = np.insert(s, rough + 1, middles)
            q = np.insert(q, rough + 1, found, axis=0)

    def _refuse(self, path: ToolPath, stuck: _Stuck) -> NoReturn:
        def where(s: float) -> str:
            position = ", ".join(f"{round(x, 3) + 0.0:.3f}" for x in path.poses(np.array([s]))[0, :3])
            return f"{100 * s:.0f}% along the path, at [{position}]"

        chain = self._chain
        seed = stuck.q
        hint = _hint(self._chain, self._position_only)
        for s in np.linspace(stuck.s, 1, 100)[1:]:
            try:
                seed = solve_ik(chain, path.matrix(s), seed, axes=AXES[: self._rows], compare=1)
            except Refused:
                raise Refused("unreachable", f"{where(s)}, the pose is out of reach{hint}") from None
        gaps = np.minimum(stuck.q - self._lower, self._upper - stuck.q)
        if gaps.min() < _MARGIN and self._min_singular_value(stuck.q) >= SINGULAR:
            raise Refused(
                "branch",
                f"{where(stuck.s)}, {chain.joint_names[gaps.argmin()]} would meet its limit. The rest can be "
                "reached only in another configuration of the arm, which `move_pose` can change to.",
            )
        raise Refused(
            "singular",
            f"{where(stuck.s)}, the arm would be near a singularity, where its joints cannot follow the "
            "tool. Pass it with `move_joint` or `move_pose`.",
        )
