"""armd's fixture for users' tests. pytest loads this in every project, so it imports nothing until used."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from ..client import Arm


def _plain(value: Any) -> Any:
    """Convert a path, or a NumPy array or number, for JSON."""
    return str(value.absolute()) if isinstance(value, Path) else value.tolist()


@pytest.fixture
def lockstep_arm(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Callable[..., "Arm"]]:
    """`lockstep_arm(config="panda", **changes)` starts a simulated daemon in lockstep, and returns its `Arm`.

    `config` is a file or a bundled arm. Real motors are replaced by `sim`, and `changes` are merged into the
    configuration. The daemon ends with the test. `ArmdError` is raised if it cannot start.
    """
    from ..client import Arm, launch
    from ..config.simulated import merged, simulated

    def start(config: str | PathLike[str] = "panda", **changes: Any) -> Arm:
        folder = tmp_path_factory.mktemp("armd")
        settings = merged(simulated(config) | {"recording": {"folder": str(folder)}}, changes)
        path = folder / "arm.yaml"
        text = json.dumps(settings, indent=1, ensure_ascii=False, default=_plain)
        path.write_text(text, encoding="utf-8")
        print(f"armd: this arm's configuration and recording are in {folder}")  # shown if the test fails
        daemon = stack.enter_context(launch(path, lockstep=True))
        return stack.enter_context(Arm(daemon.command, timeout=60))

    with ExitStack() as stack:
        yield start
