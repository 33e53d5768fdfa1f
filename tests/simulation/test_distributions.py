import numpy as np
import pytest
from scipy import stats

from fcscore.options.config import ConfigSection
from fcscore.scores.families import get_family
from fcscore.simulation.read_distribution import read_distribution, variants

N = 40_000


def draw(**table):
    return read_distribution(ConfigSection(table, "study.toml")).draw(
        np.random.default_rng(3), (N,)
    )


@pytest.mark.parametrize(
    ("table", "cdf"),
    [
        ({"family": "gamma", "shape": 2, "scale": 3}, stats.gamma(2, scale=3).cdf),
        ({"family": "normal", "mean": 1, "sd": 2}, stats.norm(1, 2).cdf),
        (
            {"family": "mixt", "m": [0, 5], "s": [1, 2], "w": [3, 1], "df": 4},
            lambda x: 0.75 * stats.t(4).cdf(x) + 0.25 * stats.t(4, 5, 2).cdf(x),
        ),
    ],
)
def test_draws_follow_their_family(table, cdf):
    assert stats.kstest(draw(**table), cdf).pvalue > 0.01


def test_counts_and_censored_values_have_their_point_masses():
    assert (draw(family="pois", mu=2) == 0).mean() == pytest.approx(np.exp(-2), abs=0.006)
    censored = draw(family="cnorm", location=1, scale=1, lower=0)
    assert (censored == 0).mean() == pytest.approx(stats.norm.cdf(-1), abs=0.006)


@pytest.mark.parametrize(
    ("model", "by_lag"),
    [
        ({"correlation": "exponential", "range": 3}, np.exp([0, -1 / 3, -2 / 3])),
        ({"correlation": "hyperbolic", "range": 3}, [1, 3 / 4, 3 / 5]),
        ({"correlation": "oscillating", "range": 4}, [1, 0.75 * np.exp(-0.25), 0.5 * np.exp(-0.5)]),
        ({"correlation": -0.4}, [1, -0.4, -0.4]),
        ({"correlation": [[1, 0.2, 0.5], [0.2, 1, 0], [0.5, 0, 1]]}, [1, 0.2, 0.5]),
    ],
)
def test_the_multivariate_normal_has_its_moments(model, by_lag):
    x = draw(family="mvnorm", dimension=3, mean=[1, 2, 3], variance=[1, 4, 9], **model)
    assert np.corrcoef(x.T)[0] == pytest.approx(by_lag, abs=0.015)
    assert x.mean(axis=0) == pytest.approx([1, 2, 3], abs=0.05)
    assert x.var(axis=0) == pytest.approx([1, 4, 9], rel=0.03)


def test_perfectly_correlated_components_are_equal():
    assert np.ptp(draw(family="mvnorm", dimension=5, correlation=1), axis=1).max() == 0


@pytest.mark.parametrize("theta", [1, 1.5, 12, 200])
def test_the_gumbel_copula_has_its_distribution_function(theta):
    u = draw(copula="gumbel", theta=theta, dimension=3)
    for corner in np.array([[0.3, 0.6, 1], [0.9, 0.9, 0.9], [1, 0.2, 1], [0.1, 0.1, 0.8]]):
        expected = np.exp(-np.linalg.norm(np.log(corner), theta))
        assert (u <= corner).all(axis=1).mean() == pytest.approx(expected, abs=0.008)


def test_the_gaussian_copula_keeps_each_marginal():
    marginals = [{"family": "beta", "shape1": 2, "shape2": 2}, {"family": "exp", "rate": 2}]
    x = draw(copula="gaussian", correlation=0.7, marginals=marginals)
    assert stats.kendalltau(*x.T).statistic == pytest.approx(2 / np.pi * np.arcsin(0.7), abs=0.01)
    assert stats.kstest(x[:, 0], stats.beta(2, 2).cdf).pvalue > 0.01
    assert stats.kstest(x[:, 1], stats.expon(scale=0.5).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("truth", "own", "expected"),
    [
        ({"family": "norm", "mean": 1, "sd": 2}, {"scale": 3}, {"location": 1, "scale": 3}),
        ({"family": "gamma", "shape": 2, "rate": 2}, {"scale": 3}, {"shape": 2, "scale": 3}),
        ({"family": "norm", "mean": 1, "sd": 2}, {"family": "exp", "rate": 3}, {"rate": 3}),
    ],
)
def test_a_forecast_inherits_what_it_does_not_set(truth, own, expected):
    ((_, _, merged),) = variants(
        ConfigSection(own, "study.toml"), ConfigSection(truth, "study.toml")
    )
    forecast = read_distribution(merged)
    assert forecast.family is get_family(merged.text("family"))
    assert forecast.params == expected
