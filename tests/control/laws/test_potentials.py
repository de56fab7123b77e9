"""Guiding by hand, and the springs that keep the arm from limits, obstacles and singularities."""

import numpy as np
import pytest

from armd.core.errors import Refused
from armd.kinematics import jacobian, pose
from support.traces import arrive, enabled, run

FLOOR = {"floor": {"plane": {"point": [0, 0, 0.4], "normal": [0, 0, 1]}}}  # under the RPP arm's tool, at 0.5


def test_a_guided_arm_stays_where_it_is_left_and_refuses_motions(inline):
    arm = enabled(inline(controller={"law": "gravity"}))
    start = np.array(arm.step(500).q)
    assert start == pytest.approx(arm.config.rig.start, abs=1e-9)
    arm.disturb(wrench=[0, 4, 2, 0, 0, 0])
    arm.step(300)
    arm.disturb(wrench=[0] * 6)
    left = arm.step(5000)
    assert np.abs(left.q - start).max() > 0.2
    assert np.abs(left.dq).max() < 1e-3
    assert (left.mode, left.q_ref) == ("holding", left.q)
    with pytest.raises(Refused, match="guided by hand"):
        arm.move_joint(start)


def test_a_guided_joint_feels_the_chosen_damping_and_half_its_friction(inline):
    arm = enabled(inline("rpp", controller={"law": "gravity", "damping": 20}, joints={"ram": {"coulomb": 4}}))
    arm.disturb(tau=[0, 0, 12])
    assert arm.step(600).dq[2] == pytest.approx((12 - 4 / 2) / (2 * 20), rel=0.01)
    arm.disturb(tau=[0, 0, 0])
    seen = run(arm, 1000)
    assert np.abs(seen.dq[500:]).max() < 1e-9


@pytest.mark.parametrize("joint", range(7))
@pytest.mark.parametrize("sign", [1, -1])
def test_soft_walls_stop_a_guided_joint_short_of_its_limit(inline, joint, sign):
    arm = enabled(inline(controller={"law": "gravity"}, driver={"delay": 0.001, "coulomb": 0.3}))
    chain, tau = arm.config.chain, np.zeros(7)
    tau[joint] = sign * (8 if joint < 4 else 3)
    arm.disturb(tau=tau)
    seen = run(arm, 4000)
    room = sign * ((chain.upper if sign > 0 else chain.lower)[joint] - seen.q[:, joint])
    assert arm.state().fault is None
    assert 0 < room.min() <= room[-1] < 0.1


def test_an_arm_enabled_at_a_limit_is_not_thrown_off_it(inline):
    arm = enabled(inline("rpp", home=[3.1, 0.0, 0.01], controller={"law": "gravity"}))
    assert np.abs(run(arm, 1000).dq).max() < 1e-9


def test_the_walls_of_an_impedance_let_the_reference_by(inline):
    arm = enabled(inline("rpp", controller={"law": "joint_impedance"}))
    arrive(arm, [0, 0.5, 0.2], goal_tolerance=1e-4)
    arm.disturb(tau=[0, 20, 0])
    assert 0.5 < arm.step(1000).q[1] < 0.502


def test_a_margin_that_is_asked_for_eases_a_stiff_law_away_from_a_limit(inline):
    arm = enabled(inline("rpp", home=[0, 0.2, 0.5], controller={"avoid_limits": 0.1}))
    seen = run(arm, 2500)
    assert 0.5 - seen.q[-1, 2] == pytest.approx(0.025 / 2, rel=1e-3)  # between two equal springs
    assert np.abs(seen.dq).max() < 0.01


@pytest.mark.parametrize("law", ["gravity", "cartesian_impedance"])
def test_an_obstacle_holds_off_a_tool_that_is_pushed_at_it(inline, law):
    law = {"law": law, "tool_stiffness": [20] * 6}
    arm = enabled(inline("rpp", obstacles=FLOOR, controller=law))
    arm.disturb(wrench=[0, 0, -15, 0, 0, 0])
    height = run(arm, 2000).tool[:, 2] - 0.4
    assert height.min() > 0.025
    assert height[-1] == pytest.approx(
        0.01 + 0.03 - 15 / (2 * 50**2), abs=5e-4
    )  # the obstacle's own margin too
    arm.set_controller(avoid_obstacles=0)
    assert run(arm, 1000).tool[-1, 2] < 0.4


@pytest.mark.parametrize(
    "shape",
    [
        FLOOR["floor"],
        {"box": {"center": [0.5, -0.1, 0.3], "size": [0.4, 0.4, 0.2]}},
        {"sphere": {"center": [0.5, -0.1, 0.3], "radius": 0.1}},
    ],
)
def test_a_margin_that_is_asked_for_holds_a_stiff_law_off_each_kind_of_obstacle(inline, shape):
    arm = enabled(inline("rpp", obstacles={"it": shape}, controller={"avoid_obstacles": 0.05}))
    arrive(arm, [0, 0.2, 0.28], speed=0.1, goal_tolerance=0.1)  # 0.01 beyond the obstacle's own margin
    assert run(arm, 500).tool[-1, 2] - 0.41 == pytest.approx((0.01 + 0.05) / 2, rel=0.01)  # two equal springs


def test_an_obstacle_holds_off_a_link_and_not_only_the_tool(inline):
    capsule = {"elbow": {"radius": 0.02}}
    ball = {"ball": {"sphere": {"center": [0.55, 0.15, 0], "radius": 0.05}}}
    arm = enabled(
        inline("planar3r", obstacles=ball, capsules=capsule, controller={"law": "gravity", "damping": 5})
    )
    arm.disturb(tau=[-1, -0.5, 0])
    q = run(arm, 4000).q
    elbow = 0.4 * np.c_[np.cos(q[:, 0]), np.sin(q[:, 0])]
    along = np.c_[np.cos(q[:, :2].sum(axis=1)), np.sin(q[:, :2].sum(axis=1))]
    fraction = np.clip(np.sum(([0.55, 0.15] - elbow) * along, axis=1), 0, 0.3)
    clearance = np.linalg.norm(elbow + fraction[:, None] * along - [0.55, 0.15], axis=1) - 0.07
    assert 0.03 < clearance.min() < 0.04


@pytest.mark.parametrize(
    ("name", "pull"), [("planar3r", [6, 6, 0]), ("panda", [8, 0, 8]), ("puma560", [60, 0, 60])]
)
def test_a_guided_arm_is_kept_from_its_singularities(inline, name, pull):
    def least(margin):
        law = {"law": "gravity", "avoid_singularities": margin, "damping": 10}
        arm = enabled(inline(name, controller=law, driver={"coulomb": 0}))
        arm.set_controller(friction_compensation=0)
        arm.disturb(wrench=[*pull, 0, 0, 0])
        chain, q = arm.config.chain, run(arm, 5000).q[::20]
        assert arm.state().fault is None
        assert np.linalg.norm(pose(chain, q[-1])[:3, 3] - pose(chain, q[0])[:3, 3]) > 0.02
        lengths = np.repeat([chain.model[0].reach, 1], 3)[:, None]
        return min(np.linalg.svd(jacobian(chain, row) / lengths, compute_uv=False)[-1] for row in q)

    assert least(0) < 0.04
    assert least(0.08) > 0.07
