import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from fcscore.scores.families import get_family
from fcscore.scores.forecasts import Ensemble, Parametric, Quantiles
from fcscore.scores.registry import get_score
from fcscore.scores.settings import ScoreSettings

NAN = np.nan


def quantiles(levels, *rows):
    values = np.array(rows, dtype=float)
    return Quantiles(np.broadcast_to(levels, values.shape), values)


def pinball(y, q, level):
    return ((y < q) - level) * (q - y)


def test_wis_is_twice_the_mean_pinball_loss_whichever_intervals_a_case_has(score, rng):
    levels = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
    values, y = np.sort(rng.normal(size=(50, 7))), 2 * rng.normal(size=50)
    absent = rng.random((50, 4)) < [0, 0.4, 0.4, 0.4]
    values[absent[:, [0, 1, 2, 3, 2, 1, 0]]] = NAN
    want = np.nanmean(pinball(y[:, None], values, levels), axis=1)
    assert_allclose(score("wis", quantiles(levels, *values), y), 2 * want)
    assert_allclose(score("qs", quantiles(levels, *values), y), want)


def test_wis_parts_follow_bracher(score):
    forecast = quantiles([0.1, 0.5, 0.9], [2, 4, 7], [2, 4, 7])
    want = {"dispersion": [0.5, 0.5], "overprediction": [2.5, 0], "underprediction": [0, 0.5]}
    for part, terms in want.items():
        assert_allclose(score("wis", forecast, [1, 5], part=part), np.array(terms) / 1.5)


def test_interval_score_takes_the_named_or_the_only_interval(score, faults):
    several = quantiles([0.05, 0.25, 0.75, 0.95], [0, 1, 3, 6])
    assert score("is", several, [8], coverage=0.9) == pytest.approx(6 + 20 * 2)
    assert score("is", quantiles([0.25, 0.5, 0.75], [1, 2, 3]), [0]) == pytest.approx(2 + 4)
    (fault,) = get_score("is").faults(several, np.array([8.0]), ScoreSettings())
    assert "coverage" in dict(fault.remedies[0].options)
    assert "no quantile at level 0.1" in faults("is", several, [8], coverage=0.8)[0]


def test_other_kinds_are_scored_at_their_own_quantiles(score, rng):
    x, y, levels = rng.normal(size=(9, 14)), rng.normal(size=9), (0.9, 0.2)
    want = pinball(y[:, None], np.quantile(x, levels, axis=1).T, np.array(levels)).mean(axis=1)
    assert_allclose(score("qs", Ensemble(x), y, levels=levels), want)
    normal = Parametric(get_family("norm"), {"location": np.array(1.0), "scale": np.array(2.0)})
    hub = np.r_[0.01, 0.025, np.arange(1, 20) / 20, 0.975, 0.99]
    want = 2 * pinball(y[:, None], stats.norm.ppf(hub, 1, 2), hub).mean(axis=1)
    assert_allclose(score("wis", normal, y), want)


def test_crps_interpolates_the_distinct_quantiles_to_the_optimal_levels(score, rng):
    levels, y = np.sort(rng.random((80, 12))), rng.normal(size=80)
    values = np.sort(rng.normal(size=(80, 12)).round(1))
    values[:, 1:][rng.random((80, 11)) < 0.3] = NAN
    want = []
    for level, value, obs in zip(levels, values, y, strict=True):
        level, value = level[~np.isnan(value)], value[~np.isnan(value)]
        distinct, first = np.unique(value, return_index=True)
        x = np.interp((np.arange(len(value)) + 0.5) / len(value), level[first], distinct)
        want.append(np.abs(x - obs).mean() - np.abs(x[:, None] - x).mean() / 2)
    assert_allclose(score("crps", Quantiles(levels, values), y), want, rtol=1e-12)


def test_crps_of_99_normal_quantiles_is_near_the_figure_in_zamo_and_naveau(score):
    levels = np.arange(1, 100) / 100
    got = score("crps", quantiles(levels, stats.norm.ppf(levels)), [-0.0841427])
    assert got == pytest.approx(0.2365178, rel=2e-3)


def test_fewer_than_30_distinct_quantiles_draw_a_caution():
    forecast = quantiles(np.arange(1, 31) / 31, np.arange(30), np.maximum(np.arange(30), 1))
    [(caution, cases)] = get_score("crps").cautions(forecast, np.zeros(2), ScoreSettings()).items()
    assert caution.code == "few-quantiles" and cases.tolist() == [False, True]


def test_crossing_is_found_across_an_absent_level(faults):
    found = faults("qs", quantiles([0.1, 0.5, 0.9], [1, 1, 1], [3, NAN, 2]), [0, 0])
    assert list(found) == [1] and "crossing quantile is 0.9" in found[1]


def test_wis_names_the_level_without_a_partner(faults):
    levels = [0.1, 0.25, 0.5, 0.75, 0.9]
    rows = [1, 2, 3, 4, NAN], [1, NAN, 3, 4, 5], [NAN, NAN, 3, NAN, NAN], [NAN, 2, NAN, NAN, NAN]
    found = faults("wis", quantiles(levels, *rows), np.zeros(4))
    assert {case: text.split(",")[0] for case, text in found.items()} == {
        0: "a quantile's level is 0.1",
        1: "a quantile's level is 0.75",
        3: "a quantile's level is 0.25",
    }


def test_levels_stored_as_float32_still_pair_up(score):
    forecast = quantiles(np.float32([0.025, 0.975]), [1, 3])
    assert score("wis", forecast, [2]) == pytest.approx(0.05)
    assert score("is", forecast, [2], coverage=0.95) == 2


def test_absolute_error_needs_quantiles_around_the_median(score, faults):
    assert score("ae", quantiles([0.25, 0.75], [1, 3]), [5]) == 3
    assert "median" in faults("ae", quantiles([0.75, 0.9], [1, 3]), [5])[0]
