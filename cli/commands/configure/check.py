"""`armd check`"""

from pathlib import Path
from typing import Annotated

import typer

from ...app import ConfigArgument, JsonOption, app
from ...output import print_json, printable, table


@app.command()
def check(
    config: ConfigArgument,
    as_json: JsonOption = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw the workspace, as PNG, SVG or PDF.")
    ] = None,
) -> None:
    """Validate a configuration, and print the arm as the daemon understands it."""
    from ....config.load import load_config
    from ....config.summary import summary

    loaded = load_config(config)
    arm = summary(loaded)
    if plot:
        from ...workspace_plot import plot_workspace

        plot_workspace(loaded.name, loaded.chain, loaded.rig.start, plot)
    if as_json:
        return print_json(arm)
    limits = arm["limits"]
    controller = arm["controller"]
    columns = {
        "joint": arm["joint_names"],
        "type": arm["joint_types"],
        "lower": [ends[0] for ends in limits["position"]],
        "upper": [ends[1] for ends in limits["position"]],
        **{name: limits[name] for name in ("velocity", "acceleration", "jerk", "torque")},
        "mass": arm["masses"],
        "home": arm["home"],
        "holding": arm["holding_torque"],
    }
    print(printable(f"{arm['name']}: " + ", ".join(f"{key} {value}" for key, value in arm["model"].items())))
    print(f"driver {arm['driver']} at {arm['rate']:g} Hz, with {arm['delay'] * 1e3:g} ms of delay")
    print(f"law {controller['law']}, omega {controller['omega']:.4g} rad/s, zeta {controller['zeta']:g}\n")
    print(table(list(columns), zip(*columns.values(), strict=True)))
    for line in [*arm["notes"], *(f"warning: {warning}" for warning in arm["warnings"])]:
        print(printable(line))
    return None
