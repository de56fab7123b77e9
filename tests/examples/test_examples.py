"""Each example is run as its heading says. What it prints is compared with the geometry that it asks for."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from armd.config.simulated import simulated
from support.pages import ROOT
from support.programs.bench import run_pytest
from support.recordings import PATIENT

EXAMPLES = ROOT / "examples"


def _run(*command, **options):
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, timeout=900, **options)
    assert done.returncode == 0, done.stdout
    return done.stdout


def _example(name, *arguments):
    """The lines that it prints, and the numbers in them."""
    text = _run(sys.executable, EXAMPLES / name, *arguments)
    return text.splitlines(), [float(number) for number in re.findall(r"-?\d+\.?\d*", text)]


def test_pick_and_place_grips_the_part_and_puts_it_in_its_place():
    lines, _ = _example("pick_and_place.py", "--lockstep")
    assert lines == ["gripping a part of 30 mm", "put down at 0.300 0.220 0.040 m"]


def test_teleoperation_goes_half_way_round_and_brakes_when_the_stream_ends():
    lines, (_, *position) = _example("teleoperation.py", "--lockstep")
    assert lines[0] == "stopped: the stream sent nothing for 0.1 s" and lines[1].startswith("holding")
    # From (0.373, 0, 0.211) across a diameter of 0.16 m, and on for the timeout at 0.126 m/s.
    assert position == pytest.approx([0.213, -0.013, 0.211], abs=0.004)


def test_force_control_keeps_its_force_while_the_surface_rises():
    lines, (least, most, *position, felt) = _example("force_control.py")
    assert "done" in lines[0] and 9 < least <= most < 11
    assert position == pytest.approx([0.38, 0.15, 0.1 + 0.05 * 0.15 - 10 / 3000], abs=0.001)
    assert felt == pytest.approx(10, abs=0.2)


def test_two_arms_are_half_way_at_the_same_moment(tmp_path):
    config = tmp_path / "patient.yaml"
    config.write_text(json.dumps(simulated(EXAMPLES / "desk_arm.yaml") | {"rate": 200, "safety": PATIENT}))
    lines, times = _example("two_arms.py", config)
    assert lines[0] == "done done"
    assert times == pytest.approx([0.75, 0.75], abs=0.01)  # two periods


def test_the_fault_injection_bench_passes(tmp_path):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)  # away from this suite's settings and fixtures
    assert "2 passed" in run_pytest(tmp_path)


def test_the_c_client_is_refused_and_then_moves_the_arm(served, tmp_path):
    probe = ["cc", "-E", "-include", "zmq.h", "-include", "msgpack.h", "-xc", os.devnull]
    if not shutil.which("cc") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("it needs a C compiler, libzmq and msgpack-c (on Debian: libzmq3-dev, libmsgpack-dev)")
    library = "msgpack-c" if "/" in _run("cc", "-print-file-name=libmsgpack-c.so") else "msgpackc"
    source, client = EXAMPLES / "c_client" / "client.c", tmp_path / "client"
    _run("cc", "-std=c99", "-Wall", "-Wextra", "-Werror", source, "-o", client, "-lzmq", f"-l{library}")
    arm = served("panda")
    home = arm.state().q
    name, refusal, ending = _run(client, arm.daemon.command).splitlines()
    assert (name, ending) == ("panda", "done, with the first joint at 0.200")
    assert refusal.startswith("refused as not_ready: ")
    assert arm.state().q == pytest.approx([0.2, *home[1:]], abs=1e-4)
