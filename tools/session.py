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
Ticks = dict[str, Array]  # fields of `history`, with a row a tick

_POLL = 2.0  # seconds between readings of the history, which holds ten
_GOAL_TOLERANCE = 0.2  # an arm with a wrong model stops short of its goal, which is no failure here
_PATIENCE = 10  # times a motion's duration, for a speed override or a pause


class Interrupted(ArmdError):
    """A fault or a stop ended the procedure. `cause` names the fault, if it was one."""

    def __init__(self, message: str, cause: str | None = None) -> None:
        super().__init__(message)
        self.cause = cause


def resting_pose(arm: Arm) -> Array:
    """Where a procedure will begin. The arm must be at rest, under a law that follows a path."""
    state = arm.state()
    if state.mode == "fault":
        raise ArmdError(f"the arm has a fault: {state.fault}. Clear it with `armd reset`.")
    if state.mode not in ("holding", "disabled"):
        raise ArmdError(f"the arm is {state.mode}. Wait until it is at rest.")
    if state.compliant:
        raise ArmdError("the arm has given way to a collision. Clear that with `armd reset`.")
    if arm.describe().law == "gravity":
        raise ArmdError("the law `gravity` follows no path. Choose another, such as `computed_torque`.")
    return np.array(state.q_ref)


class Session:
    """Each command carries the count of stops so far, so none can start the arm after somebody stopped it."""

    def __init__(self, arm: Arm, progress: Callable[[float], None] = lambda seconds: None) -> None:
        """`progress` is told the seconds of the arm's time that have passed."""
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
        """Whatever goes wrong, Ctrl-C included, the procedure's motion is stopped."""
        try:
            yield
        except BaseException:
            self.arm.stop_own_motion()
            raise

    @property
    def elapsed(self) -> float:
        return self.arm.state().time - self._began

    def state(self) -> Reply:
        """The arm's state, unless it has been stopped or has a fault."""
        state = self.arm.state()
        self._progress(state.time - self._began)
        if state.fault:
            raise Interrupted(f"the arm has a fault: {state.fault}", state.cause)
        if state.stops != self._stops:
            raise Interrupted("the arm was stopped")
        return state

    def carry_on(self) -> None:
        """After a stop that the procedure itself has caused."""
        self._stops = self.arm.state().stops

    def let_pass(self, seconds: float) -> None:
        """Wait, whatever the arm does."""
        if self._lockstep:
            self.arm.step(max(1, round(seconds / self.period)))
        else:
            self.arm.sleep(seconds)

    def wait(self, seconds: float) -> None:
        self.let_pass(seconds)
        self.state()

    def command(self, op: str, **fields: Any) -> Reply:
        """Send an op that moves the arm."""
        try:
            return self.arm.request(op, stops=self._stops, **fields)
        except Refused:
            self.state()
            raise

    def follow(self, points: TimedPoints, **fields: Any) -> Reply:
        """Start along points that have velocities, and no accelerations."""
        assert points.dq is not None
        still = [0.0] * points.q.shape[1]
        path = [
            {"time_from_start": time, "positions": q, "velocities": dq, "accelerations": still}
            for time, q, dq in zip(points.times.tolist(), points.q.tolist(), points.dq.tolist(), strict=True)
        ]
        return self.command("follow", points=path, goal_tolerance=_GOAL_TOLERANCE, **fields)

    def move(self, goal: Array, speed: float, **fields: Any) -> Reply:
        return self.command("move_joint", q=goal, speed=speed, goal_tolerance=_GOAL_TOLERANCE, **fields)

    def history(self, since: int, fields: Sequence[str]) -> Ticks:
        return {name: np.array(rows) for name, rows in self.arm.history(since, fields).items()}

    def record(self, started: Reply, since: int, fields: Sequence[str]) -> tuple[Reply, Ticks]:
        """Wait for the motion that was `started`. Gives how it ended, and the ticks from `since` on."""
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
                if now - began > _PATIENCE * max(started.duration, _POLL):
                    raise ArmdError(f"the motion has not ended after {now - began:.0f} s. Is the arm paused?")
        return ending, {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def complete(self, started: Reply, since: int, fields: Sequence[str] = ()) -> Ticks:
        """As `record`, for a motion that must end as `done`."""
        ending, ticks = self.record(started, since, fields)
        if ending.outcome != "done":
            raise Interrupted(f"a motion ended as {ending.outcome}: {ending.reason}", self.arm.state().cause)
        return ticks

    def _ending(self, motion: int) -> Reply | None:
        try:
            return self.arm.wait(motion, _POLL)
        except Refused as refusal:
            if refusal.code != "timeout":
                raise
            return None
