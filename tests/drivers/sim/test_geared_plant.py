"""The geared plant against closed forms, on the RPP arm's ram: a 2 kg slide that no other joint feels."""

import math

import numpy as np
import pytest

from armd.config import load_config
from armd.config.simulated import merged
from armd.control.io.port import Disturbance, DriveCommand, Power
from armd.core.errors import ConfigError
from armd.core.records import allocate
from support.configs import write_config

ROTOR, LINK = 0.98, 2.02  # kg: a fiftieth of the 1 kg rotor moves with the link
BEARING = 0.05  # the link's own dry friction, as a fraction of the rotor's
START, G = 0.2, 9.81
IDEAL = {
    "armature": 1,
    "viscous": 0,
    "coulomb": 0,
    "gears": {
        "stiffness": 1e5,
        "backlash": 0,
        "stiction": 0,
        "load_friction": 0,
        "current_lag": 0,
        "torque_constant_error": 0,
    },
}


class Ram:
    def __init__(self, folder, gravity=0, gears=(), **plant):
        driver = merged(IDEAL, plant | {"gears": dict(gears)})
        self.arm = load_config(
            write_config(folder, "rpp", gravity=[0, 0, -gravity], driver=driver)
        ).driver.arm
        self.arm.settle()
        self.commands, self.pushes = allocate(DriveCommand), allocate(Disturbance)
        self.commands[0].power = Power.ON

    def drive(self, force, seconds, outside=0.0):
        """`force` is the motor's, and `outside` acts on the link."""
        self.commands[0].torque[2], self.pushes[0].tau[2] = force, outside
        self.arm.advance(self.commands, self.pushes, seconds)
        return self

    @property
    def link(self):
        return self.arm.q[2] - START

    @property
    def rotor(self):
        return self.arm.gears[0].q[2] - START

    @property
    def momentum(self):
        return ROTOR * self.arm.gears[0].dq[2] + LINK * self.arm.dq[2]


@pytest.mark.parametrize("stiffness", [3e3, 1e5, 2e6])
def test_rotor_and_link_ring_at_the_two_mass_frequency(tmp_path, stiffness):
    expected = math.sqrt(stiffness * (1 / ROTOR + 1 / LINK))
    ram, dt = Ram(tmp_path, gears={"stiffness": stiffness}), math.tau / expected / 100
    twist = np.array([ram.drive(3, dt).rotor - ram.link for _ in range(550)])
    rising = np.flatnonzero(np.diff(np.sign(twist - 3 * LINK / (ROTOR + LINK) / stiffness)) > 0)
    assert math.tau / (dt * np.diff(rising).mean()) == pytest.approx(expected, rel=0.01)


def test_a_gear_too_stiff_for_the_usual_step_moves_as_one_mass(tmp_path):
    assert Ram(tmp_path, gears={"stiffness": 1e10}).drive(3, 0.2).link == pytest.approx(0.02, rel=0.01)


@pytest.mark.parametrize("backlash", [0, 0.004])
def test_behind_a_stuck_rotor_the_link_moves_by_the_backlash_and_the_flex(tmp_path, backlash):
    ram = Ram(tmp_path, gears={"backlash": backlash, "stiffness": 2e4})
    ram.arm.plant.friction.coulomb[2] = 1e4
    ends = [ram.drive(0, 4, outside=force).link for force in (10, -10)]
    assert ends == pytest.approx([backlash / 2 + 10 / 2e4, -backlash / 2 - 10 / 2e4], rel=0.01)
    assert ram.rotor == 0


@pytest.mark.parametrize(("encoder", "link", "rotor"), [("rotor", 1, 0), ("output", 0, -1)])
def test_the_arm_starts_with_its_gears_wound_up_by_its_weight(tmp_path, encoder, link, rotor):
    ram = Ram(tmp_path, G, {"backlash": 0.004, "stiffness": 2e4, "encoder": encoder})
    sag = 0.002 + 2 * G / 2e4
    ram.drive(-2 * G, 0.5)
    assert (ram.link, ram.rotor) == pytest.approx((link * sag, rotor * sag), abs=1e-6)
    assert ram.arm.q_read[2] == pytest.approx(START, abs=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_stiction_holds_above_sliding_friction_and_then_lets_go(tmp_path, sign):
    ram = Ram(tmp_path, coulomb=4, gears={"stiction": 0.5, "stiction_speed": 0.01})
    assert ram.drive(sign * 5.9, 1).rotor == 0
    before = ram.drive(sign * 6.5, 0.3).momentum
    gained = ram.drive(sign * 5, 0.3).momentum - before
    assert gained == pytest.approx(sign * (5 - 4 * (1 + BEARING)) * 0.3, rel=0.01)


@pytest.mark.parametrize(("load", "sign"), [(0.1, 1), (0.3, 1), (0.3, -1)])
def test_friction_grows_with_the_weight_that_the_gear_carries(tmp_path, load, sign):
    ram, weight = Ram(tmp_path, G, {"load_friction": load}), 2 * G
    assert ram.drive(-weight + sign * 0.95 * load * weight, 0.5).rotor == 0
    ram.drive(-weight + sign * (load * weight + 1), 0.3)
    # The gear carries the weight less what accelerates the link.
    assert ram.momentum / 3 / 0.3 == pytest.approx(sign / (ROTOR + LINK * (1 - sign * load)), rel=0.02)


def test_viscous_friction_sets_the_top_speed(tmp_path):
    assert Ram(tmp_path, viscous=60).drive(6, 0.6).arm.dq[2] == pytest.approx(0.1, rel=0.01)


def test_the_current_follows_its_command_with_a_first_order_lag(tmp_path):
    ram, lag = Ram(tmp_path, gears={"current_lag": 0.02}), 0.02
    assert ram.drive(3, lag).arm.plant.tau[2] == pytest.approx(3 * (1 - 1 / math.e), rel=0.01)
    assert ram.drive(3, 9 * lag).momentum == pytest.approx(3 * 9 * lag, rel=0.01)


def test_a_wrong_torque_constant_follows_the_seed_and_the_drive_does_not_know_of_it(tmp_path):
    def gain(seed):
        ram = Ram(tmp_path, seed=seed, gears={"torque_constant_error": 0.2}).drive(3, 0.1)
        assert ram.arm.plant.tau[2] == pytest.approx(3)
        return ram.momentum / 0.3

    gains = [gain(seed) for seed in range(8)]
    assert 0.8 <= min(gains) < 0.95 and 1.05 < max(gains) <= 1.2
    assert gain(3) == gains[3]


def test_a_link_that_falls_ends_at_its_end_stop(tmp_path):
    assert START + Ram(tmp_path, G).drive(0, 2).link == pytest.approx(0.5 + 0.05 / 4, abs=1e-4)


def test_jitter_makes_each_command_late_by_up_to_so_much(inline):
    """The probe's step of force shows in the momentum, less what was lost while it was late."""

    def lateness(seed, jitter):
        arm = inline("rpp", gravity=[0, 0, 0], driver=merged(IDEAL, {"seed": seed, "gears": jitter}))
        arm.enable()
        arm.step(20)
        arm.request("probe", joint="ram", duration=1, torque=[5, 5], travel=0.02)
        plant, momentum = arm.config.driver.arm, 0
        while abs(momentum) < 1e-9:
            arm.step(1)
            momentum = ROTOR * plant.gears[0].dq[2] + LINK * plant.dq[2]
        return 0.001 - momentum / 5

    assert lateness(0, {}) == pytest.approx(0, abs=5e-5)
    late = [lateness(seed, {"delay_jitter": 0.0005}) for seed in range(5)]
    assert min(late) > -5e-5 and max(late) < 0.00055 and np.ptp(late) > 0.0001


@pytest.mark.parametrize(
    ("driver", "words"),
    [
        ({"gears": {"backlash": [0.1, 0.1]}}, r"driver\.gears\.backlash"),
        ({"gears": {"stiffness": 0}}, r"driver\.gears\.stiffness"),
        ({"gears": {"backlsh": 0.1}}, r"driver\.gears\.backlsh.*mean 'backlash'"),
        ({"gears": {"delay_jitter": 0.002}}, r"driver\.gears\.delay_jitter.*one period at most"),
        ({"gears": True, "armature": 0}, r"driver\.armature.*above 0"),
    ],
)
def test_gears_that_cannot_be_are_refused_by_their_key(tmp_path, driver, words):
    with pytest.raises(ConfigError, match=words):
        load_config(write_config(tmp_path, "rpp", driver=driver))
