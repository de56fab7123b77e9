"""The op that streams targets, velocities and efforts. It goes straight to the tick, without the planner."""

import functools
import math
from typing import Annotated

import numpy as np
from pydantic import Field

from ...client.wire import Message
from ...config.load import Config
from ...control.io.commands import CommandType, TickCommand
from ...control.reference.effort_stream import FADE_TIME
from ...control.reference.stream import TargetType
from ...control.state import State
from ...core.errors import Refused
from ...core.records import Array, allocate, column
from ...core.schema import NotNegative, Positive, Real, Six
from ...kinematics.chain import Chain
from ...kinematics.forward import jacobian
from ...trajectory.checks.verify import check_goal
from ..gateway.request import Context, Request, Stops, joint_vector, op
from ..ipc.servo_channel import ServoChannel, Steps
from ..planner.jobs import MotionRequest
from .cartesian import WirePose

_FIELDS = ("q", "dq", "pose", "twist", "tau", "wrench")
_OPTION_FIELDS = {
    "linear_speed": ("pose",),
    "angular_speed": ("pose",),
    "goal_tolerance": ("q", "pose"),
    "settle_time": ("q", "pose"),
}
_MOTION_DEFAULTS = MotionRequest.model_construct()
_TIMEOUT = 0.1
_LINEAR_SPEED = 0.5
_ANGULAR_SPEED = 2.0
_MAX_DISTANCE = 4.0  # in multiples of the arm's reach. A pose beyond this is a mistake, not a target.
_MAX_MAGNITUDE = 1e6  # of any number, so that no square of one overflows in the tick


def _check_within(config: Config, name: str, values: Array, limit: str, verb: str) -> None:
    limits = config.robot.limit(limit)
    for i in np.flatnonzero(np.abs(values) > limits):
        joint = config.chain.joints[i]
        unit = joint.effort_unit if limit == "torque" else f"{joint.unit}/s"
        amount = f"{abs(values[i]):.6g} {unit}"
        raise Refused("limit", f"{name}: {joint.name} {verb} {amount}, above its limit of {limits[i]:.6g}")


def _check_near_reach(chain: Chain, position: list[float]) -> None:
    distance = math.dist(position, chain.joints[0].parent_from_joint[:3, 3])
    reach = _reach(chain)
    if distance > _MAX_DISTANCE * reach:
        raise Refused(
            "unreachable",
            f"pose: the position is {distance:.4g} m from the first joint, and the arm reaches at most "
            f"{reach:.3g} m. Give it in metres, in the base's frame.",
        )


@functools.lru_cache(maxsize=1)
def _reach(chain: Chain) -> float:
    unbounded = any(joint.slides and math.isinf(joint.upper - joint.lower) for joint in chain.joints)
    return math.inf if unbounded else float(chain.model[0].reach)


def _unwrapped(config: Config, state: State, q: Array) -> Array:
    """Shift each continuous joint to within half a turn of its last target, so that it does not spin."""
    unbounded = [not j.slides and j.lower == -math.inf and j.upper == math.inf for j in config.chain.joints]
    if not any(unbounded):
        return q
    motion = state.motion
    continues = motion.stream.target.feed == TargetType.Q and not motion.departing
    last = (motion.stream.target.values if continues else motion.now.q)[: len(q)]
    return q - math.tau * np.round((q - last) / math.tau) * unbounded


@op("stream")
class Stream(Request):
    """Stream one target (`q`, `pose`), velocity (`dq`, `twist`) or feed-forward effort (`tau`, `wrench`)."""

    q: list[Real] | None = None
    dq: list[Real] | None = None
    pose: WirePose | None = None
    twist: Six | None = None
    tau: list[Real] | None = None
    wrench: Six | None = None
    timeout: Annotated[Positive, Field(le=3600)] | None = None
    linear_speed: Annotated[Real, Field(ge=0.001)] | None = None
    angular_speed: Annotated[Real, Field(ge=0.001)] | None = None
    goal_tolerance: Positive = _MOTION_DEFAULTS.goal_tolerance
    settle_time: NotNegative = _MOTION_DEFAULTS.settle_time
    stops: Stops | None = None

    def run(self, context: Context) -> Steps[Message]:
        given = [name for name in _FIELDS if getattr(self, name) is not None]
        if len(given) != 1:
            raise Refused("bad_request", f"give exactly one of {', '.join(_FIELDS)}, not {len(given)}")
        name = given[0]
        commands = allocate(TickCommand)
        channel = context.channel
        for option, names in _OPTION_FIELDS.items():
            if option in self.model_fields_set and getattr(self, option) is not None and name not in names:
                raise Refused("bad_request", f"{option}: goes only with {' or '.join(names)}")
        # This runs up to once per tick, and access by column is much faster than by a record's attributes.
        values = self._values(channel, channel.snapshot(), name)
        reply: Message = {"stops": column(channel.copies, "motion.stops").item()}  # before the command
        if name in ("tau", "wrench"):
            left = (self.timeout or _TIMEOUT) + FADE_TIME
            fields = {"to": CommandType.EFFORT, "push.is_wrench": name == "wrench", "push.effort.left": left}
            column(commands, "push.effort.values")[0, : len(values)] = values
        else:
            fields = {
                "to": CommandType.STREAM,
                "target.feed": TargetType[name.upper()],
                "target.timeout": self.timeout or (_TIMEOUT if name in ("dq", "twist") else math.inf),
                "target.linear_speed": self.linear_speed or _LINEAR_SPEED,
                "target.angular_speed": self.angular_speed or _ANGULAR_SPEED,
                "target.goal_tolerance": self.goal_tolerance,
                "target.settle_time": self.settle_time,
            }
            column(commands, "target.values")[0, : len(values)] = values
        for path, value in (fields | {"stops": -1 if self.stops is None else self.stops}).items():
            column(commands, path)[0] = value
        yield from channel.send(commands)
        if fields["to"] == CommandType.STREAM:
            channel.snapshot()
            reply["motion"] = column(channel.copies, "motion.last_motion").item()
        return reply

    def _values(self, channel: ServoChannel, state: State, name: str) -> Array:
        """The field's numbers as an array. Raises `Refused` if they exceed a joint's limits."""
        config = channel.config
        if self.pose is not None:
            values = self.pose.numbers()
        elif name in ("twist", "wrench"):
            values = np.array(getattr(self, name))
        else:
            values = joint_vector(config, name, getattr(self, name))
        if (largest := np.abs(values).max()) > _MAX_MAGNITUDE:
            raise Refused("limit", f"{name}: {largest:.3g} is too large; the maximum is {_MAX_MAGNITUDE:g}")
        if name == "q":
            check_goal(config.robot, column(channel.copies, "motion.now.q")[0, : config.chain.n], values)
            return _unwrapped(config, state, values)
        if self.pose is not None:
            _check_near_reach(config.chain, self.pose.position)
        elif name == "dq":
            _check_within(config, name, values, "velocity", "would move at")
        elif name == "tau":
            _check_within(config, name, values, "torque", "would add")
        elif name == "wrench":
            q = state.report.sensed.q[: config.chain.n]
            _check_within(config, name, values @ jacobian(config.chain, q), "torque", "would add")
        return values

    @classmethod
    def warm_up(cls, config: Config) -> None:
        jacobian(config.chain, config.rig.start)
