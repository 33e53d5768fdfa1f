"""Scores of quantiles: a forecast's own, or those of its distribution at chosen levels."""

import numpy as np

from fcscore.arrays import Array, Mask
from fcscore.diagnostics import NUMBER, UsageError, remedy, warning
from fcscore.scores import functionals, piecewise, pooling
from fcscore.scores.faults import Cautions, Fault
from fcscore.scores.forecasts import Ensemble, Forecast, Quantiles
from fcscore.scores.members import samples
from fcscore.scores.piecewise import pack, row_sums
from fcscore.scores.settings import ScoreSettings
from fcscore.scores.validity import first_offender

HUB_LEVELS = (0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99)
SAME_LEVEL = 1e-7  # levels may have been float32
ENOUGH_QUANTILES = 30  # Zamo and Naveau (2018), Table 2


def pinball(y: Array, quantile: Array, level: Array) -> Array:
    """The pinball loss of a quantile at a level."""
    return np.where(y < quantile, (1 - level) * (quantile - y), level * (y - quantile))


def quantile_score(forecast: Forecast, y: Array, settings: ScoreSettings) -> Array:
    """The mean pinball loss over the levels."""
    chosen = at_levels(forecast, settings.levels)
    there = ~np.isnan(chosen.values)
    losses = pinball(y[:, None], chosen.values, chosen.levels)
    return row_sums(np.where(there, losses, 0)) / there.sum(axis=1)


def relative_quantile_loss(forecast: Forecast, y: Array, settings: ScoreSettings) -> Array:
    """Twice the mean pinball loss over |y|, which with the weights |y| averages to the wql."""
    return 2 * quantile_score(forecast, y, settings) / pooling.size(y)


def interval_score(forecast: Forecast, y: Array, settings: ScoreSettings) -> Array:
    """(u - l) + 2/alpha (l - y)+ + 2/alpha (y - u)+ for the central 1 - alpha interval."""
    values, levels = piecewise.knots(at_levels(forecast, _interval_levels(settings)))
    lower, upper = values[:, 0], values[:, -1]
    half_alpha = levels[:, 0] if settings.coverage is None else (1 - settings.coverage) / 2
    miss = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
    return upper - lower + np.where(miss > 0, miss / half_alpha, 0)


def weighted_interval_score(forecast: Forecast, y: Array, settings: ScoreSettings) -> Array:
    """The WIS, then its dispersion, overprediction and underprediction (Bracher et al. 2021)."""
    default = () if isinstance(forecast, Quantiles) else HUB_LEVELS
    chosen = at_levels(forecast, settings.levels or default)
    lower, levels = piecewise.knots(chosen)
    count, partner = _partners(chosen)
    upper = np.take_along_axis(lower, partner, axis=1)
    # 1 for the lower end of an interval, 1/2 for the median, and 0 for the rest.
    weight = np.clip(count[:, None] / 2 - np.arange(lower.shape[1]), 0, 1)
    terms = (
        levels * (upper - lower),
        np.maximum(lower - y[:, None], 0),
        np.maximum(y[:, None] - upper, 0),
    )
    dispersion, over, under = (row_sums(weight * term) * 2 / count for term in terms)
    return np.stack(np.broadcast_arrays(dispersion + over + under, dispersion, over, under))


def at_levels(forecast: Forecast, levels: tuple[float, ...]) -> Quantiles:
    """The forecast's quantiles at `levels`; those it has, if it is quantiles and none are named."""
    if isinstance(forecast, Quantiles):
        values = np.asarray(forecast.values, dtype=np.float64)
        if levels:
            named = np.logical_or.reduce([_is_level(forecast, level) for level in levels])
            values = np.where(named, values, np.nan)
        return Quantiles(np.asarray(forecast.levels, dtype=np.float64), values)
    rising = sorted(levels)
    if isinstance(forecast, Ensemble):
        values = np.full((len(forecast.members), len(rising)), np.nan)
        for sample, rows in samples(forecast, sort=True):
            values[rows] = np.column_stack([sample.quantile(level) for level in rising])
    else:
        values = np.column_stack([functionals.quantile(forecast, level) for level in rising])
    return Quantiles(np.broadcast_to(rising, values.shape), values)


def optimal_quantiles(forecast: Quantiles) -> Quantiles:
    """Interpolate a case's k quantiles to the levels (i - 1/2) / k (Zamo and Naveau 2018).

    Of tied quantiles, only the one with the lowest level is a knot.
    """
    n, k = forecast.values.shape
    count = (~np.isnan(forecast.values)).sum(axis=1, keepdims=True)
    values, levels = piecewise.knots(forecast)
    values, levels = pack(_distinct(values), values, levels)
    optimal = (np.arange(k) + 0.5) / count
    # The optimal levels are evenly spaced, so the first after each knot needs no search.
    following = np.clip(np.ceil(levels * count - 0.5), 0, k).astype(np.intp)
    cells = following + (k + 1) * np.arange(n)[:, None]
    passed = np.bincount(cells.ravel(), minlength=n * (k + 1)).reshape(n, k + 1).cumsum(axis=1)
    interpolated = piecewise.on_segment(levels, values, optimal, passed[:, :k])
    return Quantiles(optimal, np.where(optimal < 1, interpolated, np.nan))


def crps(forecast: Quantiles, y: Array, settings: ScoreSettings) -> Array:
    """Twice the mean pinball loss of the optimal quantiles, which is their ecdf CRPS."""
    return 2 * quantile_score(optimal_quantiles(forecast), y, ScoreSettings())


def few_quantiles(forecast: Quantiles, y: Array, settings: ScoreSettings) -> Cautions:
    """A warning about the cases with too few quantiles for a good estimate of the CRPS."""
    distinct = _distinct(piecewise.knots(forecast)[0]).sum(axis=1)
    text = (
        f"there are fewer than {ENOUGH_QUANTILES} distinct quantiles, so the CRPS is a rough "
        "estimate. The score wis needs no estimate."
    )
    return {warning(text, code="few-quantiles"): distinct < ENOUGH_QUANTILES}


def level_faults(forecast: Quantiles, y: Array, settings: ScoreSettings) -> list[Fault]:
    """The cases that lack a level that was asked for."""
    return _lacking(forecast, settings.levels)


def interval_faults(forecast: Quantiles, y: Array, settings: ScoreSettings) -> list[Fault]:
    """The cases that lack the interval that was asked for, or do not have just one."""
    if settings.coverage is not None:
        return _lacking(forecast, _interval_levels(settings))
    levels = piecewise.knots(forecast)[1]
    there = ~np.isnan(forecast.values)
    others = (there & ~_is_level(forecast, 0.5)).sum(axis=1)
    central = (others == 2) & (np.abs(levels[:, 0] + levels[:, -1] - 1) <= SAME_LEVEL)
    need = "the quantiles are not one central interval"
    return [Fault(~central, need, remedies=(remedy("Pick an interval", coverage=NUMBER),))]


def pairing_faults(forecast: Quantiles, y: Array, settings: ScoreSettings) -> list[Fault]:
    """The cases whose levels do not pair up into central intervals."""
    if settings.levels:
        return _lacking(forecast, settings.levels)
    levels = piecewise.knots(forecast)[1]
    total = levels + np.take_along_axis(levels, _partners(forecast)[1], axis=1)
    # Where a sum is off, the level that lies further out is the one without a partner.
    alone = (np.abs(total - 1) > SAME_LEVEL) & ((total < 1) == (levels < 0.5))
    need = "wis also needs the level 1 minus that; qs takes any levels"
    from_outside = np.argsort(-np.abs(levels - 0.5), axis=1, kind="stable")
    levels, alone = (np.take_along_axis(a, from_outside, axis=1) for a in (levels, alone))
    return first_offender(levels, alone, "a quantile's level", need)


def paired_levels(score: str, settings: ScoreSettings) -> None:
    """Check that the levels bound central intervals."""
    for level in settings.levels:
        if min(abs(level + other - 1) for other in settings.levels) > SAME_LEVEL:
            raise UsageError(
                f"{score} scores central intervals, so level {level:g} needs {1 - level:g} too.",
                remedy(level=round(1 - level, 12)),
                code="invalid-option",
            )


def _interval_levels(settings: ScoreSettings) -> tuple[float, ...]:
    if settings.coverage is None:
        return ()
    return (1 - settings.coverage) / 2, (1 + settings.coverage) / 2


def _is_level(forecast: Quantiles, level: float) -> Mask:
    return np.abs(forecast.levels - np.float64(level)) <= SAME_LEVEL


def _lacking(forecast: Quantiles, levels: tuple[float, ...]) -> list[Fault]:
    there = ~np.isnan(forecast.values)
    return [
        Fault(
            ~np.any(there & _is_level(forecast, level), axis=1),
            f"there is no quantile at level {level:.10g}",
        )
        for level in levels
    ]


def _partners(forecast: Quantiles) -> tuple[Array, Array]:
    """Each case's number of quantiles, and for each packed one the other end of its interval."""
    count = (~np.isnan(forecast.values)).sum(axis=1)
    return count, np.maximum(count[:, None] - 1 - np.arange(forecast.values.shape[1]), 0)


def _distinct(packed: Array) -> Mask:
    return np.diff(packed, axis=1, prepend=-np.inf) > 0
