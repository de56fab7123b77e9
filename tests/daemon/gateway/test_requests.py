import math

import msgpack
import numpy as np
import pytest

from armd.client import Refused
from armd.config import bundled_arms
from armd.kinematics import pose

pytestmark = pytest.mark.quick

GOAL = [0.5, -0.3, 0.2, -2.0, 0.3, 2.0, 1.0]


@pytest.mark.parametrize("law", ["computed_torque", "operational_space"])
@pytest.mark.parametrize("name", bundled_arms())
def test_every_bundled_arm_moves_under_both_laws(inline, name, law):
    arm = inline(name, controller={"law": law})
    goal = np.array(arm.state().q) + 0.2
    arm.enable()
    assert arm.move_joint(goal).wait().outcome == "done"
    state = arm.step(300)
    assert state.mode == "holding"
    tolerance = {"puma560": 3e-3, "geared6": 6e-3}.get(name, 1e-6)  # dry friction; twice the dead band's edge
    assert state.q == pytest.approx(goal, abs=tolerance)
    assert state.pose["position"] == pytest.approx(pose(arm.config.chain, state.q)[:3, 3])


@pytest.mark.parametrize(
    ("message", "code", "words"),
    [
        (b"\xc1", "bad_request", "msgpack"),
        (b"", "bad_request", "msgpack"),
        ([1], "bad_request", "list"),
        ({}, "bad_request", "op"),
        ({"op": "move_jiont"}, "unknown_op", "'move_joint'"),
        ({"op": "move_joint"}, "bad_request", "q: is required"),
        ({"op": "move_joint", "q": GOAL, "sped": 1}, "bad_request", "'speed'"),
        ({"op": "move_joint", "q": GOAL[:6]}, "bad_request", "6 entries"),
        ({"op": "move_joint", "q": [math.nan] * 7}, "bad_request", "finite"),
        ({"op": "move_joint", "q": [True] * 7}, "bad_request", "q[0]"),
        ({"op": "move_joint", "q": GOAL, "speed": 1.5}, "bad_request", "speed"),
        (
            {"op": "move_joint", "q": [3.5, *GOAL[1:]]},
            "limit",
            "panda_joint1: 3.5 rad is above its limit of 2.8973",
        ),
        ({"op": "move_joint", "q": GOAL, "duration": 0.01}, "limit", "too short"),
        ({"op": "move_joint", "q": GOAL, "boot": "other"}, "stale", "restarted"),
        ({"op": "move_joint", "q": GOAL, "expires": 0.0}, "late", "expired"),
        ({"op": "set_controller", "omega": 5000}, "limit", "or less"),
        ({"op": "set_controller", "law": "magic"}, "bad_request", "computed_torque"),
        ({"op": "wait", "motion": 99}, "bad_request", "no motion 99"),
        ({"op": "wait", "motion": 1, "timeout": 0}, "timeout", "motion 1"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause_and_changes_nothing(inline, message, code, words):
    arm = inline()
    arm.enable()
    arm.move_joint(GOAL)
    arm.step(100)
    before = arm.state(), arm.describe().controller
    error = arm.send(message if isinstance(message, bytes) else msgpack.packb(message)).error
    assert error["code"] == code
    assert words in error["message"]
    assert (arm.state(), arm.describe().controller) == before
    assert arm.wait(1).outcome == "done"


def test_a_disabled_arm_refuses_to_move(inline):
    with pytest.raises(Refused, match="disabled") as refusal:
        inline().move_joint(GOAL)
    assert refusal.value.code == "not_ready"


def test_enable_holds_the_measured_pose(inline):
    arm = inline(driver={"start": GOAL, "delay": 0.003})
    arm.enable()
    assert arm.step(500).mode == "holding"
    assert np.abs(np.array(arm.history().q) - GOAL).max() < 1e-9


def test_stop_ends_the_motion_on_its_path_within_the_limits(inline):
    arm = inline()
    arm.enable()
    start, motion = np.array(arm.state().q), arm.move_joint(GOAL)
    arm.step(250)
    arm.stop()
    assert motion.wait().outcome == "stopped"
    fraction = (arm.step(10).q_ref - start) / (GOAL - start)
    assert 0.1 < fraction[0] < 1
    assert fraction == pytest.approx(fraction[0])
    assert np.all(np.abs(arm.history().ddq_ref) <= np.array(arm.describe().limits["acceleration"]) * 1.01)


def test_history_has_an_entry_a_tick_for_at_least_ten_seconds(inline):
    arm = inline("rpp")
    arm.enable()
    now = arm.step(30_000)
    past = arm.history(since=20_000)
    assert past.tick == list(range(20_000, 30_001))
    assert past.time[-1] == pytest.approx(30)
    assert [past[name][-1] for name in ("q", "tau", "pose")] == [now.q, now.tau, now.pose]


def test_a_disturbance_leaves_the_textbook_error_and_is_held_until_changed(inline):
    arm = inline("rpp", controller={"omega": 20})
    arm.enable()
    start = arm.step(5).q[2]
    arm.disturb(tau=[0, 0, 4])
    assert arm.step(1500).q[2] - start == pytest.approx(4 / (2 * 20**2))  # f / (m ω²)
    arm.disturb(wrench=[0, 0, -4, 0, 0, 0])  # the ram points down
    assert arm.step(1500).q[2] - start == pytest.approx(8 / (2 * 20**2))
    arm.disturb(tau=[0, 0, 0], wrench=[0] * 6, payload={"mass": 0.5})
    assert arm.step(1500).q[2] - start == pytest.approx(0.5 * 9.81 / (2 * 20**2))


def test_an_arm_too_heavy_for_its_torque_limit_is_not_enabled(inline):
    with pytest.raises(Refused, match=r"ram needs 19\.6 N to hold the arm here, but its limit is 15"):
        inline("rpp", joints={"ram": {"torque": 15}}).enable()
