import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from armd.core import InputError, Refused
from armd.kinematics import (
    Chain,
    DhLink,
    Joint,
    all_ik,
    from_dh,
    ik_family,
    nearest_ik,
    pose,
    rank_solutions,
    singular_values,
    solve_ik,
    transform,
)
from support.arms import THOROUGH, chain_of, random_frame, random_q

POSES = 10_000 if THOROUGH else 200


def gap(solutions, q):
    """From q to the nearest solution, with whole turns ignored."""
    return np.abs((solutions - q + math.pi) % math.tau - math.pi).max(axis=1).min(initial=math.inf)


def solved(chain, goal, tolerance=1e-9):
    """all_ik, with every row seen to be a solution of its own."""
    solutions = all_ik(chain, goal)
    reached = pose(chain, solutions)
    assert np.abs((reached if goal.ndim == 2 else reached[:, :3, 3]) - goal).max(initial=0) < tolerance
    assert all(gap(solutions[:k], solutions[k]) > 1e-7 for k in range(len(solutions)))
    return solutions


def assert_complete(chain, count, tolerance=1e-6):
    for q in random_q(chain, count):
        assert gap(solved(chain, pose(chain, q), tolerance), q) < 1e-6, q


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("planar3r", "planar"),
        ("rpp", "RPP"),
        ("stanford", "Stanford"),
        ("puma560", "three meeting axes"),
        ("ur5e.urdf", "three parallel axes"),
        ("abb_irb120.urdf", "three meeting axes"),
        ("puma560.urdf", "three meeting axes"),
        ("viperx_300s.urdf", "three meeting axes"),
    ],
)
def test_the_configuration_that_made_a_pose_is_among_its_solutions(name, family):
    assert ik_family(chain_of(name)) == family
    assert_complete(chain_of(name), POSES)


def test_the_puma_has_eight_solutions():
    chain = chain_of("puma560")
    assert {len(all_ik(chain, goal)) for goal in pose(chain, random_q(chain, POSES))} == {8}


def general_arm(seed, kind, first):
    """6R, arbitrary but for three axes in a row."""
    rng = np.random.default_rng(seed)
    joints = [Joint(f"j{i}", random_frame(rng)) for i in range(6)]
    for i in (first + 1, first + 2):
        frame = joints[i].parent_from_joint
        frame = transform(frame[:3, :3]) if kind == "meeting" else transform(position=frame[:3, 3])
        joints[i] = Joint(f"j{i}", frame, axis=np.array([0, 0, rng.choice([-1.0, 1.0])]))
    return Chain(joints, random_frame(rng))


@pytest.mark.parametrize("first", range(4))
@pytest.mark.parametrize("kind", ["meeting", "parallel"])
def test_any_six_joints_with_three_special_axes_anywhere(kind, first):
    for seed in range(4):
        chain = general_arm(seed, kind, first)
        assert ik_family(chain) == f"three {kind} axes"
        assert_complete(chain, 50)


@pytest.mark.parametrize("kind", ["meeting", "parallel"])
def test_a_numerical_search_finds_no_solution_that_the_closed_form_lacks(kind):
    chain = general_arm(7, kind, 2)
    goal = pose(chain, random_q(chain, 1)[0])
    solutions = all_ik(chain, goal)
    found = np.array([solve_ik(chain, goal, seed) for seed in random_q(chain, 200, seed=1)])
    assert max(gap(solutions, q) for q in found) < 1e-6
    assert max(gap(found, q) for q in solutions) < 1e-6


def rounded_arm(kind, digits):
    """As a URDF has it, where each axis is reached by turns of a rounded π."""
    half, whole = round(math.pi / 2, digits), round(math.pi, digits)
    table = {  # α, a and d
        "UR": ([half, whole, whole, half, -half, 0], [0, 0.42, 0.39, 0, 0, 0], [0.16, 0, 0, 0.13, 0.1, 0.1]),
        "ABB": ([-half, whole, -half, half, -half, 0], [0.05, 0.27, 0.07, 0, 0, 0], [0.3, 0, 0, 0.3, 0, 0.1]),
        "SCARA": ([0, whole, 0, 0], [0.3, 0.25, 0, 0.02], [0.4, 0, 0, 0.1]),
    }
    rows = zip(*table[kind], strict=True)
    kinds = ["revolute", "revolute", "prismatic", "revolute"] if kind == "SCARA" else ["revolute"] * 6
    links = [DhLink(f"j{i}", kinds[i], *row, lower=-3, upper=3) for i, row in enumerate(rows)]
    return from_dh(
        "standard", [replace(k, lower=0, upper=0.2) if k.joint == "prismatic" else k for k in links]
    )


@pytest.mark.parametrize("digits", [2, 4, 9])
@pytest.mark.parametrize("kind", ["UR", "ABB", "SCARA"])
def test_a_rounded_pi_is_polished_away(kind, digits):
    chain = rounded_arm(kind, digits)
    for q in random_q(chain, 200):
        solutions = solved(chain, pose(chain, q), 1e-6)
        # So near a singularity, the true arm has solutions that the ideal one lacks.
        assert len(solutions)
        assert gap(solutions, q) < 1e-6 or singular_values(chain, q)[-1] < 2 * 10.0**-digits


@pytest.mark.parametrize("name", ["agilex_piper.urdf", "i2rt_yam.urdf"])
def test_real_arms_that_only_nearly_fit_a_family(name):
    chain = chain_of(name)
    found = sum(gap(solved(chain, pose(chain, q), 1e-6), q) < 1e-6 for q in random_q(chain, POSES))
    print(f"{name}: {found} of {POSES}")
    assert found >= 0.995 * POSES


@pytest.mark.parametrize("name", ["puma560", "stanford", "ur5e.urdf", "abb_irb120.urdf", "puma560.urdf"])
def test_singular_poses_are_solved(name):
    chain = chain_of(name)
    square = np.array(list(itertools.product([0, math.pi / 2, math.pi], repeat=6)))[:: 1 if THOROUGH else 5]
    straight = random_q(chain, 80)
    straight[:, 4] = np.resize([0, 1e-12, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, math.pi], 80)
    for q in np.vstack([square, straight]):
        assert len(solved(chain, pose(chain, q), 1e-6)), q


@pytest.mark.parametrize("name", ["puma560", "ur5e.urdf"])
def test_at_a_straight_wrist_the_nearest_solution_is_the_seed(name):
    chain, q = chain_of(name), np.array([0.3, -0.5, -1.0, 0.8, 0.0, -0.4])
    np.testing.assert_allclose(nearest_ik(chain, pose(chain, q), q), q, atol=1e-6)


@pytest.mark.parametrize("kinds", ["RR", "RRR", "RRP", "RRPR", "RRRP", "PRRR"])
def test_planar_and_scara_arms_in_any_order_and_attitude(kinds):
    rng = np.random.default_rng(len(kinds))
    frames = [random_frame(rng), *(transform(position=rng.uniform(0.1, 0.3, 3)) for _ in kinds[1:])]
    joints = [
        Joint(f"j{i}", frame, kind == "P", np.array([0, 0, (-1.0) ** i]))
        for i, (kind, frame) in enumerate(zip(kinds, frames, strict=True))
    ]
    chain = Chain(joints, random_frame(rng))
    assert ik_family(chain) == ("SCARA" if "P" in kinds else "planar")
    assert_complete(chain, 40)
    tool = pose(chain, np.ones(chain.n))
    if kinds.count("R") == 2:
        assert (len(solved(chain, tool)), len(solved(chain, tool[:3, 3]))) == (1, 2)
    else:
        assert len(solved(chain, tool)) == 2
        with pytest.raises(Refused, match=r"infinitely many.*solve_ik"):
            all_ik(chain, tool[:3, 3])


def test_the_rpp_arm_reaches_a_point_forward_and_backward():
    reach = math.sqrt(0.5**2 + 0.2**2 - 0.1**2)
    solutions = solved(chain_of("rpp"), np.array([0.5, 0.2, 0.4]))
    np.testing.assert_allclose(sorted(solutions[:, 1:].tolist()), [[-reach - 0.3, 0.3], [reach - 0.3, 0.3]])


@pytest.mark.parametrize("name", ["planar3r", "puma560", "ur5e.urdf"])
@pytest.mark.parametrize("distance", [3, 1e200])
def test_a_goal_out_of_reach_has_no_solutions(name, distance):
    chain, goal = chain_of(name), transform(position=(distance, 0, 0))
    assert all_ik(chain, goal).shape == (0, chain.n)
    with pytest.raises(Refused, match="out of reach"):
        nearest_ik(chain, goal)


@pytest.mark.parametrize("name", ["panda", "so101.urdf"])
def test_another_family_is_pointed_to_solve_ik(name):
    assert ik_family(chain_of(name)) is None
    with pytest.raises(Refused, match="solve_ik") as refusal:
        all_ik(chain_of(name), np.eye(4))
    assert refusal.value.code == "unsupported"


def test_solutions_are_chosen_by_limits_and_weighted_distance():
    chain = chain_of("planar3r")
    up, down, seed = np.array([0.2, 1.0, 0.0]), np.array([1.0, -1.0, 1.2]), [0.9, 0.8, 0.5]
    np.testing.assert_allclose(rank_solutions(chain, [down, up + math.tau], seed), [up, down], atol=1e-12)
    np.testing.assert_allclose(rank_solutions(chain, [up, down], seed, weights=[100, 1, 1]), [down, up])
    np.testing.assert_allclose(nearest_ik(chain, pose(chain, up), seed), up, atol=1e-9)
    assert nearest_ik(chain, pose(chain, up), seed, weights=[100, 1, 1])[1] == pytest.approx(-1)
    with pytest.raises(Refused, match="2 solutions breaks"):
        nearest_ik(chain, pose(chain, [0, 3.0, 0]))


def test_a_goal_printed_to_four_decimals_is_solved():
    chain = chain_of("puma560")
    goal = pose(chain, [0.4, 0.6, -2.9, 0.5, 0.9, 1]).round(4)
    assert len(solved(chain, goal, 2e-4)) == 8


@pytest.mark.parametrize("goal", [np.full((4, 4), np.nan), np.zeros((4, 4)), np.eye(3), [0, 1], "up", None])
@pytest.mark.parametrize("name", ["puma560", "rpp"])
def test_a_goal_that_is_no_pose_is_refused(name, goal):
    with pytest.raises(InputError, match="goal"):
        all_ik(chain_of(name), goal)
