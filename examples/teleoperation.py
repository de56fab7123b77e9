"""Steer the tool by streaming twists, as from a joystick, and see the arm brake when the sender falls silent.

python examples/teleoperation.py [--lockstep]
"""

import math
import sys
import time
from pathlib import Path

from armd.client import Arm, launch

CONFIG = Path(__file__).with_name("desk_arm.yaml")
SEND_RATE = 50  # Hz
RADIUS = 0.08  # m
LAP = 4.0  # s


def joystick(seconds: float) -> list[float]:
    """Read your own device here. This one steers round a level circle: m/s, then rad/s, in base axes."""
    speed = math.tau * RADIUS / LAP
    angle = math.tau * seconds / LAP
    return [-speed * math.sin(angle), speed * math.cos(angle), 0, 0, 0, 0]


def teleoperate(arm: Arm) -> None:
    about = arm.describe()
    arm.acquire(timeout=1.0)  # no other client can move the arm meanwhile; each command renews this
    arm.set_controller("operational_space")  # twists need a task-space law
    arm.enable()
    began = arm.state().time
    while (seconds := arm.state().time - began) < LAP / 2:
        stream = arm.stream(twist=joystick(seconds), timeout=0.1)
        if about.lockstep:
            arm.step(round(about.rate / SEND_RATE))
        else:
            time.sleep(1 / SEND_RATE)

    # Nothing more is sent, as if the cable had been pulled with the stick still over.
    ending = arm.wait(stream.motion)
    now = arm.state()
    print(f"{ending.outcome}: {ending.reason}")
    print(now.mode, "at {:.3f} {:.3f} {:.3f} m".format(*now.pose["position"]))
    arm.disable()
    arm.release()


if __name__ == "__main__":
    with launch(CONFIG, lockstep="--lockstep" in sys.argv) as daemon, Arm(daemon.command, timeout=30) as arm:
        teleoperate(arm)
