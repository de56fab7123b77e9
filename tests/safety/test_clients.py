"""Leases, keys, and what clients can make the daemon hold."""

import socket
import stat
import subprocess
import sys
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

from armd.client import Arm, Keys, NoReply, Refused, Subscriber
from armd.config import load_config
from armd.core.errors import ConfigError
from armd.daemon.gateway.endpoints import choose_endpoints
from support.configs import write_config
from support.programs.bare import ask, bare_socket
from support.programs.command import armd
from support.programs.waiting import FORGIVING, eventually

GOAL = [0.5, -0.3, 0.2, -2.0, 0.3, 2.0, 1.0]


def code_of(call, *arguments, **options):
    with pytest.raises(Refused) as refusal:
        call(*arguments, **options)
    return refusal.value.code


def test_a_lease_shuts_others_out_of_everything_but_looking_and_stopping(served):
    holder = served()
    with Arm(holder.endpoint, timeout=60) as other:
        assert code_of(holder.heartbeat) == "stale"
        holder.acquire(timeout=10)
        holder.enable()
        for call in (other.acquire, other.heartbeat, other.release, other.disable, other.reset, other.resume):
            assert code_of(call) == "busy"
        assert code_of(other.move_joint, GOAL) == code_of(other.stream, dq=[0] * 7) == "busy"
        motion = holder.move_joint(GOAL)
        assert other.step(50).mode == "moving"
        other.stop()
        assert motion.wait().outcome == "stopped"
        other.estop()
        assert other.state().mode == "fault"
        holder.release()
        other.step(10)
        other.reset()


def test_a_lapsed_lease_stops_the_arm_and_its_holder_must_acquire_again(served):
    holder = served()
    with Arm(holder.endpoint, timeout=60) as other:
        holder.enable()
        holder.acquire(timeout=0.5)
        motion = holder.move_joint(GOAL, duration=10)
        for _ in range(3):
            assert other.step(400).mode == "moving"
            holder.heartbeat()
        assert "lease lapsed" in other.wait(motion).reason
        assert code_of(holder.move_joint, GOAL) == code_of(holder.heartbeat) == "stale"
        holder.acquire(timeout=0.5)
        assert holder.move_joint(GOAL, duration=3).wait().outcome == "done"  # waiting keeps the lease
        assert code_of(holder.move_joint([0, *GOAL[1:]], duration=3).wait, timeout=1) == "timeout"


@pytest.mark.parametrize(
    "endpoint",
    ["tcp://*:5555", "tcp://0.0.0.0:5555", "tcp://192.0.2.1:5555", "tcp://eth0:5555", "tcp://[::]:5555"],
)
@pytest.mark.parametrize("name", ["command", "state"])
def test_tcp_beyond_loopback_needs_keys_or_a_named_risk(tmp_path, name, endpoint):
    """Validation alone: nothing is bound."""
    with pytest.raises(ConfigError, match=f"endpoints.{name}: .*open to anyone.*insecure: true"):
        load_config(write_config(tmp_path, "rpp", endpoints={name: endpoint}))
    flags = {"command": None, "state": None} | {name: endpoint}
    with pytest.raises(ConfigError, match="open to anyone"):
        choose_endpoints(load_config("rpp"), **flags)
    accepted = load_config(write_config(tmp_path, "rpp", endpoints={name: endpoint, "insecure": True}))
    assert "insecure" in accepted.warnings[0]
    assert getattr(choose_endpoints(accepted, **flags), name) == endpoint


@pytest.mark.parametrize(
    "endpoint",
    ["ipc://@open-to-all", "ipc://*", "ws://127.0.0.1:80", "tcp://127.0.0.1", "tcp://lo:99999", ""],
)
def test_an_endpoint_that_cannot_be_guarded_is_refused(tmp_path, endpoint):
    with pytest.raises(ConfigError, match="should be ipc://PATH or tcp://ADDRESS:PORT"):
        load_config(write_config(tmp_path, "rpp", endpoints={"command": endpoint, "insecure": True}))


def test_ipc_sockets_are_for_owner_and_group_only(served):
    daemon = served("rpp").daemon
    for endpoint in (daemon.command, daemon.state):
        assert stat.S_IMODE(Path(endpoint.removeprefix("ipc://")).stat().st_mode) == 0o660


@pytest.fixture
def curve(tmp_path):
    made = armd("keys", "daemon", "driver", "watcher", "stranger", "--folder", tmp_path)
    assert made.returncode == 0, made.stderr
    return {"secret": "daemon.key_secret", "command": ["driver.key"], "read": ["watcher.key"]}


def test_keys_are_private_and_never_overwritten(tmp_path, curve):
    secret = tmp_path / "daemon.key_secret"
    before = secret.read_bytes()
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    assert "exists already" in armd("keys", "daemon", "--folder", tmp_path).stderr
    assert secret.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"secret": "daemon.key"}, "secret: .*holds no secret key"),
        ({"command": ["absent.key"]}, r"command\[0\]: .*cannot be read"),
        ({"command": ["arm0.yaml"]}, "holds no public key"),
        ({"read": ["driver.key"]}, "under `command` too"),
        ({"command": [], "read": []}, "lists no client"),
    ],
)
def test_a_wrong_key_file_is_refused_with_its_cause(tmp_path, curve, change, words):
    with pytest.raises(ConfigError, match=words):
        load_config(write_config(tmp_path, "rpp", endpoints={"curve": curve | change}))


def test_curve_admits_listed_keys_on_both_sockets_and_a_reader_cannot_command(tmp_path, curve, stack):
    with socket.create_server(("127.0.0.1", 0)) as free:
        command = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    endpoints = {"command": command, "state": "tcp://127.0.0.1:*", "curve": curve}
    config = write_config(tmp_path, "rpp", endpoints=endpoints)
    daemon = subprocess.Popen([sys.executable, "-m", "armd.cli", "run", "--lockstep", config])
    stack.callback(daemon.wait)
    stack.callback(daemon.terminate)
    driver, watcher, stranger = (
        Keys(tmp_path / f"{name}.key_secret", tmp_path / "daemon.key")
        for name in ("driver", "watcher", "stranger")
    )
    with Arm(command, 300, driver) as arm, Arm(command, 60, watcher) as reader:
        topics = arm.describe().state_endpoint
        arm.enable()
        assert reader.state().mode == "holding"
        long_path = [{"time_from_start": 1 + k, "positions": arm.state().q} for k in range(200)]
        for call in (
            reader.estop,
            reader.disable,
            reader.acquire,
            reader.step,
            lambda: reader.follow(long_path),
        ):
            with pytest.raises(Refused, match="may only read"):
                call()
        with Subscriber(topics, keys=watcher) as subscriber:
            assert subscriber.receive(60)[1].mode == "holding"
        for keys in (stranger, None):
            with Arm(command, 0.5, keys) as outsider, pytest.raises(NoReply, match="check the keys"):
                outsider.estop()
            with Subscriber(topics, keys=keys) as subscriber, pytest.raises(NoReply):
                subscriber.receive(0.5)
        assert arm.state().mode == "holding"


def test_requests_past_the_stated_limits_are_refused_and_the_daemon_goes_on(served):
    arm = served()
    arm.enable()
    follow = b"\x82" + b"".join(map(msgpack.packb, ["op", "follow", "points"]))
    frames = [
        (follow + msgpack.packb(bytes(64 * 2**20)), "too_large"),
        (follow + msgpack.packb([0] * 250_001), "too_large"),
        (follow + msgpack.packb([[[]] * 2000] * 600), "too_large"),
        (follow + b"\x91" * 100_000 + b"\0", "bad_request"),
        (follow + b"\xdd\x00\x03\x00\x00" * 200_000, "bad_request"),  # each list claims 196,608 entries
        (msgpack.packb({"op": "move_joint", "q": GOAL, "duration": 1e9}), "too_large"),
    ]
    with bare_socket(arm.endpoint) as raw:
        for frame, code in frames:
            raw.send(frame)
            assert msgpack.unpackb(raw.recv())["error"]["code"] == code
    with pytest.raises(Refused, match="already queued"):
        for k in range(40):
            arm.move_joint([0.01 * (k % 2), *GOAL[1:]], queue=True)
    assert arm.step().mode == "moving"


def test_a_client_that_floods_and_never_reads_is_held_to_a_bound_and_estop_still_works(served):
    arm = served(lockstep=False, safety=FORGIVING, rate=200, controller={"omega": 15})
    arm.enable()
    motion, pids = arm.move_joint(GOAL, duration=600), arm.stats().pids
    with bare_socket(arm.endpoint, zmq.DEALER) as flood, bare_socket(arm.daemon.state, zmq.SUB) as deaf:
        deaf.subscribe(b"")
        for _ in range(100):
            flood.send(msgpack.packb({"op": "wait", "motion": motion.motion}))
        for _ in range(100 - 64):
            assert msgpack.unpackb(flood.recv())["error"]["code"] == "busy"
        assert arm.move_joint(GOAL, duration=500, queue=True).duration == 500
        for _ in range(2000):
            flood.send(msgpack.packb({"op": "stop"}))
        arm.estop()
        eventually(lambda: arm.state().mode == "fault")
    assert arm.stats().pids == pids


def test_unread_histories_cannot_pile_up(served):
    arm = served()
    arm.step(3000)
    with zmq.Context.instance().socket(zmq.DEALER) as deaf:
        deaf.linger, deaf.rcvhwm = 0, 1
        deaf.connect(arm.endpoint)
        for _ in range(20):
            deaf.send(msgpack.packb({"op": "history"}))
        eventually(lambda: not ask_history(arm))
    eventually(lambda: ask_history(arm))


def ask_history(arm):
    with bare_socket(arm.endpoint) as raw:
        reply = ask(raw, "history", since=2999)
    assert reply["ok"] or reply["error"]["code"] == "busy"
    return reply["ok"]


def test_commissioning_is_slow_weak_and_moves_one_joint_at_a_time(inline):
    usual, arm = inline().describe().limits, inline(safety={"commissioning": True})
    limits = arm.describe().limits
    assert limits["velocity"] == [0.2] * 7
    assert limits["torque"][0] == pytest.approx(0.1 * usual["torque"][0])  # it bears no weight
    arm.enable()
    start = np.array(arm.step(10).q)
    with pytest.raises(Refused, match="this would move panda_joint1, panda_joint4"):
        arm.move_joint(start + np.array([0.1, 0, 0, 0.1, 0, 0, 0]))
    assert (
        code_of(arm.stream, dq=[0] * 7) == code_of(arm.set_controller, law="computed_torque") == "unsupported"
    )
    motion = arm.move_joint(start + 0.3 * np.eye(7)[1])
    assert code_of(arm.move_joint, start, queue=True) == "not_ready"
    assert motion.wait().outcome == "done"


def test_park_needs_a_configured_pose_and_then_allows_disable(inline):
    nowhere = inline()
    nowhere.enable()
    assert code_of(nowhere.park) == "unsupported"
    arm = inline(park=GOAL, driver={"falls": True})
    arm.enable()
    assert code_of(arm.disable) == "not_ready"
    assert arm.park().wait().outcome == "done"
    arm.disable()
    assert arm.step().mode == "stopping"
