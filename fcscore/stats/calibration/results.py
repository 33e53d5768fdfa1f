"""From totals to the statistics of each group."""

from dataclasses import dataclass, field

import numpy as np

from fcscore.arrays import Array
from fcscore.stats.calibration import hersbach
from fcscore.stats.calibration.corp import corp
from fcscore.stats.calibration.histogram import distance_from_flat, rebin
from fcscore.stats.calibration.options import PIT_BINS, CalibrationOptions
from fcscore.stats.calibration.totals import Totals, interval_columns

SPREAD_CLASSES = 10

# The columns of each table of details, after those that name the group.
DETAILS: dict[str, dict[str, type]] = {
    "histogram": {"histogram": str, "bin": int, "low": float, "high": float, "share": float},
    "reliability": dict.fromkeys(
        ("prob_low", "prob_high", "prob_mean", "observed_frequency", "share"), float
    ),
    "spread": dict.fromkeys(("spread", "rmse", "share"), float),
}

# One group's part of each kind of total: the values, and their sums.
_Entries = dict[str, tuple[Array, Array]]


@dataclass
class CalibrationResult:
    """The calibration of one group. It has only what its kind of forecast allows."""

    n: int
    summary: dict[str, float] = field(default_factory=dict)
    details: dict[str, dict[str, Array]] = field(default_factory=dict)
    partial: list[str] = field(default_factory=list)  # statistics that only some cases have


def summary_columns(options: CalibrationOptions) -> list[str]:
    """Every statistic that a summary can have, in order."""
    return [
        *("bias", "rmse", "anomaly_correlation", "spread", "spread_ratio", "histogram_distance"),
        *(name for coverage in options.coverages for name in interval_columns(coverage)),
        *("crps", "crps_reliability", "crps_resolution", "crps_uncertainty", "crps_potential"),
        *("base_rate", "brier", "miscalibration", "discrimination", "uncertainty"),
    ]


def finish(totals: Totals, options: CalibrationOptions) -> dict[int, CalibrationResult]:
    """The result of each group that has cases."""
    groups: dict[int, _Entries] = {}
    for name in sorted(totals):
        for group, values, sums in totals[name]:
            groups.setdefault(group, {})[name] = values, sums
    results = {}
    for group, entries in sorted(groups.items()):
        count, weight = entries["cases"][1][0]
        result = results[group] = CalibrationResult(int(count))
        with np.errstate(all="ignore"):
            for step in (_means, _anomalies, _spread, _hersbach, _event):
                step(entries, weight, result)
            _histogram(entries, options, result)
    return results


def _named(entries: _Entries, prefix: str) -> dict[str, Array]:
    """The sums whose name starts with `prefix`, by the rest of the name."""
    return {
        name.removeprefix(prefix): sums[0]
        for name, (_, sums) in entries.items()
        if name.startswith(prefix)
    }


def _means(entries: _Entries, weight: float, result: CalibrationResult) -> None:
    """Add the statistics that are means or roots of means, such as the bias and the rmse.

    `weight` is that of all the group's cases. A statistic that covers less is noted as partial.
    """
    sums = _named(entries, "mean/")
    means = {name: total / covered for name, (covered, total) in sums.items()}
    roots = {
        "squared_error": "rmse",
        "variance": "spread",
        "expected_squared_error": "spread_ratio",
    }
    # The spread ratio is the root of the expected squared error over the actual one.
    if "expected_squared_error" in means:
        means["expected_squared_error"] /= means.get("squared_error", np.nan)
    for name, mean in means.items():
        result.summary[roots.get(name, name)] = np.sqrt(mean) if name in roots else mean
        if not np.isclose(sums[name][0], weight, rtol=1e-11, atol=0):
            result.partial.append(roots.get(name, name))


def _anomalies(entries: _Entries, weight: float, result: CalibrationResult) -> None:
    """Add the anomaly correlation. It has no value if one side is constant, within rounding."""
    if "anomalies" not in entries:
        return
    sums = entries["anomalies"][1][0]
    # The means of the forecast and observed anomalies, of their squares and of their product.
    f, o, ff, oo, fo = sums[1:] / sums[0]
    variances = np.array([ff - f * f, oo - o * o])
    varies = variances.min() > 1e-14 * max(ff, oo)
    correlation = np.clip((fo - f * o) / np.sqrt(variances.prod()), -1, 1)
    result.summary["anomaly_correlation"] = correlation if varies else np.nan
    if not np.isclose(sums[0], weight, rtol=1e-11, atol=0):
        result.partial.append("anomaly_correlation")


def _histogram(entries: _Entries, options: CalibrationOptions, result: CalibrationResult) -> None:
    """Add the rank or PIT histogram. Smaller ensembles are spread over the ranks of the largest."""
    parts = list(_named(entries, "rank/").values())
    if "pit" in entries:
        parts.append(entries["pit"][1][0])
        kind, bins = "pit", options.bins or PIT_BINS
    elif parts:
        ranks = max(map(len, parts))
        bins = options.bins or ranks
        # On another number of bins, a bin is no longer one rank.
        kind = "rank" if bins == ranks else "pit"
    else:
        return
    counts = np.sum([rebin(part, bins) for part in parts], axis=0)
    result.summary["histogram_distance"] = distance_from_flat(counts)
    result.details["histogram"] = {
        "histogram": np.full(bins, kind),
        "bin": np.arange(1, bins + 1),
        "low": np.arange(bins) / bins,
        "high": np.arange(1, bins + 1) / bins,
        "share": counts / counts.sum(),
    }


def _spread(entries: _Entries, weight: float, result: CalibrationResult) -> None:
    """Add the error against the spread, in classes of rising spread and about equal weight."""
    if "spread" not in entries:
        return
    sums = entries["spread"][1]
    middle = (np.cumsum(sums[:, 0]) - sums[:, 0] / 2) / sums[:, 0].sum()
    _, starts = np.unique(np.floor(middle * SPREAD_CLASSES), return_index=True)
    weights, expected, squared = np.add.reduceat(sums, starts).T
    result.details["spread"] = {
        "spread": np.sqrt(expected / weights),
        "rmse": np.sqrt(squared / weights),
        "share": weights / weight,
    }


def _hersbach(entries: _Entries, weight: float, result: CalibrationResult) -> None:
    """Add the decomposition of the CRPS. Each ensemble size counts by its share of the cases."""
    sums_by_size = _named(entries, "hersbach/").values()
    # Only unweighted ensembles have the terms, and all the group's cases must have them.
    if not sums_by_size or not np.isclose(
        sum(sums[0] for sums in sums_by_size), weight, rtol=1e-11, atol=0
    ):
        return
    parts = [np.multiply(hersbach.decompose(sums[1:] / sums[0]), sums[0]) for sums in sums_by_size]
    reliability, potential = np.sum(parts, axis=0) / weight
    observed, weights = entries["observed"]
    uncertainty = hersbach.uncertainty(observed, weights[:, 0])
    result.summary.update(
        crps=reliability + potential,
        crps_reliability=reliability,
        crps_resolution=uncertainty - potential,
        crps_uncertainty=uncertainty,
        crps_potential=potential,
    )


def _event(entries: _Entries, weight: float, result: CalibrationResult) -> None:
    """Add the reliability curve and the decomposition of the Brier score."""
    if "event" not in entries:
        return
    prob, sums = entries["event"]
    terms, result.details["reliability"] = corp(prob, sums[:, 0], sums[:, 1])
    result.summary.update(terms)
    if not np.isclose(sums[:, 0].sum(), weight, rtol=1e-11, atol=0):
        result.partial += terms
