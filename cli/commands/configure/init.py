"""`armd init`"""

from pathlib import Path
from typing import Annotated

import typer

from ...app import app


@app.command()
def init(
    model: Annotated[Path, typer.Argument(help="A URDF file.")],
    base: Annotated[str | None, typer.Option(metavar="LINK", help="The link that the arm stands on.")] = None,
    tip: Annotated[str | None, typer.Option(metavar="LINK", help="The link at the end of the arm.")] = None,
    driver: Annotated[str, typer.Option(metavar="TYPE", help="The type of driver.")] = "sim",
) -> None:
    """Print a commented starting configuration."""
    from ....config.starter import starter

    print(starter(model, base, tip, driver), end="")
