"""`armd keys`"""

from pathlib import Path
from typing import Annotated

import typer

from ....core.keys import make_keys
from ...app import app


@app.command()
def keys(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="The daemon, and each client.")],
    folder: Annotated[Path, typer.Option("--folder", help="Where the files go.")] = Path(),
) -> None:
    """Make CURVE key pairs, for endpoints beyond loopback: NAME.key and NAME.key_secret."""
    for name in names:
        print(*make_keys(name, folder), sep="\n")
