"""Streams of poses and twists, and every stream among obstacles."""

import os

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from armd.client import Refused
from armd.kinematics import pose
from armd.kinematics.collision.scene import clearances
from support.rigs.cells import CLUTTER, PANDA_CAPSULES
from support.streaming import TASK_LAW, assert_within_limits, enabled, feed, trace

WANDERS = 200 if os.environ.get("ARMD_THOROUGH") == "1" else 6
BENCH = {"box": {"center": [0.5, 0, 0.2], "size": [0.5, 0.8, 0.1]}}


@pytest.fixture
def ready(inline):
    return lambda *arm, **changes: enabled(inline(*arm, controller=TASK_LAW, **changes))


def shifted(start, shift=(0, 0, 0), turn=(0, 0, 0)):
    turned = Rotation.from_rotvec(turn) * Rotation.from_quat(start["quat_xyzw"])
    return {"position": np.add(start["position"], shift), "quat_xyzw": turned.as_quat()}


def miss(arm, target):
    """The distance and the angle from the measured pose."""
    now = arm.state().pose
    turn = Rotation.from_quat(target["quat_xyzw"]) * Rotation.from_quat(now["quat_xyzw"]).inv()
    return np.linalg.norm(np.subtract(target["position"], now["position"])), turn.magnitude()


def tool_path(arm):
    """Every 10 ms."""
    return np.array([pose(arm.config.chain, q)[:3, 3] for q in trace(arm).q[::10]])


def least_clearance(arm, since=0):
    return clearances(arm.config.chain, arm.config.robot.scene, trace(arm, since).q_ref[::5]).min()


@pytest.mark.parametrize("speed", [None, 0.2])
def test_a_far_pose_is_reached_along_a_line_at_the_speed_limit(ready, speed):
    arm, shift = ready(), np.array([0.2, 0.2, -0.2])
    target = shifted(arm.state().pose, shift, [0.2, -0.3, 0.5])
    assert arm.wait(arm.stream(pose=target, linear_speed=speed).motion).outcome == "done"
    assert max(miss(arm, target)) < 1e-5
    path = tool_path(arm)
    assert np.linalg.norm(np.cross(path - path[0], shift), axis=1).max() < 0.003 * np.linalg.norm(shift)
    assert np.linalg.norm(np.diff(path, axis=0), axis=1).max() / 0.01 == pytest.approx(speed or 0.5, rel=0.02)
    assert_within_limits(arm)


def test_either_quaternion_of_a_rotation_gives_the_same_motion(ready):
    def run(flip):
        arm = ready()
        start = arm.state().pose

        def message(t):
            target = shifted(start, turn=[0, 0, t])
            return {"pose": target | {"quat_xyzw": flip ** round(10 * t) * target["quat_xyzw"]}}

        feed(arm, 1, 10, message)
        assert arm.state().dq_ref[6] != 0
        return trace(arm).q_ref

    assert run(-1) == pytest.approx(run(1), abs=1e-9)


def test_a_half_turn_is_made(ready):
    arm = ready(joints={"panda_joint7": {"position": [-7, 7]}})
    target = shifted(arm.state().pose, turn=[0, 0, np.pi])
    assert arm.wait(arm.stream(pose=target).motion).outcome == "done"
    assert max(miss(arm, target)) < 1e-5
    assert_within_limits(arm)


def test_a_twist_is_linear_then_angular_at_the_tool_point_in_base_axes(ready):
    arm, twist = ready(), np.array([0.1, -0.15, 0.05, 0.2, 0.1, -0.4])
    feed(arm, 0.3, 20, lambda t: {"twist": twist})
    start = arm.state().pose
    stream = feed(arm, 1, 20, lambda t: {"twist": twist})
    assert max(miss(arm, shifted(start, twist[:3], twist[3:]))) < 5e-4
    assert arm.wait(stream.motion).reason == "the stream sent nothing for 0.1 s"
    assert_within_limits(arm)


@pytest.mark.parametrize("name", ["planar3r", "rpp", "puma560", "stanford"])
def test_arms_of_three_and_six_joints_reach_a_position(ready, name):
    """The cylindrical arm cannot keep its orientation on the way, and must not trade position for it."""
    arm = ready(name)
    target = shifted(arm.state().pose, [-0.1, 0.1, 0])
    assert arm.wait(arm.stream(pose=target).motion).outcome == "done"
    distance, angle = miss(arm, target)
    near = 3e-4 if name == "puma560" else 1e-4  # its dry friction holds it short
    assert distance < near and (angle > 0.1 if name == "rpp" else angle < near)


@pytest.mark.parametrize("name", ["panda", "puma560", "planar3r"])
def test_toward_a_pose_out_of_reach_the_arm_stretches_and_settles(ready, name):
    arm = ready(name)
    target = shifted(arm.state().pose, [1, 0.3, 0])
    ending = arm.wait(arm.stream(pose=target).motion, timeout=10)
    assert ending.outcome == "failed" and "short of its target" in ending.reason
    past = trace(arm)
    # Out at full speed and back to rest is twice the limit. Chatter would be many times that.
    assert np.all(np.abs(np.diff(past.dq_ref, axis=0)).sum(axis=0) < 2.5 * arm.config.robot.limit("velocity"))
    assert miss(arm, target)[0] < 0.95 and not past.saturated.any()
    assert_within_limits(arm)


@pytest.mark.parametrize(
    ("name", "twist"), [("panda", [0.2, 0, 0]), ("panda", [0, 0, -0.3]), ("puma560", [0.2, 0, 0])]
)
def test_a_twist_stops_on_its_line_at_a_singularity_or_a_limit_and_can_back_out(ready, name, twist):
    arm, twist = ready(name), np.array([*twist, 0, 0, 0])
    feed(arm, 4, 20, lambda t: {"twist": twist})
    assert np.abs(arm.state().dq_ref).max() < 0.01
    edge = arm.state().pose["position"]
    feed(arm, 1, 20, lambda t: {"twist": -twist})
    assert np.subtract(edge, arm.state().pose["position"]) @ twist[:3] > 0.5 * twist @ twist
    path = tool_path(arm)
    assert np.linalg.norm(np.cross(path - path[0], twist[:3]), axis=1).max() < 0.006 * np.linalg.norm(twist)
    assert_within_limits(arm)


def test_a_twist_passes_through_a_straight_wrist(ready):
    arm = ready("puma560")
    feed(arm, 1.5, 20, lambda t: {"twist": [0, 0, 0, 0, 1, 0]})
    wrist = trace(arm).q_ref[:, 3:]
    assert wrist[0, 1] > 0.5 and wrist[-1, 1] < -0.5 and np.abs(wrist[:, [0, 2]]).max() < 1e-3


def test_the_elbow_does_not_drift_over_laps_of_a_square(ready):
    arm = ready(rate=250)
    start, laps = arm.state(), []
    for _ in range(8):
        for corner in ([0.2, 0, 0], [0.2, 0.3, 0], [0, 0.3, 0], [0, 0, 0]):
            arm.wait(arm.stream(pose=shifted(start.pose, corner)).motion)
        laps.append(arm.state().q_ref)
    assert np.abs(np.subtract(laps, start.q_ref)).max() < 0.05
    assert laps[-1] == pytest.approx(laps[-2], abs=1e-3)


def test_a_joint_space_law_stops_a_twist_but_not_joint_rates(ready):
    arm = ready()
    stream = arm.stream(twist=[0, 0.2, 0, 0, 0, 0], timeout=5)
    arm.step(200)
    arm.set_controller("computed_torque")
    ending = arm.wait(stream.motion, timeout=0.2)
    assert ending.outcome == "stopped" and "task-space law" in ending.reason
    with pytest.raises(Refused) as refusal:
        arm.stream(pose=arm.state().pose)
    assert refusal.value.code == "unsupported"
    arm.stream(dq=[0.1] * 7, timeout=5)
    arm.set_controller(omega=40)
    assert arm.step(200).mode == "moving"
    assert_within_limits(arm)


def test_the_tool_stops_above_a_bench_and_can_move_along_it(ready):
    arm = ready(capsules=PANDA_CAPSULES, obstacles={"bench": BENCH})
    feed(arm, 1.5, 20, lambda t: {"twist": [0, 0, -0.5, 0, 0, 0]})
    low = arm.state().pose
    assert low["position"][2] == pytest.approx(0.25 + 0.04 + 0.01, abs=0.002)  # bench, hand and margin
    feed(arm, 1, 20, lambda t: {"twist": [0, 0.2, 0, 0, 0, 0]})
    assert miss(arm, shifted(low, [0, 0.2, 0]))[0] < 0.02
    assert least_clearance(arm) > 0
    assert_within_limits(arm)


def test_a_target_behind_a_thin_wall_is_not_reached(ready):
    wall = {"box": {"center": [0, 0.6, 0.5], "size": [0.001, 1, 1]}, "margin": 0.001}
    arm = ready(obstacles={"wall": wall})
    ending = arm.wait(arm.stream(np.add(arm.state().q_ref, [2.8, 0, 0, 0, 0, 0, 0])).motion)
    assert ending.outcome == "failed" and "an obstacle" in ending.reason
    assert 0.001 < tool_path(arm)[:, 0].min() < 0.003


@pytest.mark.parametrize("field", ["q", "dq", "twist"])
def test_random_streams_keep_clear_of_clutter_and_of_the_arm_itself(ready, field):
    arm, random = ready(capsules=PANDA_CAPSULES, obstacles=CLUTTER, rate=500), np.random.default_rng(2)
    limit, least = arm.config.robot.limit, []
    for _ in range(WANDERS):
        since = arm.state().tick
        for _ in range(6):
            values = {
                "q": random.uniform(limit("lower"), limit("upper")),
                "dq": random.uniform(-1, 1, 7) * limit("velocity"),
                "twist": random.normal([0, 0, -0.5, 0, 0, 0], 0.5),
            }
            arm.stream(**{field: values[field]}, timeout=2)
            arm.step(int(random.integers(50, 600)))
        least.append(least_clearance(arm, since))
        assert_within_limits(arm, since)
    assert -1e-3 < min(least) < 0.002
