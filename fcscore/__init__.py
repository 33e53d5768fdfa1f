"""Proper scores and significance tests for probabilistic forecasts.

The functions on arrays, such as `crps` and `crps_ensemble`, score NumPy or xarray values. The
others are the commands: they take files or data frames, and return a data frame.

Shared options:
    A command's function takes the command's options as keywords, with `_` for `-`. They are
    explained by `fcscore COMMAND --help`, and docs/python.md has their types. The usual ones:

    family, lower, upper, param: The family of parametric forecasts, and its fixed parameters.
    members, quantiles, forecast_col, prob_col, obs_col: The columns' roles, if not inferred.
    key, valid_time, issue_time, lead, layout: How forecasts are matched with observations.
    by, where, weight: The groups, the cases to keep, and their weights.
    above, below, level, estimator: The settings of the scores.
    variance, horizon, alpha, seed: How tests and intervals are made.
    strict, skip_invalid, duplicates: What becomes of missing, impossible and repeated cases.
    doubts, allow: What becomes of doubts, and the codes of the warnings to silence.
    threads, memory, scheduler, progress: How to run. `progress` is called with the share done.

    None means not given. Give several values as a list, and pairs of names as a dict. A wrong
    keyword or type raises a `UsageError`.

Each function loads on first use, so that the command line starts without NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fcscore.diagnostics import DataError, FcscoreError, FcscoreWarning, SystemFailure, UsageError

__version__ = "0.1.0"

__all__ = [
    "DataError", "FcscoreError", "FcscoreWarning", "SystemFailure", "UsageError", "calibrate",
    "cdf", "check", "compare", "crps", "crps_ensemble", "crps_gradient", "crps_hessian",
    "crps_quantiles", "dss", "dss_ensemble", "energy_distance", "energy_score", "evaluate",
    "events", "fit", "interval_score", "list_families", "list_formats", "list_scores", "logs",
    "logs_ensemble", "mean", "murphy", "predict", "quantile", "quantile_score", "rank", "report",
    "run", "simulate", "variance", "variogram_score", "wis",
]  # fmt: skip

# The modules of `api` with several functions. Any other function is in the module of its name.
_MODULES = {
    "catalogue": ("list_families", "list_formats", "list_scores"),
    "distributions": ("crps", "logs", "dss", "cdf", "quantile", "mean", "variance"),
    "gradients": ("crps_gradient", "crps_hessian"),
    "samples": (
        "crps_ensemble", "logs_ensemble", "dss_ensemble", "crps_quantiles", "quantile_score",
        "interval_score", "wis", "energy_score", "variogram_score", "energy_distance",
    ),
}  # fmt: skip

if TYPE_CHECKING:
    from fcscore.api.calibrate import calibrate
    from fcscore.api.catalogue import list_families, list_formats, list_scores
    from fcscore.api.check import check
    from fcscore.api.compare import compare
    from fcscore.api.distributions import cdf, crps, dss, logs, mean, quantile, variance
    from fcscore.api.evaluate import evaluate
    from fcscore.api.events import events
    from fcscore.api.fit import fit
    from fcscore.api.gradients import crps_gradient, crps_hessian
    from fcscore.api.murphy import murphy
    from fcscore.api.predict import predict
    from fcscore.api.rank import rank
    from fcscore.api.report import report
    from fcscore.api.run import run
    from fcscore.api.samples import (
        crps_ensemble,
        crps_quantiles,
        dss_ensemble,
        energy_distance,
        energy_score,
        interval_score,
        logs_ensemble,
        quantile_score,
        variogram_score,
        wis,
    )
    from fcscore.api.simulate import simulate
else:
    # Hidden from type checkers, which would otherwise accept any name.
    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'fcscore' has no attribute '{name}'")
        module = next((module for module, names in _MODULES.items() if name in names), name)
        globals()[name] = getattr(import_module(f"fcscore.api.{module}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
