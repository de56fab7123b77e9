"""What `armd init --driver` and `armd check` make of the motors' models."""

import json

import pytest

from armd.config import load_config
from armd.config.simulated import merged, simulated
from armd.config.starter import starter
from support.configs import write_config
from support.inline import InlineArm
from support.programs.command import armd
from support.rigs.geared import exercise


def urdf(folder, mass):
    """Two rods of 0.2 m in a vertical plane. Their limits are the placeholders that exporters write."""
    rods = "".join(
        f"""<link name="{name}_link"><inertial><origin xyz="0.1 0 0"/><mass value="{mass}"/>
        <inertia ixx="{mass / 1000}" iyy="{mass / 300}" izz="{mass / 300}" ixy="0" ixz="0" iyz="0"/>
        </inertial></link>
        <joint name="{name}" type="revolute"><parent link="{parent}"/><child link="{name}_link"/>
        <origin xyz="{x} 0 0"/><axis xyz="0 1 0"/>
        <limit lower="-2" upper="2" effort="1" velocity="1"/></joint>"""
        for name, parent, x in (("shoulder", "base", 0), ("elbow", "shoulder_link", 0.2))
    )
    (path := folder / "rods.urdf").write_text(f'<robot name="rods"><link name="base"/>{rods}</robot>')
    return path


def test_init_chooses_damiao_motors_for_the_weight_and_their_models_fill_in_the_joints(tmp_path):
    """The shoulder carries 7.8 N·m and the elbow 2. The motors' figures are the maker's."""
    (path := tmp_path / "rods.yaml").write_text(armd("init", urdf(tmp_path, 2), "--driver", "damiao").stdout)
    config = load_config(path)
    assert [own["model"] for own in config.settings.driver["motors"].values()] == ["DM4340", "DM4310"]
    assert config.robot.limit("torque") == pytest.approx([27, 7])
    assert [joint.armature for joint in config.chain.joints] == pytest.approx([0.032, 0.0018])
    assert (
        config.design_model.drivetrain.drive_kp.min() > 0
        and config.design_model.drivetrain.drive_kd.min() > 0
    )
    assert not [warning for warning in config.warnings if "park" not in warning]


@pytest.mark.parametrize(("driver", "mass"), [("damiao", 2), ("dynamixel", 0.2)])
def test_the_file_from_init_is_stable_unedited_on_a_geared_plant(tmp_path, driver, mass):
    (path := tmp_path / "rods.yaml").write_text(starter(urdf(tmp_path, mass), None, None, driver))
    settings = simulated(path)
    gears = {"drive_loop": False, "encoder": "output"} if driver == "dynamixel" else True
    plant = {"gears": gears, "delay": 1 / settings["rate"], "encoder_bits": 12, "mass_error": 0.15}
    path.write_text(json.dumps(merged(settings, {"driver": plant})))
    with InlineArm(load_config(path)) as arm:
        arm.enable()
        result = exercise(arm)
    assert not result.fault and result.final < 0.01 and result.swing < 0.005


def test_check_warns_of_the_joint_that_cannot_hold_the_arm_and_of_no_other(tmp_path):
    """Stretched out, the arm weighs 9.81 × (3 × 0.2 + 2 × 0.55 + 0.9 × 0.8) = 23.7 N·m on its shoulder."""
    weak = armd("check", write_config(tmp_path, "planar3r", joints={"shoulder": {"torque": 21}}))
    (warning,) = [line for line in weak.stdout.splitlines() if line.startswith("warning")]
    assert weak.returncode == 0 and "shoulder cannot hold the arm" in warning and "limit is 21" in warning
    strong = {"joints": {"shoulder": {"torque": 24}}}
    assert load_config(write_config(tmp_path, "planar3r", **strong)).warnings == []
    (warning,) = load_config(write_config(tmp_path, "planar3r", **strong, payload={"mass": 1})).warnings
    assert "shoulder cannot hold the arm" in warning
