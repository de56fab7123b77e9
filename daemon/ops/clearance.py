"""The op that reports the arm's distance from the obstacles and from itself."""

import numpy as np

from ...client.wire import Message
from ...config.load import Config
from ...core.errors import Refused
from ...core.schema import Real
from ...kinematics.collision.scene import clearances
from ...trajectory.checks.collisions import check_clear
from ...trajectory.plan import Plan
from ..gateway.request import Context, Request, joint_vector, op


@op("clearance")
class Clearance(Request):
    """Report the clearance of each checked pair, smallest first, at `q` or else at the measured position."""

    access = "read"
    q: list[Real] | None = None

    def run(self, context: Context) -> Message:
        config = context.config
        scene = context.config.robot.scene
        q = context.telemetry.state()["q"] if self.q is None else joint_vector(config, "q", self.q)
        if not np.isfinite(q).all():
            raise Refused("not_ready", "the joints' positions are not known")
        distances = clearances(config.chain, scene, [q])[0]
        pairs = sorted((float(distances[c, s]), c, s) for c, s in np.argwhere(np.isfinite(distances)))
        return {
            "gaps": [
                {
                    "capsule": scene.names[c],
                    "link": scene.links[c],
                    "other": scene.names[s],
                    "clearance": clearance,
                    "margin": float(scene.solids[0].solid[s].margin),
                }
                for clearance, c, s in pairs
            ]
        }

    @classmethod
    def warm_up(cls, config: Config) -> None:
        rest = Plan.from_segments(np.zeros(1), np.zeros((0, config.chain.n, 1)), config.rig.start)
        check_clear(config.robot, rest)
