"""The words that each option takes, from the registries that check them."""

from collections.abc import Iterable

from fcscore.api import calibrate, events
from fcscore.baselines import builtin
from fcscore.columns.times import STEP_UNITS
from fcscore.io.tables.read_options import SEPARATOR_NAMES
from fcscore.schema.formats import formats
from fcscore.scores.families import FAMILIES
from fcscore.scores.options import ESTIMATORS, PAIR_WEIGHTS, WEIGHT_FUNCTIONS
from fcscore.scores.registry import SCORES
from fcscore.stats.inference.options import ALTERNATIVES, VARIANCES
from fcscore.times.calendars import MONTH_DAYS


def choices() -> dict[str, Iterable[str]]:
    """By the option, or by a command and its option where that command differs."""
    return {
        "family": FAMILIES,
        "score": SCORES,
        "layout": formats(),
        "baseline": builtin.BASELINE_NAMES,
        "estimator": dict.fromkeys(ESTIMATORS.values()),
        "weight_function": dict.fromkeys(WEIGHT_FUNCTIONS.values()),
        "pair_weights": PAIR_WEIGHTS,
        "variance": VARIANCES,
        "alternative": ALTERNATIVES,
        "lead_unit": STEP_UNITS,
        "calendar": MONTH_DAYS,
        "by": ("lead", "year", "month", "season", "hour"),
        "region": ("nh", "sh", "tropics", "global"),
        "separator": SEPARATOR_NAMES.values(),
        "calibrate table": calibrate.TABLES,
        "calibrate baseline": [builtin.SEASONAL],
        "events table": events.TABLES,
        "families name": FAMILIES,
        "fit score": ("crps", "logs"),
        "rank variance": ("ewc", "persistent", "iid", "bootstrap"),
    }
