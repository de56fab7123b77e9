"""`move_pose`, `move_linear` and `move_circular`. Pinocchio and SciPy say where the tool went."""

import math
import os

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from armd.client import Refused
from armd.kinematics import pose
from armd.kinematics.forward import wire_poses
from armd.trajectory import sample
from armd.trajectory.cartesian.moves import ToolLimits, move_along
from armd.trajectory.plan import JointState
from support.data import real_arm
from support.judge import Judge
from support.motions import assert_smooth, ready, reference, refusal

UR_START = [0.2, -1.2, 1.5, -1.9, -1.4, 0.3]


def pose_of(arm, q):
    matrix = pose(arm.config.chain, q)
    return {"position": matrix[:3, 3], "quat_xyzw": Rotation.from_matrix(matrix[:3, :3]).as_quat()}


def moved(start, by=(0, 0, 0), turn=(0, 0, 0)):
    rotation = Rotation.from_rotvec(turn) * Rotation.from_quat(start["quat_xyzw"])
    return {"position": np.add(start["position"], by), "quat_xyzw": rotation.as_quat()}


def tool_path(arm, since=0):
    poses = wire_poses(arm.config.chain, reference(arm, since)[1])
    return poses[:, :3], Rotation.from_quat(poses[:, 3:])


def speeds(positions):
    return np.linalg.norm(np.diff(positions, axis=0), axis=1) * 1000


def off_segment(positions, a, b):
    a, b = np.array(a), np.array(b)
    fraction = ((positions - a) @ (b - a) / ((b - a) @ (b - a))).clip(0, 1)
    return np.linalg.norm(positions - a - fraction[:, None] * (b - a), axis=1)


@pytest.mark.parametrize("file", ["ur5e.urdf", "franka_panda.urdf", "kuka_iiwa14.urdf", "abb_irb120.urdf"])
def test_random_lines_stay_within_50_microns_and_a_twentieth_of_a_degree(inline, file):
    limits = {"torque": 1000}
    robot, judge = inline(file, limits=limits).config.robot, Judge(*real_arm(file))
    random, worst, planned = np.random.default_rng(0), np.zeros(2), 0
    lower, upper = np.maximum(robot.chain.lower, -3), np.minimum(robot.chain.upper, 3)
    tries = 250 if os.environ.get("ARMD_THOROUGH") else 8
    for _ in range(tries):
        q = lower + (upper - lower) * random.uniform(0.15, 0.85, robot.chain.n)
        end = np.clip(q + random.uniform(-0.7, 0.7, len(q)), lower, upper)
        goal = wire_poses(robot.chain, end[None])[0]
        try:
            plan = move_along(robot, JointState.at_rest(q), goal, ToolLimits()).plan
        except Refused as refused:
            assert refused.code in ("singular", "branch", "unreachable") and "% along" in refused.message
            continue
        times = np.append(random.uniform(0, plan.duration, 150), plan.duration)
        a, b, *along = (judge.pose(x) for x in (q, end, *sample(plan, times).q))
        along, reach = np.array(along), b[:3, 3] - a[:3, 3]
        fraction = (along[:, :3, 3] - a[:3, 3]) @ reach / (reach @ reach)
        turn = Rotation.from_matrix(b[:3, :3] @ a[:3, :3].T).as_rotvec()
        wanted = Rotation.from_rotvec(fraction[:, None] * turn) * Rotation.from_matrix(a[:3, :3])
        angle = (Rotation.from_matrix(along[:, :3, :3]) * wanted.inv()).magnitude()
        errors = off_segment(along[:, :3, 3], a[:3, 3], b[:3, 3]).max(), angle.max()
        worst, planned = np.maximum(worst, errors), planned + 1
        assert along[-1] == pytest.approx(b, abs=2e-6)
    print(f"{file}: {planned} of {tries} lines, {worst[0] * 1e3:.4f} mm, {math.degrees(worst[1]):.4f}°")
    assert planned >= tries / 2
    assert worst[0] < 0.05e-3 and worst[1] < math.radians(0.05)


def test_the_running_daemon_draws_a_line_at_the_tool_speed_with_limited_jerk(served):
    arm = served()
    arm.enable()
    start = arm.step(1).pose
    goal = moved(start, (0.15, 0.2, -0.1), (0.2, 0, 0.3))
    motion = arm.move_linear(goal, linear_speed=0.2)
    assert motion.wait().outcome == "done"
    assert motion.duration == pytest.approx(math.hypot(0.15, 0.2, 0.1) / 0.2, abs=0.12)
    past = arm.history()
    positions = np.array([entry["position"] for entry in past.pose])
    assert off_segment(positions, start["position"], goal["position"]).max() < 0.05e-3
    assert speeds(positions).max() == pytest.approx(0.2, rel=0.005)
    assert np.all(np.abs(np.diff(past.ddq_ref, axis=0)) * 1000 <= arm.describe().limits["jerk"])
    assert_smooth(arm)


@pytest.mark.parametrize("op", ["move_pose", "move_linear"])
def test_both_tool_speeds_and_the_share_of_speed_hold(inline, op):
    arm = inline()
    start = pose_of(arm, ready(arm))
    goal, move = moved(start, (0.1, 0.1, 0), (0, 0, 0.6)), getattr(arm, op)
    full = move(goal).duration
    assert move(goal, speed=0.5).duration == pytest.approx(2 * full, rel=0.02)
    assert move(goal, angular_speed=0.5).wait().outcome == "done"
    positions, rotations = tool_path(arm)
    assert positions[-1] == pytest.approx(goal["position"], abs=1e-6)
    assert 0.49 < (rotations[1:] * rotations[:-1].inv()).magnitude().max() * 1000 < 0.5005
    tick = arm.state().tick
    assert move(start, linear_speed=0.1).wait().outcome == "done"
    assert 0.098 < speeds(tool_path(arm, tick)[0]).max() < 0.1001


@pytest.mark.parametrize("sweep", [0.3, math.pi, 5.5])
def test_an_arc_keeps_to_its_circle_by_way_of_via(inline, sweep):
    arm = inline()
    start = pose_of(arm, ready(arm))
    u, v, radius = np.array([-0.8, 0, 0.6]), np.array([0, 1, 0]), 0.08

    def at(angle):
        return moved(start, radius * (u * (math.cos(angle) - 1) + v * math.sin(angle)))

    assert arm.move_circular(at(0.3 * sweep), at(sweep), linear_speed=0.25).wait().outcome == "done"
    offsets = tool_path(arm)[0] - (start["position"] - radius * u)
    assert np.hypot(offsets @ u, offsets @ v) == pytest.approx(radius, abs=1e-5)
    assert np.abs(offsets @ np.cross(u, v)).max() < 1e-5
    assert np.unwrap(np.arctan2(offsets @ v, offsets @ u))[-1] == pytest.approx(sweep, abs=1e-4)
    assert_smooth(arm)


def test_three_points_that_make_no_circle_are_refused(inline):
    arm = inline()
    start = pose_of(arm, ready(arm))
    via = moved(start, (0.05, 0, 0))["position"]
    assert "one line" in refusal("bad_request", arm.move_circular, via, moved(start, (0.1, 0, 0)))
    assert "two halves" in refusal("bad_request", arm.move_circular, via, start)
    refusal("unreachable", arm.move_circular, via, moved(start, (3, 0, 0)))
    assert "% along" in refusal("unreachable", arm.move_circular, [0.3, 2, 0.6], moved(start, (0.1, 0, 0)))


def test_a_goal_out_of_reach_is_unreachable_whatever_lies_on_the_way(inline):
    arm = inline("ur5e.urdf", driver={"start": [0.2, -1.2, 1.5, -1.9, 0, 0.3]})  # its wrist is straight
    start = pose_of(arm, ready(arm))
    for move in (arm.move_pose, arm.move_linear):
        assert refusal("unreachable", move, moved(start, (2, 0, 0))).startswith("pose: ")
    assert refusal("singular", arm.move_linear, moved(start, (0, 0, 0.05))).startswith("0% along")
    assert arm.move_pose(moved(start, (0, 0, 0.05))).wait().outcome == "done"


def test_a_line_across_the_hole_in_the_workspace_is_unreachable_there(inline):
    arm = inline("planar3r", driver={"start": [0, 1.5, 0]}, joints={"elbow": {"position": [-2, 2]}})
    start = pose_of(arm, ready(arm))
    wrist = np.array([0.4 + 0.3 * math.cos(1.5), 0.3 * math.sin(1.5), 0])
    message = refusal("unreachable", arm.move_linear, moved(start, -2 * wrist))
    hole = math.sqrt(0.25 + 0.24 * math.cos(2))  # the law of cosines, at the elbow's limit
    assert float(message.split("%")[0]) == pytest.approx(50 * (1 - hole / np.linalg.norm(wrist)), abs=1.5)


def test_a_line_through_a_straight_wrist_is_singular_halfway(inline):
    q = np.array([0.2, -0.4, 0.5, 0.4, 0.3, -0.2])
    arm = inline("abb_irb120.urdf", driver={"start": q.tolist()})
    ready(arm)
    message = refusal("singular", arm.move_linear, pose_of(arm, q * [1, 1, 1, 1, -1, 1]))
    assert 38 <= float(message.split("%")[0]) <= 50
    assert arm.step(10).mode == "holding"


def test_a_line_that_only_the_other_elbow_can_finish_is_a_branch(inline):
    arm = inline("planar3r", driver={"start": [0.5, 1, -0.5]}, joints={"shoulder": {"position": [0.2, 3]}})
    ready(arm)
    goal = pose_of(arm, [0.8, -1, 0.5])
    message = refusal("branch", arm.move_linear, goal)
    assert "shoulder would meet its limit" in message and "% along" in message
    assert arm.move_pose(goal).wait().outcome == "done"
    assert arm.state().q_ref == pytest.approx([0.8, -1, 0.5], abs=1e-5)


def test_an_arm_of_few_joints_can_leave_its_orientation_free(inline):
    arm = inline("rpp")
    start = pose_of(arm, ready(arm))
    goal = pose_of(arm, [0.8, 0.3, 0.1])
    assert "position_only" in refusal("unreachable", arm.move_linear, goal)
    assert arm.move_linear(goal, position_only=True).wait().outcome == "done"
    assert off_segment(tool_path(arm)[0], start["position"], goal["position"]).max() < 1e-5


def test_the_sign_of_a_quaternion_changes_nothing_even_at_a_half_turn(inline):
    def run(sign):
        arm = inline("ur5e.urdf", driver={"start": UR_START})
        start = pose_of(arm, ready(arm))
        x, y, z, w = start["quat_xyzw"]
        turned = sign * np.array([y, -x, w, -z])  # by π about the tool's z
        assert arm.move_linear({**start, "quat_xyzw": turned}).wait().outcome == "done"
        return reference(arm)[1]

    q = run(1)
    assert np.array_equal(q, run(-1))
    assert np.abs(q[-1] - UR_START) == pytest.approx([0, 0, 0, 0, 0, math.pi], abs=1e-5)


def test_a_pose_is_checked_and_going_nowhere_is_done_at_once(inline):
    arm = inline()
    start = pose_of(arm, ready(arm))
    assert "length 0" in refusal("bad_request", arm.move_linear, {**start, "quat_xyzw": [0, 0, 0, 0]})
    for move in (arm.move_pose, arm.move_linear):
        motion = move(start)
        assert motion.duration < 0.01 and motion.wait().outcome == "done"
    assert arm.move_linear(moved(start, (1e-6, 0, 0))).wait().outcome == "done"


SQUARE = [(0.2, 0, 0), (0.2, 0.25, 0), (0, 0.25, -0.1), (0, 0, 0)]


@pytest.mark.parametrize("style", ["waiting", "blending", "interrupted"])
def test_the_elbow_returns_after_many_laps_of_a_square(inline, style):
    arm = inline()
    ready(arm)
    posture = np.array([0.3, -0.6, -0.4, -2.2, 0.2, 1.7, 0.5])
    arm.move_joint(posture).wait()
    start = pose_of(arm, posture)
    for _ in range(50 if os.environ.get("ARMD_THOROUGH") else 3):
        for corner in SQUARE:
            blending = style == "blending"
            motion = arm.move_linear(moved(start, corner), blend=0.03 * blending, queue=blending)
            if style == "waiting":
                motion.wait()
            elif style == "interrupted":
                arm.step(round(600 * motion.duration))
        assert motion.wait().outcome == "done"
        assert arm.state().q_ref == pytest.approx(posture, abs=1e-5)


@pytest.mark.parametrize("speed", [0.15, None])
def test_queued_lines_round_their_corners_without_stopping(inline, speed):
    arm = inline()
    start = pose_of(arm, ready(arm))
    corners = [start["position"] + corner for corner in np.array([(0, 0, 0), *SQUARE])]
    motions = [arm.move_linear(moved(start, by), linear_speed=speed, blend=0.04, queue=True) for by in SQUARE]
    assert [motion.blended for motion in motions] == [False, True, True, True]
    assert [motion.wait().outcome for motion in motions] == ["done"] * 4
    positions = tool_path(arm)[0]
    to_corner = np.linalg.norm(positions[:, None] - corners[1:4], axis=2)
    off_lines = np.min([off_segment(positions, *corners[k : k + 2]) for k in range(4)], axis=0)
    assert off_lines[to_corner.min(axis=1) > 0.04].max() < 1e-5
    assert np.all((to_corner.min(axis=0) > 0.004) & (to_corner.min(axis=0) < 0.02))
    rounding = to_corner.min(axis=1)[1:] < 0.04
    assert speeds(positions)[rounding].min() > 0.09
    assert speeds(positions).max() <= (speed or math.inf) * 1.002
    assert positions[-1] == pytest.approx(corners[-1], abs=1e-6)
    assert_smooth(arm)


def test_a_line_that_comes_late_blends_with_what_is_left_or_says_that_it_could_not(inline):
    arm = inline()
    start = pose_of(arm, ready(arm))
    for left, blended in [(100, True), (-5, False)]:
        first = arm.move_linear(moved(start, SQUARE[0]), linear_speed=0.2, blend=0.04)
        arm.step(math.ceil(first.duration * 1000) - left)
        second = arm.move_linear(start, queue=True)
        assert (second.blended, first.wait().outcome, second.wait().outcome) == (blended, "done", "done")
    assert_smooth(arm)


def test_a_line_replaces_a_motion_by_braking_first(inline):
    arm = inline()
    q = ready(arm)
    arm.move_joint(q + 0.6)
    arm.step(150)
    assert arm.move_linear(pose_of(arm, q)).wait().outcome == "done"
    assert tool_path(arm)[0][-1] == pytest.approx(pose_of(arm, q)["position"], abs=1e-6)
    assert np.all(
        np.abs(np.diff(reference(arm)[3], axis=0)) * 1000 <= 1.01 * np.array(arm.describe().limits["jerk"])
    )
    assert_smooth(arm)
