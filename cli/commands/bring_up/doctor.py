"""`armd doctor`"""

from typing import Annotated

import typer

from ....core.errors import ArmdError
from ....tools.options import check_test_duration
from ...app import ConfigArgument, JsonOption, app
from ...output import print_json, printable


@app.command()
def doctor(
    config: ConfigArgument,
    seconds: Annotated[float, typer.Option(help="How long to run the bus and the clock for.")] = 3.0,
    as_json: JsonOption = False,
) -> None:
    """Test the buses, the motors and this computer. It releases the motors, and energises nothing."""
    check_test_duration(seconds, prefix="--")
    from ....tools import run_doctor

    results = run_doctor(config, seconds)
    if as_json:
        print_json([result._asdict() for result in results])
    else:
        for level, subject, text in results:
            print(printable(f"{level:8}{subject}: {text}"), flush=True)
    if problems := sum(result.level == "problem" for result in results):
        raise ArmdError(f"found {problems} problem{'s' * (problems > 1)}")
