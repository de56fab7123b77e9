"""What every family of motors must do, against its own emulator. `support.rigs.motors` lists the families."""

import re
import time

import numpy as np
import pytest

from armd.client import Refused
from armd.config import load_config
from armd.core.errors import ConfigError, DriverError
from support.rigs.motors import FAMILIES, GOAL, HOME, energised, every_family, harmless, until_fault

pytestmark = every_family


def left_alone(bench):
    """Whether each motor has let go, after longer than its watchdog bears."""
    for _ in range(6):
        bench.advance(0.05)
    return [harmless(shaft) for shaft in bench.shafts]


def works_again(arm):
    arm.reset()
    arm.pass_time(1.05)
    assert not any(energised(arm.bench))
    arm.enable()
    assert arm.pass_time(0.15).mode == "holding"
    assert all(energised(arm.bench))
    assert arm.state().q == pytest.approx(arm.bench.q, abs=0.01)


def test_opening_reads_the_joints_and_energises_nothing(rigs, family):
    arm = rigs.arm(family)
    state = arm.pass_time(0.1)
    assert arm.driver.objections == []
    assert state.q == pytest.approx(HOME, abs=2e-3)
    assert not any(energised(arm.bench))
    assert state.drives["fault"] == [None] * 3
    assert all(volts is None or 5 <= volts <= 24 for volts in state.drives["voltage"])


def test_it_tracks_a_move_through_gears_signs_and_offsets(rigs, family):
    arm = rigs.holding(family)
    assert arm.bench.q == pytest.approx(HOME, abs=0.01)
    assert arm.move_joint(GOAL, duration=1.0).wait().outcome == "done"
    history = arm.history()
    assert np.abs(np.subtract(history.q, history.q_ref)).max() < 0.02
    assert arm.bench.q == pytest.approx(GOAL, abs=0.01)
    assert {(bus["bad"], bus["dropped"], bus["missed"]) for bus in arm.stats().buses.values()} == {(0, 0, 0)}
    arm.disable(force=True)
    arm.bench.block()
    assert arm.pass_time(1.7).mode == "disabled"
    assert not any(energised(arm.bench))


def test_with_backlash_flex_and_sticking_friction_it_arrives_and_then_stands_still(rigs, family):
    arm = rigs.holding(family, geared=True)
    assert arm.move_joint(GOAL, duration=1.5, settle_time=2).wait().outcome == "done"
    since = arm.pass_time(1.0).tick
    assert arm.pass_time(1.0).fault is None
    assert np.ptp(arm.history(since).q, axis=0).max() < 0.004
    links, twist = (
        arm.bench.emulator.bench.arm.q[:3],
        0.003 / 2 + 35 / (60 * 35) / 2,
    )  # half the play, and the flex
    assert links == pytest.approx(GOAL, abs=0.01 + twist)


def test_a_setpoint_that_a_drive_still_holds_never_acts(rigs, family):
    dead = rigs.holding(family)
    shoulder, device, seen = dead.bench.shafts[0], dead.bench.devices[0], []
    dead.shared.ports[0].command.torque[0] *= -1
    dead.driver.write()
    dead.driver.close()
    dead.bench.advance(0.0)
    assert shoulder.on and shoulder.torque < -0.1
    arm = rigs.arm(family, dead.bench)
    arm.pass_time(0.05)
    assert not any(energised(arm.bench)), "opening left the drives on"

    def hear(packet, usual=device.hear):
        for piece in [bytes([byte]) for byte in packet] if isinstance(packet, bytes) else [packet]:
            usual(piece)
            device.run()
            seen.extend([shoulder.torque] * shoulder.on)

    device.hear = hear
    arm.enable()
    assert arm.pass_time(0.15).mode == "holding"
    assert min(seen) > -0.02 and max(seen) > 0.1


def test_the_drives_let_go_by_themselves_when_the_host_falls_silent(rigs, family):
    arm = rigs.holding(family)
    assert left_alone(arm.bench) == [FAMILIES[family].watchdog] * 3
    if FAMILIES[family].watchdog:
        until_fault(arm, 0.15)
        works_again(arm)


def test_make_safe_ends_the_torque_that_a_dead_servo_left(rigs, family):
    arm = rigs.holding(family)
    fresh = load_config(arm.config.path).driver
    with pytest.raises(DriverError, match="another"):
        fresh.make_safe()
    arm.driver.close()
    load_config(arm.config.path).driver.make_safe()
    arm.bench.advance(0.0)
    for shaft in arm.bench.shafts:
        assert harmless(shaft)
        assert shaft.on or not FAMILIES[family].damps


@pytest.mark.parametrize("kind", ["corrupt", "drop"])
def test_a_bad_packet_is_counted_and_survived_but_twenty_in_a_row_are_a_fault(rigs, family, kind):
    arm = rigs.holding(family)
    arm.bench.inject(kind, every=41, duration=1.0)  # a prime, so that it does not always hit a heartbeat
    assert arm.move_joint(GOAL, duration=1.0).wait().outcome == "done"
    buses = arm.stats().buses.values()
    # An ODrive also sends its position unasked, which fills the gaps.
    assert "odrive" in family or sum(bus["missed"] for bus in buses) > 0
    assert kind == "drop" or sum(bus["bad"] for bus in buses) > 0
    arm.bench.inject(kind, motor="elbow", count=20)
    assert "not answered" in until_fault(arm, 0.2)[0]
    arm.pass_time(0.1)
    assert all(not shaft.on or shaft.kp == 0 for shaft in arm.bench.shafts)


def test_a_silent_motor_is_named_in_time_and_the_others_are_made_safe(rigs, family):
    arm = rigs.holding(family, safety={"feedback_age": 0.04})
    arm.bench.inject("silence", motor="wrist")
    fault, after = until_fault(arm, 0.2)
    assert ("shoulder" if FAMILIES[family].one_board else "wrist") in fault
    assert after <= 0.04 + 3 * arm.config.period
    arm.pass_time(0.5)
    for shaft in arm.bench.shafts:
        assert harmless(shaft)
        assert shaft.on or not FAMILIES[family].damps
    age = arm.shared.ports[0].inputs.feedback.age[0]
    assert age == 0 or FAMILIES[family].one_board, "feedback stopped while damping"


def test_a_loss_of_motor_power_latches_a_fault_and_its_return_enables_nothing(rigs, family):
    arm = rigs.holding(family)
    arm.bench.inject("power_loss", duration=0.5)
    until_fault(arm, 0.1)
    assert arm.pass_time(1.0).mode == "fault"
    assert not any(energised(arm.bench))
    assert not arm.shared.ports[0].inputs.feedback.powered
    works_again(arm)
    assert left_alone(arm.bench) == [FAMILIES[family].watchdog] * 3, "the watchdog was not armed again"


def test_a_drive_that_overheats_is_reported_in_words(rigs, family):
    arm = rigs.holding(family)
    arm.bench.inject("overheat", motor="elbow", duration=0.5)
    fault = until_fault(arm, 0.5)[0]
    assert "elbow" in fault and re.search("hot|heat|°C", fault)
    drives = arm.pass_time(0.3).drives
    assert re.search("hot|heat", drives["fault"][1])
    assert drives["temperature"][1] is None or drives["temperature"][1] > 120
    arm.pass_time(0.3)
    works_again(arm)


def test_motors_that_get_their_power_late_are_found_without_a_restart(rigs, family):
    bench = rigs.bench(family)
    bench.inject("power_loss", motor="wrist", duration=0.2)
    arm = rigs.arm(family, bench)
    with pytest.raises(Refused, match=r"no answer from .*wrist \(id \d\)"):
        arm.enable()
    works_again(arm)


def test_an_unplugged_adapter_is_a_fault_and_is_taken_up_again(rigs, family):
    arm = rigs.holding(family)
    arm.bench.inject("unplug", motor="elbow", duration=0.5)
    assert "elbow" in until_fault(arm, 0.05)[0]
    arm.pass_time(0.6)
    works_again(arm)


def test_a_slow_adapter_is_refused_and_the_cure_is_named(rigs, family):
    bench = rigs.bench(family)
    bench.inject("delay", delay=0.016)
    with bench.in_real_time():
        arm = rigs.arm(family, bench)
    with pytest.raises(Refused, match="latency_timer"):
        arm.enable()


def test_a_stall_of_the_host_is_counted_and_leaves_no_burst_or_jump(rigs, family, monkeypatch):
    arm = rigs.holding(family)
    motion = arm.move_joint(GOAL, duration=2.0)
    before = arm.pass_time(1.0)
    sent, wall = sum(bus["sent"] for bus in arm.stats().buses.values()), time.time
    monkeypatch.setattr(time, "time", lambda: wall() - 5.0)
    arm.servo.cycle(round(0.05 / arm.config.period), 0)
    assert sum(bus["sent"] for bus in arm.stats().buses.values()) - sent <= 12
    assert np.abs(np.subtract(arm.state().tau, before.tau)).max() < 2.0
    assert arm.stats().overruns > 0
    assert motion.wait().outcome == "done"


def test_a_second_daemon_is_refused_the_bus(rigs, family):
    first = rigs.holding(family)
    with pytest.raises(DriverError, match="another"):
        rigs.arm(family, first.bench)
    assert first.pass_time(0.1).mode == "holding"


def test_a_rate_that_the_wire_cannot_carry_is_refused(rigs, family):
    with pytest.raises(
        ConfigError, match=r"yaml:\d+: rate: .* µs a cycle on .* 10000 Hz cannot work. Use \d+ Hz"
    ):
        rigs.config(family, rate=10_000)
