"""Driving an arm through a long procedure, which ends for good if anybody stops the arm."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..client.arm import Arm
from ..client.connection import Reply
from ..core.errors import ArmdError, Refused
from ..core.records import Array
from ..trajectory.timed_points import TimedPoints

Progress = Callable[[str, float], None]  # takes the stage's name, and the seconds that have passed
Ticks = dict[str, Array]  # fields of `history`, with one row per tick

_POLL_INTERVAL = 2.0  # seconds between readings of the history, which holds the last 11 s
_GOAL_TOLERANCE = 0.2  # an arm with a wrong model stops short of its goal, which is no failure here
_MAX_SLOWDOWN = 10  # the factor by which a speed override or a pause may lengthen a motion


class Interrupted(ArmdError):
    """A fault or a stop ended the procedure. `cause` names the fault as `Arm.state` does, or is None."""

    def __init__(self, message: str, cause: str | None = None) -> None:
        super().__init__(message)
        self.cause = cause


def resting_pose(arm: Arm) -> Array:
    """Return the reference's joint positions, in rad or m, from which a procedure will begin.

    Raises `ArmdError` unless the arm is at rest, without a fault, and under a law that follows a path.
    """
    state = arm.state()
    if state.mode == "fault":
        raise ArmdError(f"the arm has a fault: {state.fault}. Clear it with `armd reset`.")
    if state.mode not in ("holding", "disabled"):
        raise ArmdError(f"the arm is {state.mode}. Wait until it is at rest.")
    if state.compliant:
        raise ArmdError("the arm is compliant after a collision. Clear that with `armd reset`.")
    if arm.describe().law == "gravity":
        raise ArmdError("the law `gravity` follows no path. Choose another, such as `computed_torque`.")
    return np.array(state.q_ref)


class Session:
    """Each command carries the count of stops so far, so none can start the arm after somebody stopped it."""

    def __init__(self, arm: Arm, progress: Callable[[float], None] = lambda seconds: None) -> None:
        """`progress` is called with the seconds of the arm's time that have passed."""
        self.arm = arm
        self._progress = progress
        described = arm.describe()
        state = arm.state()
        self.period = 1 / described.rate
        self._lockstep = described.lockstep
        self._stops = state.stops
        self._began = state.time

    @contextlib.contextmanager
    def stopping_on_error(self) -> Iterator[None]:
        """Stop the procedure's motion if any exception leaves the block, Ctrl-C included."""
        try:
            yield
        except BaseException:
            self.arm.stop_own_motion()
            raise

    @property
    def elapsed(self) -> float:
        """The seconds of the arm's time since the session began."""
        return self.arm.state().time - self._began

    def state(self) -> Reply:
        """Return the arm's state. Raises `Interrupted` if the arm has been stopped or has a fault."""
        state = self.arm.state()
        self._progress(state.time - self._began)
        if state.fault:
            raise Interrupted(f"the arm has a fault: {state.fault}", state.cause)
        if state.stops != self._stops:
            raise Interrupted("the arm was stopped")
        return state

    def accept_stops(self) -> None:
        """Accept the stops so far. Call it after a stop that the procedure itself has caused."""
        self._stops = self.arm.state().stops

    def sleep(self, seconds: float) -> None:
        """Wait for `seconds` of the arm's time, even if it is stopped or has a fault."""
        if self._lockstep:
            self.arm.step(max(1, round(seconds / self.period)))
        else:
            self.arm.sleep(seconds)

    def wait(self, seconds: float) -> None:
        """Wait for `seconds` of the arm's time. Raises `Interrupted` after a stop or a fault."""
        self.sleep(seconds)
        self.state()

    def command(self, op: str, **fields: Any) -> Reply:
        """Send a motion op, and return its reply. Raises `Interrupted` after a stop or a fault."""
        try:
            return self.arm.request(op, stops=self._stops, **fields)
        except Refused:
            self.state()
            raise

    def follow(self, points: TimedPoints, **fields: Any) -> Reply:
        """Start along points that have velocities, with zero acceleration at each. Return the op's reply."""
        assert points.dq is not None
        still = [0.0] * points.q.shape[1]
        path = [
            {"time_from_start": time, "positions": q, "velocities": dq, "accelerations": still}
            for time, q, dq in zip(points.times.tolist(), points.q.tolist(), points.dq.tolist(), strict=True)
        ]
        return self.command("follow", points=path, goal_tolerance=_GOAL_TOLERANCE, **fields)

    def move(self, goal: Array, speed: float, **fields: Any) -> Reply:
        """Start `move_joint` to `goal` (rad or m), at a fraction `speed` of the limits. Return its reply."""
        return self.command("move_joint", q=goal, speed=speed, goal_tolerance=_GOAL_TOLERANCE, **fields)

    def history(self, since: int, fields: Sequence[str]) -> Ticks:
        """Return `Arm.history` from the tick `since`, with each field as an array."""
        return {name: np.array(rows) for name, rows in self.arm.history(since, fields).items()}

    def record(self, started: Reply, since: int, fields: Sequence[str]) -> tuple[Reply, Ticks]:
        """Wait for the motion that was `started`. Return how it ended, and the ticks from `since` on.

        Raises `ArmdError` if the motion takes far longer than planned.
        """
        parts = []
        ending = None
        began = self.arm.state().time
        while ending is None:
            ending = self._ending(started.motion)
            past = self.history(since, ("time", *fields))
            if len(past["tick"]):
                since = int(past["tick"][-1]) + 1
                now = float(past["time"][-1])
                parts.append(past)
                self._progress(now - self._began)
                if now - began > _MAX_SLOWDOWN * max(started.duration, _POLL_INTERVAL):
                    raise ArmdError(f"the motion has not ended after {now - began:.0f} s. Is the arm paused?")
        return ending, {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def complete(self, started: Reply, since: int, fields: Sequence[str] = ()) -> Ticks:
        """Return the ticks as `record` does. Raises `Interrupted` unless the motion ends as `done`."""
        ending, ticks = self.record(started, since, fields)
        if ending.outcome != "done":
            raise Interrupted(f"a motion ended as {ending.outcome}: {ending.reason}", self.arm.state().cause)
        return ticks

    def _ending(self, motion: int) -> Reply | None:
        try:
            return self.arm.wait(motion, _POLL_INTERVAL)
        except Refused as refusal:
            if refusal.code != "timeout":
                raise
            return None
