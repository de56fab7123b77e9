"""A plan against its arm's limits, as one HTML page that needs nothing else."""

from html import escape

import numpy as np

from ...core.errors import Refused
from ...core.records import Array
from ...daemon.recording.charts import Chart, span_of
from ...daemon.recording.report import STYLE
from ...dynamics.friction import friction_torque
from ...dynamics.joint_space import inverse_dynamics
from ...kinematics.forward import wire_poses
from ...trajectory.pieces import sample
from ...trajectory.plan import Plan
from ...trajectory.robot import Robot

_SAMPLES = 3000
_WIDE = (1100, 190)
_HALF = (545, 300)


def plan_page(robot: Robot, plan: Plan, peaks: Array, title: str, about: str, refusal: Refused | None) -> str:
    """`peaks` are times that must be among the samples, so that no extreme is missed."""
    chain = robot.chain
    times = np.union1d(np.linspace(0, plan.duration, _SAMPLES), peaks)
    q, dq, ddq = sample(plan, times)
    tau = np.array([inverse_dynamics(chain, *state) for state in zip(q, dq, ddq, strict=True)])
    for loads, speeds in zip(tau, dq, strict=True):
        loads += [friction_torque(robot.friction[0], i, speeds[i], loads[i]) for i in range(chain.n)]
    keys = (f'<span class="key j{i}">{escape(name)}</span>' for i, name in enumerate(chain.joint_names))
    fractions = (
        f"<h2>{name.capitalize()}</h2>"
        + _over_time(times, 100 * values / robot.limit(name), "% of the limit", 100)
        for name, values in (("velocity", dq), ("acceleration", ddq), ("torque", tau))
    )
    tool = wire_poses(chain, q)[:, :3]
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{escape(title)}: armd dry run</title><style>{STYLE}</style></head><body>
<h1>{escape(title)}</h1><p class="quiet">{escape(about)}</p>
{f'<p class="alarm">Refused: {escape(refusal.message)}</p>' if refusal else "<p>Within the limits.</p>"}
<p>{"".join(keys)}</p>
<h2>Position</h2>{_over_time(times, q, " or ".join(dict.fromkeys(joint.unit for joint in chain.joints)))}
{"".join(fractions)}
<div class="row">{_tool_path(tool, "from above", 0, 1)}{_tool_path(tool, "from the side", 0, 2)}</div>
</body></html>
"""


def _over_time(times: Array, values: Array, unit: str, limit: float | None = None) -> str:
    span = (0.0, max(float(times[-1]), 1e-3))
    levels = [-limit, limit] if limit else []
    chart = Chart(span, span_of(np.append(values, levels), 1e-3), _WIDE)
    for level in levels:
        chart.series(np.array(span), np.full(2, level), "limit")
    for i, column in enumerate(values.T):
        chart.series(times, column, f"j{i}")
    return chart.svg("time, s", unit)


def _tool_path(tool: Array, view: str, a: int, b: int) -> str:
    chart = Chart.to_scale(span_of(tool[:, a], 0.01), span_of(tool[:, b], 0.01), _HALF)
    chart.curve(tool[:, a], tool[:, b], "j0")
    picture = chart.svg(f"{'xyz'[a]}, m", f"{'xyz'[b]}, m")
    return f"<div><h2>Tool path <small>{view}</small></h2>{picture}</div>"
