"""Keeping the page up to date. The only ops sent are `describe`, `model` and `state`."""

import itertools
import sys
import time
from pathlib import Path

from ...client.arm import Arm
from ...config.description import read_description
from ...core.errors import NoReply, Refused
from ..output import printable
from .page import Page, Server
from .shapes import urdf_visuals

_FRAME_TIME = 0.04  # seconds
_FRAMES_PER_PLOT = 5
_TIMEOUT = 2.0  # seconds of silence, after which the picture is marked as old


def draw(server: Server, arm: Arm, urdf: Path | None) -> Page:
    """A page for the daemon's arm, with the visuals of this URDF, or of its own if that is on this host."""
    name = arm.describe().name
    model = read_description(arm.request("model"))
    if urdf is None and model.urdf and arm.endpoint.startswith("ipc://"):
        urdf = Path(model.urdf)
    visuals, faults = urdf_visuals(model.robot.chain, urdf) if urdf else ({}, [])
    if faults:
        more = f", and {len(faults) - 1} more such" if len(faults) > 1 else ""
        print(printable(f"armd: some links are drawn as rods: {faults[0]}{more}"), file=sys.stderr)
    page = Page(server, name, model, visuals)
    page.show(arm.state())
    return page


def watch(server: Server, arm: Arm, page: Page, urdf: Path | None) -> None:
    """Update the page for ever. A restarted daemon may have another arm, so the page is then rebuilt."""
    arm.timeout = _TIMEOUT
    for frame in itertools.count():
        try:
            page.show(arm.state())
        except (NoReply, Refused) as error:
            page.show_status("no answer", f"This picture is old: {error}")
            if isinstance(error, Refused) and error.code == "stale":
                successor = Arm(arm.endpoint, _TIMEOUT)
                try:
                    page = draw(server, successor, urdf)
                    arm, successor = successor, arm
                except (NoReply, Refused):
                    pass  # the old connection is refused as stale again, which leads to another try
                successor.close()
        if frame % _FRAMES_PER_PLOT == 0:
            page.refresh_plots()
        time.sleep(_FRAME_TIME)
