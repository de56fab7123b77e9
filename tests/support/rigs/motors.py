"""One three-joint arm, fitted with the motors of each family. A family joins the conformance suite here."""

import importlib
import json
from typing import NamedTuple

import pytest

from armd.config import load_config
from armd.config.simulated import merged
from support.configs import write_config
from support.pages import ROOT, program
from support.programs.waiting import FORGIVING
from support.rigs.emulated import Bench, EmulatedArm

JOINTS = ["shoulder", "elbow", "wrist"]
HOME, GOAL = [0.5, 0.8, -0.6], [0.9, 0.4, -0.1]
SIGNS, OFFSETS = [1, -1, 1], [0.0, 0.3, -0.2]
RIGID = {"rigid": True, "driver": {"emulator": {"gears": False}}}
PATIENT = {  # for real time, on a machine that may stall
    "rate": 50,
    "controller": {"omega": 5},
    "safety": FORGIVING | {"stall": 5.0, "feedback_age": 2.5, "tracking_error": 1.0, "overspeed": 20},
}


def slcan(folder, name="can"):
    return {"interface": "slcan", "channel": str(folder / name), "bitrate": 1_000_000}


def motors(joints=JOINTS, first=1, **keys):
    return {name: {"id": first + k, **keys} for k, name in enumerate(joints)}


def endpoints_file(folder, firmware="0.6.10"):
    """In the layout of ODrive's flat_endpoints.json. The numbers are made up."""
    names = [
        "config.enable_watchdog",
        "config.watchdog_timeout",
        "controller.config.enable_torque_mode_vel_limit",
    ]
    table = {f"axis0.{name}": {"id": 300 + k} for k, name in enumerate(names)}
    path = folder / f"endpoints-{firmware}.json"
    path.write_text(json.dumps({"fw_version": firmware, "hw_version": "4.4.58", "endpoints": table}))
    return str(path)


def damiao(folder, joints=JOINTS, **keys):
    return {
        "type": "damiao",
        "bus": slcan(folder, "damiao"),
        "motors": motors(joints, model="DM8006", **keys),
    }


def odrive(folder, joints=JOINTS, **keys):
    own = motors(joints, endpoints=endpoints_file(folder), **keys)
    return {"type": "odrive", "bus": slcan(folder, "odrive"), "motors": own}


def odrive_old(folder, joints=JOINTS):
    keys = {"firmware": 0.5, "accept_risks": ["no_watchdog"], "motors": motors(joints, cpr=16384)}
    return {"type": "odrive", "bus": slcan(folder, "odrive-old"), **keys}


def canopen(folder, joints=JOINTS, **keys):
    own = motors(joints, **{"counts_per_turn": 2**20, "rated_torque": 2.0, **keys})
    return {"type": "canopen", "bus": slcan(folder, "canopen"), "motors": own}


def dynamixel(folder, joints=JOINTS):
    own = motors(joints, model="XM540-W150")
    return {"type": "dynamixel", "port": str(folder / "dynamixel"), "baud": 1_000_000, "motors": own}


def link(folder, joints=JOINTS):
    keys = {"baud": 1_000_000, "pd": True, "motors": motors(joints, first=0)}
    return {"type": "link", "port": str(folder / "link"), **keys}


def install_family(folder, name, target):
    """As pip would. The fixture `rigs` puts its folder on the path."""
    (record := folder / f"{name}-1.dist-info").mkdir(exist_ok=True)
    (record / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
    (record / "entry_points.txt").write_text(f"[armd.drivers]\n{name} = {target}\n")
    importlib.invalidate_caches()


def acme(folder):
    """The family that the manual walks through, as another package."""
    (folder / "acme.py").write_text(program(ROOT / "docs" / "writing-a-driver.md"))
    install_family(folder, "acme", "acme:AcmeSettings")
    return {"type": "acme", "bus": slcan(folder, "acme-bus"), "motors": motors()}


def mixed(folder):
    buses = [damiao(folder, ["shoulder"]), canopen(folder, ["elbow"]), odrive(folder, ["wrist"])]
    return {"type": "multi", "buses": buses}


class Family(NamedTuple):
    section: object  # gives the `driver` section for a folder
    gear_ratio: float = 1.0
    watchdog: bool = True  # the driver arms it
    damps: bool = False  # the drives damp by themselves when control is lost
    one_board: bool = False  # all motors answer together, or none does
    changes: dict = {}  # noqa: RUF012 (never changed) to the configuration, beside the usual


_ROTORS = [0.4, 0.15, 0.05]  # through the gears
_OWN_PD = {"joints": {name: {"kp": 20, "kd": 0.5} for name in JOINTS}}
_GEARED_SERVOS = {"gravity": [0, -1, 0], "joints": {name: {"rotor_inertia": 0.05} for name in JOINTS}}
FAMILIES = {
    "damiao": Family(damiao, damps=True, changes=_OWN_PD),
    "odrive-0.6": Family(odrive, gear_ratio=9.0),
    "odrive-0.5": Family(odrive_old, gear_ratio=9.0, watchdog=False),
    "canopen": Family(canopen, gear_ratio=10.0),
    "dynamixel": Family(dynamixel, changes=_GEARED_SERVOS),
    "link": Family(link, damps=True, one_board=True, changes=_OWN_PD),
    "acme": Family(acme),
    "multi": Family(mixed, changes={"joints": {"shoulder": {"kp": 20, "kd": 0.5}}}),
}
every_family = pytest.mark.parametrize("family", FAMILIES)


def motor_config(folder, family, geared=False, **changes):
    """The path of a configuration. No joint is at its motor's zero, and one turns the other way.

    Unless it is `geared`, the emulated arm is rigid, so that any error in a driver's numbers shows.
    """
    own = FAMILIES[family]
    joints = {
        name: {"gear_ratio": own.gear_ratio, "sign": sign, "offset": offset}
        for name, sign, offset in zip(JOINTS, SIGNS, OFFSETS, strict=True)
    }
    usual = {"rate": 100, "joints": joints, "limits": {"torque": 35}, "driver": own.section(folder)}
    usual = merged(usual, own.changes)
    if geared:
        rotors = {
            name: {"rotor_inertia": rotor / own.gear_ratio**2}
            for name, rotor in zip(JOINTS, _ROTORS, strict=True)
        }
        usual = merged(usual, {"rate": 200, "joints": rotors})
    else:
        usual = merged(usual, RIGID)
    return write_config(folder, "planar3r", **merged(usual, changes))


def energised(bench):
    return [shaft.on for shaft in bench.shafts]


def harmless(shaft):
    """Released, or only damping."""
    return not shaft.on or (shaft.kd > 0 and shaft.kp == 0 and abs(shaft.torque) < 0.02)


def until_fault(arm, seconds):
    """The fault's words, and how long it took."""
    for ticks in range(1, round(seconds / arm.config.period) + 1):
        if fault := arm.step(1).fault:
            return fault, ticks * arm.config.period
    pytest.fail(f"no fault within {seconds} s")


class Rigs:
    """The fixture `rigs`. `bench` starts the motors, so that a test can meddle; `arm` then opens them."""

    def __init__(self, folder, stack):
        self.folder, self._stack = folder, stack

    def config(self, family, **changes):
        return load_config(motor_config(self.folder, family, **changes))

    def bench(self, family, **changes):
        return self._stack.enter_context(Bench(self.config(family, **changes)))

    def arm(self, family, bench=None, **changes):
        config = self.config(family, **changes)
        bench = bench or self._stack.enter_context(Bench(config))
        return self._stack.enter_context(EmulatedArm(config, bench))

    def holding(self, family, bench=None, **changes):
        arm = self.arm(family, bench, **changes)
        arm.enable()
        state = arm.pass_time(0.15)
        assert (state.mode, state.fault) == ("holding", None)
        return arm
