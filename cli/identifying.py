"""What `armd identify` and `armd tune` print: the motion that is to come, and the fit."""

import numpy as np

from ..config.description import Description
from ..dynamics.identification import HELD_OUT, Fit
from ..tools import IdentificationPlan, Reach
from .output import printable, table


def preview(plan: IdentificationPlan) -> str:
    """Describe what the arm is about to do."""
    robot = plan.model.robot
    poses = plan.poses()
    columns = {
        "joint": robot.chain.joint_names,
        "now": poses[0],
        "from": poses.min(axis=0),
        "to": poses.max(axis=0),
        "top speed": plan.peak_velocity(),
        "top torque": plan.peak_torque(),
        "its limit": robot.limit("torque"),
    }
    rows = [[name, *np.round(numbers, 2)] for name, *numbers in zip(*columns.values(), strict=True)]
    back = "and end where it is now" if np.array_equal(poses[0], poses[-1]) else "and end elsewhere"
    lines = [
        f"The arm will move for {plan.seconds:.0f} s, through {len(poses) - 1} poses, {back}.\n",
        table(list(columns), rows) + "\n",
        *format_reach(plan.model, plan.reach()),
    ]
    if plan.enables:
        lines.append("The arm will be enabled, and left holding.")
    return "\n".join(lines)


def format_reach(model: Description, reach: Reach) -> list[str]:
    """Describe where the tool will go, the smallest clearance, and which collisions are not checked."""
    ranges = zip("xyz", reach.lower, reach.upper, strict=True)
    box = ", ".join(f"{axis} {lower:.2f} to {upper:.2f}" for axis, lower, upper in ranges)
    lines = [f"The tool will sweep {box} m, in the base's frame."]
    if reach.nearest:
        capsule, other, distance = reach.nearest
        lines.append(printable(f"At its nearest, {capsule} will be {distance * 1e3:.0f} mm from {other}."))
    if not model.obstacles:
        lines.append(
            "No obstacles are configured: nothing keeps the arm from the table or from what is near."
        )
    if len(model.robot.scene.links) < 2:
        lines.append("No capsules are configured along the links: nothing keeps them from each other.")
    return lines


def report(fit: Fit, payload_only: bool) -> str:
    found = fit.found
    columns = {"residual before": fit.before, "after": fit.after}
    if not payload_only:
        columns |= {"viscous": found.viscous, "coulomb": found.coulomb, "torque offset": found.offset}
    rows = zip(found.bare.joint_names, *np.round(list(columns.values()), 3), strict=True)
    lines = [
        table(["joint", *columns], rows),
        f"\nA residual is the r.m.s. torque error on the last {HELD_OUT:.0%} of the motion, "
        "which the fit never saw.",
    ]
    if payload_only:
        com = ", ".join(f"{x:.4f}" for x in found.payload.com)
        lines.append(f"The payload is {found.payload.mass:.3f} kg, at [{com}] m in the tool's frame.")
    return "\n".join(lines)
