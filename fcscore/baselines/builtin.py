# TEMPORARY
from typing import Any

from fcscore.baselines import BASELINE_NAMES, PERSISTENCE, SEASONAL, unused_window_doubts  # noqa


def build_baseline(name: str, run: Any, measures: Any) -> Any:
    return run.build_baseline(name, measures)


def seasonal_windows(run: Any) -> Any:
    return run.seasonal_windows()


def reads_only_matched_observations(run: Any) -> bool:
    carried = any(t.schema.grid_options is not None and t.spec.obs for t in run.plan.tables)
    return carried and run.request.obs is not None and not run.plan.inputs.over
