"""The Typer application, and the arguments that several commands share."""

from typing import Annotated

import typer

from .completion import configurations
from .help import GroupedCommands

app = typer.Typer(
    name="armd",
    cls=GroupedCommands,
    help="A real-time control daemon for robot arms.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ConfigArgument = Annotated[
    str,
    typer.Argument(
        metavar="CONFIG", help="A YAML file, or the name of a bundled arm.", autocompletion=configurations
    ),
]
CommandOption = Annotated[
    str | None,
    typer.Option(
        "--command", metavar="ENDPOINT", help="The daemon's command socket, as ipc://PATH or tcp://HOST:PORT."
    ),
]
StateOption = Annotated[
    str | None, typer.Option("--state", metavar="ENDPOINT", help="The daemon's state socket.")
]
YesOption = Annotated[bool, typer.Option("--yes", help="Move without asking.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace the output file if it exists.")]
SpanOption = Annotated[float, typer.Option(help="How far each joint may go from where it is, in rad.")]
SeedOption = Annotated[int, typer.Option(min=0, help="The seed of the random motion.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"armd {version('armd')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass
