"""Runs the named modules, or all. A benchmark is a module here with `run()`, which yields `Row`s."""

import argparse
import contextlib
import importlib
import os
import pkgutil
from pathlib import Path

from .support.timing import cores_awake

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def main() -> None:
    modules = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    every = sorted(set(modules) - {"__main__", "laws", "support"}, key=lambda x: (x == "soak", x))
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(every)}")
    parser.add_argument("--awake", action="store_true", help="let no core sleep, as `idle=poll` does")
    options = parser.parse_args()
    if unknown := set(options.names) - set(every):
        parser.error(f"there is no benchmark {min(unknown)}")
    with cores_awake() if options.awake else contextlib.nullcontext():
        for name in options.names or every:
            for row in importlib.import_module(f"benchmarks.{name}").run():
                print(row, flush=True)


if __name__ == "__main__":
    main()
