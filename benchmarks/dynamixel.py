"""The host's CPU time for a cycle of seven Dynamixels, against dynamixel-sdk's.

Both use a real pseudo-terminal, and the far end's work is not counted. The answers are already waiting
when each reads, which spares the SDK the busy wait in which it would spend the wire's time. It reads
only current, speed and position; armd also reads voltage, temperature and status, and applies the gearing.
"""

import json
import os
import select
import statistics
import struct
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from time import thread_time_ns
from typing import NamedTuple

from armd.config import load_config
from armd.config.document import Document
from armd.config.load import find_config
from armd.control.io.port import Port
from armd.core.records import allocate
from armd.drivers.dynamixel import codec, table
from armd.drivers.emulation.emulator import Emulator

from .support.timing import Row

IDS = range(1, 8)
CYCLES = 200
ROUNDS = 15
MODEL = table.MODELS["XM540-W270"]
TORQUES = [0.3 * i - 1 for i in IDS]


class Host(NamedTuple):
    write: Callable[[], object]
    read: Callable[[], object]
    far_end: int
    near_end: int
    length: int  # of what it reads from each servo

    def microseconds(self) -> float:
        blocks = [table.BLOCK.pack(40 * i, 3 * i, 2048 + i, 120, 35, 1, 0, 10)[: self.length] for i in IDS]
        answers = b"".join(map(codec.status, IDS, [0] * 7, blocks))
        spent = 0
        for _ in range(CYCLES):
            began = thread_time_ns()
            self.write()
            spent += thread_time_ns() - began
            os.read(self.far_end, 4096)
            os.write(self.far_end, answers)
            select.select([self.near_end], [], [])  # a kernel thread passes them on
            began = thread_time_ns()
            self.read()
            spent += thread_time_ns() - began
        return spent / CYCLES / 1000


def _ours(stack: ExitStack) -> Host:
    path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "arm.yaml")
    motors = {f"panda_joint{i}": {"id": i, "model": "XM540-W270"} for i in IDS}
    changes = {"rate": 100, "driver": {"type": "dynamixel", "port": "port", "motors": motors}}
    path.write_text(json.dumps(Document(find_config("panda")).data | changes))
    config = load_config(path)
    ports = allocate(Port)
    set_up = threading.Event()
    driver = config.driver
    emulator = stack.enter_context(Emulator(config.driver, config.driver_settings))
    serving = threading.Thread(target=emulator.serve, args=[set_up.is_set], daemon=True)
    serving.start()
    driver.open(ports)
    stack.callback(driver.close)
    driver.enable()
    set_up.set()
    serving.join()
    ports[0].command.torque[:7] = TORQUES
    os.set_blocking(far_end := emulator.filenos()[0], True)
    stack.callback(os.close, near := os.open(path.with_name("port"), os.O_RDONLY | os.O_NOCTTY))
    host = Host(driver.write, lambda: driver.read(0), far_end, near, table.BLOCK.size)
    host.microseconds()
    assert ports[0].inputs.feedback.powered and not ports[0].inputs.feedback.age[:7].any()
    return host


def _theirs(stack: ExitStack) -> Host:
    import dynamixel_sdk as sdk

    far_end, near = os.openpty()
    stack.callback(os.close, far_end)
    stack.callback(os.close, near)
    port = sdk.PortHandler(os.ttyname(near))
    handler = sdk.PacketHandler(2.0)
    port.openPort()
    stack.callback(port.closePort)
    goals = sdk.GroupSyncWrite(port, handler, 102, 2)
    states = sdk.GroupSyncRead(port, handler, 126, 10)
    for i in IDS:
        goals.addParam(i, [0, 0])
        states.addParam(i)
    torque_a_count = MODEL.torque_constant * MODEL.amps_a_count

    def write() -> None:
        for i, torque in zip(IDS, TORQUES, strict=True):
            goals.changeParam(i, struct.pack("<h", round(torque / torque_a_count)))
        assert goals.txPacket() == states.txPacket() == sdk.COMM_SUCCESS

    def read() -> object:
        assert states.rxPacket() == sdk.COMM_SUCCESS
        return [[states.getData(i, *span) for span in ((126, 2), (128, 4), (132, 4))] for i in IDS]

    return Host(write, read, far_end, near, 10)


def run() -> Iterator[Row]:
    with ExitStack() as stack:
        hosts = _ours(stack), _theirs(stack)
        rounds = [[host.microseconds() for host in hosts] for _ in range(ROUNDS)]
    ours, theirs = map(statistics.median, zip(*rounds, strict=True))
    yield Row("a cycle of 7 Dynamixels, CPU time", ours, "µs", "dynamixel-sdk", theirs, "0.25")
