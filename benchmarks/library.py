"""The library's calls from Python, beside Pinocchio's and EAIK's."""

import itertools
import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pinocchio as pin

from armd.config import load_config
from armd.core import Refused
from armd.core.records import Array
from armd.dynamics import inverse_dynamics, mass_matrix
from armd.kinematics import (
    Chain,
    DhLink,
    all_ik,
    from_dh,
    jacobian,
    joint_poses,
    load_urdf,
    mid_range,
    pose,
    solve_ik,
)

from .support.peers import pinocchio_model
from .support.timing import Row, interleaved

_UR5E = [  # α, a and d
    (math.pi / 2, 0, 0.1625),
    (0, -0.425, 0),
    (0, -0.3922, 0),
    (math.pi / 2, 0, 0.1333),
    (-math.pi / 2, 0, 0.0997),
    (0, 0, 0.0996),
]


def _random_q(chain: Chain, count: int) -> Array:
    return np.random.default_rng(0).uniform(chain.lower, chain.upper, (count, chain.n))


def model_calls(chain: Chain) -> Iterator[Row]:
    """Each peer is the fewest calls that give the same array."""
    model, tool = pinocchio_model(chain)
    data = model.createData()
    axes = pin.LOCAL_WORLD_ALIGNED
    (q, dq, ddq) = _random_q(chain, 3)

    def their_pose() -> Array:
        pin.forwardKinematics(model, data, q)
        return pin.updateFramePlacement(model, data, tool).homogeneous

    pairs = {
        "pose": (lambda: pose(chain, q), their_pose),
        "jacobian": (
            lambda: jacobian(chain, q),
            lambda: pin.computeFrameJacobian(model, data, q, tool, axes),
        ),
        "inverse_dynamics": (
            lambda: inverse_dynamics(chain, q, dq, ddq),
            lambda: pin.rnea(model, data, q, dq, ddq),
        ),
        "mass_matrix": (lambda: mass_matrix(chain, q), lambda: pin.crba(model, data, q)),
    }
    for name, (ours, peer) in pairs.items():
        np.testing.assert_allclose(ours(), peer(), atol=1e-10)
        ours_us, peer_us = interleaved(ours, peer, repeats=500, rounds=101)
        yield Row(f"{name}, 7 joints", ours_us, "µs", "Pinocchio", peer_us, "1")


def closed_form(name: str, chain: Chain) -> Row:
    """EAIK's goals are turned into its own tool frame beforehand, and its result is left unread."""
    from eaik.IK_HP import HPRobot

    zero = np.zeros(chain.n)
    frames = joint_poses(chain, zero)
    home = pose(chain, zero)
    directions = np.array([f[:3, :3] @ joint.axis for f, joint in zip(frames, chain.joints, strict=True)])
    robot = HPRobot(directions, np.diff([np.zeros(3), *frames[:, :3, 3], home[:3, 3]], axis=0))
    goals = pose(chain, _random_q(chain, 100))
    turned = goals.copy()
    turned[:, :3, :3] = goals[:, :3, :3] @ home[:3, :3].T
    for goal, theirs in zip(goals, map(robot.IK, turned), strict=True):
        exact = theirs.Q[~np.array(theirs.is_LS)]
        gaps = np.abs(np.exp(1j * exact[:, None]) - np.exp(1j * all_ik(chain, goal))).max(axis=2)
        assert len(exact) and gaps.min(axis=1).max() < 1e-5
    ours = itertools.cycle(list(goals))
    peers = itertools.cycle(list(turned))
    times = interleaved(
        lambda: all_ik(chain, next(ours)), lambda: robot.IK(next(peers)), repeats=100, rounds=101
    )
    return Row(f"all_ik, {name}", times[0], "µs", "EAIK", times[1], "1")


def damped_least_squares(chain: Chain) -> Callable[[Array, Array], bool]:
    """The usual loop: full steps, damped by the error, cut at the limits, and given up after 100."""
    model, tool = pinocchio_model(chain)
    data = model.createData()
    error = np.empty(6)
    unit = np.eye(6)

    def solve(goal: Array, q: Array) -> bool:
        for _ in range(100):
            columns = pin.computeFrameJacobian(model, data, q, tool, pin.LOCAL_WORLD_ALIGNED)
            actual = data.oMf[tool]
            error[:3] = goal[:3, 3] - actual.translation
            error[3:] = pin.log3(goal[:3, :3] @ actual.rotation.T)
            if (cost := error @ error) < 1e-12:
                return True
            step = columns.T @ np.linalg.solve(columns @ columns.T + (0.1 * cost + 1e-9) * unit, error)
            q = np.minimum(np.maximum(q + step, chain.lower), chain.upper)
        return False

    return solve


def numerical(name: str, chain: Chain) -> Row:
    """Mean processor time over reachable poses, from mid-range, failures included."""

    def ours(goal: Array, seed: Array) -> bool:
        try:
            solve_ik(chain, goal, seed)
        except Refused:
            return False
        return True

    seed = mid_range(chain)
    goals = pose(chain, _random_q(chain, 1000))
    solvers = (ours, damped_least_squares(chain))
    seconds = [0.0, 0.0]
    solved = [0, 0]
    ours(goals[0], seed)
    for some in np.split(goals, 20):
        for k, solver in enumerate(solvers):
            began = time.process_time()
            solved[k] += sum(solver(goal, seed) for goal in some)
            seconds[k] += time.process_time() - began
    ours_us, peer_us = (each / len(goals) * 1e6 for each in seconds)
    peer = f"damped least squares on Pinocchio, {solved[1] / len(goals):.1%} solved"
    return Row(f"solve_ik, {name}, {solved[0] / len(goals):.1%} solved", ours_us, "µs", peer, peer_us, "0.1")


def run() -> Iterator[Row]:
    panda = load_config("panda").chain
    rows = [DhLink(f"j{i}", "revolute", *row, lower=-math.tau, upper=math.tau) for i, row in enumerate(_UR5E)]
    ur5e = from_dh("standard", rows)
    yield from model_calls(panda)
    if find_spec("eaik"):
        yield closed_form("UR5e from its DH table", ur5e)
        if folder := os.environ.get("ARMD_TEST_DATA"):
            yield closed_form(
                "UR5e from its URDF", load_urdf(Path(folder, "urdf/ur5e.urdf"), "base_link", "tool0")
            )
    else:
        print("all_ik is skipped: EAIK is missing. It has no wheels after Python 3.13.", file=sys.stderr)
    yield numerical("UR5e", ur5e)
    yield numerical("Panda", panda)
