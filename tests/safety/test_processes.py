"""Starting, stopping and recovering, with the daemon's real processes."""

import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from armd.client import Arm, NoReply, Refused, launch
from support.configs import merged, write_config
from support.programs.command import armd
from support.programs.waiting import FORGIVING, eventually, running
from support.rigs.witness import calls, install_witness

LEVEL, FAR, PARK = [0.0, 0.0, 0.0], [1.0, 0.5, 0.5], [-np.pi / 2, 0.0, 0.0]  # parked, it hangs straight down


@pytest.fixture
def start(tmp_path, stack, monkeypatch):
    """Starts a daemon of an arm that stands out level, and gives its client, with `pids` and `log`."""
    install_witness(tmp_path, monkeypatch)

    def make(lockstep=True, **changes):
        driver = {"type": "witness", "folder": str(tmp_path), "start": LEVEL}
        settings = merged(
            {"rate": 200, "controller": {"omega": 15}, "driver": driver, "safety": FORGIVING}, changes
        )
        log = stack.enter_context((tmp_path / "log").open("a"))
        daemon = stack.enter_context(launch(write_config(tmp_path, "planar3r", **settings), lockstep, log))
        arm = stack.enter_context(Arm(daemon.command, timeout=60))
        arm.daemon, arm.pids, arm.log = daemon, arm.stats().pids, (tmp_path / "log").read_text
        return arm

    return make


def falling(start, **changes):
    """An enabled arm without brakes."""
    arm = start(**merged({"driver": {"falls": True}}, changes))
    arm.enable()
    arm.step(100)
    return arm


def ended(arm):
    status = arm.daemon.process.wait(120)
    eventually(lambda: not any(map(running, arm.pids.values())))
    return status


def reconnected(arm):
    """Waits for another gateway."""

    def answers():
        try:
            with Arm(arm.endpoint, timeout=0.5) as other:
                return other.stats().pids["gateway"] != arm.pids["gateway"]
        except (NoReply, Refused):
            return False

    eventually(answers)
    arm.close()


def test_no_torque_before_every_joint_has_answered_and_no_snap_after(start, tmp_path):
    (tmp_path / "silent").touch()
    arm = start(driver={"start": [0.9, 0.9, 0.9]})
    with pytest.raises(Refused, match="elbow has not answered"):
        arm.enable()
    arm.step(10)
    assert calls(tmp_path).names == []
    (tmp_path / "silent").unlink()
    arm.step()
    arm.enable()
    arm.step(200)
    assert np.abs(calls(tmp_path).q - 0.9).max() < 1e-6


def test_reset_after_estop_holds_the_pose_that_the_arm_sagged_to(start):
    arm = start()
    arm.enable()
    first, second = arm.move_joint(FAR, duration=4), arm.move_joint(LEVEL, queue=True)
    arm.step(200)
    arm.estop()
    stopped = arm.step(100).q
    arm.disturb(payload={"mass": 0.03})
    sagged = arm.step(400)
    assert sagged.mode == "fault" and np.abs(np.subtract(sagged.q, stopped)).max() > 0.005
    arm.reset()
    assert [motion.wait().outcome for motion in (first, second)] == ["failed", "failed"]
    held = arm.step(1000)
    assert (held.mode, held.motion, held.q_ref) == ("holding", None, sagged.q)


@pytest.mark.parametrize("signals", [[signal.SIGTERM], [signal.SIGINT, signal.SIGINT]])
def test_a_shutdown_brakes_parks_with_continuous_torque_and_then_releases(start, tmp_path, signals):
    arm = falling(start, park=PARK)
    arm.move_joint(FAR)
    arm.step(60)
    before, strongest = len(calls(tmp_path).names), np.array(arm.describe().limits["torque"])
    for number in signals:
        for name in ("supervisor", "servo", "gateway") if number == signal.SIGINT else ("supervisor",):
            os.kill(arm.pids[name], number)  # Ctrl-C goes to every process
        time.sleep(0.02)
    assert ended(arm) == 0
    told = calls(tmp_path)
    assert told.names[-1] == "release" and set(told.names[:-1]) == {"write"}
    assert told.q[-1] == pytest.approx(PARK, abs=1e-3)
    assert np.abs(told.tau[-1]).max() < 0.01 and np.abs(told.dq[-1]).max() < 0.01
    assert np.all(np.abs(np.diff(told.tau[before:], axis=0)) <= 0.25 * strongest)
    assert not Path(arm.endpoint.removeprefix("ipc://")).exists()


@pytest.mark.parametrize("why", ["no park", "fault", "no gateway", "no supervisor"])
def test_an_arm_that_may_not_park_is_let_down_slowly(start, tmp_path, why):
    arm = falling(start, **({} if why == "no park" else {"park": [np.pi / 2, 0, 0]}))
    fastest = np.array(arm.describe().limits["velocity"])
    if why == "fault":
        arm.estop()
    if why == "no gateway":
        os.kill(arm.pids["gateway"], signal.SIGSTOP)
    os.kill(arm.pids["supervisor"], signal.SIGKILL if why == "no supervisor" else signal.SIGTERM)
    assert ended(arm) == (-signal.SIGKILL if why == "no supervisor" else 0)
    told = calls(tmp_path)
    assert told.names[-1] == "release" and set(told.names[:-1]) == {"write"}
    assert told.q[:, 0].max() < 0.01  # it never went up toward `park`
    assert np.all(np.abs(told.dq) < 0.4 * fastest)
    assert told.q[-1] == pytest.approx(PARK, abs=0.1)


def test_a_driver_that_raises_once_makes_every_joint_safe_and_is_quoted(start, tmp_path):
    arm = start()
    arm.enable()
    motion = arm.move_joint(FAR)
    arm.step(40)
    (tmp_path / "raise").touch()
    assert motion.wait().reason == "the driver failed: the motor of elbow answered nonsense"
    assert (arm.step(50).mode, set(calls(tmp_path).names[-50:])) == ("fault", {"damp"})
    assert "fault: the driver failed: the motor of elbow" in arm.log()


def test_drives_that_cannot_be_released_get_the_supervisors_frame(start, tmp_path):
    arm = start()
    arm.enable()
    arm.step(5)
    (tmp_path / "stuck").touch()
    arm.daemon.process.terminate()
    assert ended(arm) == 1
    assert calls(tmp_path).names[-6:] == ["release"] * 5 + ["make_safe"]
    assert "could not be released: the bus is gone" in arm.log()


@pytest.mark.parametrize("lockstep", [False, True])
@pytest.mark.parametrize(
    ("victim", "number"),
    [("gateway", signal.SIGKILL), ("gateway", signal.SIGSTOP), ("planner", signal.SIGKILL)],
)
def test_a_lost_gateway_stops_the_arm_which_holds_until_a_new_one_serves(start, victim, number, lockstep):
    arm = start(lockstep, safety={"gateway_timeout": 3.0})
    arm.enable()
    motion = arm.move_joint(FAR, duration=600)
    os.kill(arm.pids[victim], number)
    reconnected(arm)
    assert motion.wait() == {"outcome": "stopped", "reason": "the gateway process was lost"}
    assert arm.move_joint([0.1, 0, 0]).wait().outcome == "done"
    eventually(lambda: not Path(f"/proc/{arm.pids['planner']}").exists())


@pytest.mark.parametrize("how", ["killed", "frozen", "hung in the driver"])
def test_a_lost_servo_has_its_drives_made_safe_and_ends_the_daemon(start, tmp_path, how):
    shared_memory = set(os.listdir("/dev/shm"))
    arm = start(lockstep=False)
    arm.enable()
    if how == "hung in the driver":
        (tmp_path / "hang").touch()
    else:
        os.kill(arm.pids["servo"], signal.SIGKILL if how == "killed" else signal.SIGSTOP)
    assert ended(arm) == 1
    assert calls(tmp_path).names[-1] == "make_safe"
    assert ("killed by signal 9" if how == "killed" else "made no progress for 2.4 s") in arm.log()
    assert not [name for name in set(os.listdir("/dev/shm")) - shared_memory if "armd" in name]
    (tmp_path / "hang").unlink(missing_ok=True)
    assert start().step(10).mode == "disabled"


def test_a_killed_supervisor_leaves_the_arm_braked_and_no_process_behind(start, tmp_path):
    arm = start(lockstep=False)
    arm.enable()
    arm.move_joint(FAR, duration=20)
    eventually(lambda: arm.state().dq[0] > 0.01)
    arm.daemon.process.kill()
    ended(arm)
    told = calls(tmp_path)
    assert told.names[-1] == "release" and np.abs(told.dq[-1]).max() < 0.01 and told.q[-1, 0] < 0.9


def test_idling_in_lockstep_is_no_hang(start):
    arm = start(safety={"stall": 0.1, "gateway_timeout": 0.1})
    time.sleep(5.5)
    assert arm.stats().pids == arm.pids


@pytest.mark.parametrize("transport", ["ipc", "tcp"])
def test_a_second_daemon_on_the_same_endpoint_is_refused_and_the_first_goes_on(start, transport):
    first = start()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        endpoint = first.endpoint if transport == "ipc" else f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        second = armd("run", "rpp", "--lockstep", "--command", endpoint)
    assert second.returncode == 1
    assert "already in use" in second.stderr and "Traceback" not in second.stderr
    assert first.describe().joint_names == ["shoulder", "elbow", "wrist"]


def test_a_stream_brakes_when_its_client_is_killed(start):
    arm = start(lockstep=False)
    arm.enable()
    program = (
        "import sys, time; from armd.client import Arm; arm = Arm(sys.argv[1], timeout=60)\n"
        "for _ in range(3000): arm.stream(dq=[0.3, 0, 0], timeout=0.5); time.sleep(0.02)"
    )
    with subprocess.Popen([sys.executable, "-c", program, arm.endpoint]) as client:
        try:
            motion = eventually(lambda: (state := arm.state()).dq_ref[0] > 0.29 and state.motion)
        finally:
            client.kill()
    assert "the stream sent nothing for 0.5 s" in arm.wait(motion).reason
    assert (arm.state().mode, arm.state().dq_ref) == ("holding", [0, 0, 0])


@pytest.mark.parametrize("how", ["stop", "replace"])
def test_cancelling_a_motion_that_lags_leaves_the_reference_continuous(start, how):
    arm = start()
    arm.enable()
    arm.disturb(tau=[-2, 0, 0])
    limits, state = arm.describe().limits, arm.step(200)
    arm.move_joint([2.5, 0, 0])
    while state.dq_ref[0] < 1:
        state = arm.step(5)
    assert state.q_ref[0] - state.q[0] > 0.003
    arm.stop() if how == "stop" else arm.move_joint(LEVEL, goal_tolerance=1)
    arm.step(600)
    bends = np.diff(arm.history(since=10).q_ref, 2, axis=0) / 0.005**2
    assert np.all(np.abs(bends) <= 1.01 * np.array(limits["acceleration"]))


def test_the_old_target_does_not_return_after_a_switch_of_laws(start):
    arm = start(driver={"start": FAR})
    arm.enable()
    arm.set_controller(law="operational_space")
    assert arm.move_joint([0.5, 1.0, 0.3]).wait().outcome == "done"
    goal = arm.step(200)
    arm.set_controller(law="computed_torque")
    assert arm.step(200).q == pytest.approx([0.5, 1.0, 0.3], abs=1e-6)
    assert np.abs(np.diff(arm.history(since=goal.tick).tau, axis=0)).max() < 1e-3


def test_an_arm_beyond_a_limit_is_enabled_without_a_snap_and_may_only_move_inward(start):
    arm = start(joints={"shoulder": {"position": [-1, 1]}}, home=LEVEL, driver={"start": [1.05, 0, 0]})
    arm.enable()
    assert arm.step(100).q == pytest.approx([1.05, 0, 0])
    with pytest.raises(Refused, match="above its limit of 1"):
        arm.move_joint([1.06, 0, 0])
    assert arm.move_joint([0.9, 0, 0]).wait().outcome == "done"


def test_a_command_sent_while_the_daemon_was_down_never_runs(tmp_path, stack):
    with Arm(timeout=0.2) as arm:
        with pytest.raises(NoReply, match="no daemon answers"):
            arm.enable()
        daemon = subprocess.Popen([sys.executable, "-m", "armd.cli", "run", "rpp", "--lockstep"])
        stack.callback(daemon.wait)
        stack.callback(daemon.terminate)
        arm.timeout = 300
        assert arm.step(10).mode == "disabled"


def test_a_command_that_timed_out_in_a_frozen_gateway_never_runs(start):
    arm = start()
    arm.timeout = 0.3
    os.kill(arm.pids["gateway"], signal.SIGSTOP)
    with pytest.raises(NoReply, match="did not answer"):
        arm.enable()
    os.kill(arm.pids["gateway"], signal.SIGCONT)
    arm.timeout = 60
    assert arm.step(10).mode == "disabled"


def test_systemd_hears_of_readiness_and_is_fed_only_while_ticks_advance(start, tmp_path, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(address := f"{os.environ['ARMD_RUNTIME_DIR']}/notify")
        monkeypatch.setenv("NOTIFY_SOCKET", address)
        monkeypatch.setenv("WATCHDOG_USEC", "400000")
        arm = start(lockstep=False, safety={"stall": 30})
        manager.settimeout(30)
        while manager.recv(64) != b"READY=1":
            pass
        assert manager.recv(64) == b"WATCHDOG=1"
        os.kill(arm.pids["servo"], signal.SIGSTOP)
        manager.settimeout(1)
        with pytest.raises(TimeoutError):
            for _ in range(50):
                manager.recv(64)
        os.kill(arm.pids["servo"], signal.SIGCONT)
        manager.settimeout(30)
        assert manager.recv(64) == b"WATCHDOG=1"
