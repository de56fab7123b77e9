"""`armd play --dry-run`: the daemon's own planning and checks, with no daemon."""

from pathlib import Path
from typing import Any

import numpy as np

from ...config.load import Config, load_config
from ...config.summary import summary
from ...core.errors import InputError, Refused
from ...daemon.gateway.request import parse
from ...daemon.ops.motion import Follow, FollowPath
from ...tools.trajectory_files.playback import Playback
from ...tools.trajectory_files.trajectory import locate_refusal
from ...trajectory.checks.extrema import find_extrema, torque_extrema
from ...trajectory.plan import JointState, Plan
from ...trajectory.robot import Robot
from ..output import new_file, print_json, printable, table
from .playing import PlayOptions
from .plot import plan_page


def check_and_plot(options: PlayOptions, source: str, page: Path, as_json: bool) -> None:
    """A motion that breaks a limit is plotted too, before its refusal is raised."""
    config = load_config(source)
    if page.exists() and any(path.exists() and page.samefile(path) for path in (options.file, config.path)):
        raise InputError(f"{page}: is an input, and will not be written over")
    playback = options.load(summary(config))
    trajectory = playback.trajectory
    from_first = options.approach or options.fastest or trajectory.times is None or trajectory.times[0] == 0
    start = JointState.at_rest(trajectory.q[0] if from_first else config.rig.start)
    plan, refusal = _plan(playback, config, start)
    if plan is None:
        assert refusal is not None
        raise refusal

    peaks, times = _peaks(config.robot, plan)
    origin = "its first point" if from_first else "the configuration's home"
    about = f"{len(trajectory.q)} points, {plan.duration:.3f} s from {origin}, on {config.name}"
    with new_file(page) as stream:
        stream.write(plan_page(config.robot, plan, times, options.file.name, about, refusal))
    if as_json:
        ends = {"start": start.q.tolist(), "goal": plan.at(plan.duration).q.tolist()}
        error = refusal and {"code": refusal.code, "message": refusal.message}
        facts = {
            "points": len(trajectory.q),
            "duration": plan.duration,
            "joint_names": config.chain.joint_names,
        }
        print_json({"ok": refusal is None, "error": error, **facts, **ends, **peaks, "plot": str(page)})
    else:
        print(printable(f"{options.file}: {about}"), "", _format_peaks(config.robot, peaks), "", sep="\n")
        print(printable(f"{'Refused' if refusal else 'Within the limits'}. The plot is in {page}."))
    if refusal:
        raise refusal


def _plan(playback: Playback, config: Config, start: JointState) -> tuple[Plan | None, Refused | None]:
    """The verified plan; or the refusal, with the refused curve if there is one."""
    try:
        request = parse({"op": playback.op, **playback.fields})
        plan = None
    except Refused as refusal:
        return None, locate_refusal(playback.trajectory, refusal)
    assert isinstance(request, Follow | FollowPath)
    try:
        return request.plan(config, start), None
    except Refused as refusal:
        if refusal.code == "limit" and isinstance(request, Follow):
            plan = request.unverified(config, start)
        return plan, locate_refusal(playback.trajectory, refusal)


def _peaks(robot: Robot, plan: Plan) -> tuple[dict[str, Any], np.ndarray]:
    """Each joint's extremes along the whole curve, and the times of them all."""
    found = find_extrema(plan)
    peaks = {name: getattr(found, name) for name in ("lowest", "highest", "velocity", "acceleration")}
    peaks["torque"] = torque_extrema(robot, plan)
    values = {name: (peak.value * (-1 if name == "lowest" else 1)).tolist() for name, peak in peaks.items()}
    return values, np.concatenate([peak.time for peak in peaks.values()])


def _format_peaks(robot: Robot, peaks: dict[str, Any]) -> str:
    columns = {"joint": robot.chain.joint_names, "lowest": peaks["lowest"], "highest": peaks["highest"]}
    for name in ("velocity", "acceleration", "torque"):
        pairs = zip(peaks[name], robot.limit(name), strict=True)
        columns[name] = [f"{peak:.3f} {peak / limit:4.0%}" for peak, limit in pairs]
    return table(list(columns), zip(*columns.values(), strict=True))
