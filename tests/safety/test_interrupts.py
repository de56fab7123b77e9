"""A program that is interrupted or fails stops its own motion, and a stop arrives from anywhere."""

import os
import signal
import subprocess
import sys
import threading
import time

import pytest
import zmq

from armd.client import Arm, NoReply, Refused, launch
from armd.client.own_motion import MOVING_OPS
from armd.client.wire import decode, encode
from armd.daemon.gateway.request import OPS
from armd.daemon.planner.jobs import MotionRequest
from support.configs import write_config
from support.programs.waiting import eventually

HOME, FAR = [0.0, 0.2, 0.2], [2.5, 0.2, 0.2]
SETTINGS = {
    "rate": 100,
    "home": HOME,
    "park": FAR,
    "controller": {"omega": 8},
    "gripper": {"position": [0.0, 0.08], "velocity": 0.1, "effort": 40.0},
    "safety": {
        "stall": 20,
        "gateway_timeout": 30,
        "late_share": 1,
        "tracking_error": 3,
        "overspeed": 20,
        "park_speed": 0.01,
        "feedback_age": 20,
    },
    "gravity": [0, 0, 0],  # so that a stall of the test's host drops nothing
}


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with launch(write_config(tmp_path_factory.mktemp("arm"), "rpp", **SETTINGS)) as daemon:
        yield daemon
        with Arm(daemon.command, timeout=60) as arm:
            arm.estop()  # or the shutdown would park it, slowly


@pytest.fixture
def arm(daemon):
    """A client of the module's real-time daemon, whose arm is holding."""
    with Arm(daemon.command, timeout=60) as arm:
        arm.stop()
        eventually(lambda: arm.state().mode != "stopping")
        arm.reset()
        arm.enable()
        eventually(lambda: arm.state().mode == "holding")
        yield arm


def interrupt(arm, arguments, number, has_begun):
    with subprocess.Popen(
        [sys.executable, "-P", *arguments],
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    ) as program:
        try:
            eventually(lambda: has_begun(arm.state()))
        finally:
            program.send_signal(number)
    assert program.returncode != 0


def is_moving(state):
    return state.mode == "moving"


def assert_stopped_short(arm):
    assert arm.state().mode != "moving"
    eventually(lambda: (state := arm.state()).mode == "holding" and abs(state.dq[0]) < 0.01)
    assert arm.state().q[0] < FAR[0] - 0.2


def test_the_client_knows_every_op_that_plans_a_motion():
    assert {name for name, kind in OPS.items() if issubclass(kind, MotionRequest)} <= MOVING_OPS <= set(OPS)


@pytest.mark.parametrize(
    ("command", "number"),
    [
        ("park", signal.SIGINT),
        ("move 2.5 0.2 0.2 --duration 600", signal.SIGTERM),
        ("jog {joint} 0.5 --speed 0.002", signal.SIGHUP),
        ("stream dq 0.005 0 0 --for 600", signal.SIGINT),
    ],
)
def test_a_signal_to_a_command_stops_the_arm(arm, command, number):
    words = command.format(joint=arm.describe().joint_names[0]).split()
    stops = arm.state().stops
    interrupt(arm, ["-m", "armd.cli", *words, "--command", arm.endpoint], number, is_moving)
    assert arm.state().stops > stops or words[0] == "stream"  # a stream may time out on a busy host
    assert_stopped_short(arm)


def test_a_signal_to_the_gripper_command_stops_the_jaws(arm):
    arguments = ["-m", "armd.cli", "gripper", "0", "--speed", "0.002", "--command", arm.endpoint]
    interrupt(arm, arguments, signal.SIGTERM, lambda state: state.gripper["status"] == "moving")
    eventually(lambda: arm.state().gripper["status"] != "moving", 20)
    assert arm.state().gripper["position"] > 0.04


@pytest.mark.parametrize("waiting", ["motion.wait()", "time.sleep(600)"])
def test_ctrl_c_stops_the_motion_of_a_script(arm, waiting):
    script = "import sys, time; from armd.client import Arm; arm = Arm(sys.argv[1], timeout=60)\n"
    script += f"motion = arm.move_joint({FAR}, duration=600); {waiting}"
    interrupt(arm, ["-c", script, arm.endpoint], signal.SIGINT, is_moving)
    assert_stopped_short(arm)


@pytest.mark.parametrize("sender", ["thread", "handler"])
def test_a_stop_ends_the_wait_of_the_client_that_sends_it(arm, stack, sender):
    motion = arm.move_joint(FAR, duration=600)
    stack.callback(signal.signal, signal.SIGUSR2, signal.signal(signal.SIGUSR2, lambda *_: arm.stop()))
    main = threading.get_ident()
    timer = threading.Timer(
        0.2, arm.stop if sender == "thread" else lambda: signal.pthread_kill(main, signal.SIGUSR2)
    )
    timer.start()
    assert motion.wait(60).outcome == "stopped"
    timer.join()
    assert_stopped_short(arm)


def test_in_real_time_waiting_for_the_gripper_and_sleeping_keep_the_lease(arm):
    arm.gripper(0.08, wait=True)
    arm.acquire(timeout=2.0)
    try:
        assert arm.gripper(0.055, speed=0.1, wait=True).position == pytest.approx(0.055, abs=0.002)
        arm.sleep(2.2)
        arm.heartbeat()
    finally:
        arm.release()


def test_a_new_gateway_knows_the_holder_and_those_whose_lease_lapsed(served):
    holder = served("rpp", rate=100, controller={"omega": 8})
    holder.enable()
    with Arm(holder.endpoint, timeout=60) as first, Arm(holder.endpoint, timeout=60) as second:
        for client in (first, second):
            client.acquire(timeout=0.1)
            holder.step(20)
        holder.acquire(timeout=1.0)
        gateway = holder.stats().pids["gateway"]
        os.kill(gateway, signal.SIGKILL)
        holder.stop()  # it is sent until the new gateway answers
        assert holder.stats().pids["gateway"] != gateway
        first.close()
        with pytest.raises(Refused, match="another client holds the lease"):
            first.move_joint(FAR)
        holder.step(5)
        motion = holder.move_joint(FAR, duration=20)
        assert "lease lapsed" in first.wait(motion).reason and first.state().q[0] < 1
        with pytest.raises(Refused, match="your lease lapsed"):
            first.move_joint(FAR)


def test_in_lockstep_every_wait_keeps_the_lease(inline):
    arm = inline("rpp", **SETTINGS)
    arm.enable()
    arm.acquire(timeout=0.2)
    assert arm.gripper(0.0, wait=True).position == pytest.approx(0.0, abs=0.002)
    motion = arm.move_joint([1.0, 0.2, 0.2], duration=3)
    for _ in range(30):
        with pytest.raises(Refused, match="has not ended"):
            motion.wait(0.02)
    assert motion.wait().outcome == "done" and arm.state().q[0] == pytest.approx(1.0, abs=0.01)


def test_an_estop_is_sent_again_until_it_is_answered():
    endpoint = f"ipc://{os.environ['ARMD_RUNTIME_DIR']}/deaf"
    with zmq.Context.instance().socket(zmq.ROUTER) as deaf, Arm(endpoint, timeout=60) as arm:
        deaf.rcvtimeo = 60_000
        deaf.bind(endpoint)
        sender = threading.Thread(target=arm.estop)
        sender.start()
        deaf.recv_multipart()
        client, frame = deaf.recv_multipart()
        deaf.send_multipart([client, encode({"ok": True, "id": decode(frame)["id"]})])
        sender.join(30)
        assert decode(frame)["op"] == "estop" and not sender.is_alive()


def test_a_stop_with_no_daemon_fails_within_the_timeout():
    began = time.monotonic()
    with Arm(timeout=0.1) as arm, pytest.raises(NoReply, match="no daemon answers"):
        arm.stop()
    assert time.monotonic() - began < 30


def test_an_exception_stops_only_what_its_own_client_started(served):
    other = served("rpp", rate=100, home=HOME, controller={"omega": 8})
    other.enable()

    def travel(work):
        """Of the first joint, once the block has ended and the arm has had time to brake."""
        with pytest.raises(ZeroDivisionError), Arm(other.endpoint, timeout=60) as arm:
            work(arm)
            arm.step(20)
            raise ZeroDivisionError
        before = other.step(100).q[0]
        return abs(other.step(100).q[0] - before)

    assert travel(lambda arm: arm.move_joint(FAR, duration=10)) < 1e-3
    assert travel(lambda arm: arm.stream(dq=[0.2, 0, 0], timeout=60)) < 1e-3
    assert travel(lambda arm: (arm.move_joint(HOME, duration=10), other.move_joint(FAR, duration=10))) > 0.01
    assert travel(lambda arm: arm.state()) > 0.01
    counts = []  # a stop would take hold again of an arm that is being lowered
    travel(lambda arm: (arm.move_joint(HOME, duration=10), arm.disable(), counts.append(arm.state().stops)))
    assert (other.state().mode, [other.state().stops]) == ("disabled", counts)
