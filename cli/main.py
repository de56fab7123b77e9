"""The entry point. Commands import the heavy libraries themselves, so that `armd stop` starts quickly."""

import os
import sys

from ..core.errors import ArmdError
from . import commands  # noqa: F401 (registers the commands with the application)
from .app import app


def main() -> None:
    # The matrices are tiny, and the daemon forks: a pool of BLAS threads would only do harm.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="armd")
    except ArmdError as error:
        sys.exit(f"armd: {error}")
