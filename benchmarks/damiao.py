"""The host's CPU time for one cycle of seven Damiao motors, beside the same cycle through damiao-motor.

Both run their own SocketCAN code on a datagram socket pair, which needs no CAN in the kernel and takes the
same system calls. The motors' side is outside the timing.
"""

import json
import logging
import socket
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

from armd.config import load_config
from armd.config.document import Document
from armd.config.load import find_config
from armd.control.io.port import Port
from armd.core.records import allocate, cell
from armd.drivers.can import socketcan
from armd.drivers.damiao import codec

from .support.timing import Row

IDS = range(1, 8)
COMMAND = {"position": 0.3, "velocity": -0.5, "kp": 40.0, "kd": 1.5, "torque": 2.0}
RANGES = codec.MODELS["DM4340"]
REPLIES = [
    (0x10 + k).to_bytes(4, "little")
    + b"\x08\0\0\0"
    + codec.encode_feedback(RANGES, k, 1, (0.2, 0.1, 1.0), 40)
    for k in IDS
]


def ours(wire: socket.socket) -> Callable[[], float]:
    settings = Document(find_config("panda")).data
    names = load_config("panda").chain.joint_names
    motors = {name: {"id": k, "model": "DM4340"} for name, k in zip(names, IDS, strict=True)}
    settings |= {"rate": 400, "driver": {"type": "damiao", "bus": {"channel": "benchmark"}, "motors": motors}}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "arm.yaml").write_text(json.dumps(settings))
        driver = load_config(Path(folder, "arm.yaml")).driver
    ports = allocate(Port)
    group = driver.groups[0]
    for name, value in COMMAND.items():
        getattr(ports[0].command, name)[:] = value
    # No motor is there to be found, so the driver is put straight into its running state.
    with mock.patch.object(socketcan, "raw_socket", return_value=wire), mock.patch.object(driver, "recover"):
        driver.open(ports)
    for k, motor in enumerate(IDS):
        group.expect(k, 0x10 + motor)
    driver._phase = type(driver._phase).RUNNING
    q = cell(ports, "inputs.feedback.q")

    def cycle() -> float:
        driver.read(0)
        driver.write()
        return q[0]

    return cycle


def theirs(wire: socket.socket) -> Callable[[], float]:
    from can.interfaces.socketcan import socketcan as peer
    from damiao_motor import DaMiaoController

    with (
        mock.patch.object(peer, "create_socket", return_value=mock.Mock()),
        mock.patch.object(peer, "bind_socket"),
        mock.patch.object(DaMiaoController, "_start_polling"),  # its thread's work is done in the cycle
    ):
        controller = DaMiaoController("benchmark", "socketcan")
        motors = [controller.add_motor(k, 0x10 + k, "4340") for k in IDS]
    wire.setsockopt(socket.SOL_SOCKET, peer.constants.SO_TIMESTAMPNS, 1)
    controller.bus.socket = wire

    def cycle() -> float:
        controller.poll_feedback()
        states = [motor.get_states() for motor in motors]
        for motor in motors:
            motor.send_cmd_mit(*COMMAND.values())
        return states[0]["pos"]

    return cycle


def _timed(cycle: Callable[[], float], far: socket.socket, repeats: int) -> float:
    total = 0
    for _ in range(repeats):
        for reply in REPLIES:
            far.send(reply)
        began = time.thread_time_ns()
        position = cycle()
        ended = time.thread_time_ns()
        total += ended - began - (time.thread_time_ns() - ended)  # less the clock's own cost
        commands = [far.recv(72) for _ in IDS]
    assert abs(position - 0.2) < 1e-3 and abs(codec.decode_command(RANGES, commands[-1][8:])[4] - 2) < 0.02
    return total / repeats / 1e3


def run() -> Iterator[Row]:
    pairs = [socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM) for _ in range(2)]
    sides = [(make(near), far) for make, (near, far) in zip((ours, theirs), pairs, strict=True)]
    logging.getLogger("can").setLevel(logging.ERROR)  # it would regret that its bus is not shut down
    rounds = [[_timed(cycle, far, 200) for cycle, far in sides] for _ in range(16)]
    our_us, their_us = map(statistics.median, zip(*rounds[1:], strict=True))
    yield Row("Damiao cycle, 7 motors, host CPU", our_us, "µs", "damiao-motor", their_us, "0.25")
