"""The weighted scores against their definitions, integrated by SciPy."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad
from scipy.special import logsumexp, ndtr

from fcscore.scores.families import get_family
from fcscore.scores.forecasts import Ensemble, Parametric, Point, Quantiles

SHAPES = {
    "center": lambda z: np.exp(-z * z / 2) / np.sqrt(2 * np.pi),
    "tails": lambda z: 1 - np.exp(-z * z / 2),
    "left": lambda z: ndtr(-z),
    "right": ndtr,
}
LEVEL_WEIGHTS = {
    "center": lambda a: a * (1 - a),
    "tails": lambda a: (2 * a - 1) ** 2,
    "left": lambda a: (1 - a) ** 2,
    "right": lambda a: a**2,
}
WEIGHTINGS = {
    "above": ({"above": 1}, lambda x: 1.0 * (x > 1)),
    "between": ({"above": -1, "below": 2.5}, lambda x: 1.0 * (x > -1) * (x < 2.5)),
} | {
    name: (
        {"weight_function": name, "weight_location": 2.5, "weight_scale": 0.7},
        lambda x, shape=shape: shape((x - 2.5) / 0.7),
    )
    for name, shape in SHAPES.items()
}
CUTS = (-np.inf, -1, 0, 1, 2.5, 12, np.inf)


def family(name, **params):
    chosen = get_family(name)
    return Parametric(chosen, chosen.complete({k: [v] for k, v in params.items()}))


def integral(f, *cuts):
    pieces = pairwise(sorted(set(cuts)))
    return sum(quad(f, a, b, epsabs=1e-13, epsrel=1e-11)[0] for a, b in pieces)


# Each with its distribution function, its density and its point masses.
POISSON = stats.poisson.pmf(np.arange(25), 2)
DISTRIBUTIONS = {
    "censored": (
        family("cnorm", location=1, scale=2, lower=0),
        lambda x: (x >= 0) * ndtr((x - 1) / 2),
        lambda x: (x > 0) * SHAPES["center"]((x - 1) / 2) / 2,
        {0: ndtr(-0.5)},
    ),
    "heavy": (
        family("t", df=2, location=0, scale=1),
        lambda x: 0.5 + x / (2 * np.sqrt(2 + x * x)),
        lambda x: (2 + x * x) ** -1.5,
        {},
    ),
    "bent": (
        family("lapl", location=0, scale=1),
        lambda x: 0.5 - np.sign(x) * np.expm1(-abs(x)) / 2,
        lambda x: np.exp(-abs(x)) / 2,
        {},
    ),
    "count": (
        family("pois", **{"lambda": 2}),
        lambda x: POISSON[np.arange(25) <= x].sum(),
        lambda x: 0.0,
        dict(enumerate(POISSON)),
    ),
}
each_weighting = pytest.mark.parametrize(("options", "w"), WEIGHTINGS.values(), ids=WEIGHTINGS)
each_distribution = pytest.mark.parametrize("case", DISTRIBUTIONS.values(), ids=DISTRIBUTIONS)


@each_weighting
@each_distribution
def test_parametric_twcrps_is_its_integral(score, case, options, w):
    forecast, cdf, _, masses = case
    for y in (-0.5, 1.7):
        want = integral(lambda x, y=y: (cdf(x) - (y <= x)) ** 2 * w(x), y, *CUTS, *masses)
        assert_allclose(score("twcrps", forecast, [y], **options), want, rtol=1e-9, atol=1e-12)


@each_weighting
@each_distribution
def test_likelihood_scores_follow_diks(score, case, options, w):
    forecast, _, density, masses = case
    expected = integral(lambda x: density(x) * w(x), *CUTS)
    expected += sum(mass * w(x) for x, mass in masses.items())
    for y in (0, 2, 3):
        f = masses.get(y) or density(y)
        censored = -w(y) * np.log(f) - (1 - w(y)) * np.log1p(-expected)
        assert_allclose(score("cls", forecast, [y], **options), censored, rtol=1e-9)
        assert_allclose(score("cols", forecast, [y], **options), -w(y) * np.log(f / expected), 1e-9)


@pytest.mark.parametrize(("a", "b"), [(1, np.inf), (-1, 3), (0, 2.5)])
@each_distribution
def test_parametric_owcrps_is_the_crps_given_the_interval(score, case, a, b):
    forecast, cdf, _, masses = case
    mass = (1 if b == np.inf else cdf(b) - masses.get(b, 0)) - cdf(a)
    cuts = np.clip([2, *CUTS, *masses], a, b)
    want = integral(lambda x: ((cdf(x) - cdf(a)) / mass - (x >= 2)) ** 2, a, b, *cuts)
    assert_allclose(score("owcrps", forecast, [2], above=a, below=b), want, rtol=1e-9)
    assert score("owcrps", forecast, [a], above=a, below=b) == 0


@pytest.mark.parametrize("name", LEVEL_WEIGHTS)
def test_qwcrps_is_the_weighted_integral_of_the_pinball_loss(score, name):
    def definition(quantile, *cuts):
        def loss(a):
            return 2 * ((quantile(a) > 1.5) - a) * (quantile(a) - 1.5) * LEVEL_WEIGHTS[name](a)

        return integral(loss, 0, 1, *cuts)

    want = definition(lambda a: -np.log1p(-a) / 2, -np.expm1(-3))
    assert_allclose(score("qwcrps", family("exp", rate=2), [1.5], weight_function=name), want, 1e-9)
    ensemble = Ensemble(np.array([[4.0, 0, 1]]), np.array([[5.0, 2, 3]]))
    want = definition(lambda a: 0 if a < 0.2 else 1 if a < 0.5 else 4, 0.2, 0.5)
    assert_allclose(score("qwcrps", ensemble, [1.5], weight_function=name), want, rtol=1e-12)
    given = Quantiles(np.array([[0.25, 0.75]]), np.array([[1.0, 4]]))
    want = LEVEL_WEIGHTS[name](given.levels[0]) @ [0.25 * 0.5, 0.25 * 2.5]
    assert_allclose(score("qwcrps", given, [1.5], weight_function=name), want)


@pytest.mark.parametrize(
    ("name", "params", "y"),
    [
        ("t", {"df": 1.05, "location": 0, "scale": 1}, 3),
        ("gamma", {"shape": 0.01, "rate": 2}, 1e-4),
        ("lnorm", {"locationlog": 0, "scalelog": 7}, 20),
        ("gev", {"location": 0, "scale": 1, "shape": -2}, 0.3),
        ("nbinom", {"size": 0.3, "mu": 1e6}, 2345.5),
        ("pois", {"lambda": 1e-6}, 0),
        ("gtcnorm", {"location": 0, "scale": 1, "lower": 9, "upper": 11, "umass": 0.3}, 9.1),
        ("lapl", {"location": 0, "scale": 1e-6}, 1e4),
        ("logis", {"location": 3, "scale": 0}, 1),
        ("mixnorm", {"m": [-50, 0, 1e3], "s": [1e-3, 0, 9], "w": [1, 2, 1e-4]}, 4),
    ],
)
def test_weights_that_sum_to_one_give_the_closed_form_crps(score, name, params, y):
    forecast = family(name, **params)
    crps = score("crps", forecast, [y])
    for one, other in (
        ({"above": 0.4}, {"below": 0.4}),
        ({"weight_function": "left"}, {"weight_function": "right"}),
    ):
        total = score("twcrps", forecast, [y], **one) + score("twcrps", forecast, [y], **other)
        assert_allclose(total, crps, rtol=1e-9)
    assert_allclose(score("qwcrps", forecast, [y], weight_function="uniform"), crps, rtol=1e-9)
    assert_allclose(score("owcrps", forecast, [y], above=-1e25), crps, rtol=1e-9)


def test_likelihood_scores_survive_a_probability_that_underflows(score):
    normal, far = family("norm", location=0, scale=1), stats.norm.logsf(50)
    assert_allclose(score("cls", normal, [60], below=50), -far, rtol=1e-12)
    assert_allclose(score("cols", normal, [50.1], above=50), far - stats.norm.logpdf(50.1), 1e-9)
    tail = logsumexp(stats.poisson.logpmf(np.arange(300, 400), 2))
    assert_allclose(score("cls", family("pois", **{"lambda": 2}), [310], below=300), -tail, 1e-12)


def test_a_region_without_probability_leaves_the_conditional_scores_undefined(score):
    uniform = family("unif", min=0, max=1)
    assert np.isnan([score(name, uniform, [3], above=2) for name in ("owcrps", "cols")]).all()
    assert score("cls", uniform, [3], above=2) == np.inf


@each_weighting
def test_twcrps_of_members_and_points_is_its_integral(score, rng, options, w):
    x = 2 + 2 * rng.normal(size=5)
    for forecast, values in ((Ensemble(x[None]), x), (Point(x[:1]), x[:1])):
        want = integral(
            lambda t, values=values: ((values <= t).mean() - (t >= 1.5)) ** 2 * w(t), 1.5, *x, *CUTS
        )
        assert_allclose(score("twcrps", forecast, [1.5], **options), want, rtol=1e-9, atol=1e-12)


@each_weighting
def test_owcrps_reweights_the_members(score, rng, options, w):
    x, y = np.linspace(-2, 5, 9) + rng.random((12, 9)), rng.uniform(-2, 5, 12)
    p = w(x) / w(x).sum(axis=1, keepdims=True)
    spread = np.einsum("ni,nj,nij->n", p, p, np.abs(x[:, None] - x[:, :, None]))
    want = w(y) * ((p * np.abs(x - y[:, None])).sum(axis=1) - spread / 2)
    assert_allclose(score("owcrps", Ensemble(x), y, **options), want, rtol=1e-10)


def test_owcrps_needs_a_member_in_the_region_only_if_the_observation_is_there(score):
    members = Ensemble(np.array([[0.0, 1], [0, 1], [0, 9]]))
    assert_allclose(score("owcrps", members, [2, 7, 7], above=5), [0, np.nan, 2])
    assert_allclose(
        score("owcrps", members, [2, 7, 7], above=5, estimator="fair"), [0, *[np.nan] * 2]
    )


def test_likelihood_scores_of_members_use_their_kernel_density(score):
    x = np.array([0.0, 1, 3])
    kernels = stats.norm(x, 0.8)
    got = score("cls", Ensemble(np.tile(x, (2, 1))), [1, 4], above=2, bandwidth=0.8)
    assert_allclose(got, -np.log([kernels.cdf(2).mean(), kernels.pdf(4).mean()]))
