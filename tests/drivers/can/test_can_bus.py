"""The CAN bus and its settings. A pair of sockets stands in for the kernel; test_vcan has a real one."""

import ctypes
import errno
import math
import os
import random
import socket
import time

import can
import numpy as np
import pytest

from armd.config import load_config
from armd.core.errors import ConfigError, DriverError
from armd.drivers.can import EXTENDED, REMOTE, CanSettings, socketcan
from support.configs import write_config
from support.rigs.motors import FAMILIES, GOAL, harmless, motors, until_fault

pytestmark = pytest.mark.quick

ROUNDS = 50_000 if os.environ.get("ARMD_THOROUGH") else 1500


class Kernel:
    """The C library, with a transmit queue that can be made to stay full."""

    def __init__(self, libc):
        self.recvmmsg, self._send, self.full_for = libc.recvmmsg, libc.sendmmsg, None

    def sendmmsg(self, descriptor, *rest):
        if descriptor == self.full_for:
            ctypes.set_errno(errno.ENOBUFS)
            return -1
        return self._send(descriptor, *rest)


@pytest.fixture
def kernel(monkeypatch):
    ends = list(socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM))
    monkeypatch.setattr(socketcan, "raw_socket", lambda _: ends.pop())
    monkeypatch.setattr(socketcan, "_libc", Kernel(socketcan._libc))
    return socketcan._libc


@pytest.fixture
def channel():
    return f"test{os.getpid()}"


def test_a_full_queue_never_blocks_or_replays_and_is_a_fault_if_it_lasts(rigs, kernel, channel):
    arm = rigs.holding("damiao", driver={"bus": {"interface": "socketcan", "channel": channel}})
    device, heard, host = arm.bench.devices[0], [], arm.driver.groups[0].bus.socket
    assert not host.getblocking()
    motion = arm.move_joint(GOAL, duration=1.0)
    arm.pass_time(0.5)
    arm.bench.advance(0.0)
    device.hear = lambda frame, usual=device.hear: (heard.append(frame), usual(frame))
    kernel.full_for = host.fileno()
    arm.step(3)
    kernel.full_for = None
    arm.step(1)
    arm.bench.advance(0.0)
    assert [can_id for can_id, _ in heard] == [1, 2, 3]
    assert arm.stats().buses[channel]["dropped"] == 9
    assert motion.wait().outcome == "done"
    kernel.full_for = host.fileno()
    assert "not answered" in until_fault(arm, 0.1)[0]
    arm.pass_time(0.3)
    assert all(map(harmless, arm.bench.shafts))


def test_a_queue_that_stays_full_is_named_with_its_cure(kernel, channel, stack):
    bus = CanSettings(channel=channel).build(None)
    bus.open()
    stack.callback(bus.close)
    kernel.full_for = bus.socket.fileno()
    for _ in range(9):
        bus.send([(1, bytes(8))])
    with pytest.raises(DriverError, match=r"queue stays full. Check the motors' power"):
        bus.send([(1, bytes(8))])


def test_make_safe_says_when_its_frames_found_no_room(rigs, kernel, channel, monkeypatch):
    monkeypatch.setattr(kernel, "sendmmsg", lambda *_: 1)
    config = rigs.config("damiao", driver={"bus": {"interface": "socketcan", "channel": channel}})
    with pytest.raises(DriverError, match="queue is full"):
        config.driver.make_safe()


def test_the_emulator_will_not_answer_beside_a_real_motor(kernel, channel, stack):
    motor = CanSettings(channel=channel).build(None)
    end = motor.far_end()
    for each in (motor, end):
        each.open()
        stack.callback(each.close)
    end.send((0x11, bytes(8)))
    motor.send([(0x01, bytes(8)), (0x11 | REMOTE, b"")])
    assert len(end.receive()) == 2
    motor.send([(0x11, bytes(8))])
    with pytest.raises(DriverError, match="a real motor answers on id 0x11"):
        end.receive()


def test_a_queue_shorter_than_a_cycle_is_refused(rigs, kernel, channel, tmp_path, monkeypatch):
    (tmp_path / channel).mkdir()
    (tmp_path / channel / "tx_queue_len").write_text("10\n")
    monkeypatch.setattr(socketcan, "INTERFACES", tmp_path)
    config = rigs.config("odrive-0.6", driver={"bus": {"interface": "socketcan", "channel": channel}})
    with pytest.raises(DriverError, match=f"ip link set {channel} txqueuelen 15"):
        config.driver.groups[0].bus.open()


@pytest.mark.parametrize("fd", [False, True])
def test_other_adapters_are_reached_through_python_can(channel, stack, fd):
    settings = CanSettings(interface="virtual", channel=channel, data_bitrate=5_000_000 if fd else None)
    bus, far = settings.build(None), stack.enter_context(can.Bus(channel, "virtual", ignore_config=True))
    bus.open()
    stack.callback(bus.close)
    with pytest.raises(DriverError, match="another armd"):
        settings.build(None).open()
    sent = [(0x7FF, b"\1\2"), (0x1234 | EXTENDED, bytes(8)), (0x69 | REMOTE, b"")]
    bus.send(sent)
    messages = [far.recv(0) for _ in sent]
    assert [(m.arbitration_id, m.is_extended_id, m.is_remote_frame, m.bitrate_switch) for m in messages] == [
        (0x7FF, False, False, fd),
        (0x1234, True, False, fd),
        (0x69, False, True, False),
    ]
    for message in (can.Message(is_error_frame=True), *messages):
        far.send(message)
    assert bus.receive(time.monotonic_ns()) == sent
    assert (bus.receive(0), bus.counters.bad) == ([], 1)


@pytest.mark.parametrize("family", ["damiao", "odrive-0.6", "odrive-0.5", "canopen"])
def test_no_frame_upsets_a_driver_or_its_emulator(rigs, family):
    arm, rng = rigs.arm(family), random.Random(3)
    group, device = arm.driver.groups[0], arm.bench.devices[0]
    ids = {
        "damiao": [1, 0x11, 0x12, 0x7FF],
        "odrive": range(0x20, 0x60),
        "canopen": [0, 0x80, 0x81, 0x181, 0x201, 0x581, 0x601, 0x601, 0x701, 0x77F],
    }[FAMILIES[family].section(rigs.folder)["type"]]
    starts = [b"", b"", b"\x01\x00\x55", b"\x01\x00\x33", b"\x23\x00\x1a", b"\x2f\x00\x16", b"\x2b\x40\x60\0"]
    with arm.bench.lock:
        for _ in range(ROUNDS):
            can_id = rng.choice(ids) | rng.choice((0, 0, 0, 0, REMOTE, EXTENDED))
            body = bytes(rng.choice((rng.randrange(256), rng.randrange(24), 0xFF, 0x7F)) for _ in range(64))
            data = (rng.choice(starts) + body)[: rng.choice((8, 8, 8, rng.randrange(65)))]
            group.take(can_id, data)
            device.hear((can_id, data))
            device.run()
            assert math.isfinite(sum(group.q) + sum(group.dq) + sum(group.tau)), (can_id, data)
            assert not np.isinf([*group.temperature, *group.voltage]).any()
        device.said.clear()
    assert group.bus.counters.bad > 0


def seven(folder, rate, kind="damiao", bus=(), **keys):
    joints = [f"panda_joint{k}" for k in range(1, 8)]
    driver = {"type": kind, "bus": {"channel": "can0", **dict(bus)}, "motors": motors(joints, **keys)}
    return load_config(write_config(folder, rate=rate, driver=driver))


@pytest.mark.parametrize(
    ("kind", "bus", "keys", "microseconds"),
    [
        ("damiao", {}, {"model": "DM8009"}, 14 * 135),
        ("damiao", {"data_bitrate": 5_000_000}, {"model": "DM8009"}, 792),
        ("damiao", {"interface": "slcan", "baud": 115_200}, {"model": "DM8009"}, 7 * 22 * 10 / 0.1152),
        ("canopen", {}, {"counts_per_turn": 4096, "rated_torque": 9}, 1665 + 335 * 0.02 / 0.025),
    ],
)
def test_the_wire_budget_counts_every_bit(tmp_path, kind, bus, keys, microseconds):
    """135 bits are an eight-byte frame with the worst stuffing. CANopen adds a heartbeat each 25 ms."""
    group = seven(tmp_path, 50, kind, bus, **keys).driver.groups[0]
    assert group.cycle_time() * 1e6 == pytest.approx(microseconds, rel=0.01)


def test_a_whole_arm_cannot_run_at_a_kilohertz_on_classic_can(tmp_path):
    words = "7 Damiao motors need 1890 µs .* 1000 Hz cannot work. Use 400 Hz or less, or CAN FD, or two buses"
    with pytest.raises(ConfigError, match=words):
        seven(tmp_path, 1000, model="DM8009")
    notes = seven(tmp_path, 1000, bus={"data_bitrate": 5_000_000}, model="DM8009").driver.notes()
    assert notes[0].endswith("79% of the period")


@pytest.mark.parametrize(
    ("family", "bus", "words"),
    [
        ("damiao", {"interface": "socketcann"}, "interface: there is no adapter.*socketcan"),
        ("damiao", {"interface": "socketcand"}, "interface: would send torque commands over a network"),
        ("damiao", {"bitrate": 800_000}, "bitrate: SLCAN has no 800000"),
        ("damiao", {"interface": "socketcan", "baud": 115_200}, "baud: only an `slcan`"),
        ("damiao", {"channel": ""}, "channel"),
        ("canopen", {"data_bitrate": 5_000_000}, "data_bitrate: these drives are run over classic CAN"),
    ],
)
def test_a_bus_that_cannot_work_is_refused_by_its_key(rigs, family, bus, words):
    with pytest.raises(ConfigError, match=rf"yaml:\d+: driver.bus.{words}"):
        rigs.config(family, driver={"bus": bus})
