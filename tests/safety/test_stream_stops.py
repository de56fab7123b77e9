"""A streaming loop ends at a stop from elsewhere, whatever else it sends, and goes on after its own."""

import functools
import signal
import threading

import pytest

from armd.client import Refused
from armd.client.wire import encode

RATES = [0.3, 0, 0, 0, 0, 0]


@pytest.fixture
def arm(inline):
    arm = inline("puma560", rate=250)
    arm.enable()
    arm.stream(dq=RATES, timeout=5)
    arm.step(50)
    return arm


def from_another_client(arm, op):
    assert arm.send(encode({"op": op})).ok


def travel_after_next_message(arm):
    before = arm.step(150).q[0]
    try:
        arm.stream(dq=RATES, timeout=5)
    except Refused as refusal:
        assert refusal.code == "stale"
    return abs(arm.step(100).q[0] - before)


REQUESTS = {
    "gains": lambda arm: arm.set_controller(omega=12),
    "law": lambda arm: arm.set_controller("operational_space"),
    "payload": lambda arm: arm.set_payload(0.0),
    "enable": lambda arm: arm.enable(),
    "reset": lambda arm: arm.reset(),
    "stop": lambda arm: arm.stop(),
    "lease": lambda arm: (arm.acquire(100), arm.release()),
}


@pytest.mark.parametrize("name", REQUESTS)
def test_no_request_hides_the_stop_of_another_client(arm, name):
    from_another_client(arm, "stop")
    arm.step(150)
    REQUESTS[name](arm)
    assert travel_after_next_message(arm) < 1e-3


@pytest.mark.parametrize("name", ["gains", "enable", "reset", "stop"])
def test_no_request_hides_a_stop_that_comes_after_it(arm, name):
    REQUESTS[name](arm)
    from_another_client(arm, "stop")
    assert travel_after_next_message(arm) < 1e-3


@pytest.mark.parametrize(
    "ops", ["stop", "stop stop", "estop reset", "disable enable", "other:estop reset", "other:disable enable"]
)
def test_a_loop_goes_on_after_its_own_stop_and_after_it_has_restarted_the_arm(arm, ops):
    for op in ops.split():
        from_another_client(arm, op[6:]) if op.startswith("other:") else arm.request(op)
        arm.step(150)
    assert travel_after_next_message(arm) > 0.05


def test_a_loop_goes_on_after_its_change_of_law_has_stopped_a_stream_of_twists(arm):
    arm.set_controller("operational_space")
    arm.step(150)
    arm.stream(twist=[0, 0, 0.02, 0, 0, 0], timeout=5)
    arm.step(50)
    arm.set_controller("computed_torque")
    assert travel_after_next_message(arm) > 0.05


def test_a_stop_from_another_thread_ends_the_loop(arm):
    thread = threading.Thread(target=arm.stop)
    thread.start()
    thread.join()
    assert travel_after_next_message(arm) < 1e-3


@pytest.mark.parametrize("form", ["lambda", "partial", "drops its arguments"])
def test_a_stop_from_a_signal_handler_ends_the_loop(arm, stack, form):
    def drops(number, frame):
        del number, frame
        arm.stop()

    handlers = {
        "lambda": lambda *_: arm.stop(),
        "partial": functools.partial(lambda client, number, frame: client.stop(), arm),
        "drops its arguments": drops,
    }
    stack.callback(signal.signal, signal.SIGUSR2, signal.signal(signal.SIGUSR2, handlers[form]))
    signal.raise_signal(signal.SIGUSR2)
    assert travel_after_next_message(arm) < 1e-3


@pytest.mark.parametrize("name", ["puma560", "stanford"])
@pytest.mark.parametrize("factor", [1000, 100, 39.37])
def test_a_pose_in_other_units_is_refused_and_moves_nothing(inline, name, factor):
    arm = inline(name, rate=250, controller={"law": "operational_space"})
    arm.enable()
    start = arm.step(10)
    with pytest.raises(Refused, match="Give it in metres") as refusal:
        arm.stream(pose=start.pose | {"position": [factor * x for x in start.pose["position"]]})
    assert refusal.value.code == "unreachable" and arm.step(100).q == pytest.approx(start.q, abs=1e-4)


def test_a_pose_just_out_of_reach_is_followed_to_the_edge(inline):
    arm = inline("planar3r", rate=250, controller={"law": "operational_space"})
    arm.enable()
    reach = float(arm.config.chain.model[0].reach)
    ending = arm.wait(arm.stream(pose={"position": [1.2 * reach, 0, 0], "quat_xyzw": [0, 0, 0, 1]}).motion)
    assert ending.outcome == "failed" and arm.state().pose["position"][0] > 0.95 * reach
