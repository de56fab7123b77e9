"""The gripper as drivers see it: a motor outside the chain, in the port's slot after the last joint."""

import math
from typing import NamedTuple

from ..control.io.port import DriveCommand, Feedback, Power

GRIPPER = "gripper"  # its name among a driver's `motors`

_MAX_STEP = 0.001


class Gripper(NamedTuple):
    """In m and N, or rad and N·m, depending on its gearing. It closes towards `lower`."""

    lower: float
    upper: float
    velocity: float
    effort: float
    kp: float
    kd: float
    holds: float | None = None  # where simulated jaws meet an object


class Jaws:
    """A simulated gripper: a mass between two hard stops. It starts open, and stands still without power."""

    def __init__(self, gripper: Gripper) -> None:
        self.q = gripper.upper
        self.dq = 0.0
        self.tau = 0.0
        self._lower, self._upper = gripper.lower if gripper.holds is None else gripper.holds, gripper.upper
        self._mass = gripper.kd**2 / (4 * gripper.kp)  # the mass for which its gains give critical damping

    def advance(self, command: DriveCommand, slot: int, duration: float) -> None:
        if command.power != Power.ON:
            self.dq = self.tau = 0.0
            return
        kp, kd = float(command.kp[slot]), float(command.kd[slot])
        at_origin = float(command.torque[slot] + kp * command.position[slot] + kd * command.velocity[slot])
        steps = max(1, math.ceil(duration / _MAX_STEP))
        h = duration / steps
        for _ in range(steps):  # implicit Euler, which is stable whatever the gains
            dq = (self._mass * self.dq + h * (at_origin - kp * self.q)) / (self._mass + h * (kd + h * kp))
            free = self.q + h * dq
            self.q = min(max(free, self._lower), self._upper)
            self.dq = dq if self.q == free else 0.0
        self.tau = at_origin - kp * self.q - kd * self.dq

    def serve(self, command: DriveCommand, slot: int, duration: float, feedback: Feedback) -> None:
        """Advance, and write the gripper's state to `feedback`."""
        self.advance(command, slot, duration)
        feedback.q[slot] = self.q
        feedback.dq[slot] = self.dq
        feedback.tau[slot] = self.tau
        feedback.age[slot] = 0.0
