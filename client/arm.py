"""The Python client."""

from collections.abc import Sequence

from .connection import Reply
from .control import ControlOps
from .gripper import GripperOps
from .lease import LeaseOps
from .motion import Motion
from .own_motion import OwnMotion
from .streaming import StreamOps


class Arm(GripperOps, LeaseOps, StreamOps, ControlOps, OwnMotion):
    """A client of one daemon. Its methods are named after the protocol's ops.

    Units are SI, with angles in radians. A joint vector has one entry per joint in chain order, in rad for a
    revolute joint and m for a prismatic one. A pose is `{"position": [x, y, z], "quat_xyzw": [x, y, z, w]}`
    of the tool (the end effector) in the base's frame. Twists and wrenches are linear first, then angular, at
    the tool point, in the base's axes. An optional argument that is None takes the daemon's default.

    It connects on first use, so it may be created before the daemon has started. It belongs to one thread,
    but any thread or signal handler may call `stop` and `estop`. Ctrl-C, and any exception that leaves its
    `with` block, stop a motion that this client started.

    Args:
        command: the daemon's command endpoint, `ipc://PATH` or `tcp://HOST:PORT`. By default the local
            daemon's.
        timeout: how many seconds the daemon has to accept a request.
        keys: CURVE keys. By default those that `ARMD_KEY` and `ARMD_DAEMON_KEY` name, if they are set.

    Every method that sends a request may raise:
        Refused: the daemon refused it, and nothing changed. `code` says why. Any command may be refused as
            `bad_request` (a malformed argument), `busy` (another client has the lease) or `stale` (the daemon
            has restarted). Each method names its other usual codes.
        NoReply: the daemon did not answer in time, or went away.
        InputError: the endpoint or a key file is not valid.
    """

    def state(self) -> Reply:
        """Return the arm's latest state.

        The main fields are `mode`, `time` (s), `q` and `dq` (measured joint positions and velocities),
        `q_ref` and `dq_ref` (the reference), `tau` (commanded torque, N·m or N), `pose` (the tool in the
        base's frame), `motion` (the running motion's number, or None) and `fault` (a message, or None).
        docs/protocol.md lists them all.
        """
        return self.request("state")

    def history(self, since: int = 0, fields: Sequence[str] | None = None) -> Reply:
        """Return the state of past ticks, for at most the last 11 s.

        Args:
            since: the number of the first tick wanted, as in `state().tick`.
            fields: the names of the fields wanted. By default the numbers and the pose of `state`, and
                `tau_acting`.

        Returns:
            For each field, and for `tick`, a list with one entry per tick, in the units of `state`.
        """
        return self.request("history", since=since, fields=fields)

    def stats(self) -> Reply:
        """Return the servo loop's timing since it started.

        The reply has the counts `ticks` and `overruns`; `lateness_us`, `compute_us` and `driver_us`, each
        with `p50`, `p99`, `p999` and `max` in µs; and `buses`, `pids` and `not_granted`.
        """
        return self.request("stats")

    def enable(self) -> Reply:
        """Energise the drives, and hold the measured pose.

        Returns an empty reply. Raises `Refused` if a fault is latched, or the drives cannot be enabled.
        """
        return self.request("enable")

    def disable(self, force: bool = False) -> Reply:
        """Stop the arm, and then take the torque away.

        Args:
            force: lower an arm that would fall, under damping. Without it, such an arm raises `Refused`.

        Returns:
            An empty reply, which may come before the torque is gone. Then `state().mode` becomes "disabled".
        """
        return self.request("disable", force=force)

    def park(self) -> Motion:
        """Start a move to the configuration's `park` pose, and return its `Motion`.

        Raises `Refused` if there is no such pose, and for the same reasons as `move_joint`.
        """
        return self._start("park")

    def stop(self) -> Reply:
        """Bring the arm to rest along its path, and end the running and the queued motions.

        Any thread or signal handler may call this. It returns an empty reply without waiting for the arm to
        be still. The request is sent again until it is answered: `NoReply` is raised after `timeout`, or
        after 5 s if that is longer and the daemon has answered before.
        """
        return self.request("stop")

    def estop(self) -> Reply:
        """Brake as hard as the limits allow, and latch a fault, which `reset` clears.

        It returns an empty reply. Like `stop`, it may be called from anywhere, and is sent again until it is
        answered or `NoReply` is raised. It does not replace a hardware e-stop.
        """
        return self.request("estop")

    def reset(self) -> Reply:
        """Clear a fault or a collision, and move the reference to the measured position.

        Returns an empty reply. Raises `Refused` if the fault cannot be cleared yet.
        """
        return self.request("reset")

    def step(self, ticks: int = 1) -> Reply:
        """Run `ticks` servo periods of a lockstep daemon, and return the state after them, as `state` does.

        Raises `Refused` (`unsupported`) if the daemon runs in real time.
        """
        return self.request("step", patient=True, ticks=ticks)
