"""Clearances against Coal, the collision library that comes with Pinocchio."""

import coal
import numpy as np
import pinocchio as pin
import pytest

from armd.config import load_config
from armd.core.errors import ConfigError
from armd.core.records import allocate
from armd.kinematics.collision.clearance import MAX_GAPS, Gaps, find_gaps
from armd.kinematics.collision.scene import clearances
from armd.kinematics.frames import Frames, place
from support.configs import write_config
from support.data import real_arm
from support.judge import Judge
from support.rigs.cells import CLUTTER, PANDA_CAPSULES, TABLE


def _robot(tmp_path, *arm, **changes):
    return load_config(write_config(tmp_path, *arm, **changes)).robot


def _gaps(robot, q, within):
    frames, gaps, padded = allocate(Frames)[0], allocate(Gaps)[0], np.zeros(16)
    padded[: len(q)] = q
    place(robot.chain.model[0], padded, frames)
    find_gaps(robot.chain.model[0], robot.scene.solids[0], frames, within, gaps)
    return [gaps.gap[k] for k in range(gaps.count)]


def _coal_capsule(base_from_link, start, end, radius):
    start, end = ((base_from_link @ [*point, 1])[:3] for point in (start, end))
    rotation = pin.Quaternion.FromTwoVectors(np.array([0.0, 0, 1]), end - start).matrix()
    return coal.Capsule(radius, np.linalg.norm(end - start)), coal.Transform3s(rotation, (start + end) / 2)


def test_clearances_match_coal(tmp_path):
    capsules = {
        "upper_arm_link": {"start": [0, 0, 0.13], "end": [-0.42, 0, 0.13], "radius": 0.06},
        "wrist_2_link": {"start": [0, -0.05, 0.01], "end": [0.02, 0.1, 0], "radius": 0.04},
    }
    robot, real = _robot(tmp_path, "ur5e.urdf", obstacles=CLUTTER, capsules=capsules), real_arm("ur5e.urdf")
    judges = [Judge(real.path, real.base, link, real.joints) for link in capsules]
    turned = coal.Transform3s(pin.rpy.rpyToMatrix(0.3, -0.2, 0.5), np.array([0.3, -0.5, 0.4]))
    fixed = {
        "table": (coal.Halfspace(np.array([0.0, 0, 1]), 0), coal.Transform3s(), 0.01),
        "lamp": (coal.Sphere(0.1), coal.Transform3s(np.array([0.1, 0.5, 0.6])), 0.02),
        "shelf": (coal.Box(0.4, 0.1, 0.25), turned, 0.01),
    }
    poses, compared = np.random.default_rng(1).uniform(-3, 3, (100, 6)), 0
    for q, found in zip(poses, clearances(robot.chain, robot.scene, poses), strict=True):
        own = [_coal_capsule(j.pose(q), **c) for j, c in zip(judges, capsules.values(), strict=True)]
        pairs = [(c, name, *rest) for c in (0, 1) for name, rest in fixed.items()]
        for c, name, shape, placement, margin in [*pairs, (1, "upper_arm_link", *own[0], 0.005)]:
            distance = coal.distance(*own[c], shape, placement, coal.DistanceRequest(), coal.DistanceResult())
            ours = found[c, robot.scene.names.index(name)] + margin
            assert ours == pytest.approx(distance, abs=1e-5) if distance > 0 else ours < 1e-5
            compared += distance > 0
    assert compared > 500


@pytest.mark.parametrize("arm", ["panda", "stanford"])
def test_the_narrowest_gap_of_a_pair_has_the_clearances_gradient(tmp_path, arm):
    capsules = (
        PANDA_CAPSULES
        if arm == "panda"
        else {"tool": {"start": [0, 0, -0.1], "end": [0, 0.1, 0], "radius": 0.03}}
    )
    robot, random = _robot(tmp_path, arm, obstacles=CLUTTER, capsules=capsules), np.random.default_rng(2)
    chain, compared = robot.chain, 0
    for q in random.uniform(chain.lower, chain.upper, (40, chain.n)):
        steps, narrowest = 1e-3 * np.eye(chain.n), {}
        here, ahead, behind = (clearances(chain, robot.scene, rows) for rows in ([q], q + steps, q - steps))
        for gap in sorted(_gaps(robot, q, 0.3), key=lambda gap: -gap.clearance):
            narrowest[gap.capsule, gap.other] = gap
        assert set(narrowest) == set(map(tuple, np.argwhere(here[0] < 0.3)))
        for (c, s), gap in narrowest.items():
            assert gap.clearance == pytest.approx(here[0, c, s], abs=1e-6)
            if gap.clearance > 0:
                slopes = (ahead[:, c, s] - behind[:, c, s]) / 2e-3
                assert gap.gradient[: chain.n] == pytest.approx(slopes, abs=2e-3)
                compared += 1
    assert compared > 10


def test_a_link_that_lies_flat_has_a_gap_at_each_end(tmp_path):
    wall = {"plane": {"point": [0, -0.1, 0], "normal": [0, 1, 0]}}
    first = load_config("planar3r").chain.joints
    robot = _robot(tmp_path, "planar3r", obstacles={"wall": wall}, capsules={first[0].name: {"radius": 0.02}})
    gaps = [gap for gap in _gaps(robot, np.zeros(3), 1.0) if gap.capsule == 0 and gap.other == 2]
    assert [gap.clearance for gap in gaps] == pytest.approx([0.07] * 3)
    assert [gap.gradient[0] for gap in gaps[1:]] == pytest.approx([0, first[1].parent_from_joint[0, 3]])


def test_of_too_many_gaps_the_narrowest_are_kept(tmp_path):
    balls = {f"ball{k}": {"sphere": {"center": [2 - k / 40, 0, 0.5], "radius": 0.01}} for k in range(40)}
    robot, q = (
        _robot(tmp_path, obstacles=balls, capsules=PANDA_CAPSULES),
        np.array([0, 0, 0, -1.5, 0, 1.5, 0]),
    )
    gaps = _gaps(robot, q, 10.0)
    widest = max(gap.clearance for gap in gaps)
    narrower = np.argwhere(clearances(robot.chain, robot.scene, [q])[0] < widest - 1e-6)
    assert len(gaps) == MAX_GAPS
    assert set(map(tuple, narrower)) <= {(gap.capsule, gap.other) for gap in gaps}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"obstacles": {"t": {}}}, "obstacles.t: needs exactly one of"),
        ({"obstacles": {"t": {"plane": {"point": [0, 0, 0], "normal": [0, 0, 0]}}}}, "has no length"),
        ({"obstacles": {"t": {"sphere": {"center": [500, 0, 0], "radius": 1}}}}, r"center\[0\]"),
        ({"obstacles": {"t": {"sphere": {"center": [0, 0, 0], "radius": 50}}}}, "in every pose"),
        ({"obstacles": {"t": TABLE | {"margin": 0}}}, "obstacles.t.margin"),
        ({"obstacles": {"t": TABLE | {"ignore": ["tol"]}}}, "no capsule 'tol'. Did you mean 'tool'"),
        ({"obstacles": {f"t{k}": TABLE for k in range(48)}}, "the maximum is 48"),
        ({"capsules": {"panda_joint": {"radius": 0.1}}}, "no link 'panda_joint'. Did you mean"),
        ({"capsules": {"tool": {"radius": 0.1, "end": [0, 0, 1]}}}, "no `start`"),
    ],
)
def test_a_bad_scene_is_refused_with_its_cause(tmp_path, changes, words):
    with pytest.raises(ConfigError, match=words):
        _robot(tmp_path, **changes)
