import math

import can
import numpy as np
import pytest
from damiao_motor import DaMiaoController

from armd.client import Refused
from armd.drivers.damiao import codec
from armd.drivers.damiao.codec import Register
from support.programs.waiting import eventually
from support.rigs.motors import GOAL, HOME, energised, until_fault


@pytest.mark.parametrize(
    ("register", "value", "words"),
    [
        (Register.VELOCITY_RANGE, 8.0, "its velocity range is 8, not the 45 .* `velocity_range: 8`"),
        (Register.TORQUE_RANGE, 10.0, "its torque range is 10, not the 40 .* Check its `model`"),
        (Register.MODE, 2, "it is in control mode 2"),
        (Register.FEEDBACK_ID, 3, "it answers on id 0x3, which a motor would take for a command"),
    ],
)
def test_a_motor_that_differs_is_found_at_the_start(rigs, register, value, words):
    bench = rigs.bench("damiao")
    bench.devices[0].motors[1].registers[register] = value
    with pytest.raises(Refused, match=rf"elbow \(id 2\): {words}"):
        rigs.arm("damiao", bench).enable()
    assert not any(energised(bench))


def test_motors_that_all_answer_on_id_0_as_shipped_are_told_apart(rigs):
    bench = rigs.bench("damiao")
    for motor in bench.devices[0].motors:
        motor.registers[Register.FEEDBACK_ID] = 0
    assert rigs.holding("damiao", bench).state().q == pytest.approx(HOME, abs=0.01)


def test_a_register_answer_among_the_feedback_gives_no_spike(rigs):
    arm = rigs.holding("damiao")
    device, report = arm.bench.devices[0], arm.bench.devices[0]._report

    def report_and_answer(k):
        report(k)
        device.hear((codec.REGISTER_ID, codec.encode_register(k + 1, codec.READ, Register.POSITION_RANGE)))

    device._report, before = report_and_answer, arm.stats().buses
    assert arm.move_joint(GOAL, duration=1.0).wait().outcome == "done"
    assert np.abs(np.diff(arm.history().q, axis=0)).max() < 0.015
    ((old, new),) = zip(before.values(), arm.stats().buses.values(), strict=True)
    assert new["received"] - old["received"] > 1.9 * (new["sent"] - old["sent"])


def wrist(lower, upper, start, **driver):
    return {
        "joints": {"wrist": {"position": [lower, upper], "offset": 0.0}},
        "home": [0.5, 0.8, start],
        "driver": driver,
    }


def test_a_motor_that_wakes_a_turn_away_is_corrected_from_the_limits(rigs):
    arm = rigs.holding("damiao", **wrist(0.0, 4.5, 3.6))
    assert arm.driver.groups[0].q[2] == pytest.approx(3.6 - math.tau, abs=0.01)
    assert arm.move_joint([0.5, 0.8, 2.8]).wait().outcome == "done"
    assert arm.bench.q[2] == pytest.approx(2.8, abs=0.01)


def test_a_turn_lost_in_a_dip_of_power_is_found_before_the_next_enable(rigs):
    arm = rigs.holding("damiao", **wrist(0.0, 4.5, 2.9))
    assert arm.move_joint([0.5, 0.8, 3.4]).wait().outcome == "done"
    arm.bench.inject("power_loss", motor="wrist", duration=0.02)
    until_fault(arm, 0.1)
    arm.pass_time(0.1)
    arm.reset()
    assert arm.pass_time(0.1).q[2] == pytest.approx(arm.bench.q[2], abs=0.01)


def test_a_lost_turn_that_the_limits_cannot_settle_is_refused_unless_the_risk_is_accepted(rigs):
    geared = {"joints": {"wrist": {"gear_ratio": 3.0}}}
    bench = rigs.bench("damiao", **geared)
    arm = rigs.arm("damiao", bench, **geared)
    with pytest.raises(Refused, match=r"wrist .* forgets whole turns, each 2.09 at the joint.* `lost_turn`"):
        arm.enable()
    arm.driver.close()
    arm = rigs.holding("damiao", bench, driver={"accept_risks": ["lost_turn"]}, **geared)
    assert arm.state().q == pytest.approx(HOME, abs=0.01)


def test_a_position_that_no_turn_brings_within_the_limits_is_refused(rigs):
    arm = rigs.arm("damiao", rigs.bench("damiao"), **wrist(1.0, 2.0, 1.5))
    with pytest.raises(Refused, match=r"wrist .* it reads -0.4\d*, outside its limits of 1 to 2"):
        arm.enable()


def test_the_drives_own_loop_gets_the_gains_and_their_range_caps_the_limits(rigs):
    arm = rigs.holding("damiao", limits={"torque": 80})
    assert [(s.kp, s.kd) for s in arm.bench.shafts] == [pytest.approx((20, 0.5), abs=0.13)] * 3
    assert arm.describe().limits["torque"] == [40] * 3


def test_damiao_motor_drives_the_emulator(rigs, stack, monkeypatch):
    bench = rigs.bench("damiao", gravity=[0, 0, -9.81])
    bus = can.Bus(str(rigs.folder / "damiao"), "slcan", ignore_config=True, sleep_after_open=0)
    monkeypatch.setattr(can.interface, "Bus", lambda **_: bus)
    controller = DaMiaoController(str(rigs.folder / "damiao"), "slcan")
    stack.callback(controller.shutdown)
    motor, shaft = controller.add_motor(3, 0x13, "8006"), bench.shafts[2]
    assert [motor.get_register(number, timeout=30) for number in (10, 21, 22, 23)] == [1, 12.5, 45, 40]
    motor.set_can_timeout(2000)
    motor.enable()
    motor.send_cmd_mit(0.25, 0.0, 30.0, 1.0, 0.0)
    eventually(lambda: shaft.on and shaft.kp)
    assert (shaft.position, shaft.kp, shaft.kd) == pytest.approx((0.25, 30, 1), rel=0.005)

    def state_after(seconds):
        bench.advance(seconds)
        motor.state = {}
        motor.request_motor_feedback()
        return eventually(motor.get_states)

    assert eventually(lambda: state_after(0.0)["status_code"] == 1)
    bench.advance(1.0)
    assert eventually(lambda: abs(state_after(0.0)["pos"] - 0.25) < 0.002)
    assert eventually(lambda: state_after(0.6)["status_code"] == 0xD)
    assert not shaft.on
