"""What counts as oscillation, and what the arm does about it."""

import math

import numpy as np
import pytest

from armd.control.laws.controller import derating
from armd.control.safety.monitor import _monitor_oscillation
from armd.control.safety.oscillation import HalfCycles, sustained_frequency
from armd.core.records import allocate
from support.rigs.puppet import PERIOD

SOFT = {"law": "joint_impedance"}
each_joint = pytest.mark.parametrize("joint", [0, 1])


def first_alarm(hertz, swing, seconds=2.0, decay=0.0, forced=0.0, quiet=0.0):
    """When a sine with this swing from peak to peak is first found, and at what frequency."""
    cycles, dt = allocate(HalfCycles)[0], 1 / (40 * hertz)
    for _ in range(round(quiet / dt)):
        sustained_frequency(cycles, 0.0, 0.0, 0.02, 0.5, dt)
    for k in range(round(seconds / dt)):
        value = 0.5 * swing * math.exp(-decay * k * dt) * math.sin(2 * math.pi * hertz * k * dt)
        if frequency := sustained_frequency(cycles, value, forced * value, 0.02, 0.5, dt):
            return k * dt, frequency
    return None


@pytest.mark.parametrize("hertz", [1.2, 5, 40])
def test_an_oscillation_is_found_after_three_cycles_and_a_quarter_of_a_second(hertz):
    when, frequency = first_alarm(hertz, 0.021, seconds=4)
    assert 0 <= when - max(3 / hertz, 0.25) < 1 / hertz
    assert frequency == pytest.approx(hertz, rel=0.02)


@pytest.mark.parametrize("quiet", [0.2, 0.45])
def test_quiet_time_before_an_oscillation_is_not_part_of_it(quiet):
    when, frequency = first_alarm(20, 0.1, quiet=quiet)
    assert when > 0.25 and frequency == pytest.approx(20, rel=0.02)


def test_ringing_that_starts_with_a_small_swing_is_judged_by_its_largest():
    cycles = allocate(HalfCycles)[0]
    peaks = [0.03, -0.1, 0.08, -0.06, 0.05, -0.04, 0.03, -0.02, 0]
    signal = np.interp(np.arange(0, 0.9, 0.001), 0.1 * np.arange(10), [0, *peaks])
    assert not any(sustained_frequency(cycles, value, 0.0, 0.02, 0.5, 0.001) for value in signal)


@pytest.mark.parametrize(
    "signal",
    [
        {"hertz": 5, "swing": 0.019},
        {"hertz": 0.9, "swing": 0.1, "seconds": 10},
        {"hertz": 5, "swing": 1.0, "decay": 3.0},
        {"hertz": 5, "swing": 0.1, "forced": 1.0},
    ],
    ids=["small", "slow", "dying away", "explained by its input"],
)
def test_a_harmless_swing_does_not_count(signal):
    assert first_alarm(**signal) is None


def shake(arm, joint, half_cycle=5, swing=0.03, signal="error", ticks=45, periods=1):
    """Shows the watch alone a square wave, with half-cycles of so many ticks. Gives the hold's deratings."""
    inner = arm.inner
    values = inner.report.sensed.q if signal == "error" else inner.controller.arm.feedback
    inner.report.inputs.timing.periods = periods
    for k in range(ticks):
        values[joint] = 0.5 * swing * (-1) ** (k // half_cycle)
        _monitor_oscillation(inner, arm.shared.queues[0].notices)
    return inner.controller.deratings


@each_joint
@pytest.mark.parametrize(("signal", "least"), [("error", 0.02), ("torque", 0.2 * 40)])
def test_the_fault_names_the_joint_and_the_frequency(puppet, joint, signal, least):
    assert shake(puppet().enabled(), joint, swing=0.99 * least, signal=signal) == 0
    arm = puppet().enabled()
    assert shake(arm, joint, swing=1.01 * least, signal=signal) == 1
    assert f"{['shoulder', 'elbow'][joint]} oscillated at {1 / (10 * PERIOD):g} Hz" in arm.step().fault
    assert derating(arm.inner.controller) == 0.5  # as that is far above the joint's natural frequency


def test_missed_periods_count_toward_the_frequency(puppet):
    arm = puppet().enabled()
    shake(arm, 0, periods=2)
    assert f"oscillated at {1 / (20 * PERIOD):g} Hz" in arm.step().fault


def test_a_threshold_of_zero_turns_the_check_off(puppet):
    assert shake(puppet(safety={"oscillation": 0}).enabled(), 0) == 0


@pytest.mark.parametrize(
    ("controller", "half_cycle", "found"), [({}, 23, 1), ({}, 26, 0), (SOFT, 2, 1), (SOFT, 4, 0)]
)
def test_swings_count_down_to_1_hz_or_to_8_hz_where_a_hand_may_shake_the_arm(
    puppet, controller, half_cycle, found
):
    arm = puppet(controller=controller).enabled()
    assert shake(arm, 0, half_cycle, ticks=10 * half_cycle) == found


@pytest.mark.parametrize("cause", ["pushed", "probe"])
def test_an_error_that_a_clients_torque_or_a_probe_explains_does_not_count(puppet, cause):
    arm = puppet().enabled()
    setattr(arm.inner.controller, cause, 1)
    assert shake(arm, 0) == 0


def test_a_joint_that_follows_a_swinging_reference_does_not_oscillate(puppet):
    arm = puppet().enabled()
    inner = arm.inner
    for k in range(45):
        inner.motion.now.q[0] = 0.1 * (-1) ** (k // 5)
        inner.report.sensed.q[0] = 0.5 * inner.motion.now.q[0]
        _monitor_oscillation(inner, arm.shared.queues[0].notices)
    assert inner.machine.fault.cause == 0


def test_joints_that_oscillate_together_have_the_gains_lowered_once(puppet):
    assert shake(puppet().enabled(), slice(2), swing=10, signal="torque") == 1


def test_the_gains_are_lowered_again_in_the_hold_until_reset(puppet):
    arm = puppet().enabled()
    seen = []
    for k in range(42):
        arm.feedback.q[:2] = 0.018 * (-1) ** (k // 2)
        arm.reads()
        seen.append(arm.inner.controller.deratings)
    assert sorted(set(seen)) == [0, 1, 2]
    assert seen.count(1) * PERIOD >= 0.25
    assert "shoulder oscillated at 12.5 Hz" in arm.state().fault
    assert arm.inner.controller.hold.kp == arm.inner.controller.tuning.firm.kp / 4**2
    arm.reset()
    assert arm.inner.controller.deratings == 0


def test_reset_restores_both_the_stiffness_and_the_damping(puppet):
    arm = puppet().enabled()
    arm.estop()
    arm.step(3)
    controller = arm.inner.controller
    controller.deratings = controller.spared = 1
    arm.reset()
    arm.step()
    assert (controller.deratings, controller.spared) == (0, 0)
