import numpy as np
import pytest

from armd.config import load_config
from armd.core.errors import ConfigError
from armd.kinematics import pose
from support.configs import write_config

pytest.importorskip("mujoco")

TOOL = {"position": [0, 0.02, 0.1], "mass": 0.8, "com": [0.01, 0, -0.05]}


def _fall(inline, arm, plant, **changes):
    driver = {"type": plant, "falls": True, "mass_error": 0.2, "coulomb": 0, "armature": 0.05}
    arm = inline(arm, driver=driver, **changes)
    start = np.array(arm.state().q)
    arm.disturb(wrench=[3, -2, 1, 0.1, 0, 0.2], payload={"mass": 0.5, "com": [0.02, 0, 0.05]})
    return np.array(arm.step(100).q) - start


@pytest.mark.parametrize("arm", ["panda", "puma560", "rpp", "ur5e.urdf"])
def test_both_plants_fall_alike_with_a_tool_wrong_masses_and_a_push(inline, arm):
    ours, theirs = (_fall(inline, arm, plant, tool=TOOL) for plant in ("sim", "mujoco"))
    assert np.abs(ours).max() > 0.02
    assert theirs == pytest.approx(ours, abs=3e-3 * np.abs(ours).max())


@pytest.mark.parametrize("plant", ["sim", "mujoco"])
def test_a_torque_offset_is_lost_from_the_drive(inline, plant):
    arm = inline("rpp", driver={"type": plant, "torque_offset": [0, 0, 4]})
    arm.enable()
    state = arm.step(500)
    assert state.q[2] - state.q_ref[2] == pytest.approx(-4 / (2 * 50**2), rel=1e-3)


def test_dry_friction_holds_a_loaded_joint_without_creep(inline):
    arm = inline("rpp", driver={"type": "mujoco", "falls": True, "coulomb": 25, "timestep": 1e-3})
    assert arm.step(1000).q[2] == pytest.approx(0.2, abs=2e-4)


def test_a_wall_bears_the_weight_of_the_ram_that_falls_on_it(inline):
    walls = [{"point": [0, 0, 0.47], "normal": [0, 0, 2]}]
    arm = inline("rpp", driver={"type": "mujoco", "falls": True, "walls": walls, "tip_radius": 0.02})
    assert pose(arm.config.chain, arm.step(400).q)[2, 3] == pytest.approx(0.49, abs=1e-4)
    assert arm.config.driver.contact_force() == pytest.approx([0, 0, 2 * 9.81], abs=0.01)


def test_a_wall_without_a_side_is_refused(tmp_path):
    driver = {"type": "mujoco", "walls": [{"point": [0, 0, 0], "normal": [0, 0, 0]}]}
    with pytest.raises(ConfigError, match=r"walls\[0\].*normal"):
        load_config(write_config(tmp_path, driver=driver))
