import math
import re

import numpy as np
import pytest

from armd.config import load_config
from armd.core.errors import Refused
from armd.kinematics import pose
from armd.kinematics.collision.scene import clearances
from armd.kinematics.forward import wire_poses
from armd.trajectory.checks.collisions import STRIDE, check_clear
from armd.trajectory.plan import Plan
from armd.trajectory.polynomials import quintics
from support.configs import write_config
from support.rigs.cells import CLUTTER, PANDA_CAPSULES, TABLE

HOME = np.array([0, -0.785, 0, -2.356, 0, 1.571, 0.785])


def _home_with(**joints):
    q = HOME.copy()
    for name, value in joints.items():
        q[int(name[1:]) - 1] = value
    return q.tolist()


def test_a_foil_stops_the_bare_tool_at_full_speed_and_the_refusal_says_where(inline):
    foil = {"box": {"center": [0.3, 0.1, 0.5], "size": [0.4, 1e-6, 0.4]}, "margin": 0.001}
    arm = inline(obstacles={"foil": foil})
    arm.enable()
    with pytest.raises(Refused, match="the tool would come within 1 mm of the obstacle 'foil'") as refusal:
        arm.move_joint(_home_with(q1=2.0))
    radius = pose(arm.config.chain, HOME)[0, 3]
    told = float(re.search(r"at q = \[([-\d.]+),", str(refusal.value))[1])
    assert refusal.value.code == "limit"
    assert told == pytest.approx(math.asin(0.099 / radius), abs=0.005)
    assert arm.step(10)["mode"] == "holding"
    assert arm.move_joint(_home_with(q1=math.asin(0.098 / radius))).wait()["outcome"] == "done"


@pytest.mark.parametrize("op", ["move_pose", "move_linear", "move_circular", "follow", "follow_path", "park"])
def test_every_planned_motion_is_checked_between_its_ends(inline, op):
    goal, chain = _home_with(q1=0.7), load_config("panda").chain
    via, end = (wire_poses(chain, np.array([q]))[0].tolist() for q in (_home_with(q1=0.35), goal))
    target = {"position": end[:3], "quat_xyzw": end[3:]}
    fields = {
        "move_circular": {"via": {"position": via[:3], "quat_xyzw": via[3:]}, "pose": target},
        "follow": {"points": [{"time_from_start": 3, "positions": goal}]},
        "follow_path": {"waypoints": [HOME.tolist(), goal]},
        "park": {},
    }.get(op, {"pose": target})
    foil = {"box": {"center": [0.3, 0.1, 0.5], "size": [0.4, 0.001, 0.4]}}
    free, barred = inline(park=goal), inline(park=goal, obstacles={"foil": foil})
    free.enable(), barred.enable()
    assert free.request(op, **fields).duration > 0
    with pytest.raises(Refused, match="the tool would come within 10 mm of the obstacle 'foil'"):
        barred.request(op, **fields)
    assert barred.step(10).q_ref == HOME.tolist()


def test_the_elbow_is_refused_where_the_tool_would_pass(inline):
    lamp = {"sphere": {"center": [0, -0.2, 0.62], "radius": 0.03}}
    bare, clad = inline(obstacles={"lamp": lamp}), inline(obstacles={"lamp": lamp}, capsules=PANDA_CAPSULES)
    bare.enable(), clad.enable()
    assert bare.move_joint(_home_with(q1=2.5)).duration > 1
    with pytest.raises(Refused, match=r"capsule '\w+arm' on the link panda_joint[24] .* obstacle 'lamp'"):
        clad.move_joint(_home_with(q1=2.5))


def test_the_hand_may_not_meet_the_column(inline):
    folded = [0, 0.3, 0, -3.05, 0, 0.8, 0]
    arm = inline(capsules=PANDA_CAPSULES)
    arm.enable()
    with pytest.raises(Refused, match=r"'hand' on the link panda_joint7 .* 5 mm of the capsule 'column'"):
        arm.move_joint(folded)
    hand = PANDA_CAPSULES["hand"] | {"ignore": ["column", "upper_arm"]}
    lenient = inline(capsules=PANDA_CAPSULES | {"hand": hand, "tool": {"radius": 0, "ignore": ["column"]}})
    lenient.enable()
    assert lenient.move_joint(folded).duration > 0


def test_an_arm_inside_a_margin_may_move_along_or_out_but_not_in(inline):
    height = pose(load_config("panda").chain, HOME)[2, 3]
    arm = inline(obstacles={"table": {"plane": {"point": [0, 0, height - 0.004], "normal": [0, 0, 1]}}})
    arm.enable()
    (gap,) = arm.request("clearance")["gaps"]
    assert gap == {
        "capsule": "tool",
        "link": "tool",
        "other": "table",
        "clearance": pytest.approx(-0.006),
        "margin": 0.01,
    }
    with pytest.raises(
        Refused, match=r"the tool is already within 10 mm of the obstacle 'table'.*away first"
    ):
        arm.move_joint(_home_with(q4=-2.358))
    assert arm.move_joint(_home_with(q1=0.5)).wait()["outcome"] == "done"
    assert arm.move_joint(_home_with(q4=-2.2)).wait()["outcome"] == "done"
    with pytest.raises(Refused, match="would come within 10 mm"):
        arm.move_joint(HOME.tolist())


@pytest.mark.parametrize("arm", ["panda", "stanford"])
def test_the_verdict_is_that_of_dense_sampling(tmp_path, arm):
    capsules = PANDA_CAPSULES if arm == "panda" else {"tool": {"radius": 0.05}}
    robot = load_config(write_config(tmp_path, arm, obstacles=CLUTTER, capsules=capsules)).robot
    chain, random, verdicts = robot.chain, np.random.default_rng(3), []
    times = np.linspace(0, 1, 2001)
    while len(verdicts) < 60:
        q, (dq, ddq) = (
            random.uniform(chain.lower, chain.upper, (2, chain.n)),
            random.normal(size=(2, 2, chain.n)),
        )
        plan = Plan.from_segments(np.array([0.0, 1.0]), quintics(np.array([0.0, 1.0]), q, 0.3 * dq, ddq))
        along = clearances(chain, robot.scene, times[:, None] ** np.arange(6) @ plan.coefficients[0].T)
        if along[0].min() < 0 or -STRIDE / 2 < along.min() < STRIDE:
            continue
        try:
            check_clear(robot, plan)
            verdicts.append(True)
        except Refused:
            verdicts.append(False)
        assert verdicts[-1] == (along.min() > 0)
    assert 5 < sum(verdicts) < 55


def test_an_arm_with_no_home_starts_clear_of_the_obstacles(tmp_path):
    roof = {"plane": {"point": [0, 0, 0.45], "normal": [0, 0, -1]}}
    config = load_config(write_config(tmp_path, home=None, obstacles={"roof": roof, "table": TABLE}))
    assert 0.01 <= pose(config.chain, config.rig.start)[2, 3] <= 0.44
