"""Refusing a comparison or a ranking that is too large, before any of it is tested."""

from fcscore import limits
from fcscore.diagnostics import NAME, Placeholder, Remedy, option, remedy
from fcscore.limits import require_within
from fcscore.stats.inference.options import InferenceOptions

FEWER_GROUPS = remedy(
    "Use fewer columns in " + option("by") + ", or take a part at a time with " + option("where")
)
FEWER_MODELS = remedy("Choose models", where=Placeholder("model=A,B"))


def check_groups(groups: int) -> None:
    """Refuse too many groups."""
    require_within(limits.MAX_GROUPS, groups, "The number of groups is", FEWER_GROUPS)


def check_pairs(models: int, *remedies: Remedy) -> int:
    """The number of all pairs of models. Refuses too many."""
    pairs = models * (models - 1) // 2
    what = f"The number of pairs among {models:,} models is"
    require_within(limits.MAX_PAIRS, pairs, what, *remedies, FEWER_MODELS)
    return pairs


def check_comparison(
    pairs: int, groups: int, scores: int, inference: InferenceOptions, adjust: str
) -> None:
    """Refuse a comparison with too many rows, or too many resamples of them."""
    rows = pairs * groups * scores
    what = f"Pairs of models ({pairs:,}) times groups ({groups:,}) times scores ({scores}) is"
    require_within(limits.MAX_ROWS, rows, what, FEWER_GROUPS if groups > 1 else FEWER_MODELS)
    if inference.variance == "bootstrap" or adjust == "maxt":
        inference.require_few_resamples(rows)


def check_ranking(models: int, groups: int, inference: InferenceOptions) -> None:
    """Refuse a ranking with too many rows, pairs or resamples."""
    pairs = check_pairs(models)
    what = f"Models ({models:,}) times groups ({groups:,}) is"
    require_within(limits.MAX_ROWS, models * groups, what, FEWER_GROUPS)
    what = f"Pairs of models ({pairs:,}) times groups ({groups:,}) is"
    require_within(limits.MAX_RANKED_PAIRS, pairs * groups, what, FEWER_GROUPS)
    require_within(
        limits.MAX_RESAMPLED_MODELS,
        int(inference.resamples) * models,
        option("resamples", inference.resamples) + f" times {models:,} models is",
        remedy("Ask for fewer resamples"),
    )
    inference.require_few_resamples(models * groups)


def check_series(series: int, times: int) -> None:
    """Refuse series that are too many and too long to be tested together."""
    require_within(
        limits.MAX_SERIES_VALUES,
        series * times,
        f"Series to be tested together ({series:,}) times their times ({times:,}) is",
        remedy("Compare the models with one of them", baseline=NAME),
        remedy("Take fewer models or times with " + option("where")),
    )


def check_curves(models: int, groups: int, thresholds: int, inference: InferenceOptions) -> None:
    """Refuse Murphy diagrams with too many rows, or too many resamples of them."""
    rows = models * groups * thresholds
    what = f"Models ({models:,}) times groups ({groups:,}) times thresholds ({thresholds:,}) is"
    fewer_thresholds = remedy("Give fewer values in " + option("threshold"))
    require_within(limits.MAX_CURVE_ROWS, rows, what, fewer_thresholds, FEWER_GROUPS)
    if inference.variance == "bootstrap":
        inference.require_few_resamples(rows)
