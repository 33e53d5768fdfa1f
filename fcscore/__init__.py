"""Proper scores and significance tests for probabilistic forecasts.

The names below are the public interface. Each loads on first use, so that the command line
starts without NumPy.
"""

from importlib import import_module
from typing import Any

from fcscore.diagnostics import DataError, FcscoreError, FcscoreWarning, SystemFailure, UsageError

__version__ = "0.1.0"

_HOMES = {
    "calibrate": ("calibrate",),
    "catalogue": ("list_families", "list_formats", "list_scores"),
    "check": ("check",),
    "compare": ("compare",),
    "distributions": ("crps", "logs", "dss", "cdf", "quantile", "mean", "variance"),
    "evaluate": ("evaluate",),
    "events": ("events",),
    "fit": ("fit", "predict"),
    "gradients": ("crps_gradient", "crps_hessian"),
    "murphy": ("murphy",),
    "rank": ("rank",),
    "report": ("report",),
    "run": ("run",),
    "samples": (
        "crps_ensemble", "logs_ensemble", "dss_ensemble", "crps_quantiles", "quantile_score",
        "interval_score", "wis", "energy_score", "variogram_score", "energy_distance",
    ),
    "simulate": ("simulate",),
}  # fmt: skip
_MODULES = {name: module for module, names in _HOMES.items() for name in names}

__all__ = ["DataError", "FcscoreError", "FcscoreWarning", "SystemFailure", "UsageError", *_MODULES]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'fcscore' has no attribute '{name}'")
    globals()[name] = function = getattr(import_module(f"fcscore.api.{_MODULES[name]}"), name)
    return function


def __dir__() -> list[str]:
    return sorted(__all__)
