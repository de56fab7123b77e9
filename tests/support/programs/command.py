"""Running the `armd` command."""

import subprocess
import sys


def armd(*arguments, **options):
    command = [sys.executable, "-P", "-m", "armd.cli", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
