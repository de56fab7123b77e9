"""The first run of docs/bring-up.md, on the example's Dynamixel arm."""

import json
import re
from contextlib import nullcontext

import numpy as np
import pytest
from typer.testing import CliRunner

from armd.cli.commands.motion import gripper, jog, modes, move
from armd.cli.main import app
from armd.core.errors import ArmdError
from support.pages import ROOT, blocks
from support.rigs.serial_arms import arm_on, bench_for

PARK = [0, 2.7, -2.6, -1.6]


@pytest.fixture
def start(stack, tmp_path, monkeypatch):
    """The commands reach the arm that this gives."""

    def start(truth=(), **changes):
        bench = bench_for(stack, tmp_path, "dynamixel", **dict(truth))
        arm = arm_on(stack, bench, tmp_path, "dynamixel", safety={"commissioning": True}, **changes)
        for module in (gripper, jog, modes, move):
            monkeypatch.setattr(module, "Arm", lambda _: nullcontext(arm))
        return arm

    return start


def armd(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False).output


def test_the_guides_commands_move_each_joint_and_the_gripper(start):
    arm = start({"home": PARK, "gripper": {"object": 0.02}})
    guide = "".join(block.text for block in blocks(ROOT / "docs" / "bring-up.md", "sh"))
    armd("enable")
    arm.pass_time(0.1)
    said = [armd(line) for line in re.findall(r"^armd ((?:jog|gripper) .*)$", guide, re.MULTILINE)]
    assert arm.bench.q[:4] - PARK == pytest.approx([0.1, -0.1, 0.1, 0.1], abs=0.005)
    assert np.abs(arm.history().dq_ref).max() <= 0.1 + 1e-9
    assert re.match(r"gripping at 0\.020?\d*, with an effort of 5\n", said[4])
    assert said[5].startswith("still at 0.0")
    assert json.loads(armd("gripper 0.03 --json"))["target"] == 0.03


def test_a_jog_that_cannot_be_moves_nothing(start):
    arm = start()
    before = arm.bench.q.copy()
    with pytest.raises(ArmdError, match="disabled"):
        armd("jog waist 0.1")
    armd("enable")
    arm.pass_time(0.1)
    for line, words in [("wast 0.1", "is not a joint"), ("waist 9", "limit of 2.6"), ("waist nan", "finite")]:
        with pytest.raises(ArmdError, match=words):
            armd(f"jog {line}")
    assert (arm.pass_time(0.1).mode, arm.bench.q) == ("holding", pytest.approx(before, abs=0.005))
    arm.move_joint(np.add(arm.state().q_ref, [0.2, 0, 0, 0]))
    arm.step(20)
    with pytest.raises(ArmdError, match="the arm is moving"):
        armd("jog elbow 0.1")


@pytest.mark.parametrize(("i", "name", "offset"), [(1, "shoulder", -1.5724), (3, "wrist", -3.1416)])
def test_a_wrong_sign_under_weight_is_a_fault_before_the_joint_has_gone_far(start, i, name, offset):
    """With these offsets the arm reads true where it stands, so nothing objects to the enable."""
    arm = start(joints={name: {"sign": 1, "offset": offset}})
    before = arm.bench.q[i]
    assert arm.state().q[i] == pytest.approx(before, abs=0.005)
    arm.enable()
    fault = next(filter(None, (arm.step(1).fault for _ in range(100))))
    assert name in fault and abs(arm.bench.q[i] - before) < 0.04
    arm.pass_time(1.0)
    assert abs(arm.bench.q[i] - before) < 0.12
