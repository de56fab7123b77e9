"""What `armd identify` and `armd tune` print: the motion that is to come, and the fit."""

import numpy as np

from ..config.description import Description
from ..core.records import Array
from ..dynamics.identification import HELD_OUT, Fit
from ..kinematics.collision.scene import clearances, pair_names
from ..kinematics.forward import wire_poses
from ..trajectory.checks.extrema import find_extrema, torque_extrema
from ..trajectory.excitation import as_plan
from ..trajectory.timed_points import TimedPoints
from .output import printable, table


def preview(arm: Description, points: TimedPoints) -> str:
    """What the arm is about to do."""
    robot = arm.robot
    chain = arm.robot.chain
    plan = as_plan(points)
    n = chain.n
    columns = {
        "joint": chain.joint_names,
        "now": points.q[0],
        "from": points.q.min(axis=0),
        "to": points.q.max(axis=0),
        "top speed": find_extrema(plan).velocity.value[:n],
        "top torque": torque_extrema(robot, plan).value[:n],
        "its limit": robot.limit("torque"),
    }
    rows = [[name, *np.round(numbers, 2)] for name, *numbers in zip(*columns.values(), strict=True)]
    back = "and end where it is now" if np.array_equal(points.q[0], points.q[-1]) else "and end elsewhere"
    lines = [
        f"The arm will move for {plan.duration:.0f} s, through {len(points.q) - 1} poses, {back}.\n",
        table(list(columns), rows) + "\n",
    ]
    return "\n".join(lines + format_reach(arm, points.q))


def format_reach(arm: Description, poses: Array) -> list[str]:
    """Where the tool will go on straight lines in joint space between these poses, and what it will near."""
    robot = arm.robot
    chain = arm.robot.chain
    q = (poses[:-1] + np.linspace(0, 1, 30)[:, None, None] * np.diff(poses, axis=0)).reshape(-1, chain.n)
    tool = wire_poses(chain, q)[:, :3]
    box = ", ".join(
        f"{axis} {along.min():.2f} to {along.max():.2f}" for axis, along in zip("xyz", tool.T, strict=True)
    )
    lines = [f"The tool will sweep {box} m, in the base's frame."]
    if robot.scene.names:
        least = clearances(chain, robot.scene, q).min(axis=0)
        if np.isfinite(least).any():
            c, s = (int(k) for k in np.unravel_index(least.argmin(), least.shape))
            capsule, other = pair_names(robot.scene, c, s)
            distance = least[c, s] + robot.scene.solids[0].solid[s].margin
            lines.append(
                printable(f"At its nearest, {capsule} will be {distance * 1e3:.0f} mm from {other}.")
            )
    if not arm.obstacles:
        lines.append(
            "No obstacles are configured: nothing keeps the arm from the table or from what is near."
        )
    if len(robot.scene.links) < 2:
        lines.append("No capsules are configured along the links: nothing keeps them from each other.")
    return lines


def findings(fit: Fit, payload_only: bool) -> dict[str, object]:
    found = fit.found
    bare = fit.found.bare
    result: dict[str, object] = {
        "seconds": fit.seconds,
        "joint_names": bare.joint_names,
        "residual_before": fit.before.tolist(),
        "residual_after": fit.after.tolist(),
    }
    if payload_only:
        return result | {"payload": {"mass": found.payload.mass, "com": found.payload.com.tolist()}}
    return result | {
        "viscous": found.viscous.tolist(),
        "coulomb": found.coulomb.tolist(),
        "torque_offset": found.offset.tolist(),
    }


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
