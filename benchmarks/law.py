"""The operational-space law inside compiled code, beside the same law on Pinocchio in C++.

It needs a C++ compiler and Eigen's headers. The peer takes some minutes to build, once.
"""

import ctypes
import hashlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pinocchio as pin

from armd.config import load_config
from armd.control.laws.catalog import Law
from armd.control.laws.task_space import run_task_space_law
from armd.control.state import State
from armd.core.jit.cache import cache_folder
from armd.core.jit.numba_internals import Kernel
from armd.core.records import Array, Many
from armd.dynamics.newton_euler import evaluate, factor_mass
from armd.kinematics import Chain

from .support.timing import Row, interleaved

_SOURCE = Path(__file__).with_suffix(".cpp")
_EIGEN = Path(os.environ.get("EIGEN3_INCLUDE_DIR", "/usr/include/eigen3"))
_FLAGS = ["-O3", "-march=native", "-DNDEBUG", "-std=c++17", "-shared", "-fPIC", "-Wfatal-errors"]
_REPEATS = 50


@partial(Kernel, options={"_nrt": False})  # as `kernel`, whose cache would not notice a change in armd
def repeat_law(states: Many[State], repeats: int) -> None:
    """What the tick does from the arm's state and the reference to the law's torque."""
    setup = states[0].setup
    controller = states[0].controller
    ref = states[0].motion.ahead
    view = controller.arm
    for _ in range(repeats):
        evaluate(setup.model, view.q, view.dq, view.terms)
        for i in range(setup.model.n):
            view.feedback[i] = 0.0
        factor_mass(setup.model, view.terms)
        run_task_space_law(setup, view, ref, controller.tuning, False, controller.aim)


def build_peer() -> ctypes.CDLL:
    digest = hashlib.sha256(_SOURCE.read_bytes() + f"{_FLAGS}{pin.__version__}".encode()).hexdigest()
    library = Path(cache_folder() or tempfile.mkdtemp(), f"law-{digest[:20]}.so")
    if not library.exists():
        headers = next(path for path in Path(pin.__file__).parents if (path / "include").is_dir()) / "include"
        partly = library.with_suffix(f".{os.getpid()}")
        command = ["g++", *_FLAGS, "-w", "-Wl,-Bsymbolic", "-isystem", _EIGEN, "-isystem", headers]
        subprocess.run([*command, _SOURCE, "-o", partly], check=True)
        partly.rename(library)
    peer = ctypes.CDLL(str(library))
    numbers = np.ctypeslib.ndpointer(np.float64, flags="C")
    peer.make_arm.argtypes = [numbers, numbers]
    peer.make_arm.restype = ctypes.c_void_p
    peer.repeat_law.argtypes = [ctypes.c_void_p, numbers, numbers, ctypes.c_bool, ctypes.c_int, numbers]
    return peer


def _links(chain: Chain) -> Array:
    parts = [(j.parent_from_joint, j.body.mass, j.body.com, j.body.inertia, j.armature) for j in chain.joints]
    return np.concatenate([np.ravel(part) for link in parts for part in link])


def run() -> Iterator[Row]:
    if not (shutil.which("g++") and _EIGEN.is_dir()):
        print(f"law: skipped. It needs g++, and Eigen in {_EIGEN} or in EIGEN3_INCLUDE_DIR.")
        return
    config = load_config("panda")
    rng = np.random.default_rng(0)
    chain = config.chain
    n = config.chain.n
    state = config.initial[0]
    view = state.controller.arm
    ref = state.motion.ahead
    tuning = state.controller.tuning
    tuning.law = Law.OPERATIONAL_SPACE
    ref.q[:n] = config.rig.start + 0.2
    (ref.dq[:n], ref.ddq[:n]) = rng.normal(0, 0.5, (2, n))
    view.error[:n], view.rate[:n] = rng.normal(0, 0.002, (2, n))
    view.q[:], view.dq[:] = ref.q - view.error, ref.dq - view.rate
    inputs = np.array([vector[:n] for vector in (view.q, view.dq, ref.q, ref.dq, ref.ddq)])
    gains = np.array([tuning.loop.kp, tuning.loop.kv, tuning.posture.kp, tuning.posture.kv])
    tau = np.empty(n)

    peer = build_peer()
    theirs = partial(peer.repeat_law, peer.make_arm(_links(chain), chain.last_from_tool), inputs, gains)
    calls = [partial(theirs, goal_known, _REPEATS, tau) for goal_known in (False, True)]
    times = interleaved(partial(repeat_law, config.initial, _REPEATS), *calls, repeats=1, rounds=1001)
    np.testing.assert_allclose((view.forward + view.feedback)[:n], tau, atol=1e-8)
    ours, same_us, favoured_us = (each / _REPEATS for each in times)
    work = "operational-space law, 7 joints, compiled"
    yield Row(work, ours, "µs", "Pinocchio in C++", same_us, "0.5")
    yield Row(
        work, ours, "µs", "Pinocchio in C++, with the tool's reference worked out beforehand", favoured_us
    )
