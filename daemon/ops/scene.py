"""The ops that give the arm's model, and how near it is to the obstacles and to itself."""

import numpy as np

from ...client.wire import Message
from ...config.description import describe_model
from ...config.load import Config
from ...config.running import payload_of
from ...control.design.settings import chosen_keys
from ...control.laws.parameters import LawParameters
from ...core.errors import Refused
from ...core.schema import Real
from ...kinematics.collision.scene import clearances
from ...trajectory.checks.collisions import check_clear
from ...trajectory.plan import Plan
from ..gateway.request import Context, Request, joint_vector, op

_TUNED_KEYS = (
    "omega",
    "velocity",
    "velocity_bandwidth",
    "disturbance_bandwidth",
    "dead_band",
    "collision_torque",
)


def _overrides(config: Config, params: LawParameters) -> list[str]:
    """The keys that were given, and whose defaults follow from what `armd tune` measures."""
    keys = [f"controller.{key}" for key in _TUNED_KEYS if key in chosen_keys(params)]
    for name, own in zip(config.chain.joint_names, config.joints, strict=True):
        keys += [f"joints.{name}.{key}" for key in ("kp", "kd") if getattr(own, key) is not None]
    return keys


@op("model")
class GetModel(Request):
    access = "read"

    def run(self, context: Context) -> Message:
        state = context.channel.snapshot()
        config = context.channel.shared.running_config(state)
        bounds, drivetrain, n = state.guard.bounds, config.plant.drivetrain, config.chain.n
        return describe_model(config, payload_of(state.controller)) | {
            "measurements": config.measurements.model_dump(exclude_none=True),
            "drives": {
                "kp": drivetrain.drive_kp,
                "kd": drivetrain.drive_kd,
                "resolution": drivetrain.resolution,
            },
            "rotor_inertia": [own.rotor_inertia * own.gear_ratio**2 for own in config.joints],
            "geared": drivetrain.geared,
            "driver_delay": config.driver.delay,
            "overrides": _overrides(config, state.controller.tuning),
            "safety": {
                "commissioning": bool(bounds.commissioning),
                "tracking_error": bounds.tracking[:n],
                "torque_rate": bounds.torque_rate[:n],
            },
        }


@op("clearance")
class Clearance(Request):
    access = "read"
    q: list[Real] | None = None

    def run(self, context: Context) -> Message:
        config, scene = context.config, context.config.robot.scene
        q = context.telemetry.state()["q"] if self.q is None else joint_vector(config, "q", self.q)
        if not np.isfinite(q).all():
            raise Refused("not_ready", "the joints' positions are not known")
        found = clearances(config.chain, scene, [q])[0]
        pairs = sorted((float(found[c, s]), c, s) for c, s in np.argwhere(np.isfinite(found)))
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
