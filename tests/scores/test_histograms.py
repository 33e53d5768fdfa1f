"""Scores of histograms, against sums over a fine grid of SciPy's histogram distribution."""

import numpy as np
import pytest
from scipy import stats

from fcscore.scores.forecasts import CdfPoints, Histogram
from fcscore.scores.registry import get_score
from fcscore.scores.settings import ScoreSettings
from fcscore.stats.calibration.position import pit_interval

X = np.arange(-4, 12, 1e-3) + 5e-4
LEVELS = np.arange(0, 1, 1e-4) + 5e-5


def histogram(edges, mass, n=1):
    edges, mass = (np.tile(np.array(own, float), (n, 1)) for own in (edges, mass))
    return Histogram.of(edges[:, :-1], edges[:, 1:], mass)


def score(name, forecast, y, **settings):
    return get_score(name).compute(
        forecast, np.array(y, float, ndmin=1), ScoreSettings(**settings)
    )[name]


@pytest.mark.parametrize("seed", range(8))
def test_scores_follow_their_definitions(seed):
    rng = np.random.default_rng(seed)
    edges = np.concatenate([[0], np.sort(rng.choice(799, 4, replace=False) + 1) / 100, [8]])
    mass, y = rng.dirichlet(np.ones(5)), rng.integers(-200, 1000) / 100 + 0.003
    law, forecast = stats.rv_histogram((mass, edges), density=False), histogram(edges, [mass])
    loss, inside = (law.cdf(X) - (y <= X)) ** 2 * 1e-3, law.sf(2.5)
    given = np.maximum(law.cdf(X) - law.cdf(2.5), 0) / inside
    errors = law.ppf(LEVELS) - y
    pinball = errors * ((errors > 0) - LEVELS)
    smooth = {"weight_function": "right", "weight_location": 3.0, "weight_scale": 0.2}
    with np.errstate(divide="ignore"):
        logs = -np.log(law.pdf(y))
    for name, settings, want in [
        ("crps", {}, loss.sum()),
        ("twcrps", {"above": 2.5, "below": 9.0}, loss[(X > 2.5) & (X < 9)].sum()),
        ("twcrps", smooth, loss @ stats.norm.cdf(X, 3, 0.2)),
        ("qwcrps", {"weight_function": "right"}, 2 * np.mean(pinball * LEVELS**2)),
        ("owcrps", {"above": 2.5}, (y > 2.5) * np.sum((given - (y <= X)) ** 2) * 1e-3),
        ("logs", {}, logs),
        ("cls", {"above": 2.5}, logs if y > 2.5 else -np.log(1 - inside)),
        ("cols", {"above": 2.5}, logs + np.log(inside) if y > 2.5 else 0),
        ("ae", {}, abs(law.median() - y)),
        ("se", {}, (law.mean() - y) ** 2),
        ("dss", {}, (law.mean() - y) ** 2 / law.var() + np.log(law.var())),
        ("qs", {"levels": (0.2,)}, (law.ppf(0.2) - y) * ((law.ppf(0.2) > y) - 0.2)),
        ("brier", {"above": 2.5}, (inside - (y > 2.5)) ** 2),
        ("rps", {}, np.sum((law.cdf(edges) - (y < edges)) ** 2)),
    ]:
        assert score(name, forecast, y, **settings) == pytest.approx([want], rel=1e-5), name
    points = CdfPoints(edges[None], law.cdf(edges)[None])
    assert score("crps", points, y) == pytest.approx([loss.sum()], rel=1e-5)


def test_an_edge_belongs_to_the_bin_that_starts_there_and_the_last_to_the_last():
    forecast, y = histogram([0, 0.7, 1.7], [0.35, 0.65], 4), [0, 0.7, np.float32(0.7), 1.7]
    assert score("logs", forecast, y) == pytest.approx(-np.log([0.5, 0.65, 0.65, 0.65]))
    assert score("rps", forecast, y) == pytest.approx([0.65**2, *[0.35**2] * 3])
    assert pit_interval(forecast, np.array(y, float))[0] == pytest.approx([0, 0.35, 0.35, 0.35])


def test_a_bin_of_no_width_is_a_point_mass():
    forecast = histogram([0, 0, 2], [0.5, 0.5])
    assert score("logs", forecast, 0) == pytest.approx([np.log(2)])
    assert score("crps", forecast, 0) == pytest.approx([0.25 * 2 / 3])
    assert score("brier", forecast, 0, above=0.0) == pytest.approx([0.25])
    assert score("brier", forecast, 0, below=0.0) == [0]


def test_the_tails_of_points_sit_on_the_outermost():
    forecast, y = CdfPoints(np.array([[0.0, 1]]), np.array([[0.5, 0.5]])), np.array([3.0])
    assert score("crps", forecast, y) == pytest.approx([0.25 + 2])
    assert get_score("crps").cautions(forecast, y, ScoreSettings())
