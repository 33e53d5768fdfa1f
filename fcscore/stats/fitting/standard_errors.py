"""Standard errors of coefficients, allowing for dependence as the tests of mean scores do."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fcscore.arrays import Array
from fcscore.diagnostics import Diagnostic, remedy, warning
from fcscore.stats.fitting.objective import TrainingSample
from fcscore.stats.inference import mean_test
from fcscore.stats.inference.options import InferenceOptions

_TOO_SHORT = warning(
    "the series is too short for its autocorrelation, so standard errors may be too small.",
    code="short-series",
)


@dataclass(frozen=True)
class StandardErrors:
    """The standard errors of a fit, the variance estimator behind them, and any warnings."""

    values: Mapping[str, float] = field(default_factory=dict)  # of the coefficients that have one
    method: str | None = None
    df: float = np.nan  # of the t distribution that an interval needs
    notes: tuple[Diagnostic, ...] = ()


def standard_errors(
    influence: Mapping[str, Array], sample: TrainingSample, options: InferenceOptions
) -> StandardErrors:
    """The standard error of each coefficient.

    A coefficient's error is, to first order, the sum over the cases of their `influence`.
    """
    times = np.zeros(len(sample.y), int) if sample.times is None else sample.times
    _, times = np.unique(times, return_inverse=True)
    weights = np.bincount(times, sample.weights)
    sums = np.array([np.bincount(times, each) for each in influence.values()])
    squares = np.array([each @ each for each in influence.values()])
    # The influences sum to 0. Shifted to any other mean, mean / statistic is their standard error.
    shifted = sums + np.sqrt(squares)[:, None] * weights
    totals = mean_test.SeriesTotals(shifted, weights[None], np.full(len(sums), len(times)), squares)
    has_time = sample.times is not None
    # One method for all the coefficients, since the result names only one.
    options = replace(options, variance=options.method(has_time))
    test = mean_test.assess_mean(totals, options, has_time)

    has_error = np.isfinite(test.statistic) & (test.statistic != 0)
    if not has_error.any():
        reason = test.method[0].removeprefix("none: ")
        note = warning(
            f"there are no standard errors: {reason}.",
            remedy("If the cases are independent", variance="iid"),
            code="no-standard-errors",
        )
        return StandardErrors(notes=(note,))
    errors = test.mean[has_error] / test.statistic[has_error]
    names = [name for name, has_one in zip(influence, has_error, strict=True) if has_one]
    notes = (
        _TOO_SHORT if note == mean_test.TOO_SHORT else note
        for series_notes in test.warnings
        for note in series_notes
    )
    first = int(has_error.argmax())
    values = dict(zip(names, errors.tolist(), strict=True))
    return StandardErrors(
        values, test.method[first], float(test.df[first]), tuple(dict.fromkeys(notes))
    )
