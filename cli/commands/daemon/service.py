"""The commands that concern the systemd service."""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Annotated

import typer

from ....core.errors import ArmdError
from ...app import ConfigArgument, app

_SHIPPED = Path(__file__).parents[3] / "systemd"
_PLACES = {
    "armd@.service": "etc/systemd/system/armd@.service",
    "armd.sysusers": "etc/sysusers.d/armd.conf",
    # These would change the host's devices and network, so they are only examples to edit and copy.
    "70-armd.rules": "etc/armd/examples/70-armd.rules",
    "80-armd-can.network": "etc/armd/examples/80-armd-can.network",
    "80-armd-can.link": "etc/armd/examples/80-armd-can.link",
}


@app.command()
def install(
    root: Annotated[Path, typer.Option("--root", help="Write below this folder, and run nothing.")] = Path(
        "/"
    ),
    force: Annotated[bool, typer.Option("--force", help="Replace files that differ.")] = False,
) -> None:
    """Install the systemd unit and its user. No arm is started."""
    if re.search(r"""["'\\\n$%]""", sys.executable):
        raise ArmdError(f"{sys.executable}: systemd cannot run a program whose path has quotes, $ or %")
    start = f'"{sys.executable}" -P -m armd.cli'
    files = {
        root / place: re.sub(
            r"(?m)^(Exec\w+=-?)/usr/bin/env armd", rf"\1{start}", (_SHIPPED / name).read_text()
        )
        for name, place in _PLACES.items()
    }
    try:
        for path, text in files.items():
            if path.exists() and path.read_bytes() != text.encode() and not force:
                raise ArmdError(f"{path}: exists, and differs. `--force` replaces it.")
        for path, text in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
            print(path)
    except OSError as error:
        raise ArmdError(f"{error.filename}: cannot be written: {error.strerror}. Run this as root.") from None
    if root == Path("/"):
        _activate()
    print("Put an arm's configuration at /etc/armd/NAME.yaml, then run: systemctl enable --now armd@NAME")


def _activate() -> None:
    for command in (["systemd-sysusers"], ["systemctl", "daemon-reload"]):
        try:
            subprocess.run(command, check=True)
        except (OSError, subprocess.CalledProcessError):
            raise ArmdError(f"the files are written, but `{' '.join(command)}` failed") from None
    try:
        subprocess.run([sys.executable, "-P", "-c", "import armd.cli"], user="armd", group="armd", check=True)
    except (OSError, subprocess.CalledProcessError):
        remedy = "Install armd where every user can read it, such as /opt/armd, and run this with `--force`."
        raise ArmdError(f"the user armd cannot run {sys.executable}. {remedy}") from None


@app.command()
def make_safe(
    config: ConfigArgument,
    if_killed: Annotated[
        bool, typer.Option("--if-killed", help="Only if systemd says that a signal ended the daemon.")
    ] = False,
) -> None:
    """Damp or release the drives that a dead daemon left energised. An arm without brakes then sinks."""
    if if_killed and os.environ.get("EXIT_CODE") not in ("killed", "dumped"):
        return
    from ....config.load import load_config

    load_config(config).driver.make_safe()
    print("The drives were told to damp or release.")
