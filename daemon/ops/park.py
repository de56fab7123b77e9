"""The op that moves the arm to where it can be left without torque."""

from ...config.load import Config
from ...core.errors import Refused
from ...trajectory.plan import JointState, Plan
from ...trajectory.point_to_point import move_to
from ..gateway.request import op
from ..planner.jobs import MotionRequest


@op("park")
class Park(MotionRequest):
    """Move to the configured `park` position, where the arm can be left without torque."""

    def plan(self, config: Config, start: JointState) -> Plan:
        if config.park is None:
            raise Refused("unsupported", "the configuration has no `park`")
        return move_to(config.robot, start, config.park, config.settings.safety.park_speed)
