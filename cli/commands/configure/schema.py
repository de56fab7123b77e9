"""`armd schema`"""

from enum import StrEnum
from typing import Annotated

import typer

from ...app import app
from ...output import print_json


class Subject(StrEnum):
    CONFIG = "config"
    REQUEST = "request"


@app.command()
def schema(of: Annotated[Subject, typer.Argument(help="What it describes.")]) -> None:
    """Print the JSON Schema of a configuration or of a request."""
    from ....daemon.gateway.schemas import configuration_schema, request_schema

    print_json(configuration_schema() if of == Subject.CONFIG else request_schema())
