"""No drive keeps a bare torque for longer than `safety.stall`."""

import numpy as np
import pytest

from support.rigs.motors import JOINTS, energised

TORQUE_ONLY = ["odrive-0.6", "canopen", "dynamixel"]


@pytest.mark.parametrize("family", TORQUE_ONLY)
@pytest.mark.parametrize(("stall", "stored"), [(None, None), (0.07, None), (0.07, 0.2)])
def test_a_torque_only_drive_lets_go_within_the_stall(rigs, family, stall, stored):
    arm = rigs.holding(family, safety={"stall": stall}, driver={"watchdog": stored})
    assert any("is lowered from 0.2 s" in warning for warning in arm.config.warnings) == bool(stored)
    arm.bench.advance(0.0)
    for _ in range(round((stall or 0.1) / 0.001) + 3):
        arm.bench.advance(0.001)
    assert not any(energised(arm.bench))


@pytest.mark.parametrize(
    ("family", "changes", "seconds", "words"),
    [
        ("damiao", {}, 0.2, None),
        (
            "link",
            {"driver": {"pd": False}, "joints": {name: {"kp": 0, "kd": 0} for name in JOINTS}},
            0.1,
            None,
        ),
        ("canopen", {"driver": {"watchdog": 0.05}}, 0.05, None),
        ("canopen", {"safety": {"stall": 5}}, 2.5, None),
        ("canopen", {"safety": {"stall": 0.02}}, 0.03, "Raise `rate` or `safety.stall`"),
    ],
)
def test_the_watchdog_follows_the_stall_as_far_as_the_drive_allows(rigs, family, changes, seconds, words):
    config = rigs.config(family, **changes)
    assert config.driver.groups[0].watchdog == pytest.approx(seconds)
    assert [words in warning for warning in config.warnings if "watchdog" in warning] == [True] * bool(words)


def stalled(arm, seconds):
    """Stall as the first joint accelerates. Gives the plant's top speed, as a fraction of the limit."""
    arm.enable()
    goal = np.array(arm.step(10).q)
    goal[0] += 1.5
    arm.move_joint(goal)
    arm.step(15)
    arm.servo.cycle(round(seconds / arm.config.period), 0)
    return np.max(np.abs(arm.config.driver.dq[: len(goal)]) / arm.config.robot.limit("velocity"))


@pytest.mark.parametrize("plant", ["sim", "mujoco"])
@pytest.mark.parametrize("falls", [False, True])
def test_a_simulated_arm_does_not_run_away_in_a_stall_and_is_then_held(inline, plant, falls):
    if plant == "mujoco":
        pytest.importorskip("mujoco")
    arm = inline("puma560", rate=250, driver={"type": plant, "falls": falls, "delay": 0.004})
    assert stalled(arm, 0.8) < 1
    assert "stalled" in arm.step(500).fault
    assert arm.shared.ports[0].inputs.feedback.powered and np.abs(arm.state().dq).max() < 0.01


def test_simulated_torque_only_drives_trip_as_real_ones_do(inline):
    arm = inline("geared6", driver={"gears": {"drive_loop": False}})
    stalled(arm, 0.3)
    assert "its watchdog expired" in arm.step(5).fault
    arm.reset()
    arm.step(5)
    arm.enable()
    assert arm.step(50).mode == "holding"
