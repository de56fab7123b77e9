"""`armd view`"""

import contextlib
import importlib.util
import ipaddress
import sys
from pathlib import Path
from typing import Annotated

import typer

from ....core.errors import ArmdError, InputError
from ...app import CommandOption, app
from ...arm import Arm


@app.command()
def view(
    host: Annotated[str, typer.Option(help="The address at which the page is served.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free one.")] = 8080,
    urdf: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For the meshes, if the daemon is on another host.")
    ] = None,
    command: CommandOption = None,
) -> None:
    """Show the arm live in a browser, with its reference, obstacles, mode and plots. It only watches."""
    if importlib.util.find_spec("viser") is None:
        raise ArmdError("the live view needs viser. Install armd with its `view` extra.")
    if urdf and not urdf.is_file():
        raise InputError(f"{urdf}: is not a file")
    with Arm(command) as arm, contextlib.suppress(KeyboardInterrupt):
        arm.describe()  # before the slow imports, so that a daemon that does not answer is reported first
        from ...view.page import serve
        from ...view.watching import draw, watch

        server = serve(host, port)
        page = draw(server, arm, urdf)
        address = ipaddress.ip_address(server.get_host())
        if not address.is_loopback:
            print(f"armd: whoever can reach {address} can watch the arm", file=sys.stderr)
        print(f"http://{address if address.version == 4 else f'[{address}]'}:{server.get_port()}", flush=True)
        watch(server, arm, page, urdf)
