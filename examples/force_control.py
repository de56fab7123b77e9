"""Wipe a sloping surface with a steady force: motion is controlled along it, and force across it.

python examples/force_control.py

The plant `sim` knows no contact, so this program plays the surface too, in lockstep.
"""

from pathlib import Path

from armd.client import Arm, launch

CONFIG = Path(__file__).with_name("desk_arm.yaml")
FORCE = 10.0  # N
STROKE = 0.15  # m, along y
HEIGHT = 0.1  # of the surface, in m
SLOPE = 0.05  # m for each metre of y
STIFFNESS = 3000.0  # N/m


def press(arm: Arm, seconds: float) -> list[float]:
    """Push down for so long, and give the forces with which the surface pushed back."""
    now = arm.state()
    forces = []
    end = now.time + seconds
    while now.time < end:
        arm.stream(wrench=[0, 0, -FORCE, 0, 0, 0], timeout=0.1)  # it fades unless it is renewed
        _, y, z = now.pose["position"]
        forces.append(STIFFNESS * max(0.0, HEIGHT + SLOPE * y - z))
        arm.disturb(wrench=[0, 0, forces[-1], 0, 0, 0])
        now = arm.step(3)
    return forces


def wipe(arm: Arm) -> None:
    start = {"position": [0.38, 0.0, HEIGHT + 0.005], "quat_xyzw": [0, 1, 0, 0]}
    end = start | {"position": [0.38, STROKE, HEIGHT + 0.005]}  # level: the arm is not told of the slope
    arm.enable()
    arm.move_linear(start).wait()
    arm.set_controller("operational_space", force_axes=["z"])
    press(arm, 0.7)  # until it has landed

    motion = arm.move_linear(end, linear_speed=0.1)
    forces = press(arm, motion.duration + 0.3)
    now = arm.state()
    print(f"the wipe is {motion.wait().outcome}, with {min(forces):.1f} to {max(forces):.1f} N")
    print("the tool is at {:.3f} {:.3f} {:.3f} m".format(*now.pose["position"]))
    print(f"the observer feels {now.wrench_ext[2]:.1f} N")


if __name__ == "__main__":
    with launch(CONFIG, lockstep=True) as daemon, Arm(daemon.command, timeout=30) as arm:
        wipe(arm)
