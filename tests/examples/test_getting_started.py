"""The newcomer's page, typed into a shell. The daemon runs in lockstep, so that a busy host cannot matter."""

import os
import signal
import subprocess
import sys
from pathlib import Path

from armd.client import Arm
from support.pages import ROOT, blocks
from support.programs.waiting import eventually

PAGE = ROOT / "docs" / "getting-started.md"


def _start(line, stack):
    log = Path("daemon.log")
    with log.open("w") as file:
        daemon = stack.enter_context(subprocess.Popen([*line.split(), "--lockstep"], stderr=file))
    stack.callback(daemon.terminate)
    eventually(lambda: "desk_arm is ready, and disabled" in log.read_text() or daemon.poll(), 900)
    return daemon


def test_the_page_leads_from_a_urdf_to_a_report(tmp_path, stack, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    daemon, printed = None, ""
    for block in blocks(PAGE):
        if block.language == "python":
            printed = subprocess.check_output(["python", "-c", block.text], text=True, timeout=900)
            assert printed.startswith("done [0.342")
        elif block.language == "text":
            lines = [line for line in block.text.splitlines() if not line.startswith(("…", "holding at"))]
            assert [line for line in lines if line not in printed.splitlines()] == []
        for line in block.text.splitlines() if block.language == "sh" else ():
            if line.startswith("armd run"):
                daemon = _start(line, stack)
                continue
            if line.startswith("armd report"):
                daemon.send_signal(signal.SIGINT)
                assert daemon.wait(120) == 0
            elif daemon:
                with Arm(timeout=60) as arm:
                    arm.step(500)  # while the line is typed
            printed = subprocess.check_output(line, shell=True, text=True, timeout=900)
    assert "`estop` was requested" in (tmp_path / "report.html").read_text()
    assert len(list(tmp_path.glob("recordings/desk_arm.fault-*.mcap"))) == 1
