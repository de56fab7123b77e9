import math

import can
import canopen
import pytest
from canopen import objectdictionary as od

from armd.client import Refused
from armd.core.errors import ConfigError
from armd.drivers.canopen import codec
from support.configs import merged
from support.programs.waiting import eventually
from support.rigs.motors import GOAL, HOME, JOINTS, energised, until_fault


def bench_with(rigs, objects, **changes):
    """The elbow's drive has these objects, and lacks those that are None."""
    bench = rigs.bench("canopen", **changes)
    with bench.lock:
        bench.devices[0].overrides[1] = objects
        bench.devices[0].power_up(1)
    return bench


@pytest.mark.parametrize(
    ("objects", "words"),
    [
        ({codec.DEVICE_TYPE: 401}, "it is not a CiA 402 drive"),
        ({codec.RATED_TORQUE: 2500}, "its rated torque is 2.5 N·m, but `rated_torque` is 2"),
        ({codec.INCREMENTS: 4096}, "its encoder has 4096 counts per turn"),
        ({codec.MAX_TORQUE: 1000}, "object 6072 lets it give the joint only 20"),
        ({codec.ON_LOST_CONNECTION: None}, "it does not keep object 6007.* `no_watchdog`"),
    ],
)
def test_a_drive_that_differs_is_found_at_the_start(rigs, objects, words):
    with pytest.raises(Refused, match=rf"elbow \(id 2\): {words}"):
        rigs.arm("canopen", bench_with(rigs, objects)).enable()


def test_a_drive_without_the_optional_objects_runs(rigs):
    optional = codec.RATED_TORQUE, codec.INCREMENTS, codec.TORQUE_OFFSET, codec.CYCLE, codec.CYCLE_EXPONENT
    arm = rigs.holding("canopen", bench_with(rigs, dict.fromkeys(optional)))
    assert arm.state().q == pytest.approx(HOME, abs=0.01)


def test_a_period_that_a_drive_cannot_be_told_is_refused(rigs):
    with pytest.raises(ConfigError, match=r"rate: a CANopen drive cannot be told a period of 3.3333 ms"):
        rigs.config("canopen", rate=300)


@pytest.mark.parametrize(("start", "goal"), [(0.5, 0.9), (0.9, 0.5)])
def test_a_joint_is_continuous_where_its_count_wraps_and_wakes_on_either_side(rigs, start, goal):
    """The count passes 2³¹ at 0.7 rad, and wraps once in 1.5 turns of the joint."""
    joint = {"offset": 0.7 - 1.5 * math.pi}
    motor = {"counts_per_turn": 2**32 / 15}
    changes = {"joints": {"shoulder": joint}, "driver": {"motors": {"shoulder": motor}}}
    arm = rigs.holding("canopen", home=[start, 0.8, -0.6], **changes)
    before = arm.driver.groups[0].q[0]
    assert arm.move_joint([goal, 0.8, -0.6], duration=0.8).wait().outcome == "done"
    assert before * arm.driver.groups[0].q[0] < -1000
    assert arm.bench.q[0] == pytest.approx(goal, abs=0.01)


BRAKED = {"driver": {"motors": {name: {"brake": True} for name in JOINTS}, "emulator": {"falls": True}}}


def watched(arm):
    """A list that gains the shoulder's brake and torque, and the time, with each frame heard."""
    device, shoulder, seen = arm.bench.devices[0], arm.bench.shafts[0], []

    def hear(frame, usual=device.hear):
        usual(frame)
        seen.append((shoulder.braked, shoulder.torque * shoulder.on, device.now))

    device.hear = hear
    return seen


@pytest.mark.parametrize("ending", ["disable", "silence"])
def test_torque_is_built_up_before_a_brake_opens_and_lasts_until_it_has_closed(rigs, monkeypatch, ending):
    """The wrist has a motor of its own size. That of the other joints has a torque step of 0.02 N·m at the
    joint, on which a wrist of 0.012 kg·m² with no friction hunts by 0.008 rad, with or without brakes."""
    arm = rigs.arm("canopen", **merged(BRAKED, {"driver": {"motors": {"wrist": {"rated_torque": 0.2}}}}))
    monkeypatch.setattr("armd.drivers.motors.driver.sleep", arm.bench.advance)
    seen = watched(arm)
    arm.enable()
    assert arm.pass_time(0.4).mode == "holding"
    assert arm.bench.q == pytest.approx(HOME, abs=0.005)
    if ending == "disable":
        arm.disable()
    else:
        arm.bench.inject("silence", motor="wrist")
    arm.pass_time(0.5)
    assert [shaft.braked for shaft in arm.bench.shafts] == [True] * 3 and not any(energised(arm.bench))
    assert arm.bench.q == pytest.approx(HOME, abs=0.002)
    loaded = [now for _, torque, now in seen if torque > 1.0]  # the weight takes 1.3 N·m of the motor
    free = [now for braked, _, now in seen if not braked]
    assert loaded[0] + 0.09 < free[0] and free[-1] + 0.09 < loaded[-1]
    assert all(braked or torque > 1.0 for braked, torque, _ in seen)


def test_an_order_to_a_brake_that_was_lost_is_repeated(rigs, monkeypatch):
    arm = rigs.arm("canopen", **BRAKED)
    monkeypatch.setattr("armd.drivers.motors.driver.sleep", arm.bench.advance)
    device, lost = arm.bench.devices[0], set()

    def hear(frame, usual=device.hear):
        if frame[1][1:3] == b"\xfe\x60" and frame not in lost:
            return lost.add(frame)
        return usual(frame)

    device.hear = hear
    arm.enable()
    arm.pass_time(0.3)
    assert arm.move_joint(GOAL, duration=1.0).wait().outcome == "done"
    arm.disable()
    arm.pass_time(0.5)
    assert len(lost) == 6
    assert arm.bench.q == pytest.approx(GOAL, abs=0.01)


def dictionary():
    """From CiA 301 and 402."""
    u8, u16, u32 = od.UNSIGNED8, od.UNSIGNED16, od.UNSIGNED32
    plain = {0x6040: u16, 0x6041: u16, 0x6060: od.INTEGER8, 0x6061: od.INTEGER8, 0x6502: u32, 0x6076: u32}
    plain |= {0x6064: od.INTEGER32, 0x6071: od.INTEGER16, 0x6007: od.INTEGER16}
    records = {0x1016: [u8, u32], 0x1400: [u8, u32, u8], 0x1800: [u8, u32, u8]}
    records |= {0x1600: [u8] + [u32] * 8, 0x1A00: [u8] + [u32] * 8}
    whole = od.ObjectDictionary()

    def variable(index, sub, kind):
        made = od.ODVariable(f"{index:X}:{sub}", index, sub)
        made.data_type = kind
        return made

    for index, kind in plain.items():
        whole.add_object(variable(index, 0, kind))
    for index, kinds in records.items():
        whole.add_object(record := od.ODRecord(f"{index:X}", index))
        for sub, kind in enumerate(kinds):
            record.add_member(variable(index, sub, kind))
    return whole


def test_the_canopen_package_drives_the_emulator(rigs, stack, monkeypatch):
    bench = rigs.bench("canopen")
    network = canopen.Network(
        can.Bus(str(rigs.folder / "canopen"), "slcan", ignore_config=True, sleep_after_open=0)
    )
    network.NOTIFIER_CYCLE = 0.02
    stack.enter_context(network.connect())
    node, shaft = network.add_node(canopen.BaseNode402(3, dictionary())), bench.shafts[2]
    for patient in (node.sdo, node):
        for name in (name for name in dir(patient) if "TIMEOUT" in name):
            monkeypatch.setattr(patient, name, 30)
    assert node.sdo[0x6076].raw == 2000
    with pytest.raises(canopen.SdoAbortedError, match="does not exist"):
        node.sdo.upload(0x2000, 0)
    node.op_mode = "CYCLIC SYNCHRONOUS TORQUE"
    node.state = "OPERATION ENABLED"
    for pdo, indices in ((node.rpdo[1], [0x6071]), (node.tpdo[1], [0x6041, 0x6064])):
        pdo.read()
        for index in indices:
            pdo.add_variable(index)
        pdo.enabled, pdo.trans_type = True, 1
        pdo.save()
    node.nmt.state = "OPERATIONAL"
    node.rpdo[1][0x6071].raw = -250
    node.rpdo[1].transmit()
    network.sync.transmit()
    eventually(lambda: node.tpdo[1].timestamp)
    assert (shaft.on, shaft.torque) == (True, -0.5)
    assert node.tpdo[1][0x6064].raw == round(shaft.q / math.tau * 2**20)
    node.sdo[0x1016][1].raw, node.sdo[0x6007].raw = 0x7F_0064, 1
    network.send_message(0x77F, b"\5")
    assert node.state == "OPERATION ENABLED"
    bench.advance(0.11)
    assert eventually(lambda: node.emcy.active)[0].code == 0x8130
    assert (node.state, shaft.on) == ("FAULT", False)


def test_a_drive_that_left_operation_unannounced_is_started_again(rigs):
    arm = rigs.holding("canopen")
    arm.bench.devices[0].hear(codec.nmt(2, codec.PRE_OPERATE))
    assert "elbow" in until_fault(arm, 0.1)[0]
    arm.pass_time(0.6)
    arm.reset()
    arm.pass_time(0.1)
    arm.enable()
    assert arm.pass_time(0.15).mode == "holding"
