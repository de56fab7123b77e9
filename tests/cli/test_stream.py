"""`armd stream`, in this process against a lockstep arm, and once as a real pipe."""

import os
import sys
from contextlib import nullcontext

import numpy as np
import pytest

from armd.cli.app import app
from armd.cli.commands.motion import stream as module
from armd.core.errors import ArmdError
from support.programs.command import armd
from support.streaming import TASK_LAW, enabled, trace


@pytest.fixture
def arm(inline, monkeypatch):
    arm = enabled(inline("rpp", controller=TASK_LAW))
    monkeypatch.setattr(module, "Arm", lambda command: nullcontext(arm))
    return arm


@pytest.fixture
def run(monkeypatch, stack):
    def run(*arguments, piped=b""):
        reader, writer = os.pipe()
        os.write(writer, piped)
        os.close(writer)
        monkeypatch.setattr(sys, "stdin", stack.enter_context(os.fdopen(reader)))
        app(["stream", *map(str, arguments)], standalone_mode=False)

    return run


def test_a_target_is_waited_for(arm, run):
    run("q", -0.2, 0.3, 0.3)
    assert arm.state().q_ref == pytest.approx([-0.2, 0.3, 0.3], abs=1e-6)
    pose = arm.state().pose
    run("pose", *np.add(pose["position"], [0, 0, 0.05]), *pose["quat_xyzw"])
    assert arm.state().q_ref == pytest.approx([-0.2, 0.3, 0.25], abs=1e-4)


def test_a_jog_goes_its_rate_times_its_time(arm, run):
    start = arm.state().q_ref[0]
    run("dq", -0.2, 0, 0, "--for", 0.51)
    assert arm.state().mode == "holding"
    assert arm.state().q_ref[0] - start == pytest.approx(-0.2 * 0.51, abs=5e-4)


def test_an_effort_lasts_its_time(arm, run):
    run("tau", 0, 0, 2, "--for", 0.3)
    past = trace(arm)
    assert past.time[-1] == pytest.approx(0.305) and (past.q - past.q_ref)[-1, 2] > 1e-4
    after = arm.step(1000)
    assert after.q == pytest.approx(after.q_ref, abs=1e-6)


@pytest.mark.parametrize(
    "last", [b"0.1 0.3 0.4", b" 0.1,0.3, 4e-1\r", b"[0.1, 0.3, 0.4]", b"\xef\xbb\xbf0.1\t0.3\t0.4\n"]
)
def test_only_the_newest_of_the_waiting_lines_is_sent(arm, run, last):
    run("q", piped=b"-1 0.3 0.4\n\n" + last + b"\n")
    assert arm.state().q_ref == pytest.approx([0.1, 0.3, 0.4], abs=1e-6)
    assert trace(arm).q_ref[:, 0].min() == 0


@pytest.mark.parametrize(
    ("arguments", "piped", "words"),
    [
        ("dq 1 0 0", b"", "--for: is needed"),
        ("q 1 0 0 --for 1", b"", "only with those"),
        ("dq 1 0 0 --for nan", b"", "greater than 0"),
        ("q 1 0 0 --timeout 1", b"", "only for the lines of a pipe"),
        ("pose 1 0 0", b"", "has 3 numbers"),
        ("q", b"", "no line to send"),
        ("q", b"0 0.3 0.3\n0,3 0,4\n", "line 2: '0,3 0,4' should be numbers"),
        ("q", b"0 0.3 nan\n", "finite"),
        ("q", b"0 0.3\n", "has 2 entries"),
        ("q", b"1 0.3 0.3\n1 0.3 0.", "line 2: has no end"),
    ],
)
def test_bad_input_is_named_and_the_arm_stays_where_it_is(arm, run, arguments, piped, words):
    start = arm.state().q_ref
    with pytest.raises(ArmdError, match=words):
        run(*arguments.split(), piped=piped)
    assert arm.step(300).q_ref == pytest.approx(start, abs=1e-9)


def test_a_target_that_is_not_reached_is_an_error(arm, run):
    with pytest.raises(ArmdError, match=r"ended as failed: .* short of its target"):
        run("pose", 0, 0, 5, *arm.state().pose["quat_xyzw"])


def test_a_real_pipe_moves_the_arm_and_a_file_is_refused(served, tmp_path):
    arm = enabled(served("rpp"))
    arguments = "stream", "q", "--command", arm.daemon.command
    armd(*arguments, input="0.1 0.3 0.4\n", check=True)
    (tmp_path / "path.txt").write_text("0 0.3 0.3\n")
    with (tmp_path / "path.txt").open() as file:
        refused = armd(*arguments, stdin=file)
    assert refused.returncode and "armd play" in refused.stderr
    assert arm.step(100).q_ref == pytest.approx([0.1, 0.3, 0.4], abs=1e-6)
