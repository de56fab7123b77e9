"""`armd doctor`"""

from typing import Annotated

import typer

from ....core.errors import ArmdError, InputError
from ...app import ConfigArgument, JsonOption, app
from ...output import print_json, printable


@app.command()
def doctor(
    config: ConfigArgument,
    seconds: Annotated[float, typer.Option(help="How long to run the bus and the clock for.")] = 3.0,
    as_json: JsonOption = False,
) -> None:
    """Test the buses, the motors and this computer. It releases the motors, and energises nothing."""
    from ....config.load import load_config
    from ....tools.doctor import examine

    if not 0 < seconds <= 3600:
        raise InputError(f"--seconds: {seconds:g} is not above 0 and at most 3600")
    findings = list(examine(load_config(config), seconds))
    if as_json:
        print_json([finding._asdict() for finding in findings])
    else:
        for level, subject, text in findings:
            print(printable(f"{level:8}{subject}: {text}"), flush=True)
    if problems := sum(finding.level == "problem" for finding in findings):
        raise ArmdError(f"found {problems} problem{'s' * (problems > 1)}")
