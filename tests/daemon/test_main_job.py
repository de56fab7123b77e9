"""The daemon's real processes, from a URDF to a moving arm."""

import numpy as np
import pytest
import zmq

from armd.client import Subscriber, launch
from support.data import data_file
from support.programs.bare import ask, bare_socket
from support.programs.command import armd


@pytest.mark.parametrize("file", ["ur5e.urdf", "franka_panda.urdf"])
def test_a_bare_client_moves_a_freshly_initialised_arm_under_both_laws(file, tmp_path):
    config = tmp_path / "arm.yaml"
    config.write_text(armd("init", data_file(f"urdf/{file}"), check=True).stdout)
    with launch(config, lockstep=True) as daemon, bare_socket(daemon.command) as socket:
        assert ask(socket, "describe")["protocol"] == 1
        start = ask(socket, "state")
        assert start["mode"] == "disabled"
        assert ask(socket, "enable", id=7) == {"ok": True, "id": 7}
        for law, shift in [("computed_torque", 0.3), ("operational_space", -0.2)]:
            goal = [q + shift for q in start["q"]]
            assert ask(socket, "set_controller", law=law)["ok"]
            motion = ask(socket, "move_joint", q=goal)["motion"]
            assert ask(socket, "wait", motion=motion)["outcome"] == "done"
            assert ask(socket, "state")["q"] == pytest.approx(goal, abs=1e-4)


def test_computed_torque_tracks_a_mujoco_panda_within_30_microradians(served):
    start = np.array([-0.5, -0.9, -0.5, -2.6, -0.5, 1.0, -0.5])
    arm = served(
        "franka_panda.urdf",
        joints={f"panda_joint{k}": {"rotor_inertia": 0.1} for k in range(1, 8)},
        controller={"law": "computed_torque", "omega": 50},
        driver={"type": "mujoco", "timestep": 1e-4, "delay": 0.001, "start": start.tolist()},
    )
    arm.enable()
    arm.step(100)
    rest = [0.0] * 7
    point = {"time_from_start": 1, "positions": start + 1, "velocities": rest, "accelerations": rest}
    assert arm.follow([point]).wait().outcome == "done"
    assert arm.step(200).q == pytest.approx(start + 1, abs=1e-6)
    past = arm.history()
    assert np.abs(np.subtract(past.q, past.q_ref)).max() <= 0.03e-3


def test_the_same_requests_give_the_same_numbers_bit_for_bit(served):
    def run():
        arm = served(driver={"delay": 0.002, "mass_error": 0.05, "torque_noise": 0.05, "encoder_bits": 16})
        arm.enable()
        arm.move_joint([0.5, -0.3, 0.2, -2, 0.3, 2, 1])
        arm.step(200)
        arm.move_joint([-0.5, -0.6, 0, -2.2, 0, 1.6, 0]).wait()
        return arm.history()

    first = run()
    assert len(first.q) > 500
    assert first == run()


def test_in_real_time_it_moves_and_publishes_state_and_events(served):
    arm = served("planar3r", lockstep=False, safety={"stall": 5, "tracking_error": 2})
    with Subscriber(arm.daemon.state) as topics:
        assert topics.receive(60)[1].mode == "disabled"
        arm.enable()
        motion = arm.move_joint([0.6, 0.7, -0.5])
        assert motion.wait().outcome == "done"
        events = []
        while len(events) < 4:
            topic, message = topics.receive(60)
            events += [message] * (topic == "event")
    assert [event.get("mode") or event.outcome for event in events] == [
        "holding",
        "moving",
        "done",
        "holding",
    ]
    stats = arm.stats()
    assert stats.ticks > 100
    assert 0 < stats.compute_us["p50"] <= stats.compute_us["max"]
    assert len({stats.pids["servo"], stats.pids["gateway"], arm.daemon.process.pid}) == 3


def test_a_dealer_is_served_with_or_without_an_empty_frame(served):
    with bare_socket(served("rpp").daemon.command, zmq.DEALER) as socket:
        assert ask(socket, "state")["ok"]
        socket.send_multipart([b"", b"\x81\xa2op\xa5stats"])
        assert socket.recv_multipart()[0] == b""
        socket.send_multipart([b"a", b"b"])
        assert b"one frame" in socket.recv()


def test_a_large_trajectory_is_decoded_by_the_planner_and_keeps_its_id(served):
    arm = served("planar3r")
    arm.enable()
    times = np.arange(1, 3001) / 1000
    path = np.array(arm.state().q) + 0.2 * (1 - np.cos(np.pi * times / 3))[:, None]
    points = [
        {"time_from_start": t, "positions": q} for t, q in zip(times.tolist(), path.tolist(), strict=True)
    ]
    with bare_socket(arm.daemon.command) as socket:
        assert ask(socket, "follow", points=points, id="a", typo=1)["id"] == "a"
        reply = ask(socket, "follow", points=points, id="b")
    assert (reply["id"], reply["duration"]) == ("b", 3)
    assert arm.wait(reply["motion"]).outcome == "done"
    assert arm.state().q == pytest.approx(path[-1], abs=1e-4)
