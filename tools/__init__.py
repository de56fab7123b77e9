"""Work on an arm that needs no terminal. The `armd` command is a thin layer over these.

Each name is imported when it is first used: pytest loads `pytest_plugin` in every project, and must not
wait for Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .tuning.plan import TuningPlan, plan_tuning
    from .tuning.procedure import TrackingError, TuningResult, run_tuning, tune

__all__ = ["TrackingError", "TuningPlan", "TuningResult", "plan_tuning", "run_tuning", "tune"]

_MODULES = {
    ".tuning.plan": ("TuningPlan", "plan_tuning"),
    ".tuning.procedure": ("TrackingError", "TuningResult", "run_tuning", "tune"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
