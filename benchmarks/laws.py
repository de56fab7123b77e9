"""Each law's tracking error on one path. `python -m benchmarks.laws` prints the table of docs/control.md.

It runs in lockstep, so the figures do not depend on the machine or its load.
"""

import json
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, get_args

import numpy as np

from armd.client import Arm, launch
from armd.config import load_config
from armd.config.document import Document
from armd.config.load import find_config
from armd.control.design.settings import LawName
from armd.kinematics.forward import wire_poses

Start = Callable[[Path], AbstractContextManager[Arm]]

SWING = np.array([1.0, 0.8, -0.6, 0.8, 0.8, 0.8, -1.0])
DURATION = 1.5  # each way
PERFECT = {"delay": 0.001}
WRONG = PERFECT | {
    "mass_error": 0.2,
    "viscous": [0.9, 1.2, 0.6, 0.8, 0.25, 0.2, 0.15],
    "coulomb": [0.8, 1.1, 0.6, 1.0, 0.35, 0.25, 0.3],
}
COLUMNS = {
    "Perfect model": (PERFECT, False),
    "Wrong model": (WRONG, False),
    "Wrong model, `integral`": (WRONG, True),
}


@contextmanager
def _daemon(config: Path) -> Iterator[Arm]:
    with launch(config, lockstep=True) as daemon, Arm(daemon.command, timeout=60) as arm:
        yield arm


def _thousandths(value: float) -> str:
    return "< 0.01" if value < 1e-5 else f"{float(f'{1e3 * value:.2g}'):g}"


def _errors(arm: Arm, config: Path, law: str, integral: bool) -> str:
    """The peak errors of the tool and of the worst joint. The arm is disabled before and after."""
    loaded = load_config(config)
    home = loaded.rig.start
    arm.set_controller("computed_torque", integral=True)
    arm.enable()
    arm.move_joint(home, goal_tolerance=1e-3, settle_time=5).wait()
    arm.set_controller(law, integral=integral)
    since = arm.step(1000).tick
    for goal in (home + SWING, home):
        motion = arm.move_joint(goal, duration=DURATION, profile="quintic", goal_tolerance=3)
        if (ending := motion.wait()).outcome != "done":
            raise RuntimeError(f"{law}: {ending.reason}")
    past = arm.history(since)
    arm.disable()
    arm.step(500)
    q = np.array(past.q)
    q_ref = np.array(past.q_ref)
    tool = np.linalg.norm((wire_poses(loaded.chain, q) - wire_poses(loaded.chain, q_ref))[:, :3], axis=1)
    return f"{_thousandths(tool.max())} / {_thousandths(np.abs(q - q_ref).max())}"


def _column(start: Start, plant: dict[str, Any], integral: bool) -> dict[str, str]:
    cells = {}
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "panda.yaml")
        config.write_text(json.dumps(Document(find_config("panda")).data | {"driver": plant}))
        with start(config) as arm:
            for law in get_args(LawName):
                if law == "gravity":
                    cells[law] = "follows no path"
                elif integral and law.endswith("impedance"):
                    cells[law] = "has no integral"
                else:
                    cells[law] = _errors(arm, config, law, integral)
    return cells


def table(start: Start = _daemon) -> str:
    columns = [_column(start, *case) for case in COLUMNS.values()]
    rows = [[f"`{law}`", *(column[law] for column in columns)] for law in get_args(LawName)]
    lines = ["| " + " | ".join(row) + " |" for row in [["Law", *COLUMNS], *rows]]
    return "\n".join([lines[0], "|---" * (len(COLUMNS) + 1) + "|", *lines[1:]])


if __name__ == "__main__":
    print(table())
