import json
import time
from typing import get_args

import numpy as np
import pytest

from armd.config import load_config
from armd.control.design.settings import LawName
from armd.core.errors import InputError
from armd.daemon.recording import read_recording, recorder
from armd.daemon.recording.replay import replay
from armd.dynamics import mass_matrix
from support.configs import write_config
from support.programs.command import armd
from support.programs.waiting import eventually
from support.recordings import PATIENT, files, recorder_of, replays_whole, shut_down

GOAL = [0.6, -0.4, 0.9]


@pytest.fixture
def pushed(inline):
    """The recording of an arm that was pushed while it held still."""
    arm = inline("planar3r", recording={}, controller={"omega": 20})
    flight = recorder_of(arm)
    arm.enable()
    arm.step(50)
    arm.disturb(tau=[0.2, -0.1, 0.05])
    arm.step(600)
    flight.finish()
    return read_recording(files("run")[0])


def test_a_real_time_run_with_a_replacement_a_stream_and_a_fault_replays_bit_for_bit(served):
    arm = served(lockstep=False, rate=250, recording={}, safety=PATIENT, driver={"position_noise": 1e-6})
    home = np.array(arm.state().q)
    arm.enable()
    first = arm.move_joint(home + 0.5, duration=30)
    time.sleep(0.2)
    arm.move_joint(home - 0.1, speed=0.3).wait()
    arm.set_controller("operational_space")
    for k in range(15):
        arm.stream(home + 0.002 * k)
        arm.stream(tau=np.full(7, 0.003 * k), timeout=1)
        time.sleep(0.01)
    for _ in range(15):
        arm.stream(twist=[0, 0.05, 0.02, 0, 0, 0.1], timeout=5)
        time.sleep(0.01)
    arm.estop()
    eventually(lambda: files("fault"))
    assert first.wait().outcome == "preempted"
    shut_down(arm)
    recording = read_recording(files("run")[0])
    assert len(recording.orders) >= 50 and "fault" in recording.modes()
    verdict = json.loads(armd("replay", recording.path, "--json", check=True).stdout)
    assert (verdict["exact"], verdict["replayed"], verdict["doubts"]) == (True, len(recording), [])
    assert replays_whole(files("fault")[0])


def test_every_law_and_kind_of_motion_replays_from_a_file_that_begins_in_the_middle_of_it(
    inline, monkeypatch
):
    monkeypatch.setattr(recorder, "_MAX_TICKS_PER_FILE", 1)
    plant = {"position_noise": 1e-6, "coulomb": 0.1, "delay": 0.004}
    arm = inline(rate=250, recording={}, driver=plant, controller={"velocity": "estimated", "reflex": "stop"})
    home, pose, flight = np.array(arm.state().q), arm.state().pose, recorder_of(arm)

    def run(ticks=20):
        arm.step(ticks)
        flight.poll()

    arm.enable()
    arm.set_payload(0.3)
    arm.disturb(payload={"mass": 0.3})
    arm.move_linear(pose | {"position": np.add(pose["position"], [0.1, 0.1, 0])}, speed=0.3)
    for change in (arm.pause, arm.resume, lambda: arm.set_speed(0.5), arm.stop, lambda: arm.set_speed(1)):
        run()
        change()
    for law in reversed(get_args(LawName)):
        run()
        arm.set_controller(law, integral=law == "computed_torque")
        if law != "gravity":
            arm.stream(dq=np.full(7, 0.02))
    arm.set_controller("cartesian_impedance")
    for target in ({"pose": pose}, {"wrench": [0, 0, -2, 0, 0, 0]}, {"q": home}):
        arm.stream(**target)
        run()
    arm.disturb(wrench=[80, 0, 0, 0, 0, 0])
    run()
    assert "outside effort" in arm.state().fault
    flight.finish()
    assert len(files("run")) == 17 and all(map(replays_whole, files("run")))


def test_the_first_torque_that_differs_is_found_to_the_last_bit(pushed):
    assert replay(pushed).first_difference(pushed) is None
    pushed.ticks["tau"][300, 1] = np.nextafter(pushed.ticks["tau"][300, 1], np.inf)
    assert replay(pushed).first_difference(pushed) == (300, 1)


def test_replay_computes_its_torques_from_the_inputs(pushed):
    pushed.ticks["inputs.feedback.q"][200:, 0] += 1e-9
    assert replay(pushed).first_difference(pushed)[0] == 200


def test_other_gains_command_what_the_law_says_of_the_recorded_error(pushed, tmp_path):
    config = load_config(write_config(tmp_path, "planar3r", controller={"omega": 30}))
    result, last = replay(pushed, config), {path: column[-1] for path, column in pushed.ticks.items()}
    error, speed = last["ref.q"] - last["sensed.q"], last["sensed.dq"]
    more = mass_matrix(config.chain, last["sensed.q"]) @ ((30**2 - 20**2) * error - 2 * (30 - 20) * speed)
    assert abs(more).max() > 0.1
    assert result.tau[-1] - last["tau"] == pytest.approx(more, rel=1e-3)
    printed = armd("replay", pushed.path, "--config", config.path, "--csv", tmp_path / "both.csv", check=True)
    assert "omega" in printed.stdout and "The first torque that differs is at tick 5" in printed.stdout
    both = np.loadtxt(tmp_path / "both.csv", delimiter=",", skiprows=1)
    assert np.array_equal(both[:, 2:], np.hstack([pushed.ticks["tau"], result.tau]))


def test_the_configuration_of_another_arm_is_refused(pushed):
    with pytest.raises(InputError, match="must have the recording's rate, 1000 Hz, and its joints"):
        replay(pushed, load_config("panda"))


def test_a_recording_from_other_code_is_matched_by_name_and_doubted_aloud(pushed):
    pushed.run["code"] = "other"
    fields = pushed.run["layouts"]["state"]["fields"]
    fields["once.a_field"] = fields.pop("version")
    del pushed.ticks["inputs.feedback.voltage"]
    result = replay(pushed)
    assert result.first_difference(pushed) is None
    assert "other code" in result.warnings[0]
    assert "once.a_field, version" in result.warnings[1]


def test_a_grippers_feedback_is_recorded_and_replayed_too(inline):
    arm = inline("planar3r", recording={}, gripper={"position": [0, 0.08], "velocity": 0.2, "effort": 40})
    flight = recorder_of(arm)
    arm.enable()
    reached = [arm.gripper(position, wait=True).position for position in (0.07, 0.02)]
    flight.finish()
    recording = read_recording(files("run")[0])
    assert recording.ticks["inputs.feedback.q"][-1, 3] == reached[-1] == pytest.approx(0.02, abs=2e-3)
    assert replay(recording).first_other is None
