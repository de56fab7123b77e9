"""What identifying gains on a MuJoCo Panda with wrong masses, friction, 14-bit encoders and torque noise.

`-s` prints the figures. ARMD_THOROUGH=1 runs the full ten minutes.
"""

import os

import numpy as np
import pytest

from armd.config import load_config
from armd.tools.identification import warnings
from support.inline import InlineArm
from support.rigs.identified import HOME, identified_config, measure, unidentified_config
from support.traces import arrive, enabled, trace

pytest.importorskip("mujoco")

THOROUGH = bool(os.environ.get("ARMD_THOROUGH"))
# The plant reports its exact speed. One from the encoders is noisy, so the observer is made slower, and its
# thresholds are a quarter or more above the largest estimates in ten minutes of other motion.
REFLEX = {
    "encoders": {"observer_bandwidth": 120, "collision_torque": [5.5, 6.5, 3.3, 3.5, 0.43, 0.47, 0.25]},
    "reported": {"collision_torque": [2.5, 2.5, 2, 2.5, 0.6, 0.6, 0.5]},
}

pytestmark = pytest.mark.parametrize("speed", ["encoders", "reported"])


@pytest.fixture
def make(tmp_path, stack, speed):
    def make(config=identified_config, **changes):
        path = config(tmp_path, {"reports_velocity": speed == "reported"}, **changes)
        return enabled(stack.enter_context(InlineArm(load_config(path))))

    return make


def _tracking_error(arm):
    """R.m.s. and peak, on a faster path that goes well beyond the excitation's span."""
    first = arm.step(300).tick
    for goal in ([1.2, 0.3, -0.6, -1.5, 1.0, 2.4, -0.5], [-1, -0.4, 0.9, -2.0, -1.2, 1.0, 1.8], HOME):
        arrive(arm, goal, speed=0.7)
    error = trace(arm, first).error
    return np.array([np.sqrt(np.mean(error**2)), np.abs(error).max()])


def test_tracking_on_a_new_path_is_five_times_better(make):
    before, after = _tracking_error(make(unidentified_config)), _tracking_error(make())
    print(f"r.m.s. and peak error: {1e3 * before} mrad before, {1e3 * after} after")
    assert np.all(before >= 5 * after)


def test_a_kilogram_is_found_within_three_percent(make):
    arm = make()
    arm.disturb(payload={"mass": 1.0, "com": [0.02, -0.03, 0.08]})
    arm.step(500)
    fit = measure(arm, 10, payload_only=True)
    print(f"payload: {fit.found.payload.mass} kg at {fit.found.payload.com}")
    assert warnings(fit, arm.config.robot.limit("torque"), payload_only=True) == []
    assert fit.found.payload.mass == pytest.approx(1.0, rel=0.03)
    assert fit.found.payload.com == pytest.approx([0.02, -0.03, 0.08], abs=0.005)


@pytest.mark.parametrize("moving", [False, True], ids=["at rest", "moving"])
def test_a_push_of_20_newtons_is_detected_in_time(make, speed, moving):
    arm, delays = make(controller=REFLEX[speed]), []
    for force in 20 * np.vstack([np.eye(3), -np.eye(3)]):
        arrive(arm, HOME)
        if moving:
            arm.move_joint(np.add(HOME, 0.5), speed=0.5)
        assert arm.step(250).fault is None
        arm.disturb(wrench=[*force, 0, 0, 0])
        delays.append(next(ms for ms in range(1, 100) if arm.step(1).fault))
        assert "met an outside effort" in arm.state().fault
        arm.disturb(wrench=[0] * 6)
        arm.step(300)
        arm.reset()
    print(f"detected after {delays} ms")
    # An estimated speed costs the observer a third pole, and a joint at rest has its friction allowed for.
    assert max(delays) <= (23 if speed == "encoders" and not moving else 20)


def test_fast_free_motion_raises_no_false_alarm(make, speed):
    arm, random = make(controller=REFLEX[speed]), np.random.default_rng(1)
    chain, fastest, peak = arm.config.chain, np.zeros(7), np.zeros(7)
    while (state := arm.state()).time < (600 if THOROUGH else 10):
        arrive(arm, random.uniform(chain.lower + 0.3, chain.upper - 0.3).tolist())
        seen = trace(arm, state.tick)
        fastest, peak = np.max([fastest, *np.abs(seen.dq_ref)], 0), np.max([peak, *np.abs(seen.tau_ext)], 0)
    print(f"the largest estimates in {state.time:.0f} s: {peak.round(2)} N·m")
    assert state.fault is None and fastest.max() > 0.99 * arm.config.robot.limit("velocity").max()
