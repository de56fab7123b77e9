import math

import numpy as np
import pytest

from armd.config import load_config
from armd.control.io.port import Disturbance, DriveCommand, Power
from armd.core.records import allocate
from armd.drivers.sim.plant import advance
from support.configs import write_config


def _ram_after(tmp_path, force, seconds, **driver):
    """How far the RPP arm's 2 kg ram goes in free space, and how fast it then is."""
    config = load_config(write_config(tmp_path, "rpp", gravity=[0, 0, 0], driver=driver))
    plants, commands = config.driver_settings.plant(config.rig), allocate(DriveCommand)
    commands[0].power, commands[0].torque[2] = Power.ON, force
    advance(plants, commands, allocate(Disturbance), seconds)
    return plants[0].q[2] - 0.2, plants[0].dq[2]


def test_dry_friction_holds_below_its_level_and_subtracts_above_it(tmp_path):
    assert _ram_after(tmp_path, 2.9, 1.0, coulomb=3) == pytest.approx((0, 0), abs=1e-12)
    assert _ram_after(tmp_path, 5.0, 0.4, coulomb=3) == pytest.approx((0.08, 0.4))


def test_viscous_friction_gives_the_exponential_approach(tmp_path):
    assert _ram_after(tmp_path, 4.0, 0.5, viscous=8)[1] == pytest.approx(0.5 * (1 - math.exp(-2)))


def test_torque_saturates(tmp_path):
    assert _ram_after(tmp_path, 50.0, 0.1, torque_limit=4)[1] == pytest.approx(0.2)


def test_a_disabled_arm_stands_still_unless_it_is_to_fall(inline):
    assert inline("rpp").step(100).q[2] == 0.2
    assert inline("rpp", driver={"falls": True}).step(100).q[2] == pytest.approx(0.2 + 9.81 * 0.1**2 / 2)


def test_a_command_acts_after_the_delay(inline):
    arm = inline("rpp", driver={"delay": 0.003, "falls": True})
    arm.enable()
    arm.step(6)
    assert np.diff(np.array(arm.history().dq)[:, 2])[:5] / 0.001 == pytest.approx([9.81] * 4 + [0], abs=1.1)


def test_encoders_give_whole_steps_and_noise_follows_the_seed(inline):
    def positions(seed):
        arm = inline("planar3r", driver={"encoder_bits": 12, "position_noise": 0.01, "seed": seed})
        arm.step(2000)
        return np.array(arm.history().q)

    q = positions(1)
    counts = q * 4096 / math.tau
    assert counts == pytest.approx(counts.round())
    assert q.std(axis=0) == pytest.approx(0.01, rel=0.1)
    assert np.array_equal(q, positions(1))
    assert not np.array_equal(q, positions(2))


def test_wrong_masses_make_the_arm_sag_by_at_most_their_share(inline):
    arm = inline("rpp", driver={"mass_error": 0.2}, controller={"omega": 20})
    arm.enable()
    assert 1e-5 < abs(arm.step(1000).q[2] - 0.2) <= 0.2 * 9.81 / 20**2
