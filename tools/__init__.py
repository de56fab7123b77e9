"""Work on an arm that needs no terminal. The `armd` command is a thin layer over these."""

from .tuning.plan import TuningPlan, plan_tuning
from .tuning.procedure import TrackingError, TuningResult, run_tuning, tune

__all__ = ["TrackingError", "TuningPlan", "TuningResult", "plan_tuning", "run_tuning", "tune"]
