import math
import re

import numpy as np
import pytest
from scipy.linalg import null_space

from armd.core import InputError, Refused
from armd.kinematics import jacobian, load_urdf, mid_range, pose, solve_ik
from armd.kinematics.ik.numerical import new_search, track
from armd.kinematics.rotations import about, transform
from support.arms import THOROUGH, chain_of, random_q
from support.data import every_urdf, real_arm
from support.judge import Judge

POSES = 10_000 if THOROUGH else 200


@pytest.mark.parametrize("file", every_urdf())
def test_reachable_poses_are_solved_inside_the_limits_from_mid_range(file):
    arm = real_arm(file)
    chain, judge = load_urdf(arm.path, arm.base, arm.tip), Judge(*arm)
    solved = 0
    for goal in map(judge.pose, random_q(chain, POSES)):
        try:
            q = solve_ik(chain, goal, seed=mid_range(chain))
        except Refused:
            continue
        assert np.all((chain.lower <= q) & (q <= chain.upper))
        assert np.abs(judge.pose(q) - goal).max() < 1e-6
        solved += 1
    print(f"{file}: {solved} of {POSES}")
    assert solved >= 0.999 * POSES


@pytest.mark.parametrize("name", ["puma560", "stanford", "planar3r", "rpp", "panda"])
def test_a_seed_that_solves_the_pose_is_returned_as_it_is(name):
    chain = chain_of(name)
    for q in random_q(chain, 20):
        np.testing.assert_allclose(solve_ik(chain, pose(chain, q), seed=q), q, atol=1e-12)


def test_the_branch_and_the_turn_nearest_the_seed_are_kept():
    chain = chain_of("puma560")
    for flange in (-4.0, 4.0 - 2 * math.pi, 4.0):
        q = np.array([0.4, 0.6, -2.9, 0.5, 0.9, flange])
        np.testing.assert_allclose(solve_ik(chain, pose(chain, q), seed=q + 0.25), q, atol=1e-8)


def test_a_redundant_arm_ends_where_its_self_motion_is_nearest_the_seed():
    chain = chain_of("panda")
    seed = np.array([0, -0.785, 0, -2.356, 0, 1.571, 0.785])
    for change in np.random.default_rng(1).uniform(-0.5, 0.5, (30, 7)):
        q = solve_ik(chain, pose(chain, seed + change), seed=seed)
        assert np.linalg.norm(q - seed) <= np.linalg.norm(change) + 1e-6
        assert np.abs(null_space(jacobian(chain, q)).T @ (q - seed)).max() < 1e-3


def test_tracking_a_closed_path_brings_a_redundant_arm_back_to_its_posture():
    chain = chain_of("panda")
    q = posture = np.array([0, -0.785, 0, -2.356, 0, 1.571, 0.785])
    searches, start = new_search(chain), pose(chain, posture)
    for angle in np.linspace(0, 2 * math.pi, 40):
        goal = transform(position=0.15 * np.array([0, math.sin(angle), math.cos(angle) - 1])) @ start
        solved, q = track(chain, searches, goal, q, posture)
        assert solved
        np.testing.assert_allclose(pose(chain, q), goal, atol=1e-9)
    np.testing.assert_allclose(q, posture, atol=1e-6)


def test_position_alone_for_an_arm_of_three_joints():
    chain, goal = chain_of("rpp"), transform(position=(0.5, 0.2, 0.4))
    np.testing.assert_allclose(pose(chain, solve_ik(chain, goal, axes="x y z"))[:3, 3], goal[:3, 3])
    with pytest.raises(Refused):
        solve_ik(chain, goal)


def test_planar_axes_ignore_the_height():
    chain, goal = chain_of("planar3r"), transform(about((0, 0, 1), 1.0), (0.4, 0.3, 7.0))
    reached = pose(chain, solve_ik(chain, goal, axes=["x", "y", "rz"]))
    np.testing.assert_allclose(reached[:2], goal[:2], atol=1e-8)


@pytest.mark.parametrize("spin", [0.7, 2.5, math.pi])
def test_five_axes_point_the_tool_and_leave_its_spin_free(spin):
    puma = chain_of("puma560")
    chain = puma.with_joints(puma.joints[:5]).with_tool(
        transform(about((1, 0, 0), -math.pi / 2), (0, 0.1, 0))
    )
    for q in random_q(chain, 30):
        goal = pose(chain, q) @ transform(about((0, 0, 1), spin))
        reached = pose(chain, solve_ik(chain, goal, axes="x y z rx ry"))
        np.testing.assert_allclose(reached[:, 2:], goal[:, 2:], atol=1e-6)


def test_failure_says_how_far_off_the_best_try_was():
    with pytest.raises(Refused) as refusal:
        solve_ik(chain_of("planar3r"), transform(position=(0, 1.5, 0)), axes="x y")
    assert refusal.value.code == "unreachable"
    assert float(re.search(r"was (\S+) m", str(refusal.value))[1]) == pytest.approx(1.5 - 0.9, abs=1e-3)


def test_the_same_call_gives_the_same_answer():
    chain = chain_of("panda")
    goals = [pose(chain, q) for q in random_q(chain, 20)]
    first = [solve_ik(chain, goal) for goal in goals]
    np.testing.assert_array_equal([solve_ik(chain, goal) for goal in goals[::-1]][::-1], first)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"goal": np.eye(3)}, "shape"),
        ({"goal": np.diag([1, 1, -1, 1])}, "mirrors"),
        ({"goal": np.diag([2, 2, 2, 1])}, "rotation"),
        ({"goal": transform(position=(1, 2, 3)).T}, "transposed"),
        ({"goal": transform(position=(1, math.nan, 3))}, "finite"),
        ({"seed": [0, 0]}, "shape"),
        ({"axes": "xyz"}, "such as"),
        ({"axes": []}, "axes"),
        ({"tolerance": 0}, "tolerance"),
        ({"restarts": -1}, "restarts"),
        ({"compare": 1.5}, "compare"),
    ],
)
def test_bad_arguments_are_refused_by_name(change, words):
    with pytest.raises(InputError, match=words):
        solve_ik(chain_of("panda"), **{"goal": np.eye(4), **change})
