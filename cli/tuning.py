"""What `armd tune` prints: its plan, its progress and its result."""

import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..tools import TuningPlan, TuningResult
from ..tools.session import Progress
from .identifying import format_reach
from .output import printable, table


def preview(plan: TuningPlan, disabled: bool) -> str:
    chain = plan.model.robot.chain
    poses = plan.poses()
    steps = [
        *(["Enable the arm."] if disabled else []),
        *(["Move slowly clear of the position limits."] if np.any(plan.start != plan.base) else []),
        "Push each joint in turn until it moves by a few mrad, to measure its friction.",
        "Turn each joint slowly out and back while it hums, to measure its rotor, resonance and delay.",
        f"Move all joints for {plan.excitation.times[-1]:.0f} s, at {plan.speed:.0%} of their limits, "
        "to identify the arm.",
        "Make test moves, some short ones at the full acceleration, with the new gains and with the old.",
    ]
    columns = chain.joint_names, *np.round([plan.start, poses.min(axis=0), poses.max(axis=0)], 2)
    return "\n".join(
        [
            f"Tuning takes about {plan.seconds / 60:.1f} minutes, and leaves the arm holding.\n",
            *(f"{k}. {step}" for k, step in enumerate(steps, 1)),
            f"\n{table(['joint', 'now', 'from', 'to'], zip(*columns, strict=True))}\n",
            *format_reach(plan.model, plan.reach()),
        ]
    )


@contextmanager
def progress_shown(plan: TuningPlan) -> Iterator[Progress]:
    """A bar on a terminal, and otherwise a line for each stage."""
    from rich.console import Console
    from rich.progress import BarColumn, TaskProgressColumn, TextColumn
    from rich.progress import Progress as Bars

    columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}", markup=False)
    print("Moving. Ctrl-C stops the arm.", file=sys.stderr, flush=True)
    with Bars(
        *columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bars:
        task = bars.add_task("", total=plan.seconds)

        def show(stage: str, seconds: float) -> None:
            if bars.disable and printable(stage) != bars.tasks[0].description:
                print(printable(f"{seconds:4.0f} s  {stage}"), file=sys.stderr, flush=True)
            bars.update(task, description=printable(stage), completed=min(seconds, 0.99 * plan.seconds))

        yield show


def _columns(result: TuningResult) -> dict[str, list[Any]]:
    joints = result.drivetrain.joints.values()
    found = result.fit.found
    return {
        "rotor_inertia": [joint.rotor_inertia for joint in joints],
        "resonance": result.resonance,
        "breakaway": result.breakaway.tolist(),
        "coulomb": found.coulomb.tolist(),
        "load_friction": (found.load + found.stribeck).tolist(),
        "viscous": found.viscous.tolist(),
        "collision_torque": [joint.collision_torque for joint in joints],
    }


def summary(result: TuningResult, controller: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "seconds": result.seconds,
        "joint_names": list(result.drivetrain.joints),
        **_columns(result),
        "delay": result.drivetrain.delay,
        "controller": controller,
        "error_before": result.before and result.before._asdict(),
        "error_after": result.after._asdict(),
        "warnings": result.warnings,
    }


def report(result: TuningResult, controller: Mapping[str, Any]) -> str:
    columns = _columns(result)
    rows = [
        [name, *(value and float(f"{value:.3g}") for value in values)]
        for name, *values in zip(result.drivetrain.joints, *columns.values(), strict=True)
    ]
    before = [round(1e3 * error, 2) for error in result.before] if result.before else ["strayed", None]
    errors = [["before", *before], ["after", *(round(1e3 * error, 2) for error in result.after)]]
    return "\n".join(
        [
            table(["joint", *columns], rows),
            f"\nThe delay is {1e3 * (result.drivetrain.delay or 0):.3g} ms, "
            f"and the speed is {controller['velocity']}. "
            f"omega is {controller['omega']:g} rad/s, "
            f"and disturbance_bandwidth {controller['disturbance_bandwidth']:g}.\n",
            table(["tracking error, mrad", "peak", "final"], errors),
            *(printable(f"warning: {warning}") for warning in result.warnings),
        ]
    )


def quoted(path: Path) -> str:
    """The absolute path as a YAML string, so that it works in a configuration in any folder."""
    return json.dumps(str(path.absolute()), ensure_ascii=False)
