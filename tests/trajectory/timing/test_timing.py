"""The fastest timing of a path, against closed forms and against toppra."""

import math
import os

import numpy as np
import pinocchio as pin
import pytest
import toppra
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from armd.config import load_config
from armd.trajectory import JointState, sample
from armd.trajectory.waypoints import along_waypoints
from support.configs import write_config
from support.data import real_arm
from support.judge import Judge
from support.motions import assert_smooth, ready, reference, refusal

PANDA_HOME = np.array([0, -0.785, 0, -2.356, 0, 1.571, 0.785])


def chords(waypoints):
    return np.append(0, np.cumsum(np.linalg.norm(np.diff(waypoints, axis=0), axis=1)))


@pytest.mark.parametrize(("distance", "duration"), [(1, 0.7), (0.1, 0.2), (1e-5, 0.002)])
def test_a_straight_path_takes_the_time_of_a_trapezoid(inline, distance, duration):
    arm = inline("planar3r")  # 2 rad/s, 10 rad/s²
    goal = ready(arm) + np.array([0, distance, -distance / 2])
    assert arm.follow_path([goal]).duration == pytest.approx(duration, rel=1e-3)
    assert arm.follow_path([goal], speed=0.25).duration == pytest.approx(4 * duration, rel=1e-3)


def test_a_weak_ram_falls_fast_and_brakes_slowly(inline):
    arm = inline("rpp", limits={"velocity": 9, "acceleration": 99}, joints={"ram": {"torque": 30}})
    goal = ready(arm) + np.array([0, 0, 0.25])
    down, up = 30 / 2 + 9.81, 30 / 2 - 9.81
    wanted = math.sqrt(2 * 0.25 * (1 / down + 1 / up))
    rest = JointState.at_rest(arm.config.rig.start)
    plan = along_waypoints(arm.config.robot, rest, goal[None], torque_fraction=1)
    assert plan.duration == pytest.approx(wanted, rel=2e-3)
    motion = arm.follow_path([goal])
    assert wanted < motion.duration < 1.02 * wanted + 0.02
    assert motion.wait().outcome == "done"


@pytest.mark.parametrize(("name", "torque"), [("planar3r", 30), ("franka_panda.urdf", 45)])
def test_an_arm_at_its_torque_limits_can_follow_the_timing(inline, name, torque):
    """With steps in its torque, the guard held it back by up to 0.2 rad."""
    arm = inline(name, limits={"torque": torque, "acceleration": 80, "velocity": 5})
    start, random = ready(arm), np.random.default_rng(0)
    for count in (1, 3, 5):
        waypoints = start + random.uniform(-0.6, 0.6, (count, len(start)))
        rest = JointState.at_rest(np.array(arm.state().q_ref))
        stepping = along_waypoints(arm.config.robot, rest, waypoints)
        motion = arm.follow_path(waypoints)
        assert motion.duration < 1.005 * stepping.duration + 0.02 and motion.wait().outcome == "done"
    past = arm.history()
    assert np.abs(past.tau).max() > 0.98 * torque
    assert np.abs(np.subtract(past.q, past.q_ref)).max() < 0.003


def test_friction_sets_the_top_speed_where_the_force_runs_out(inline):
    arm = inline(
        "rpp", limits={"acceleration": 99}, joints={"reach": {"torque": 30, "viscous": 200, "coulomb": 10}}
    )
    assert arm.follow_path([ready(arm) + np.array([0, 0.25, 0])], torque_share=0.9).wait().outcome == "done"
    assert reference(arm)[2].max() == pytest.approx((27 - 10) / 200, rel=0.01)


def test_a_steady_loss_of_force_counts_like_weight(inline):
    arm = inline("rpp", limits={"velocity": 9, "acceleration": 99}, joints={"reach": {"torque": 30}})
    robot, start = arm.config.robot, ready(arm)
    robot.friction[0].offset[1] = 10
    plan = along_waypoints(robot, JointState.at_rest(start), np.array([[0, 0.45, 0.2]]), torque_fraction=1)
    assert plan.duration == pytest.approx(math.sqrt(2 * 0.25 * (5 / 20 + 5 / 40)), rel=2e-3)  # 5 kg


@pytest.mark.parametrize("acceleration", [10, 200])  # the second leaves the torque to bind
def test_it_is_within_two_percent_of_toppra_and_within_the_limits(tmp_path, acceleration):
    file, random = "franka_panda.urdf", np.random.default_rng(acceleration)
    limits = {"acceleration": acceleration, "velocity": 9}
    robot, judge = load_config(write_config(tmp_path, file, limits=limits)).robot, Judge(*real_arm(file))
    velocity, most, torque = (robot.limit(name) for name in ("velocity", "acceleration", "torque"))
    constraints = [
        toppra.constraint.JointVelocityConstraint(np.column_stack([-velocity, velocity])),
        toppra.constraint.JointAccelerationConstraint(np.column_stack([-most, most])),
        toppra.constraint.JointTorqueConstraint(
            lambda *state: pin.rnea(judge.model, judge.data, *state).copy(),
            np.column_stack([-torque, torque]),
            np.zeros(7),
        ),
    ]
    binding = []
    for count in (2, 3, 6, 12) * (25 if os.environ.get("ARMD_THOROUGH") else 1):
        waypoints = PANDA_HOME + random.uniform(-0.4, 0.4, (count, 7))
        plan = along_waypoints(robot, JointState.at_rest(waypoints[0]), waypoints)
        s = chords(waypoints)
        path = toppra.SplineInterpolator(s, waypoints, bc_type="natural")
        peer = toppra.algorithm.TOPPRA(
            constraints, path, np.linspace(0, s[-1], 1000), "seidel", parametrizer="ParametrizeConstAccel"
        )
        assert 0.97 < plan.duration / peer.compute_trajectory(0, 0).duration <= 1.02
        states = sample(plan, np.linspace(0, plan.duration, 1000))
        used = np.abs([judge.inverse_dynamics(*state) for state in zip(*states, strict=True)]) / torque
        assert used.max() <= 1
        binding.append(used.max() > 0.98)
        assert np.all(np.abs(states.dq) <= velocity * 1.000001) and np.all(
            np.abs(states.ddq) <= most * 1.000001
        )
    assert (np.mean(binding) > 0.7) == (acceleration == 200)


def test_the_running_daemon_keeps_to_the_natural_spline(served):
    arm = served()
    waypoints = ready(arm) + np.random.default_rng(0).uniform(-0.3, 0.3, (5, 7)) * np.arange(5)[:, None] / 4
    assert arm.follow_path(waypoints).wait().outcome == "done"
    s = chords(waypoints)
    curve = CubicSpline(s, waypoints, bc_type="natural")(np.linspace(0, s[-1], 50_000))
    assert KDTree(curve).query(reference(arm)[1])[0].max() < s[-1] / 50_000
    assert arm.state().q == pytest.approx(waypoints[-1], abs=1e-3)
    assert_smooth(arm)


def test_repeated_reversing_and_very_many_waypoints_are_timed(inline):
    arm = inline("planar3r")
    start = ready(arm)
    assert arm.follow_path([start, start]).duration == 0
    there_and_back = arm.follow_path([start + 0.1, start + 0.1, start])
    assert there_and_back.duration == pytest.approx(0.4, rel=0.15)
    assert there_and_back.wait().outcome == "done"
    dense = arm.follow_path(start + np.linspace(0, 1, 2000)[:, None] * [1, -0.5, 0.2])
    assert dense.duration == pytest.approx(0.7, rel=2e-3)
    assert dense.wait().outcome == "done"
    assert_smooth(arm)


def test_a_waypoint_or_a_bulge_beyond_a_limit_is_refused(inline):
    arm = inline("planar3r")
    start = ready(arm)
    assert "waypoints[1]: elbow: 3 rad" in refusal("limit", arm.follow_path, [start + 0.1, [0, 3, 0], start])
    assert "waypoints[0]: has 2" in refusal("bad_request", arm.follow_path, [[0, 0]])
    assert "above its limit of 2.8" in refusal("limit", arm.follow_path, [[0.5, 2.79, 0], [1.5, 2.79, 0]])
