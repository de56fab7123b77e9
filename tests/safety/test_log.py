"""A log that nobody reads blocks nothing."""

import contextlib
import os
import pty
import socket
import subprocess
import sys

import pytest

from armd.client import Arm, launch
from support.configs import write_config

_CHATTER = """
import sys
from armd.daemon.log import start_logging
log = start_logging()
for _ in range(3000):
    log.info("x" * 1000)
print(flush=True)
sys.stdin.readline()
log.info("last")
"""


def drain(end):
    os.set_blocking(end, False)
    text = b""
    with contextlib.suppress(OSError):
        while chunk := os.read(end, 65536):
            text += chunk
    return text


@pytest.mark.parametrize("kind", ["pipe", "terminal", "socket"])
def test_lines_that_would_block_are_dropped_and_counted(stack, kind):
    makers = {"pipe": os.pipe, "terminal": pty.openpty}
    reader, writer = makers[kind]() if kind in makers else (end.detach() for end in socket.socketpair())
    for end in (reader, writer):
        stack.callback(os.close, end)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": writer}
    program = stack.enter_context(subprocess.Popen([sys.executable, "-P", "-c", _CHATTER], **pipes))
    stack.callback(program.kill)
    program.stdout.readline()
    assert os.get_blocking(writer)
    drain(reader)
    program.communicate(b"\n", timeout=60)
    assert b"earlier messages were dropped" in drain(reader)


def test_a_daemon_whose_log_is_full_starts_faults_and_ends(tmp_path, stack):
    reader, writer = os.pipe()
    stack.callback(os.close, reader)
    os.set_blocking(writer, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(writer, bytes(4096))
    os.set_blocking(writer, True)
    log = stack.enter_context(os.fdopen(writer, "wb"))
    config = write_config(tmp_path, "rpp", rate=100, controller={"omega": 8})
    with launch(config, lockstep=True, log=log) as daemon, Arm(daemon.command, timeout=60) as arm:
        pids = arm.stats().pids
        arm.enable()
        arm.estop()
        assert (arm.step(10).mode, arm.stats().pids) == ("fault", pids)
    assert daemon.process.returncode == 0
