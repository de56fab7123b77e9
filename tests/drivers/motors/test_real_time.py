"""The unmodified daemon in real time, with the emulator in another process."""

import os
import signal

import numpy as np
import pytest

from armd.config import load_config
from armd.config.simulated import merged
from support.configs import write_config
from support.programs.command import armd
from support.programs.waiting import eventually
from support.rigs import motors
from support.rigs.emulated import Bench, emulating
from support.rigs.motors import FAMILIES, GOAL, PATIENT, RIGID, energised, harmless, motor_config

thorough = pytest.mark.skipif(not os.environ.get("ARMD_THOROUGH"), reason="needs ARMD_THOROUGH=1")


def every_family_at_once(folder):
    """A Panda in weightlessness, where a stall of the test's host drops nothing."""
    one, two, three, four, five, six, seven = ([f"panda_joint{k}"] for k in range(1, 8))
    buses = [
        motors.damiao(folder, one + two),
        motors.odrive(folder, three),
        motors.odrive_old(folder, four),
        motors.canopen(folder, five),
        motors.link(folder, six),
        motors.dynamixel(folder, seven),
    ]
    driver = {"type": "multi", "buses": [bus | {"watchdog": 2.5} for bus in buses]}
    return write_config(folder, **PATIENT, gravity=[0, 0, 0], **merged(RIGID, {"driver": driver}))


def tracks(arm, goal):
    arm.enable()
    assert arm.move_joint(goal, duration=1.5).wait().outcome == "done", arm.state().fault
    eventually(lambda: arm.state().q == pytest.approx(goal, abs=0.02))
    history = arm.history()
    assert np.median(np.abs(np.subtract(history.q, history.q_ref)).max(axis=1)) < 0.02
    assert arm.state().mode == "holding"


def test_an_arm_of_every_family_tracks_a_move(tmp_path, stack, served):
    path = every_family_at_once(tmp_path)
    emulator = stack.enter_context(emulating(path))
    emulator.stdin.write("panda_joint1 0.1\n")
    emulator.stdin.flush()
    assert emulator.stderr.readline() == "armd: panda_joint1 is at 0.1\n"
    arm = served(str(path), lockstep=False)
    assert arm.state().q[:2] == pytest.approx([0.1, -0.785], abs=0.001)
    tracks(arm, np.add(arm.state().q, 0.25))
    buses = arm.stats().buses.values()
    assert len(buses) == 6 and all(bus["received"] > 50 and not bus["bad"] for bus in buses)


@thorough
@pytest.mark.parametrize("family", [family for family in FAMILIES if family not in ("multi", "acme")])
def test_each_family_alone_tracks_a_move(tmp_path, stack, served, family):
    heavy = {
        "joints": {name: {"rotor_inertia": 0.3 / FAMILIES[family].gear_ratio ** 2} for name in motors.JOINTS}
    }
    path = motor_config(tmp_path, family, **PATIENT, **heavy, gravity=[0, 0, 0], driver={"watchdog": 2.5})
    stack.enter_context(emulating(path))
    tracks(served(str(path), lockstep=False), GOAL)


def test_make_safe_leaves_a_live_daemon_alone_and_a_killed_servo_leaves_no_torque(tmp_path, stack, served):
    """The emulator's time stands still at the end, so it is no watchdog that takes the torque away."""
    path = every_family_at_once(tmp_path)
    bench = stack.enter_context(Bench(load_config(path)))
    with bench.in_real_time():
        arm = served(str(path), lockstep=False)
        arm.enable()
        arm.move_joint(np.add(arm.state().q, 0.5), duration=200)
        refused = armd("make-safe", path)
        assert refused.returncode == 1 and "another program has it open" in refused.stderr
        assert arm.state().mode == "moving" and all(energised(bench))
    servo = arm.stats().pids["servo"]
    os.kill(servo, signal.SIGSTOP)
    with bench.lock:
        bench.advance(0.0)
        for shaft in bench.shafts:
            shaft.torque = 1.0
        assert all(energised(bench))
        os.kill(servo, signal.SIGKILL)
    assert arm.daemon.process.wait(60) == 1
    bench.advance(0.0)
    assert all(map(harmless, bench.shafts))
    assert energised(bench) == [True, True, False, False, False, True, False]  # those with a loop damp
