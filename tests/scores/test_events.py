import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from fcscore.scores.families import get_family
from fcscore.scores.forecasts import (
    Categories,
    CdfPoints,
    Ensemble,
    Event,
    Parametric,
    Point,
    Quantiles,
)

POISSON = Parametric(get_family("pois"), {"lambda": np.array([2.0])})
CDF = CdfPoints(np.array([[1.0, 2, 4]]), np.array([[0.2, 0.5, 0.9]]))
CATEGORIES = Categories(np.array([[0.2, 0.5, 0.3]]), (1.0, 2.0, 4.0))


@pytest.mark.parametrize(
    ("forecast", "above", "below"),
    [
        (POISSON, stats.poisson.sf(2, 2), stats.poisson.cdf(1, 2)),
        (Ensemble(np.array([[1, 2, 2, 3, 5, np.nan]])), 0.4, 0.2),
        (Ensemble(np.array([[1.0, 2, 3]]), np.array([[1.0, 2, 5]])), 5 / 8, 1 / 8),
        (Quantiles(np.array([[0.2, 0.8]]), np.array([[1.0, 4]])), 0.6, 0.4),
        (Point(np.array([2.0])), 0, 0),
        (CDF, 0.5, 0.5),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_brier_counts_what_is_strictly_beyond_the_threshold(score, forecast, above, below):
    assert score("brier", forecast, [3], above=2) == pytest.approx((above - 1) ** 2)
    assert score("brier", forecast, [2], above=2) == pytest.approx(above**2)
    assert score("brier", forecast, [3], below=2) == pytest.approx(below**2)


def test_brier_between_two_thresholds(score):
    want = (stats.poisson.pmf([1, 2], 2).sum() - 1) ** 2
    assert score("brier", POISSON, [1], above=0, below=3) == pytest.approx(want)


def test_a_float32_value_at_the_threshold_is_not_above_it(score):
    members = Ensemble(np.float32([[0.1, 0.1, 0.1, 0.2]]))
    assert score("brier", members, np.float32([0.1]), above=0.1) == 0.25**2


def test_an_event_has_an_outcome_of_0_or_1_or_a_threshold(score, faults):
    event = Event(np.array([0.3, 0.0]))
    assert_allclose(score("brier", event, [1, 0]), [0.49, 0])
    assert_allclose(score("brier", event, [0.5, 7], above=2), [0.09, 1])
    assert_allclose(score("logs", event, [0, 1]), [-np.log(0.7), np.inf])
    assert "the observation is 7" in faults("brier", event, [1, 7])[1]
    assert "a probability is 30" in faults("brier", Event(np.array([30.0])), [1])[0]


def test_scores_of_categories(score):
    assert score("rps", CATEGORIES, [1]) == pytest.approx(0.2**2 + 0.3**2)
    assert score("rps", CATEGORIES, [2], thresholds=(3,)) == pytest.approx(0.7**2)
    assert score("logs", CATEGORIES, [2]) == pytest.approx(-np.log(0.3))
    assert score("brier", CATEGORIES, [1]) == pytest.approx(0.04 + 0.25 + 0.09)
    assert score("brier", CATEGORIES, [1], above=1) == pytest.approx(0.2**2)


def test_faults_of_categories(faults):
    forecast = Categories(np.array([[0.5, 0.4], [0.5, 0.5], [0.333, 0.666]]))
    found = faults("brier", forecast, [0, 2, 0], above=1)
    assert "sum of the probabilities is 0.9" in found[0]
    assert "not one of" in found[1] and "not numbers" in found[2]


def test_rps_over_every_count_is_the_crps(score):
    assert score("rps", POISSON, [3], thresholds=tuple(range(40))) == pytest.approx(
        score("crps", POISSON, [3])
    )


def test_a_cdf_is_scored_at_its_thresholds_and_not_beyond(score, faults):
    assert score("rps", CDF, [2]) == pytest.approx(0.2**2 + 0.5**2 + 0.1**2)
    assert score("rps", CDF, [2], thresholds=(3,)) == pytest.approx(0.3**2)
    assert "do not reach 9" in faults("brier", CDF, [2], above=9)[0]
    falling = CdfPoints(CDF.thresholds, np.array([[0.2, 0.1, 0.9]]))
    assert "must not fall" in faults("rps", falling, [2])[0]
