"""The servo ends by itself, with no supervisor to end it."""

import time

import pytest

from armd.config import load_config
from armd.core.errors import DriverError
from armd.daemon.servo import loop
from armd.daemon.supervisor import process
from armd.daemon.supervisor.process import ChildProcess
from support.configs import write_config
from support.inline import InlineArm
from support.programs.waiting import eventually, running


@pytest.mark.parametrize("lockstep", [True, False])
def test_an_arm_that_is_still_sinking_at_the_limit_is_made_safe(tmp_path, monkeypatch, lockstep):
    config = load_config(
        write_config(tmp_path, "puma560", rate=250, driver={"falls": True}, safety={"stall": 20})
    )
    made_safe = []
    monkeypatch.setattr(loop, "_MAX_RELEASE_TIME", 0.2)
    monkeypatch.setattr(loop, "become_realtime", lambda *_: [])
    monkeypatch.setattr(loop.gc, "freeze", lambda: None)
    monkeypatch.setattr(loop.gc, "disable", lambda: None)
    monkeypatch.setattr(config.driver, "make_safe", lambda: made_safe.append(True))
    with InlineArm(config) as arm:
        arm.enable()
        arm.step(10)
        arm.shared.ports[0].inputs.signals.let_go = True
        with pytest.raises(DriverError, match="was not released"):
            arm.servo.run(lockstep)
    assert made_safe


@pytest.mark.filterwarnings("ignore:.*fork")
def test_an_orphan_that_hangs_is_ended(tmp_path, monkeypatch):
    monkeypatch.setattr(process, "_MAX_ORPHAN_TIME", 1)
    pid = tmp_path / "pid"

    def supervise():
        pid.write_text(str(ChildProcess("armd-test", lambda: time.sleep(100), orphaned=lambda: None).pid))

    ChildProcess("armd-test", supervise).end(60)
    eventually(lambda: not running(int(pid.read_text())))
