import numpy as np
import pytest

from armd.config import load_config
from armd.config.load import bundled_arms
from armd.core.errors import Refused
from armd.kinematics.collision.scene import clearances
from armd.trajectory.excitation import as_plan, excitation
from support.configs import write_config
from support.rigs.cells import CLUTTER, PANDA_CAPSULES


def _sampled(points):
    plan = as_plan(points)
    return np.array([plan.at(t) for t in np.arange(0, plan.duration, 0.02)]).transpose(1, 0, 2)


@pytest.mark.parametrize("arm", bundled_arms())
def test_it_keeps_to_its_span_and_speed_and_comes_back(arm):
    config = load_config(arm)
    robot, start = config.robot, config.rig.start
    points = excitation(robot, start, 20, speed=0.4, span=0.7, seed=1)
    q, dq, ddq = _sampled(points)
    assert np.all(np.abs(q - start) <= 0.7) and np.all((q > robot.chain.lower) & (q < robot.chain.upper))
    assert np.all(np.abs(dq) <= 0.4 * robot.limit("velocity"))
    assert np.all(np.abs(ddq) <= 0.4 * robot.limit("acceleration"))
    assert np.all(np.ptp(q, axis=0) > 0.1) and np.array_equal(points.q[-1], start)


def test_it_keeps_an_extra_margin_from_obstacles_that_it_would_otherwise_meet(tmp_path):
    config = load_config(write_config(tmp_path, obstacles=CLUTTER, capsules=PANDA_CAPSULES))
    least = [
        clearances(
            config.chain, config.robot.scene, _sampled(excitation(robot, config.rig.start, 30, 1, 2, 0))[0]
        ).min()
        for robot in (load_config("panda").robot, config.robot)
    ]
    assert least[0] < 0 and least[1] > 0.019


def test_an_arm_that_starts_inside_a_margin_is_not_sent_back_there(tmp_path):
    table = {"plane": {"point": [0, 0, 0.585], "normal": [0, 0, 1]}}
    config = load_config(write_config(tmp_path, obstacles={"table": table}))
    points = excitation(config.robot, config.rig.start, 10, 0.5, 0.8, 0)
    first, last = clearances(config.chain, config.robot.scene, points.q[[0, -1]]).min(axis=(1, 2))
    assert first < 0 < last


def test_an_arm_that_cannot_carry_itself_is_refused_with_the_cause(tmp_path):
    config = load_config(write_config(tmp_path, "planar3r", limits={"torque": 1}))
    with pytest.raises(Refused, match=r"no room to move here: shoulder.*torque"):
        excitation(config.robot, config.rig.start, 10, 0.5, 0.8, 0)
