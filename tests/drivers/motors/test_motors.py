"""What the families share: examples, commissioning, several buses, and the emulator's script."""

from pathlib import Path

import numpy as np
import pytest

from armd.client import Refused
from armd.config import load_config
from armd.core.errors import ConfigError, DriverError
from support.configs import write_config
from support.rigs.emulated import Bench, EmulatedArm
from support.rigs.motors import HOME, canopen, damiao, energised, harmless, install_family, slcan, until_fault

EXAMPLES = Path(__file__).parents[3] / "examples" / "configs"


@pytest.mark.parametrize("family", ["damiao", "odrive", "canopen"])
def test_each_example_tracks_a_move(tmp_path, stack, family):
    assert not load_config(EXAMPLES / f"{family}.yaml").warnings
    driver = {"bus": slcan(tmp_path), "accept_risks": ["no_watchdog"] * (family == "odrive")}
    path = write_config(tmp_path, str(EXAMPLES / f"{family}.yaml"), driver=driver)
    config = load_config(path)
    arm = stack.enter_context(EmulatedArm(config, stack.enter_context(Bench(config))))
    arm.enable()
    goal = np.add(arm.pass_time(0.2).q, 0.3)
    assert arm.move_joint(goal, duration=0.8).wait().outcome == "done"
    history = arm.history()
    assert np.abs(np.subtract(history.q, history.q_ref)).max() < (0.03 if family == "odrive" else 0.01)
    assert arm.bench.q[: len(goal)] == pytest.approx(goal, abs=0.01)
    if family == "damiao":
        arm.gripper(0.03)
        arm.pass_time(0.7)
        assert arm.bench.q[-1] == pytest.approx(0.03, abs=0.002)


@pytest.mark.parametrize("family", ["damiao", "canopen"])
def test_commissioning_moves_one_joint_slowly(rigs, family):
    arm = rigs.holding(family, safety={"commissioning": True})
    with pytest.raises(Refused, match="one joint at a time"):
        arm.move_joint([0.6, 0.9, -0.6])
    assert arm.move_joint([0.5, 0.95, -0.6]).wait().outcome == "done"
    assert np.abs(arm.history().dq_ref).max() == pytest.approx(0.2, abs=0.01)
    assert arm.bench.q == pytest.approx([0.5, 0.95, -0.6], abs=0.01)


@pytest.mark.parametrize("family", ["damiao", "canopen"])
def test_commissioning_catches_a_wrong_sign_before_the_joint_has_gone_far(rigs, family):
    """The offset is such that the shoulder reads true at first. Its holding torque then pulls it down."""
    wrong = {"joints": {"shoulder": {"sign": -1, "offset": 2 * HOME[0]}}, "safety": {"commissioning": True}}
    arm = rigs.arm(family, rigs.bench(family), **wrong)
    assert arm.step(1).q == pytest.approx(HOME, abs=0.002)
    arm.enable()
    until_fault(arm, 0.1)
    assert arm.bench.q == pytest.approx(HOME, abs=0.1)


def test_the_drives_temperatures_and_voltages_are_in_the_state(rigs):
    arm = rigs.holding("multi")
    arm.bench.inject("overheat", temperature=61)
    drives = arm.pass_time(0.2).drives
    assert drives == {"temperature": [61, None, 61], "voltage": [None, 24, 24], "fault": [None] * 3}


def test_a_bus_that_fails_keeps_nothing_from_the_others(rigs):
    arm = rigs.holding("multi")
    arm.bench.inject("unplug", motor="elbow")
    assert "(the bus of elbow)" in until_fault(arm, 0.05)[0]
    arm.step(2)
    assert harmless(arm.bench.shafts[0]) and harmless(arm.bench.shafts[2])
    arm.driver.close()
    arm.bench.shafts[0].torque = 5.0
    with pytest.raises(DriverError, match="no such device"):
        load_config(arm.config.path).driver.make_safe()
    arm.bench.advance(0.0)
    assert harmless(arm.bench.shafts[0])


def test_scripted_faults_count_from_the_first_enable(rigs):
    fault = {"kind": "silence", "motor": "elbow", "after": "enable", "at": 0.3}
    arm = rigs.arm("damiao", driver={"emulator": {"faults": [fault]}})
    assert arm.pass_time(0.5).fault is None
    arm.enable()
    words, after = until_fault(arm, 0.5)
    assert "elbow" in words and after == pytest.approx(0.3 + 0.05, abs=0.035)


def test_a_joint_with_no_torque_falls_only_if_the_emulator_is_told_so(rigs):
    for falls, family in ((False, "damiao"), (True, "canopen")):
        bench = rigs.bench(family, driver={"emulator": {"falls": falls}})
        bench.advance(0.2)
        assert (abs(bench.q[0] - HOME[0]) > 0.1, any(energised(bench))) == (falls, False)


def test_a_falling_arm_comes_to_rest_on_its_end_stops_and_can_be_lifted_off_them(rigs):
    ranges = {"shoulder": [0.3, 1.5], "elbow": [0.5, 1.5], "wrist": [-0.8, 0.0]}
    joints = {name: {"position": ends} for name, ends in ranges.items()}
    arm = rigs.arm("damiao", joints=joints, driver={"emulator": {"falls": True}})
    assert arm.pass_time(1.0).q == pytest.approx([0.25, 1.55, -0.85], abs=0.001)  # the forearm tips back
    arm.enable()
    arm.pass_time(0.1)
    assert arm.move_joint(HOME, duration=0.8).wait().outcome == "done"
    assert arm.bench.q == pytest.approx(HOME, abs=0.01)


@pytest.mark.parametrize(
    ("driver", "words"),
    [
        ({"motors": {"elbow": {"id": 1}}}, "motors.elbow.id: 1 is also the id of shoulder"),
        ({"motors": {"elbo": {"id": 9, "model": "DM4310"}}}, "motors.elbo: is not a joint.*elbow"),
        ({"motors": {"elbow": {"id": 16}}}, "motors.elbow.id"),
        ({"motors": {"elbow": {"model": "DM4311"}}}, "motors.elbow.model: there is no model.*DM4310"),
        ({"motors": {"elbow": {"damping": 6}}}, "motors.elbow.damping: 6 is more than the 5"),
        ({"watchdog": 0.02}, "watchdog: 0.02 s would expire at one late tick"),
        ({"accept_risks": ["everything"]}, "accept_risks.*no_watchdog"),
        ({"emulator": {"faults": [{"kind": "drop", "motor": "knee"}]}}, "emulator.faults.*is not a joint"),
        ({"emulator": {"start": [0, 0]}}, "emulator.start: has 2 entries"),
    ],
)
def test_what_cannot_work_is_refused_by_its_key(rigs, driver, words):
    with pytest.raises(ConfigError, match=rf"yaml:\d+: driver.{words}"):
        rigs.config("damiao", driver=driver)


@pytest.mark.parametrize(
    ("target", "words"),
    [("no_such_module:Settings", "cannot be loaded from"), ("json:loads", "which is not a `DriverS")],
)
def test_a_broken_entry_point_is_named(rigs, target, words):
    install_family(rigs.folder, "broken", target)
    with pytest.raises(ConfigError, match=f"driver.type: the driver 'broken' .*{words}"):
        rigs.config("damiao", driver={"type": "broken"})


def test_buses_that_overlap_or_leave_a_joint_out_are_refused(rigs):
    first, rest = damiao(rigs.folder, ["shoulder"]), ["elbow", "wrist"]
    for second, words in (
        (canopen(rigs.folder, ["elbow"]), "there is no motor for wrist"),
        (canopen(rigs.folder), "motors.shoulder: already has a motor"),
        (damiao(rigs.folder, rest), "is listed twice"),
        ({"type": "sim"}, "'sim' is not a family of motors"),
        (canopen(rigs.folder, rest, rated_torque=-1), r"buses\W1\W+motors.elbow.rated_torque"),
    ):
        with pytest.raises(ConfigError, match=words):
            rigs.config("multi", driver={"buses": [first, second]})
