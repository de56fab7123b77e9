"""Pick a part up and put it down elsewhere: straight lines, a blended corner, the gripper and a payload.

python examples/pick_and_place.py [--lockstep]
"""

import sys
from pathlib import Path

from armd.client import Arm, Motion, launch

CONFIG = Path(__file__).with_name("desk_arm.yaml")
PICK = (0.35, -0.15, 0.04)
PLACE = (0.30, 0.22, 0.04)
LIFT = 0.12  # m
PART = 0.5  # kg


def pointing_down(point: tuple[float, float, float], above: float = 0.0) -> dict[str, list[float]]:
    x, y, z = point
    return {"position": [x, y, z + above], "quat_xyzw": [0, 1, 0, 0]}


def finish(motion: Motion) -> None:
    """A motion that was stopped also ends, so always look at the outcome."""
    ending = motion.wait()
    if ending.outcome != "done":
        sys.exit(f"the motion ended as {ending.outcome}: {ending.reason}")


def carry(arm: Arm, mass: float) -> None:
    arm.set_payload(mass)
    arm.disturb(payload={"mass": mass})  # only for the simulated plant, which has no part to feel


def pick_and_place(arm: Arm) -> None:
    arm.enable()
    arm.gripper(0.08)  # it opens on the way
    arm.move_pose(pointing_down(PICK, LIFT))
    finish(arm.move_linear(pointing_down(PICK), linear_speed=0.1, queue=True))

    jaws = arm.gripper(0.0, effort=20, wait=True)
    if jaws.status != "gripping":
        sys.exit("there is no part to pick up")
    print(f"gripping a part of {1000 * jaws.position:.0f} mm")
    carry(arm, PART)

    arm.move_linear(pointing_down(PICK, LIFT))
    arm.move_linear(pointing_down(PLACE, LIFT), queue=True, blend=0.04)
    finish(arm.move_linear(pointing_down(PLACE), linear_speed=0.1, queue=True, blend=0.04))
    print("put down at {:.3f} {:.3f} {:.3f} m".format(*arm.state().pose["position"]))

    carry(arm, 0.0)
    arm.gripper(0.08, wait=True)
    finish(arm.move_linear(pointing_down(PLACE, LIFT)))
    arm.disable()


if __name__ == "__main__":
    with launch(CONFIG, lockstep="--lockstep" in sys.argv) as daemon, Arm(daemon.command, timeout=30) as arm:
        pick_and_place(arm)
