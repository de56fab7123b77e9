"""An arm whose feedback the test writes, for the guard and the mode machine. It is quick uncompiled too.

Two point masses of 1 kg in a vertical plane: one 0.5 m along the first link, at the elbow, and one 0.25 m
along the second. Stretched out at q = 0, they weigh on the joints with `WEIGHT`.
"""

import functools
import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from pytest import approx

from armd.config import load_config
from armd.config.simulated import merged
from armd.control.io.port import Power
from armd.control.state import State
from armd.core.records import allocate, raw
from armd.drivers.driver import Driver
from support.inline import InlineArm

PERIOD = 0.02
WEIGHT = np.array([9.81 * (0.5 + 0.75), 9.81 * 0.25])
MASS = np.array([[0.5**2 + 0.75**2, 0.25 * 0.75], [0.25 * 0.75, 0.25**2]])  # at q = 0
SETTINGS = {
    "version": 1,
    "model": {
        "dh": "modified",
        "links": [
            {"name": "shoulder", "mass": 1, "com": [0.5, 0, 0], "position": [-2, 2]},
            {"name": "elbow", "a": 0.5, "mass": 1, "com": [0.25, 0, 0], "position": [-2, 2]},
        ],
    },
    "gravity": [0, -9.81, 0],
    "rate": 1 / PERIOD,
    "home": [0, 0],
    "limits": {"velocity": 2, "acceleration": 10, "torque": 40},
    "controller": {"omega": 5},
}


class Puppet(Driver):
    """While it `follows`, the joints are where the last command put them. `calls` lists what it was told."""

    simulated = True

    def __init__(self, rig):
        super().__init__(rig)
        self.follows, self.powers_up, self.error, self.calls, self.periods = True, True, None, [], 1

    def open(self, ports):
        self.inputs, self.command = ports[0].inputs, ports[0].command
        self.feedback = self.inputs.feedback
        self.feedback.age[:] = 0.0

    def read(self, deadline_ns):
        self.inputs.timing.periods *= self.periods
        if self.error:
            raise self.error
        if self.follows and self.command.power == Power.ON:
            self.feedback.dq[:2] = self.command.velocity[:2]
            self.feedback.q[:2] = self.command.position[:2] + PERIOD * self.command.velocity[:2]

    def enable(self):
        self.calls.append("enable")
        self.feedback.powered = self.powers_up

    def write(self):
        self.calls.append("write")

    def damp(self):
        self.calls.append("damp")

    def release(self):
        self.calls.append("release")
        self.feedback.powered = False


@functools.cache
def _loaded(changes):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "puppet.yaml")
        path.write_text(json.dumps(merged(SETTINGS, json.loads(changes))))
        return load_config(path)


class PuppetArm(InlineArm):
    """Has `driver`, its `feedback` and `command`, the tick's `signals`, and `inner`, the tick's state."""

    def __init__(self, q=(0, 0), brakes=True, **changes):
        config, initial = _loaded(json.dumps(changes)), allocate(State)
        raw(initial)[:] = raw(config.initial)
        initial[0].let_down.resting.brakes = brakes
        self.driver = Puppet(config.rig)
        super().__init__(replace(config, driver=self.driver, initial=initial))
        self.feedback, self.command, self.inner = (
            self.driver.feedback,
            self.driver.command,
            self.shared.states[0],
        )
        self.signals = self.driver.inputs.signals
        self.feedback.q[:2] = q
        self.step()

    def enabled(self):
        self.enable()
        self.step(2)
        return self

    def reads(self, joint=0, ticks=1, **values):
        """From now on the joint reports these. Gives the state after that many ticks."""
        self.driver.follows = False
        for name, value in values.items():
            getattr(self.feedback, name)[joint] = value
        return self.step(ticks)

    def told(self, kind):
        return [event[kind] for event in self.events if event["event"] == kind]


def moving(arm):
    """At the speed limit of 2 rad/s, with another motion queued."""
    first, second = arm.enabled().move_joint([1.9, 0]), arm.move_joint([0, 0], queue=True)
    assert arm.step(14).dq_ref[0] == approx(2)
    return first, second
