"""`armd play` and the `armd move` family. Most run in this process, against the inline daemon."""

import contextlib
import json
import os
import pty
import select
import signal
import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import pytest
from typer.testing import CliRunner

from armd.cli.main import app
from armd.cli.play.playing import PlayOptions, play_file
from armd.core import ArmdError
from support.motions import assert_smooth, ready, reference
from support.programs.command import armd

pytestmark = pytest.mark.quick

SWING = "time,elbow,shoulder,wrist\n0,0.8,0.5,-0.6\n1,0.8,1.5,-0.6\n"  # from the home of planar3r


def run(*arguments):
    """What the command prints, with its error if it fails."""
    result = CliRunner().invoke(app, list(map(str, arguments)))
    if isinstance(result.exception, ArmdError):
        return f"{result.stdout}error: {result.exception}"
    assert result.exit_code == 0, (result.output, result.exception)
    return result.stdout


@pytest.fixture
def connected(inline, monkeypatch):
    def connect(name):
        arm = inline(name)
        for module in ("move", "play"):
            monkeypatch.setattr(f"armd.cli.commands.motion.{module}.Arm", lambda _: nullcontext(arm))
        return arm, ready(arm)

    return connect


@pytest.fixture
def swing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "swing.csv").write_text(SWING)
    return path


@pytest.mark.parametrize(("options", "top"), [((), 1.5), (("--speed", 0.5), 0.75), (("--fastest",), 2)])
def test_a_file_plays_at_its_own_speed_or_slower_or_at_the_fastest(connected, swing, options, top):
    arm, _ = connected("planar3r")
    assert run("play", swing, *options) == ""
    assert arm.state().q_ref == pytest.approx([1.5, 0.8, -0.6])
    assert reference(arm)[2].max() == pytest.approx(top, rel=1e-3)


def test_the_arm_goes_to_the_first_point_only_when_asked(connected, swing):
    arm, start = connected("planar3r")
    swing.write_text("time,shoulder,elbow,wrist\n2,0,0,0\n3,0.2,0,0\n")
    refused = run("play", swing)
    assert f"error: {swing}:2: at time 0 shoulder is to be at 0 rad" in refused
    assert "--approach" in refused and "If 2 s is the time to get there" in refused
    assert arm.step(50).q_ref == pytest.approx(start)
    assert run("play", swing, "--approach") == ""
    assert arm.state().q_ref == pytest.approx([0.2, 0, 0])
    assert np.abs(reference(arm)[2]).max() == pytest.approx(0.25 * 2)


def test_a_motion_that_fails_is_an_error(connected, swing):
    arm, _ = connected("planar3r")
    arm.disturb(tau=[0, 0, 0.07])
    assert "error: the motion ended as failed" in run("play", swing, "--path-tolerance", 1e-4)


def test_options_that_contradict_each_other_are_refused_before_anything_moves(swing):
    assert "go with --dry-run" in run("play", swing, "--config", "planar3r")
    assert "Add --config" in run("play", swing, "--dry-run")
    assert "at most 1, not 2" in run("play", swing, "--speed", 2)
    assert "no --interpolation" in run("play", swing, "--fastest", "--interpolation", "cubic")
    assert "will not be written over" in run(
        "play", swing, "--dry-run", "--config", "planar3r", "--plot", swing
    )
    assert swing.read_text() == SWING


def test_a_dry_run_gives_the_peaks_of_the_curve_and_a_plot(swing):
    swing = swing.rename("<b>swing.csv")
    found = json.loads(run("play", swing, "--dry-run", "--config", "planar3r", "--json"))
    assert (found["ok"], found["duration"], found["plot"]) == (True, 1, "<b>swing.plan.html")
    assert (found["velocity"], found["acceleration"]) == (
        pytest.approx([1.5, 0, 0]),
        pytest.approx([6, 0, 0]),
    )
    assert (found["lowest"][0], found["highest"][0]) == (0.5, 1.5)
    page = swing.with_suffix(".plan.html").read_text()
    assert page.count("<svg") == 6 and "&lt;b&gt;swing" in page and "<b>swing" not in page


def test_a_dry_run_plots_what_it_refuses(swing):
    swing.write_text(SWING.replace("\n1,", "\n0.5,"))
    printed = run("play", swing, "--dry-run", "--config", "planar3r")
    words = "shoulder: 0.25 s into the motion its velocity would be 3 rad/s"
    assert "3.000 150%" in printed and f"error: {words}" in printed
    assert f"Refused: {words}" in swing.with_suffix(".plan.html").read_text()
    assert "Within the limits" in run("play", swing, "--dry-run", "--config", "planar3r", "--speed", 0.5)


def test_moves_take_a_profile_a_start_and_a_place_in_the_queue(connected):
    arm, _ = connected("planar3r")
    later = ["--start-at", arm.state().time + 1, "--no-wait"]
    assert run("move", 0.5, -0.2, -0.6, "--profile", "parabolic", *later) == "motion 1 takes 0.700 s\n"
    assert run("move", 0.5, 0.8, -0.6, "--duration", 1, "--queue") == ""
    assert arm.state().time == pytest.approx(2.7, abs=0.01)


def test_the_tool_moves_to_poses_along_lines_and_arcs(connected):
    arm, _ = connected("panda")
    start = arm.state().pose
    a, b, via = (np.add(start["position"], by) for by in ([0.1, -0.1, 0], [0.1, 0.1, 0], [0.2, 0, 0]))
    assert run("move-pose", *a) == run("move-circular", *b, "--via", *via) == ""
    assert max(pose["position"][0] for pose in arm.history().pose) == pytest.approx(via[0], abs=1e-4)
    assert "takes 2.3" in run("move-linear", *a, "--linear-speed", 0.1, "--blend", 0.03, "--no-wait")
    arm.step(10)
    assert "no orientation to keep" in run("move-linear", *b, "--queue")
    assert run("move-linear", *start["position"], *start["quat_xyzw"], "--queue") == ""
    path = np.array([pose["position"] for pose in arm.history().pose])[-1500:]
    assert np.linalg.norm(path - a, axis=1).min() > 0.002
    assert path[-1] == pytest.approx(start["position"], abs=1e-4)
    assert "not 2 numbers" in run("move-pose", 1, 2)
    assert "error: pose: " in run("move-linear", 3, 0, 0)
    assert_smooth(arm)


def test_on_a_terminal_a_bar_shows_progress_and_ctrl_c_stops_the_arm(served, tmp_path):
    loose = {"stall": 5, "tracking_error": 2, "gateway_timeout": 30}
    arm = served("rpp", lockstep=False, rate=200, controller={"omega": 10}, safety=loose)
    arm.enable()
    (file := tmp_path / "[red]turn.yaml").write_text(
        "points: [{time_from_start: 60, positions: [2, 0.2, 0.2]}]"
    )
    command = [sys.executable, "-P", "-m", "armd.cli", "play", file, "--command", arm.daemon.command]
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        command, stderr=terminal, env=os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    ) as play:
        os.close(terminal)
        shown = b""
        try:
            while b"2%" not in shown:
                assert select.select([screen], [], [], 60)[0], shown
                shown += os.read(screen, 4096)
        finally:
            play.send_signal(signal.SIGINT)
    os.close(screen)
    assert b"[red]turn.yaml" in shown and b"of 60.0 s" in shown and play.returncode != 0
    assert arm.wait(1).outcome == "stopped"
    file.write_text("points: [{time_from_start: 2, positions: [0, 0.25, 0.2]}]")
    result = armd("play", file, "--command", arm.daemon.command)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
    assert arm.state().q_ref == pytest.approx([0, 0.25, 0.2])


@pytest.mark.parametrize("flaw", ["too fast", "beyond a limit", "bad option", None])
def test_an_approach_begins_only_if_the_whole_file_can_be_played(inline, tmp_path, flaw):
    arm = inline("rpp", rate=100, home=[0, 0.2, 0.2], controller={"omega": 8})
    arm.enable()
    seconds, last = 0.01 if flaw == "too fast" else 3, 50 if flaw == "beyond a limit" else 0.25
    rows = [f"{seconds * k},{1 + k},{0.2 + (last - 0.2) * k},0.2" for k in (0, 0.5, 1)]
    (file := tmp_path / "path.csv").write_text(
        "\n".join([",".join(["time", *arm.describe().joint_names]), *rows])
    )
    options = {"path_tolerance": -1.0} if flaw == "bad option" else {}
    how = PlayOptions(file, fastest=flaw == "beyond a limit", approach=True, fields=options)
    with pytest.raises(ArmdError) if flaw else contextlib.nullcontext():
        play_file(arm, how, False, None, False)
    assert arm.step(100).q[0] == pytest.approx(0 if flaw else 2, abs=0.01)
