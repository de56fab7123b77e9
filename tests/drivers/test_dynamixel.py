import math
import random
import struct

import numpy as np
import pytest

from armd.config import load_config
from armd.core.errors import ConfigError, Refused
from armd.drivers import serial_bus
from armd.drivers.dynamixel import codec
from armd.drivers.dynamixel.table import Address
from support.rigs.serial_arms import arm_on, bench_for, example

HOME = [0, 1.57, -1.57, 0]
GOAL = [0.6, 1.1, -0.9, 0.5]


@pytest.fixture
def bench(stack, tmp_path):
    return bench_for(stack, tmp_path, "dynamixel", gripper={"object": 0.015})


@pytest.fixture
def start(stack, bench, tmp_path):
    return lambda **changes: arm_on(stack, bench, tmp_path, "dynamixel", **changes)


@pytest.fixture
def arm(start):
    arm = start()
    arm.enable()
    arm.pass_time(0.1)
    return arm


def registers(bench, k):
    return bench.devices[0].servos[k].registers


def objection(arm):
    with pytest.raises(Refused) as refusal:
        arm.enable()
    assert not any(shaft.on for shaft in arm.bench.shafts)
    return refusal.value.message


def test_the_arm_tracks_a_move_and_the_gripper_grips(arm):
    assert arm.state().q == pytest.approx(HOME, abs=0.005)
    assert arm.move_joint(GOAL).wait().outcome == "done"
    history = arm.history()
    assert np.abs(np.subtract(history.q, history.q_ref)).max() < 0.03
    assert arm.bench.q[:4] == pytest.approx(GOAL, abs=0.01)
    jaws = arm.gripper(0.0, effort=10, wait=True)
    assert (jaws.status, jaws.position) == ("gripping", pytest.approx(0.015, abs=1e-4))
    # 10 N through 40 rad/m, at 4.1 N·m for 2.3 A and 2.69 mA a count
    assert struct.unpack_from("<h", registers(arm.bench, 4), 102)[0] == round(-0.25 / (4.1 / 2.3) / 0.00269)


def test_servos_that_would_energise_themselves_are_never_on_before_enable(bench, start):
    registers(bench, 1)[Address.DRIVE_MODE] = 0x08
    registers(bench, 2)[Address.STARTUP] = 0x01
    device, seen = bench.devices[0], []
    hear = device.hear
    device.hear = lambda data: (hear(data), seen.extend(s.torque for s in bench.shafts if s.on))
    arm = start()
    arm.pass_time(0.1)
    assert (seen, registers(bench, 1)[10], registers(bench, 2)[60]) == ([], 0, 0)
    assert [(r[9], r[11], r[98]) for r in (registers(bench, k) for k in range(5))] == [(0, 0, 5)] * 5
    arm.enable()
    arm.step(5)
    assert 0 < max(map(abs, seen)) < 1  # a change of mode leaves the goal at the limit, 5.7 N·m


@pytest.mark.parametrize(
    ("address", "value", "words"),
    [
        (Address.MODEL, 1120, r"elbow \(id 3\): it is an XM540-W270, not an XM430-W350"),
        (Address.MODEL, 1060, "XL430-W250, which has no current mode"),
        (Address.CURRENT_LIMIT, 300, "Current Limit of 300 gives only 1.44. Raise that to 625"),
        (Address.DRIVE_MODE, 0x0301, "Reverse or Slave"),
        (Address.SECOND_ID, 2, "also obeys the id 2"),
        (Address.FIRMWARE, 0x0325, "firmware, 37, is older than the Bus Watchdog"),
        (Address.ID, 0x0309, r"no answer from elbow \(id 3\)"),
    ],
)
def test_a_servo_that_differs_is_named_at_the_start(bench, start, address, value, words):
    struct.pack_into("<H", registers(bench, 2), address, value)
    with pytest.raises(Refused, match=words):
        start().enable()


def test_one_bad_checksum_in_a_thousand_is_counted_and_survived(arm):
    arm.bench.inject("corrupt", every=1000)
    assert arm.move_joint(GOAL, duration=3).wait().outcome == "done"
    assert arm.driver.groups[0].bus.counters.missed >= 3
    assert 1 <= arm.driver.groups[0].bus.counters.bad <= 5


def test_twenty_bad_checksums_in_a_row_are_a_safe_fault(arm):
    arm.bench.inject("corrupt", motor="elbow", count=20)
    assert "elbow has not answered" in arm.pass_time(0.2).fault
    assert not any(shaft.on for shaft in arm.bench.shafts)


def test_a_silent_servo_is_named_within_the_configured_age(arm):
    arm.bench.inject("silence", motor="shoulder")
    assert "shoulder has not answered within 0.02 s" in arm.pass_time(0.028).fault


def test_another_packet_is_not_read_as_a_position(arm):
    before = arm.state().q
    with arm.bench.lock:
        for length in (0, 3, 10, 15, 17):
            arm.bench.devices[0].say(0, codec.status(1, 0, b"\x11" * length))
        arm.bench.devices[0].say(0, codec.status(77, 0, b"\x11" * 16) + codec.write(1, 0, b"\x11" * 15))
    assert (arm.step(3).fault, arm.state().q) == (None, pytest.approx(before, abs=0.004))


def test_the_late_end_of_a_round_is_not_taken_for_the_next(arm, monkeypatch):
    group = arm.driver.groups[0]

    def hear(*pieces):
        """Each piece is a list of (id, count), and arrives by itself."""
        block = lambda count: struct.pack("<hiiHBBBB", 0, 0, count, 120, 30, 1, 0, 10)  # noqa: E731
        waiting = [b"".join(codec.status(servo, 0, block(count)) for servo, count in p) for p in pieces]
        monkeypatch.setattr(group.bus, "receive", lambda _: waiting.pop(0) if waiting else b"")
        for k in range(5):
            group.heard[k] = 0
        group.collect(0)
        return [round(group.q[k] * 4096 / math.tau) if group.heard[k] else None for k in range(5)]

    assert hear([(1, 10), (2, 10)]) == [10, 10, None, None, None]
    assert hear([(3, 10), (4, 10), (5, 10), (1, 20), (2, 20)], [(3, 20), (4, 20), (5, 20)]) == [20] * 5
    assert hear([(1, 30)]) == [30, None, None, None, None]
    assert hear([(2, 30), (3, 30), (4, 30), (5, 30)]) == [None] * 5
    assert hear([(1, 40), (2, 40), (4, 40), (5, 40)]) == [40, 40, None, 40, 40]


def test_a_joint_is_continuous_from_count_4095_to_0_and_wakes_in_the_right_turn(stack, tmp_path):
    changes = {"joints": {"waist": {"offset": 0.3}}}  # so it starts at count −196, and wakes at 3900
    bench = bench_for(stack, tmp_path, "dynamixel", **changes)
    arm = arm_on(stack, bench, tmp_path, "dynamixel", **changes)
    assert arm.driver.groups[0].q[0] == pytest.approx(math.tau - 0.3, abs=0.002)
    assert arm.state().q[0] == pytest.approx(0, abs=0.002)
    servo = bench.devices[0].servos[0]
    read = servo.read
    servo.read = lambda *span: (servo._forget_turns(), read(*span))[1]
    arm.enable()
    assert arm.move_joint(GOAL).wait().outcome == "done"
    assert arm.driver.groups[0].q[0] == pytest.approx(0.3, abs=0.01)
    assert np.abs(np.diff(arm.history().q, axis=0)).max() < 0.02


def test_a_goal_beyond_the_current_limit_saturates(arm):
    group = arm.driver.groups[0]
    group.torque[0], group.torque[1] = 500.0, -500.0
    group.write()
    arm.bench.advance(0.0)
    assert [struct.unpack_from("<h", registers(arm.bench, k), 102)[0] for k in (0, 1)] == [1193, -1193]


def test_replies_after_16_ms_refuse_the_enable_and_name_the_latency_timer(
    bench, start, tmp_path, monkeypatch
):
    timer = tmp_path / (tmp_path / "port").resolve().name / "device" / "latency_timer"
    timer.parent.mkdir(parents=True)
    timer.write_text("16\n")
    monkeypatch.setattr(serial_bus, "TTYS", tmp_path)
    bench.inject("delay", delay=0.016)
    with bench.in_real_time():
        arm = start(rate=500, driver={"baud": 4_000_000})
    assert f"500 Hz allows 2. The adapter's `latency_timer` is 16 ms: write 1 to {timer}" in objection(arm)


def test_the_servos_stop_by_themselves_when_the_host_goes_quiet(arm):
    arm.bench.advance(0.09)
    assert all(shaft.on for shaft in arm.bench.shafts)
    arm.bench.advance(0.02)
    assert not any(shaft.on for shaft in arm.bench.shafts)
    assert "watchdog expired" in arm.step(3).fault


def _recovered(arm):
    arm.reset()
    arm.driver.recover()
    arm.pass_time(1.2)
    assert not any(shaft.on for shaft in arm.bench.shafts)
    arm.enable()
    assert arm.move_joint(GOAL).wait().outcome == "done"
    assert arm.bench.q[:4] == pytest.approx(GOAL, abs=0.01)


def test_an_overheated_servo_says_so_and_is_rebooted_after_reset(arm):
    arm.bench.inject("overheat", motor="wrist", duration=0.1)
    assert arm.pass_time(0.2).fault == "the drive of wrist reports: overheated"
    _recovered(arm)


def test_a_servo_that_restarts_between_two_cycles_gives_no_false_position(arm):
    with arm.bench.lock:
        arm.bench.devices[0].power_up(1)
    state = arm.step(3)
    assert state.fault == "the drive of shoulder reports: it has restarted, as after a loss of power"
    assert state.q == pytest.approx(HOME, abs=0.01)
    _recovered(arm)


def test_a_gripper_that_overheats_does_not_drop_the_arm(arm):
    arm.bench.inject("overheat", motor="gripper")
    assert arm.pass_time(0.2).fault == "the drive of the gripper reports: overheated"
    assert [shaft.on for shaft in arm.bench.shafts] == [True] * 4 + [False]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rate": 1000}, "5 Dynamixel motors need 1830 µs a cycle"),  # 28 + 31 × 5 bytes, of 10 µs each
        ({"driver": {"baud": 921600}}, "no Dynamixel runs at 921600"),
        ({"driver": {"motors": {"wrist": {"model": "XL430-W250"}}}}, "has no current mode"),
        ({"driver": {"motors": {"wrist": {"model": "XM430-350"}}}}, "Did you mean 'XM430-W350'"),
        ({"driver": {"motors": {"wrist": {"id": 254}}}}, "252"),
    ],
)
def test_what_cannot_work_is_refused_by_check(tmp_path, changes, words):
    with pytest.raises(ConfigError, match=words):
        load_config(example(tmp_path, "dynamixel", **changes))


def test_check_notes_a_rate_with_no_room_for_usb(tmp_path):
    assert len(load_config(example(tmp_path, "dynamixel")).driver.notes()) == 1
    path = example(tmp_path, "dynamixel", rate=400)
    load, usb = load_config(path).driver.notes()
    assert load.endswith("73% of the period") and "no room" in usb  # 1830 µs of 2500


def test_no_well_formed_packet_upsets_the_driver_or_the_emulator(arm):
    rng, group, device = random.Random(3), arm.driver.groups[0], arm.bench.devices[0]
    with arm.bench.lock:
        for _ in range(3000):
            span = struct.pack("<HH", rng.randrange(300), rng.randrange(20))
            body = rng.choice([b"", span, span[:2]]) + rng.choice([rng.randbytes(rng.randrange(20)), b"\1\2"])
            kind, servo = rng.choice([*codec.Instruction, 9]), rng.choice([1, 2, 3, 254])
            device.hear(codec.packet(servo, kind, body))
            answers = []
            group._gather([(servo, kind, rng.randbytes(rng.choice([0, 17, 17, 18])))], answers)
            group._take(answers)
            assert math.isfinite(sum(group.q) + sum(group.dq) + sum(group.tau))
        assert len(device.said) > 1000
        device.said.clear()


def test_the_vendors_sdk_drives_the_emulator(bench, tmp_path):
    sdk = pytest.importorskip("dynamixel_sdk")
    port, ask, ids = sdk.PortHandler(str(tmp_path / "port")), sdk.PacketHandler(2.0), [1, 2, 3, 4]
    assert port.openPort()
    port.setPacketTimeout = lambda _: port.setPacketTimeoutMillis(5000)  # the machine may be busy
    assert ask.ping(port, 1) == (1020, 0, 0)
    assert ask.read1ByteTxRx(port, 1, 9) == (250, 0, 0)
    assert ask.write1ByteTxRx(port, 1, 11, 0) == (0, 0)
    assert ask.read2ByteTxRx(port, 1, 102) == (1193, 0, 0)
    assert ask.write2ByteTxRx(port, 1, 102, 1194) == (0, 6)
    goals = sdk.GroupSyncWrite(port, ask, 102, 2)
    goals.addParam(1, list(struct.pack("<h", 50)))
    assert goals.txPacket() == 0
    assert ask.write1ByteTxRx(port, 1, 64, 1) == (0, 0)
    assert ask.write1ByteTxRx(port, 1, 11, 3) == (0, 7)
    bench.advance(0.1)
    reader = sdk.GroupSyncRead(port, ask, 126, 10)
    for servo in ids:
        reader.addParam(servo)
    for fetch in (reader.txRxPacket, reader.fastSyncRead):
        assert fetch() == 0
        assert reader.getData(1, 126, 2) == 50
        assert reader.getData(1, 132, 4) == round(2048 + bench.q[0] * 4096 / math.tau) > 2060
        assert [reader.getData(servo, 132, 4) for servo in ids[1:]] == pytest.approx([2048] * 3, abs=1)
    assert ask.reboot(port, 1) == (0, 0)
    assert ask.read1ByteTxRx(port, 1, 64) == (0, 0, 0)
    port.closePort()
