"""A gripper on each family's bus, with and without a PD loop in its drive."""

import pytest

from armd.core.errors import ConfigError
from support.rigs.motors import FAMILIES, GOAL, HOME, JOINTS

RATIO, SLOT = 40, 3
HAND = {
    "position": [0, 0.04],
    "velocity": 0.05,
    "effort": 40,
    "gear_ratio": RATIO,
    "sign": -1,
    "object": 0.015,
}
each_family = pytest.mark.parametrize("family", ["damiao", "odrive-0.6", "canopen", "dynamixel", "link"])


def with_hand(rigs, family, **hand):
    driver = FAMILIES[family].section(rigs.folder, [*JOINTS, "gripper"])
    if family == "canopen":  # a wrist with no friction hunts on the torque step of the shoulder's motor
        driver["motors"]["wrist"]["rated_torque"] = 0.2
    return {"driver": driver, "gripper": HAND | hand}


def gripping(rigs, family):
    arm = rigs.holding(family, **with_hand(rigs, family))
    jaws = arm.gripper(0.0, effort=20, wait=True)
    assert (jaws.status, jaws.position) == ("gripping", pytest.approx(0.015, abs=1e-4))
    return arm


def force(arm):
    """What the emulated motor gives, at the jaws. Closing is positive."""
    return arm.bench.shafts[SLOT].tau * RATIO


@each_family
def test_it_grips_with_the_effort_asked_for_while_the_arm_moves_and_lets_go(rigs, family):
    arm = gripping(rigs, family)
    assert arm.move_joint(GOAL, duration=1.0).wait().outcome == "done"
    assert force(arm) == pytest.approx(20, rel=0.04)
    assert arm.gripper(0.03, wait=True).status == "still"
    assert arm.bench.q[SLOT] == pytest.approx(0.03, abs=5e-4)


@pytest.mark.parametrize("family", ["damiao", "canopen", "dynamixel"])
def test_a_silent_gripper_goes_limp_and_the_arm_is_held(rigs, family):
    arm = gripping(rigs, family)
    arm.bench.inject("silence", motor="gripper")
    assert "the gripper has not answered" in arm.pass_time(0.5).fault
    assert force(arm) == pytest.approx(0, abs=0.5)
    assert all(shaft.on for shaft in arm.bench.shafts[:SLOT])
    assert arm.bench.q[:SLOT] == pytest.approx(HOME, abs=0.01)


def test_a_warm_gripper_stops_the_arm_and_eases_to_a_fifth_of_its_effort(rigs):
    arm = gripping(rigs, "damiao")
    arm.bench.inject("overheat", motor="gripper", temperature=85)
    assert "gripper" in arm.pass_time(0.2).fault
    assert force(arm) == pytest.approx(HAND["effort"] / 5, rel=0.04)


def test_a_spring_that_the_drive_cannot_give_is_refused(rigs):
    """A Damiao takes a kp of 500, and the default here is 40 N·m over 0.004 rad."""
    with pytest.raises(ConfigError, match=r"gripper\.kp: 1e\+04 is more than the 500"):
        rigs.config("damiao", **with_hand(rigs, "damiao", gear_ratio=1, effort=40))
