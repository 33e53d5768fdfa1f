import numpy as np
import pytest
from scipy import stats

from fcscore.scores.families import get_family
from fcscore.scores.forecasts import (
    Categories,
    CdfPoints,
    Ensemble,
    Event,
    MultiEnsemble,
    Parametric,
    Point,
    Quantiles,
)
from fcscore.stats.calibration.options import CalibrationOptions
from fcscore.stats.calibration.results import finish
from fcscore.stats.calibration.totals import merge, tally

N = 20_000
LEVELS = np.array([0.05, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.95])


def calibrate(forecast, y, weights=None, **options):
    options = CalibrationOptions(**options)
    y = np.asarray(y, float)
    return finish(tally(forecast, y, weights, np.zeros(len(y), int), options), options)[0]


def parametric(name, **params):
    family = get_family(name)
    return Parametric(family, family.complete(params))


def calibrated(kind, rng):
    """Forecasts, and observations drawn from them."""
    mu = rng.normal(size=N)
    y = mu + rng.normal(size=N)
    members = mu[:, None] + rng.normal(size=(N, 9))
    match kind:
        case "norm":
            return parametric("norm", location=mu, scale=1.0), y
        case "cnorm":
            return parametric("cnorm", location=mu, scale=1.0, lower=0.0), np.maximum(y, 0)
        case "pois":
            return parametric("pois", **{"lambda": np.exp(mu)}), rng.poisson(np.exp(mu))
        case "nbinom":
            prob = stats.norm.cdf(mu / 2)
            return parametric("nbinom", size=2.0, prob=prob), rng.negative_binomial(2, prob)
        case "ensemble":
            return Ensemble(members), y
        case "tied float32 ensemble":
            rounded = np.maximum(members, 0).round(1)
            return Ensemble(rounded.astype(np.float32)), np.maximum(y, 0).round(1)
        case "ragged ensemble":
            members[:, 2:][rng.uniform(size=(N, 7)) < 0.3] = np.nan
            return Ensemble(members), y
        case "quantiles":
            values = mu[:, None] + stats.norm.ppf(LEVELS)
            return Quantiles(np.broadcast_to(LEVELS, values.shape), values), y
        case "cdf":
            thresholds = np.broadcast_to([-1.0, 0, 1], (N, 3))
            return CdfPoints(thresholds, stats.norm.cdf(thresholds - mu[:, None])), y
        case "event":
            return Event(stats.norm.cdf(mu)), y > 0
        case "categories":
            cdf = stats.norm.cdf(np.array([-np.inf, -1, 1, np.inf]) - mu[:, None])
            return Categories(np.diff(cdf)), np.digitize(y, [-1, 1])
        case "vectors":
            draws = np.maximum(mu[:, None, None] + rng.normal(size=(N, 8, 3)).cumsum(axis=2), 0)
            return MultiEnsemble(draws[:, 1:], np.zeros((N, 3))), draws[:, 0]


KINDS = [
    *("norm", "cnorm", "pois", "nbinom", "ensemble", "tied float32 ensemble", "ragged ensemble"),
    *("quantiles", "cdf", "event", "categories", "vectors"),
]


@pytest.mark.parametrize("kind", KINDS)
def test_calibrated_forecasts_give_a_flat_histogram(kind):
    result = calibrate(*calibrated(kind, np.random.default_rng(1)))
    shares = result.details["histogram"]["share"]
    assert shares.sum() == pytest.approx(1)
    assert np.abs(shares - 1 / len(shares)).max() < 3.5 * np.sqrt(1 / len(shares) / N)


@pytest.mark.parametrize("kind", KINDS[:7])
def test_calibrated_forecasts_have_nominal_coverage_no_bias_and_spread_equal_to_error(kind):
    result = calibrate(*calibrated(kind, np.random.default_rng(2)))
    assert result.summary["pit_coverage_50"] == pytest.approx(0.5, abs=0.012)
    assert result.summary["pit_coverage_90"] == pytest.approx(0.9, abs=0.008)
    assert abs(result.summary["bias"]) < 3.5 * result.summary["rmse"] / np.sqrt(N)
    assert result.summary["spread_ratio"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("kind", KINDS)
def test_blocks_groups_and_weights_add_up(kind):
    rng = np.random.default_rng(3)
    forecast, y = calibrated(kind, rng)
    options = CalibrationOptions(above=None if kind in ("categories", "vectors") else 0.5)
    forecast, y = forecast.take(slice(300)), np.asarray(y[:300], float)
    groups, copies = rng.integers(0, 2, 300), rng.integers(0, 3, 300)
    blocks = [
        tally(forecast.take(rows), y[rows], copies[rows] * 1.0, groups[rows], options)
        for rows in (slice(0, 1), slice(1, 120), slice(120, 300))
    ]
    got = finish(merge(blocks), options)[1]
    repeated = np.repeat(np.arange(300), copies * groups)
    want = calibrate(forecast.take(repeated), y[repeated], above=options.above)
    assert got.n == groups.sum()
    assert got.summary == pytest.approx(want.summary, rel=1e-10, abs=1e-13, nan_ok=True)
    for name, columns in want.details.items():
        np.testing.assert_allclose(got.details[name]["share"], columns["share"], atol=1e-13)


def test_quantiles_tied_at_a_bound_are_nearly_flat():
    forecast, y = calibrated("quantiles", np.random.default_rng(1))
    censored = Quantiles(forecast.levels, np.maximum(forecast.values, 0))
    assert calibrate(censored, np.maximum(y, 0)).summary["histogram_distance"] < 0.02


def test_a_tie_is_shared_between_its_ranks():
    result = calibrate(Ensemble(np.array([[0.0, 0, 1], [1, 2, 3]])), [0, 9])
    np.testing.assert_allclose(result.details["histogram"]["share"], [1 / 6, 1 / 6, 1 / 6, 1 / 2])


def test_equal_member_weights_change_no_rank():
    forecast, y = calibrated("tied float32 ensemble", np.random.default_rng(4))
    weighted = Ensemble(forecast.members, np.full(forecast.members.shape, 0.3))
    shares = [calibrate(f, y).details["histogram"]["share"] for f in (forecast, weighted)]
    np.testing.assert_allclose(*shares, rtol=1e-10)


def test_average_ranks_match_a_loop_over_the_cases():
    draws = np.random.default_rng(5).integers(0, 4, (60, 5, 3)).astype(float)
    want = np.zeros(5)
    for case in draws:
        pre_rank = stats.rankdata(case, axis=0).sum(axis=1)
        below, tied = (pre_rank < pre_rank[0]).sum(), (pre_rank == pre_rank[0]).sum()
        want[below : below + tied] += 1 / tied / 60
    result = calibrate(MultiEnsemble(draws[:, 1:], np.zeros((60, 3))), draws[:, 0])
    np.testing.assert_allclose(result.details["histogram"]["share"], want)


def test_ensemble_summary_matches_numpy():
    forecast, y = calibrated("ensemble", np.random.default_rng(6))
    low, high = np.quantile(forecast.members, [0.1, 0.9], axis=1)
    error = forecast.members.mean(axis=1) - y
    want = {
        "bias": error.mean(),
        "rmse": np.sqrt((error**2).mean()),
        "spread": np.sqrt(forecast.members.var(axis=1, ddof=1).mean()),
        "coverage_80": ((low <= y) & (y <= high)).mean(),
        "width_80": (high - low).mean(),
    }
    summary = calibrate(forecast, y, coverages=(0.8,)).summary
    assert {name: summary[name] for name in want} == pytest.approx(want)


def test_quantiles_give_no_interval_beyond_their_levels():
    forecast = Quantiles(np.array([[0.25, 0.5, 0.75]] * 2), np.array([[1.0, 2, 4]] * 2))
    summary = calibrate(forecast, [4, 5]).summary
    assert (summary["coverage_50"], summary["width_50"], summary["bias"]) == (0.5, 3, -2.5)
    assert "coverage_90" not in summary


def test_a_statistic_that_only_some_cases_have_is_flagged():
    result = calibrate(Ensemble(np.array([[1.0, np.nan], [1, 2]])), [1, 1])
    assert sorted(result.partial) == ["spread", "spread_ratio"]


def test_points_have_a_bias_and_an_error_only():
    result = calibrate(Point(np.array([1.0, 5])), [2, 2])
    assert result.summary == pytest.approx({"bias": 1, "rmse": np.sqrt(5)})


def test_spread_classes_follow_a_spread_that_varies():
    rng = np.random.default_rng(7)
    scale = np.exp(rng.normal(size=N) / 2)
    forecast = parametric("norm", location=0.0, scale=scale)
    classes = calibrate(forecast, scale * rng.normal(size=N)).details["spread"]
    assert len(classes["spread"]) == 10
    np.testing.assert_allclose(classes["rmse"], classes["spread"], rtol=0.06)


def brute_crps(members, y):
    pairs = np.abs(members[:, :, None] - members[:, None, :])
    return np.nanmean(np.abs(members - y[:, None]), axis=1) - np.nanmean(pairs, axis=(1, 2)) / 2


@pytest.mark.parametrize("kind", ["ensemble", "tied float32 ensemble", "ragged ensemble"])
def test_hersbachs_terms_add_up_to_the_crps(kind):
    forecast, y = calibrated(kind, np.random.default_rng(8))
    forecast, y = forecast.take(slice(500)), y[:500] + 0.5
    terms = calibrate(forecast, y).summary
    total = terms["crps_reliability"] - terms["crps_resolution"] + terms["crps_uncertainty"]
    assert total == pytest.approx(brute_crps(forecast.members.astype(float), y).mean(), rel=1e-12)
    assert terms["crps_uncertainty"] == pytest.approx(np.abs(y - y[:, None]).mean() / 2)


def test_hersbachs_reliability_on_a_case_worked_by_hand():
    # g = 1, 2, 3 and o = 1/4, 3/8, 3/4 at p = 0, 1/2, 1.
    terms = calibrate(Ensemble(np.array([[0.0, 2]] * 4)), [-1, 1, 2, 5]).summary
    assert terms["crps_reliability"] == pytest.approx(1 / 16 + 2 / 64 + 3 / 16)


def test_corp_on_a_case_worked_by_hand():
    result = calibrate(Event(np.array([0.1, 0.4, 0.4, 0.6, 0.9])), [0, 1, 0, 0, 1])
    curve = result.details["reliability"]
    np.testing.assert_allclose(curve["observed_frequency"], [0, 1 / 3, 1])
    np.testing.assert_allclose(
        [curve["prob_low"], curve["prob_high"]], [[0.1, 0.4, 0.9], [0.1, 0.6, 0.9]]
    )
    assert result.summary["miscalibration"] == pytest.approx(0.9 / 5 - 2 / 15)
    assert result.summary["discrimination"] == pytest.approx(0.24 - 2 / 15)


def test_a_threshold_turns_observed_amounts_into_an_events_outcomes():
    forecast = Event(np.array([0.2, 0.9, 0.6]))
    got, want = calibrate(forecast, [0.4, 7.5, 2], above=1.0), calibrate(forecast, [0, 1, 1])
    assert got.summary == pytest.approx(want.summary)
    assert got.summary["bias"] == pytest.approx(-0.1)


def test_corps_terms_add_up_to_the_brier_score():
    forecast, y = calibrated("cnorm", np.random.default_rng(9))
    terms = calibrate(forecast, y, above=1.0).summary
    brier = ((stats.norm.sf(1, forecast.params["location"]) - (y > 1)) ** 2).mean()
    total = terms["miscalibration"] - terms["discrimination"] + terms["uncertainty"]
    assert total == pytest.approx(brier, rel=1e-12)
    assert 0 < terms["miscalibration"] < 0.002
