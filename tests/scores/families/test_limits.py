"""Parameters at the ends of their ranges, and the far tails of moments."""

import mpmath as mp
import numpy as np
import pytest

from fcscore.scores.families import FAMILIES
from tests.scores.families import draws

Y = np.array([-1.0, 0.0, 0.5, 2.0, 3.0, 4.0, 7.5])
LEVELS = np.array([0, 1e-6, 0.1, 0.35, 0.6, 0.95, 1])
UNIT = {"location": 0.3, "scale": 1.5}
BOUNDS = {"lower": 0, "upper": 3}


def everything(name, params):
    family = FAMILIES[name]
    params = family.complete(params)
    assert family.faults(params, "variance") == []
    at_y = [getattr(family, f)(Y, params) for f in ("crps", "logs", "cdf", "cdf_left", "sf")]
    moments = [family.mean(params), family.variance(params)]
    return np.hstack([*at_y, family.quantile(LEVELS, params), *moments])


@pytest.mark.parametrize(
    ("name", "params", "at"),
    [
        *((n, {"location": 2, "scale": 0}, 2) for n in ("norm", "logis", "lapl", "exp2", "expM")),
        *((n, {"location": 2, "scale": 0, "shape": 0.2}, 2) for n in ("gev", "cgev", "gpd")),
        *((n, {"location": -1, "scale": 0, "lower": 0}, 0) for n in ("cnorm", "tlogis", "gtcnorm")),
        *((n, {"location": 9, "scale": 0, "df": 3, "upper": 4}, 4) for n in ("ct", "tt", "gtct")),
        *((n, UNIT | {"lower": 2, "upper": 2}, 2) for n in ("cnorm", "tnorm", "gtclogis")),
        ("2pexp", {"location": 2, "scale1": 0, "scale2": 0}, 2),
        ("sqrttnorm", {"location": 2, "scale": 0}, 4),
        ("expM", {"location": 2, "scale": 1, "mass": 1}, 2),
        ("cgev", {"location": -5, "scale": 1, "shape": -0.5, "lower": 0}, 0),
        ("csg0", {"shape": 2, "scale": 0, "shift": 1}, 0),
        ("llogis", {"locationlog": np.log(2), "scalelog": 0}, 2),
        ("unif", {"min": 3, "max": 3}, 3),
        ("unif", {"min": 0, "max": 3, "umass": 1}, 3),
        ("gtcnorm", UNIT | BOUNDS | {"lmass": 1}, 0),
        ("pois", {"lambda": 0}, 0),
        ("binom", {"size": 4, "prob": 0}, 0),
        ("binom", {"size": 4, "prob": 1}, 4),
        ("binom", {"size": 0, "prob": 0.5}, 0),
        ("nbinom", {"size": 4, "prob": 1}, 0),
        ("nbinom", {"size": 4, "mu": 0}, 0),
        ("hyper", {"m": 3, "n": 5, "k": 8}, 3),
        ("hyper", {"m": 5, "n": 0, "k": 2}, 2),
        ("hyper", {"m": 0, "n": 0, "k": 0}, 0),
    ],
)
def test_point_masses(name, params, at):
    logs = np.where(at == Y, 0, np.inf)
    wanted = np.hstack([np.abs(Y - at), logs, at <= Y, at < Y, at > Y, np.full(8, at), 0])
    np.testing.assert_allclose(everything(name, params), wanted, atol=1e-15)


@pytest.mark.parametrize(
    ("name", "params", "same", "its_params"),
    [
        ("t", UNIT | {"df": np.inf}, "norm", UNIT),
        *((f"{f}t", UNIT | BOUNDS | {"df": np.inf}, f"{f}norm", UNIT | BOUNDS) for f in "ct"),
        *((f"{form}logis", UNIT, "logis", UNIT) for form in ("c", "t", "gtc")),
        ("cgev", UNIT | {"shape": 0.1}, "gev", UNIT | {"shape": 0.1}),
        ("gev", UNIT | {"shape": 5e-324}, "gev", UNIT | {"shape": 0}),
        ("gpd", UNIT | {"shape": 0}, "exp2", UNIT),
        ("gpd", {"location": 0, "scale": 3, "shape": -1}, "unif", {"min": 0, "max": 3}),
        ("beta", BOUNDS | {"shape1": 1, "shape2": 1}, "unif", {"min": 0, "max": 3}),
        ("gamma", {"shape": 1, "scale": 0.25}, "exp", {"rate": 4}),
        ("csg0", {"shape": 2, "rate": 2, "shift": 0}, "gamma", {"shape": 2, "scale": 0.5}),
        ("2pexp", {"location": 0.3, "scale1": 0, "scale2": 1.5}, "exp2", UNIT),
        ("2pnorm", {"location": 0.3, "scale1": 1.5, "scale2": 0}, "tnorm", UNIT | {"upper": 0.3}),
        ("nbinom", {"size": np.inf, "mu": 2.5}, "pois", {"lambda": 2.5}),
        ("nbinom", {"size": 3, "prob": 0.25}, "nbinom", {"size": 3, "mu": 9}),
        ("hyper", {"m": 3, "n": 7, "k": 1}, "binom", {"size": 1, "prob": 0.3}),
    ],
)
def test_special_cases_of_other_families(name, params, same, its_params):
    got, wanted = everything(name, params), everything(same, its_params)
    np.testing.assert_allclose(got, wanted, rtol=1e-11, atol=1e-14)


def test_scale_0_between_end_masses_leaves_three_points():
    params = BOUNDS | {"location": 2, "scale": 0, "lmass": 0.2, "umass": 0.3}
    points = {"m": [[0, 2, 3]] * 7, "s": np.zeros((7, 3)), "w": [[0.2, 0.5, 0.3]] * 7}
    got, wanted = everything("gtcnorm", params), everything("mixnorm", points)
    np.testing.assert_allclose(got[:42], wanted[:42], atol=1e-14)
    assert got[42:] == pytest.approx([1.9, 1.09])


@pytest.mark.parametrize("name", [name for name in FAMILIES if not FAMILIES[name].discrete])
def test_a_tiny_scale_is_nearly_a_point_mass(name):
    family, y, params = draws.cases(name, 12, hard=False, seed=7)
    scales = params.keys() & {"scale", "scale1", "scale2", "scalelog", "s"}
    wanted = family.crps(y, params | {k: 0 * params[k] for k in scales})
    if name in ("tt", "gtct"):
        # A t that is truncated far out keeps its power law, however small the scale.
        params["location"] = np.clip(params["location"], params["lower"], params["upper"])
    for factor in (1e-20, 1e-200, 1e-310):
        got = family.crps(y, params | {k: factor * params[k] for k in scales})
        np.testing.assert_allclose(got, wanted, rtol=1e-12, atol=1e-13)


def gev_density(shape):
    def density(x):
        t = (1 + mp.mpf(shape) * x) ** (-1 / mp.mpf(shape))
        return t ** (1 + shape) * mp.exp(-t)

    return density


@pytest.mark.parametrize(
    ("name", "params", "density", "knots"),
    [
        ("tnorm", {"lower": 500}, lambda x: mp.exp(125000 - x * x / 2), [500, 500.01, 500.2]),
        ("tnorm", {"lower": -9.001, "upper": -9}, lambda x: mp.exp(40 - x * x / 2), [-9.001, -9]),
        ("tlogis", {"upper": -50}, lambda x: mp.exp(50) * mp.sech(x / 2) ** 2, [-130, -60, -50]),
        ("tt", {"df": 5, "lower": 30}, lambda x: (900 / (5 + x * x)) ** 3, [30, 100, mp.inf]),
        ("cnorm", {"lower": 7}, mp.npdf, [7, 8, 14]),
        ("cgev", {"shape": 1e-3, "lower": -1.5}, gev_density(1e-3), [-1.5, 0, 5, 70]),
        ("cgev", {"shape": -0.5, "lower": -2.5}, gev_density(-0.5), [-2.5, 0, 2]),
        ("cgev", {"shape": 1e-9, "lower": 10}, gev_density(1e-9), [10, 20, 70]),
    ],
)
def test_moments_in_tails_and_narrow_intervals(name, params, density, knots):
    family = FAMILIES[name]
    params = family.complete({"location": 0, "scale": 1} | params)
    with mp.workdps(25):
        total = 1 if name.startswith("c") else mp.quad(density, knots)
        first, second = (
            mp.quad(lambda x, n=n: (x - knots[0]) ** n * density(x), knots) / total for n in (1, 2)
        )
        mean, variance = float(knots[0] + first), float(second - first**2)
    assert family.mean(params) == pytest.approx(mean, rel=1e-12, abs=0)
    assert family.variance(params) == pytest.approx(variance, rel=1e-9, abs=0)


def test_a_squared_normal_deep_in_its_tail_is_a_squared_exponential():
    family = FAMILIES["sqrttnorm"]
    params = family.complete({"location": -1e6, "scale": 1})
    assert family.mean(params) == pytest.approx(2e-12, rel=1e-9, abs=0)
    assert family.variance(params) == pytest.approx(20e-24, rel=1e-9, abs=0)


def test_the_crps_tends_to_that_of_the_cauchy_distribution():
    params = FAMILIES["t"].complete({"location": 0, "scale": 1, "df": 1 + 1e-13})
    assert FAMILIES["t"].crps(np.zeros(1), params) == pytest.approx(np.log(4) / np.pi, rel=1e-10)
