"""Refusing a comparison or a ranking that is too large, before any of it is tested."""

from fcscore import limits
from fcscore.limits import require_within
from fcscore.stats.inference.options import InferenceOptions

_FEWER_GROUPS = "Use fewer columns in --by, or take a part at a time with --where."
_FEWER_MODELS = "Choose models with --where model=A,B."


def check_groups(groups: int) -> None:
    require_within(limits.MAX_GROUPS, groups, "The number of groups is", _FEWER_GROUPS)


def check_pairs(models: int, remedy: str = _FEWER_MODELS) -> int:
    """The number of all pairs."""
    pairs = models * (models - 1) // 2
    require_within(
        limits.MAX_PAIRS, pairs, f"The number of pairs among {models:,} models is", remedy
    )
    return pairs


def check_comparison(
    pairs: int, groups: int, scores: int, procedure: InferenceOptions, adjust: str
) -> None:
    rows = pairs * groups * scores
    what = f"Pairs of models ({pairs:,}) times groups ({groups:,}) times scores ({scores}) is"
    require_within(limits.MAX_ROWS, rows, what, _FEWER_GROUPS if groups > 1 else _FEWER_MODELS)
    if procedure.variance == "bootstrap" or adjust == "maxt":
        procedure.require_few_resamples(rows)


def check_ranking(models: int, groups: int, procedure: InferenceOptions) -> None:
    pairs = check_pairs(models)
    for limit, count, what in (
        (limits.MAX_ROWS, models, "Models"),
        (limits.MAX_RANKED_PAIRS, pairs, "Pairs of models"),
    ):
        what = f"{what} ({count:,}) times groups ({groups:,}) is"
        require_within(limit, count * groups, what, _FEWER_GROUPS)
    require_within(
        limits.MAX_RESAMPLED_MODELS,
        int(procedure.resamples) * models,
        f"--resamples {procedure.resamples} times {models:,} models is",
        "Ask for fewer resamples.",
    )
    procedure.require_few_resamples(models * groups)


def check_series(series: int, times: int) -> None:
    require_within(
        limits.MAX_SERIES_VALUES,
        series * times,
        f"Series to be tested together ({series:,}) times their times ({times:,}) is",
        "Name a --baseline, or take fewer models or times with --where.",
    )


def check_curves(models: int, groups: int, thresholds: int, procedure: InferenceOptions) -> None:
    rows = models * groups * thresholds
    what = f"Models ({models:,}) times groups ({groups:,}) times thresholds ({thresholds:,}) is"
    require_within(limits.MAX_CURVE_ROWS, rows, what, f"Give fewer in --threshold. {_FEWER_GROUPS}")
    if procedure.variance == "bootstrap":
        procedure.require_few_resamples(rows)
