"""Runs inside the guest: the drivers and the emulator on the kernel's own CAN, watched by python-can.

It is in lockstep, as a guest on a busy host cannot keep any rate.
"""

import subprocess
import sys

import can

from armd.config import load_config
from armd.core.errors import DriverError
from armd.drivers.can import CanSettings
from support.rigs.emulated import Bench, EmulatedArm

GOAL = [0.2, -0.6, 0.2, -2.1, 0.2, 1.8, 1.0]


def refusal(channel, **keys):
    bus = CanSettings(channel=channel, **keys).build(None)
    try:
        bus.open()
        bus.send([(0x7AA, bytes(8))])
    except DriverError as error:
        return str(error)
    finally:
        bus.close()


def kinds(listener):
    """Of the first frames, in both directions."""
    seen = set()
    for _ in range(30):
        message = listener.recv(0)
        seen.add(
            "FD" if message.is_fd and message.bitrate_switch else "slow FD" if message.is_fd else "classic"
        )
    return " and ".join(sorted(seen))


def link(name, state):
    subprocess.run(["ip", "link", "set", name, state], check=True)


def main(path):
    print("SAW absent:", refusal("vcan9"))
    print("SAW down:", refusal("vcan4"))
    print("SAW no FD:", refusal("vcan1", data_bitrate=5_000_000))
    with Bench(load_config(path)) as bench, EmulatedArm(load_config(path), bench) as arm:
        print("SAW taken:", refusal("vcan0"))
        listeners = [can.Bus(f"vcan{k}", "socketcan", ignore_config=True, fd=True) for k in range(4)]
        arm.enable()
        arm.pass_time(0.2)
        print("SAW frames:", ", ".join(map(kinds, listeners)))
        for listener in listeners:
            listener.shutdown()
        outcome = arm.move_joint(GOAL, duration=1.0).wait()
        error = abs(bench.q - GOAL).max()
        print("SAW move:", outcome.outcome, outcome.reason or "", "near" if error < 0.01 else error)
        print("SAW bad:", sum(bus["bad"] + bus["dropped"] for bus in arm.stats().buses.values()))
        link("vcan2", "down")
        print("SAW fault:", arm.step(2).fault)
        link("vcan2", "up")
        arm.reset()
        arm.pass_time(1.1)
        arm.enable()
        print("SAW again:", arm.pass_time(0.2).mode)
        arm.driver.close()
        load_config(path).driver.make_safe()
        bench.advance(0.0)
        print("SAW safe:", *("off" if not s.on else "damps" if s.kd else "on" for s in bench.shafts))


if __name__ == "__main__":
    main(sys.argv[1])
