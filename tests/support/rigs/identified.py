"""A Panda in MuJoCo that differs from its model, and the configuration that identifying it yields."""

import functools
import tempfile
from pathlib import Path

import numpy as np

from armd.config import load_config
from armd.config.description import read_description
from armd.config.identified import file_text
from armd.dynamics.identification import identify
from armd.tools.identification import perform
from armd.tools.session import Session
from armd.trajectory.excitation import excitation
from support.configs import write_config
from support.inline import InlineArm

HOME = [0, -0.785, 0, -2.356, 0, 1.571, 0.785]
PLANT = {
    "type": "mujoco",
    "timestep": 5e-4,
    "mass_error": 0.2,
    "viscous": [0.9, 1.2, 0.6, 0.8, 0.25, 0.2, 0.15],
    "coulomb": [0.8, 1.1, 0.6, 1.0, 0.35, 0.25, 0.3],
    "encoder_bits": 14,
    "torque_noise": 0.1,
}
_ARM = {
    "home": HOME,
    "joints": {f"panda_joint{i}": {"rotor_inertia": 0.1} for i in range(1, 8)},
}


def unidentified_config(folder, driver=None, **changes):
    """The path of a configuration whose model has no friction, and the masses of the URDF."""
    return write_config(folder, "franka_panda.urdf", **_ARM | changes, driver=PLANT | (driver or {}))


def measure(arm, duration=30.0, payload_only=False, speed=0.5, span=0.8):
    """What `armd identify` does, to an arm that is enabled. Gives the fit."""
    model = read_description(arm.request("model"))
    points = excitation(model.robot, np.array(arm.state().q_ref), duration, speed, span, seed=0)
    log = perform(Session(arm), model, points)
    return identify(model.parameters, log, model.robot.limit("torque"), payload_only)


@functools.cache
def _identified_text():
    with tempfile.TemporaryDirectory() as folder:
        config = load_config(unidentified_config(folder, {"reports_velocity": False}))
    with InlineArm(config) as arm:
        arm.enable()
        return file_text(measure(arm), None, payload_only=False)


def identified_config(folder, driver=None, **changes):
    """As `unidentified_config`, with the identified model. It is measured once, by its encoders alone."""
    Path(folder, "identified.yaml").write_text(_identified_text(), encoding="utf-8")
    return unidentified_config(folder, driver, identified="identified.yaml", **changes)
