"""Work on an arm that needs no terminal. The `armd` command is a thin layer over these.

Each name is imported when it is first used: pytest loads `pytest_plugin` in every project, and must not
wait for Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .calibration import CalibrationResult, calibrate
    from .doctor import CheckResult, run_doctor
    from .identification import (
        IdentificationPlan,
        IdentificationResult,
        identify,
        identify_recording,
        plan_identification,
        run_identification,
    )
    from .reach import Reach
    from .session import Interrupted
    from .trajectory_files.reading import load_trajectory
    from .trajectory_files.trajectory import Trajectory
    from .tuning.plan import TuningPlan, plan_tuning
    from .tuning.procedure import run_tuning, tune
    from .tuning.result import TrackingError, TuningResult

__all__ = [
    "CalibrationResult",
    "CheckResult",
    "IdentificationPlan",
    "IdentificationResult",
    "Interrupted",
    "Reach",
    "TrackingError",
    "Trajectory",
    "TuningPlan",
    "TuningResult",
    "calibrate",
    "identify",
    "identify_recording",
    "load_trajectory",
    "plan_identification",
    "plan_tuning",
    "run_doctor",
    "run_identification",
    "run_tuning",
    "tune",
]

_MODULES = {
    ".calibration": ("CalibrationResult", "calibrate"),
    ".doctor": ("CheckResult", "run_doctor"),
    ".identification": (
        "IdentificationPlan",
        "IdentificationResult",
        "identify",
        "identify_recording",
        "plan_identification",
        "run_identification",
    ),
    ".reach": ("Reach",),
    ".session": ("Interrupted",),
    ".trajectory_files.reading": ("load_trajectory",),
    ".trajectory_files.trajectory": ("Trajectory",),
    ".tuning.plan": ("TuningPlan", "plan_tuning"),
    ".tuning.procedure": ("run_tuning", "tune"),
    ".tuning.result": ("TrackingError", "TuningResult"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
