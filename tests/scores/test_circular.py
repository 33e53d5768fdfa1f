import numpy as np
import pytest
from numpy.testing import assert_allclose

from fcscore.diagnostics import UsageError
from fcscore.scores.forecasts import Ensemble, Point
from fcscore.scores.registry import SCORES
from fcscore.scores.settings import ScoreSettings
from tests.expect import raises


def arc(a, b, period=360):
    return np.minimum((a - b) % period, (b - a) % period)


def score(name, forecast, y, **settings):
    settings = ScoreSettings(**{"circular": 360} | settings)
    return SCORES[name].compute(forecast, np.asarray(y, float), settings)[name]


@pytest.mark.parametrize("estimator", ["ecdf", "fair"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("period", [360, 24])
def test_crps_is_the_kernel_score_of_the_arc(estimator, weighted, period):
    rng = np.random.default_rng(1)
    x = rng.integers(-12, 24, (60, 7)) * period / 12  # with ties, and exact opposites
    x[:30] += rng.normal(size=(30, 7))
    x[::3, 2] = np.nan
    y, weights = rng.uniform(0, period, 60), rng.uniform(1, 3, x.shape) if weighted else None
    w = ~np.isnan(x) * (weights if weighted else 1.0)
    w /= w.sum(axis=1, keepdims=True)
    pairs = np.nansum(w[:, None] * w[..., None] * arc(x[:, None], x[..., None], period), (1, 2))
    pairs /= 1 - (w * w).sum(axis=1) * (estimator == "fair")
    expected = np.nansum(w * arc(x, y[:, None], period), axis=1) - pairs / 2
    found = score("crps", Ensemble(x, weights), y, estimator=estimator, circular=period)
    assert_allclose(found, expected, atol=1e-11)


@pytest.mark.parametrize("name", ["crps", "ae"])
def test_within_a_narrow_sector_it_is_the_score_on_a_line_however_that_is_turned(name):
    rng = np.random.default_rng(2)
    x, y = rng.integers(-8, 8, (80, 6)) * 5.0, rng.uniform(-40, 40, 80)
    by = rng.uniform(0, 360, 80)
    turned = score(name, Ensemble((x + by[:, None]) % 360), (y + by) % 360)
    assert_allclose(turned, score(name, Ensemble(x), y, circular=None), atol=1e-10)


def test_the_median_has_the_least_mean_arc():
    x = np.random.default_rng(3).uniform(0, 360, (50, 7))
    best = x[np.arange(50), arc(x[:, None], x[..., None]).sum(axis=2).argmin(axis=1)]
    assert_allclose(score("ae", Ensemble(x), np.full(50, 77)), arc(best, 77), atol=1e-10)


def test_the_mean_is_that_of_the_unit_vectors_and_opposites_have_none():
    x = np.array([[350.0, 20, 50], [0, 120, 240]])
    assert_allclose(score("se", Ensemble(x), [355, 0]), [25**2, np.nan])
    assert score("se", Point(np.array([359.0])), [2]) == 9


def test_a_score_without_a_circular_form_is_refused():
    for name, kind in [("brier", "ensemble"), ("crps", "parametric"), ("ae", "quantiles")]:
        with raises("unsupported-score", UsageError, match="circular"):
            SCORES[name].check(kind, ScoreSettings(circular=360, above=1))
