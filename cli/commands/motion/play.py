"""`armd play`"""

from pathlib import Path
from typing import Annotated

import typer

from ....core.errors import InputError
from ...app import CommandOption, JsonOption, app
from ...arm import Arm
from ...completion import configurations
from ...moving import NoWaitOption, QueueOption, StartAtOption, interruptible
from ...play.playing import PlayOptions, play_file


@app.command()
def play(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A trajectory: CSV, JSON or YAML.")],
    speed: Annotated[
        float, typer.Option(help="A fraction of the file's speed, or with --fastest of the maximum.")
    ] = 1.0,
    fastest: Annotated[
        bool, typer.Option("--fastest", help="Ignore the file's times, and move as fast as the limits allow.")
    ] = False,
    approach: Annotated[
        bool, typer.Option("--approach", help="First move slowly to its first point.")
    ] = False,
    interpolation: Annotated[
        str | None, typer.Option(help="spline, heuristic, cubic, quintic, parabolic or parabolic_exact.")
    ] = None,
    smoothing: Annotated[
        float | None, typer.Option(help="How far the curve may miss a noisy point, in rad or m.")
    ] = None,
    path_tolerance: Annotated[
        float | None, typer.Option(help="How far a joint may stray on the way, in rad or m.")
    ] = None,
    goal_tolerance: Annotated[
        float | None, typer.Option(help="How far a joint may miss the goal, in rad or m.")
    ] = None,
    torque_share: Annotated[
        float | None, typer.Option(help="The fraction of the torque limits that --fastest may use.")
    ] = None,
    degrees: Annotated[bool, typer.Option("--degrees", help="Angles with no unit are in degrees.")] = False,
    millimetres: Annotated[
        bool, typer.Option("--millimetres", help="Lengths with no unit are in mm.")
    ] = False,
    message: Annotated[
        int | None, typer.Option(min=1, help="Which of the file's messages to play, from 1.")
    ] = None,
    queue: QueueOption = False,
    start_at: StartAtOption = None,
    no_wait: NoWaitOption = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check and plot it, with no daemon.")] = False,
    config: Annotated[
        str | None,
        typer.Option("--config", metavar="CONFIG", help="The dry run's arm.", autocompletion=configurations),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="OUTPUT", help="The dry run's page. Default: NAME.plan.html in this folder."),
    ] = None,
    as_json: JsonOption = False,
    command: CommandOption = None,
) -> None:
    """Play a trajectory file, and wait until it has ended. Ctrl-C stops the arm."""
    if not 0 < speed <= 1:
        raise InputError(f"--speed should be above 0 and at most 1, not {speed:g}")
    if fastest and (interpolation or smoothing is not None):
        raise InputError(
            "--fastest follows a spline of its own, so it takes no --interpolation or --smoothing"
        )
    if torque_share is not None and not fastest:
        raise InputError("--torque-share goes with --fastest")
    if not dry_run and (config or plot or as_json):
        raise InputError("--config, --plot and --json go with --dry-run. Without it the daemon's arm moves.")
    fields = {
        "interpolation": interpolation,
        "smoothing": smoothing,
        "torque_share": torque_share,
        "path_tolerance": path_tolerance,
        "goal_tolerance": goal_tolerance,
    }
    options = PlayOptions(file, degrees, millimetres, message, speed, fastest, approach, fields)
    if dry_run:
        if config is None:
            raise InputError("--dry-run needs an arm to check against. Add --config CONFIG.")
        from ...play.dry_run import check_and_plot

        return check_and_plot(options, config, plot or Path(f"{file.stem}.plan.html"), as_json)
    with interruptible(Arm(command)) as arm:
        return play_file(arm, options, queue, start_at, no_wait)
