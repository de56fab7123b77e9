"""A simulated arm that writes down what its drives are told, for a test to read after the daemon's end.

It is found as the driver `witness` through an entry point, as another package's would be.
"""

import json
import os
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from armd.drivers.sim.driver import SimDriver, SimSettings


class WitnessSettings(SimSettings):
    folder: str  # the log goes here, and files that appear here set failures off

    def build(self, rig):
        return Witness(rig, self)


class Witness(SimDriver):
    def __init__(self, rig, settings):
        super().__init__(rig, settings)
        self.folder = Path(settings.folder)

    def _tell(self, call):
        n = self.rig.robot.chain.n
        with (self.folder / "calls").open("a") as log:
            print(json.dumps([call, *(x[:n].tolist() for x in (self.q, self.dq, self.tau))]), file=log)

    def _happens(self, name):
        return os.path.exists(self.folder / name)

    def read(self, deadline_ns):
        super().read(deadline_ns)
        if self._happens("raise"):
            (self.folder / "raise").unlink()
            raise OSError("the motor of elbow answered nonsense")
        while self._happens("hang"):
            time.sleep(0.01)
        if self._happens("silent"):
            feedback = self._ports[0].inputs.feedback
            feedback.q[1], feedback.age[1] = 0.0, np.inf

    def write(self):
        super().write()
        self._tell("write")

    def damp(self):
        super().damp()
        self._tell("damp")

    def release(self):
        self._tell("release")
        if self._happens("stuck"):
            raise OSError("the bus is gone")
        super().release()

    def make_safe(self):
        self._tell("make_safe")


class Calls(NamedTuple):
    names: list[str]
    q: np.ndarray
    dq: np.ndarray
    tau: np.ndarray


def calls(folder):
    path = Path(folder, "calls")
    rows = [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []
    return Calls([row[0] for row in rows], *(np.array([row[k] for row in rows]) for k in (1, 2, 3)))


def install_witness(folder, monkeypatch):
    """For the processes that the test starts from now on."""
    package = Path(folder, "witness-1.dist-info")
    package.mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: witness\nVersion: 1\n")
    (package / "entry_points.txt").write_text(
        "[armd.drivers]\nwitness = support.rigs.witness:WitnessSettings\n"
    )
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(folder), str(Path(__file__).parents[2])]))
