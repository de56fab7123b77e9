"""`armd run`"""

from typing import Annotated

import typer

from ...app import CommandOption, ConfigArgument, StateOption, app
from ...compiling import load_for_running


@app.command()
def run(
    config: ConfigArgument,
    command: CommandOption = None,
    state: StateOption = None,
    lockstep: Annotated[
        bool, typer.Option("--lockstep", help="Let time pass only during `step` and `wait`.")
    ] = False,
) -> None:
    """Run the daemon in the foreground."""
    from ....daemon.gateway.endpoints import choose_endpoints
    from ....daemon.log import start_logging
    from ....daemon.supervisor.supervisor import supervise

    log = start_logging()
    loaded = load_for_running(config)
    for warning in loaded.warnings:
        log.warning("%s", warning)
    raise typer.Exit(supervise(loaded, choose_endpoints(loaded, command, state), lockstep))
