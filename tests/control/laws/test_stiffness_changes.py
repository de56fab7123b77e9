"""A change of the controller does not jolt an arm that is pushed off its reference, or move a wall."""

import numpy as np
import pytest

from armd.core.errors import Refused
from armd.kinematics import pose
from support.traces import enabled, run

SOFT_TOOL = [400, 400, 400, 20, 20, 20]
# The soft controller, a push that bends it by about 0.06 rad, and the change that stiffens it.
RISES = {
    "joint stiffness": ({"law": "joint_impedance", "joint_stiffness": 40}, 2.4, {"joint_stiffness": 400}),
    "omega": ({"law": "computed_torque", "omega": 4}, 0.19, {"omega": 40}),
    "tool stiffness": (
        {"law": "cartesian_impedance", "tool_stiffness": SOFT_TOOL},
        0.8,
        {"tool_stiffness": [6 * k for k in SOFT_TOOL]},
    ),
    "law": ({"law": "joint_impedance", "joint_stiffness": 40}, 2.4, {"law": "computed_torque"}),
}


def pushed(inline, soft, torque):
    arm = enabled(inline("planar3r", controller=soft))
    for fraction in np.linspace(0, 1, 10):
        arm.disturb(tau=[fraction * torque, 0, 0])
        arm.step(200)
    arm.step(2000)
    return arm


@pytest.mark.parametrize("rise", RISES)
def test_a_rise_in_stiffness_takes_the_arm_up_where_it_is(inline, rise):
    soft, torque, change = RISES[rise]
    arm = pushed(inline, soft, torque)
    before = arm.state()
    bent = np.abs(np.subtract(before.q, before.q_ref)).max()
    assert 0.025 < bent < 0.1 and before.fault is None
    arm.set_controller(**change)
    seen = run(arm, 1500)
    assert np.abs(seen.q - before.q).max() < 0.25 * bent


@pytest.mark.parametrize("rise", RISES)
def test_a_rise_that_would_pull_the_arm_back_far_is_refused_and_changes_nothing(inline, rise):
    soft, torque, change = RISES[rise]
    arm = pushed(inline, soft, 2.2 * torque)
    before, controller = arm.state(), arm.describe().controller
    with pytest.raises(Refused, match="would pull it back"):
        arm.set_controller(**change)
    assert np.abs(run(arm, 500).q - before.q).max() < 1e-3
    assert arm.describe().controller == controller


@pytest.mark.parametrize("change", [{"zeta": 1.0}, {"law": "joint_impedance"}, {"joint_stiffness": 30}])
@pytest.mark.parametrize("name", ["rpp", "puma560"])
def test_no_change_moves_the_wall_of_an_obstacle(inline, name, change):
    config = inline(name).config
    table = float(pose(config.chain, config.rig.start)[2, 3]) - 0.06
    obstacles = {"table": {"plane": {"point": [0, 0, table], "normal": [0, 0, 1]}}}
    arm = enabled(
        inline(name, obstacles=obstacles, controller={"law": "joint_impedance", "joint_stiffness": 30})
    )
    arm.disturb(wrench=[0, 0, -50 if name == "puma560" else -10, 0, 0, 0])
    held = arm.step(3000).pose["position"][2]
    assert table < held < table + 0.04  # on the wall
    for _ in range(60):
        arm.set_controller(**change)
        now = arm.step(50)
    assert now.pose["position"][2] == pytest.approx(held, abs=0.002)
