"""A command reports a missing daemon at once, but waits for a gateway that is being restarted."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time

import pytest
import typer
import zmq
from typer.testing import CliRunner

from armd.cli.main import app
from armd.cli.presence import nobody_listens
from armd.client import Arm, NoReply
from armd.client.wire import decode, default_endpoint, encode
from armd.daemon.gateway.endpoints import Endpoints, claimed

pytestmark = pytest.mark.quick

ARMD = [sys.executable, "-P", "-m", "armd.cli"]
ARGUMENTS = {
    **dict.fromkeys(("move", "gripper", "speed"), "1"),
    **dict.fromkeys(("move-pose", "move-linear"), "0 0 1"),
    "move-circular": "0 0 1 --via 0 1 1",
    "jog": "elbow 1",
    "stream": "q 1",
    "play": "wave.csv",
}
CLIENTS = [
    name
    for name, command in typer.main.get_command(app).commands.items()
    if name != "run" and any("--command" in parameter.opts for parameter in command.params)
]


def failure(*arguments):
    """The message of a command, which must fail long before the client's timeout of 5 s."""
    began = time.monotonic()
    error = CliRunner().invoke(app, arguments).exception
    assert isinstance(error, NoReply), error
    assert time.monotonic() - began < 2.5
    return str(error)


def answer_one(stack, endpoint):
    """Act as a new gateway for one request, and return its op."""
    gateway = stack.enter_context(zmq.Context.instance().socket(zmq.ROUTER))
    gateway.rcvtimeo = 30_000
    gateway.bind(endpoint)
    client, frame = gateway.recv_multipart()
    gateway.send_multipart([client, encode({"ok": True, "id": decode(frame)["id"]})])
    return decode(frame)["op"]


@pytest.fixture
def endpoint():
    """The default, which is in this test's own folder."""
    return default_endpoint("command")


@pytest.fixture
def closed_port(stack):
    """A port that is this test's own, and refuses connections."""
    holder = stack.enter_context(socket.socket())
    holder.bind(("127.0.0.1", 0))
    return holder, f"tcp://127.0.0.1:{holder.getsockname()[1]}"


@pytest.mark.parametrize("name", CLIENTS)
def test_every_client_command_names_the_endpoint_and_the_remedy(name, endpoint, tmp_path, monkeypatch):
    if name == "view":
        pytest.importorskip("viser")
    monkeypatch.chdir(tmp_path)
    message = failure(name, *ARGUMENTS.get(name, "").split())
    assert message.startswith(f"no daemon answers at {endpoint}. Start one with `armd run CONFIG`")


@pytest.mark.parametrize("arguments", ["tune", "identify", "play wave.csv"])
def test_nothing_slow_is_imported_first(arguments, tmp_path):
    command = [sys.executable, "-X", "importtime", *ARMD[1:], *arguments.split()]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert result.returncode == 1 and "no daemon answers" in result.stderr and "numpy" not in result.stderr


@pytest.mark.parametrize("name", ["state", "estop"])
def test_the_files_of_a_killed_daemon_are_no_daemon(name, endpoint):
    path = endpoint.removeprefix("ipc://")
    with socket.socket(socket.AF_UNIX) as stale:
        stale.bind(path)
    os.close(os.open(f"{path}.lock", os.O_CREAT))
    assert endpoint in failure(name)
    with claimed(Endpoints(endpoint, default_endpoint("state"))):  # the check has not kept the lock
        assert not nobody_listens(endpoint)


def test_a_refused_connection_is_no_daemon(closed_port):
    holder, endpoint = closed_port
    assert f"`armd run CONFIG --command {endpoint}`" in failure("state", "--command", endpoint)
    holder.listen()
    assert not nobody_listens(endpoint)


@pytest.mark.parametrize("endpoint", ["nonsense", "tcp://127.0.0.1:port", "ipc://" + "x" * 300])
def test_a_malformed_endpoint_is_reported_as_that(endpoint):
    assert "is not an endpoint" in str(CliRunner().invoke(app, ["state", "--command", endpoint]).exception)


@pytest.mark.parametrize("op", ["stop", "estop"])
def test_a_stop_waits_for_the_gateway_of_a_daemon_that_holds_its_lock(op, endpoint, stack):
    stack.enter_context(claimed(Endpoints(endpoint, default_endpoint("state"))))
    process = stack.enter_context(subprocess.Popen([*ARMD, op]))
    with pytest.raises(subprocess.TimeoutExpired):
        process.wait(1.5)
    assert (answer_one(stack, endpoint), process.wait(30)) == (op, 0)


@pytest.mark.parametrize("op", ["stop", "estop"])
def test_over_tcp_a_stop_reports_the_refusal_and_keeps_trying(op, closed_port, stack):
    holder, endpoint = closed_port
    command = [*ARMD, op, "--command", endpoint]
    process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
    assert process.stderr.readline().startswith(f"armd: no daemon answers at {endpoint}. Start one")
    holder.close()
    assert (answer_one(stack, endpoint), process.wait(30)) == (op, 0)


def test_the_python_client_may_be_created_before_its_daemon(endpoint, stack):
    gateway = threading.Timer(0.5, answer_one, (stack, endpoint))
    with Arm(timeout=30) as arm:
        gateway.start()
        assert arm.stop() == {}
    gateway.join()


def test_an_estop_reaches_a_real_daemon_whose_gateway_has_just_died(served):
    arm = served("rpp")
    arm.enable()
    os.kill(arm.stats().pids["gateway"], signal.SIGKILL)
    assert CliRunner().invoke(app, ["estop", "--command", arm.endpoint]).exit_code == 0
    assert arm.step(10).cause == "estop"
