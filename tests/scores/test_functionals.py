import numpy as np
import pytest
from numpy.testing import assert_allclose

from fcscore.scores.forecasts import Categories, CdfPoints, Ensemble, Event, Point, Quantiles
from fcscore.scores.functionals import cdf, cdf_left, mean, quantile, variance

NAN = np.nan


def test_an_ensemble_agrees_with_numpy_on_the_members_present(rng):
    x, levels = rng.normal(size=(30, 8)), rng.random(30)
    x[:, 1:][rng.random((30, 7)) < 0.4] = NAN
    forecast = Ensemble(x)
    assert_allclose(quantile(forecast, levels), np.diag(np.nanquantile(x, levels, axis=1)))
    assert_allclose(mean(forecast), np.nanmean(x, axis=1))
    assert_allclose(variance(forecast), np.nanvar(x, axis=1))
    ties = cdf(forecast, x[:, 0]) - cdf_left(forecast, x[:, 0])
    assert_allclose(ties, 1 / np.isfinite(x).sum(axis=1))


def test_a_member_of_vanishing_weight_does_not_move_a_quantile():
    forecast = Ensemble(np.array([[1.0, 2, 4, 100]]), np.array([[1, 1, 1, 1e-12]]))
    assert quantile(forecast, 0.9) == pytest.approx(np.quantile([1, 2, 4], 0.9))


def test_tied_quantiles_are_a_point_mass():
    forecast = Quantiles(np.array([[0, 0.2, 0.3, 0.5, 1]]), np.array([[0, 0, NAN, 0, 2]]))
    assert (cdf_left(forecast, 0), cdf(forecast, 0), cdf(forecast, 1)) == (0, 0.5, 0.75)
    assert quantile(forecast, 0.75) == 1
    assert mean(forecast) == 0.5
    assert variance(forecast) == pytest.approx(2 / 3 - 0.25)


def test_a_cdf_says_nothing_beyond_its_points():
    forecast = CdfPoints(np.array([[0.0, 2], [0, 2]]), np.array([[0, 1], [0.2, 0.6]]))
    assert_allclose(cdf(forecast, 3), [1, NAN])
    assert_allclose(quantile(forecast, 0.4), [0.8, 1])
    assert_allclose(quantile(forecast, 0.9), [1.8, NAN])
    assert_allclose(mean(forecast), [1, NAN])


def test_points_events_and_categories_are_discrete_distributions():
    point, event = Point(np.array([2.0])), Event(np.array([0.25]))
    categories = Categories(np.array([[0.25, 0.25, 0.5]]))
    assert (cdf_left(point, 2), cdf(point, 2), quantile(point, 0.1)) == (0, 1, 2)
    assert (cdf(event, 0), mean(event), variance(event)) == (0.75, 0.25, pytest.approx(3 / 16))
    assert (quantile(categories, 0.5), cdf_left(categories, 2), mean(categories)) == (1, 0.5, 1.25)
