import numpy as np
import pytest
from scipy import optimize, signal, stats

from fcscore.diagnostics import UsageError
from fcscore.scores.families import FAMILIES, get_family
from fcscore.simulation.distributions import Univariate
from fcscore.stats.fitting.estimate import estimate
from fcscore.stats.fitting.objective import TrainingSample
from fcscore.stats.fitting.specification import Specification
from fcscore.stats.inference.options import InferenceOptions


def fit(
    y, family, score="logs", mean=None, sd=None, weights=None, components=1, times=None, **fixed
):
    weights = np.ones(len(y)) if weights is None else weights
    covariates = {} if mean is None else {"mean": mean, "log_sd": np.log(sd)}
    specification = Specification(get_family(family), mean is not None, fixed, components)
    return estimate(
        specification,
        score,
        TrainingSample(y, weights / weights.sum(), covariates, times),
        InferenceOptions(),
    )


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def ensemble_data(rng, n, noise=None):
    mean, sd = rng.normal(3, 2, n), np.exp(rng.normal(0, 0.5, n))
    noise = rng.standard_normal(n) if noise is None else noise
    return -0.5 + 0.8 * mean + np.exp(0.3 + 0.6 * np.log(sd)) * noise, mean, sd


TRUE = {
    "location": 1,
    "scale": 2,
    "df": 4,
    "scale1": 1,
    "scale2": 2,
    "lower": 0,
    "upper": 8,
    "lmass": 0.2,
    "umass": 0.1,
    "mass": 0.2,
    "rate": 0.5,
    "shape": 0.2,
    "shift": 1,
    "locationlog": 0.5,
    "scalelog": 0.4,
    "shape1": 2,
    "shape2": 3,
    "min": 1,
    "max": 4,
}
PLAIN = [name for name, family in FAMILIES.items() if not (family.discrete or family.mixture)]


@pytest.mark.parametrize("score", ["crps", "logs"])
@pytest.mark.parametrize("name", PLAIN)
def test_every_family_recovers_the_parameters_of_its_own_sample(name, score, rng):
    family = get_family(name)
    true = {p.name: TRUE[p.name] for p in family.parameters if not p.instead_of}
    true |= {"gamma": {"shape": 2}, "csg0": {"shape": 2}, "unif": {"lmass": 0, "umass": 0}}.get(
        name, {}
    )
    known = {"lower", "upper", *(["location"] if "mass" in true else [])} & true.keys()
    y = Univariate(family, family.complete(true)).draw(rng, (1500,))
    found = fit(y, name, score, **{key: true[key] for key in known})
    assert not found.problem
    for key, value in found.coefficients.items():
        if np.isfinite(value):
            assert abs(value - true[key]) < 4 * found.errors.values.get(key, 0.005), key


def test_the_log_score_gives_the_textbook_estimates(rng):
    y = rng.normal(5, 2, 400)
    normal = fit(y, "norm")
    assert normal.coefficients == pytest.approx({"location": y.mean(), "scale": y.std()}, rel=1e-7)
    assert normal.errors.values["location"] == pytest.approx(y.std(ddof=1) / 20, rel=1e-5)
    assert normal.score == pytest.approx(-stats.norm(y.mean(), y.std()).logpdf(y).mean())

    y = rng.gamma(3, 2, 401)
    shape, _, scale = stats.gamma.fit(y, floc=0)
    assert fit(y, "gamma").coefficients == pytest.approx({"shape": shape, "rate": 1 / scale}, 1e-6)
    laplace = {"location": np.median(y), "scale": np.abs(y - np.median(y)).mean()}
    assert fit(y, "lapl").coefficients == pytest.approx(laplace, rel=1e-5)
    uniform = fit(y, "unif")
    assert uniform.coefficients == pytest.approx({"min": y.min(), "max": y.max()}, rel=1e-6)
    assert not uniform.errors.values
    assert uniform.notes[0].code == "no-standard-errors"


def test_a_regression_with_corners_finds_the_least_absolute_deviations(rng):
    y, mean, sd = ensemble_data(rng, 200, rng.laplace(size=200))
    equalities = np.column_stack([np.ones(200), mean, np.eye(200), -np.eye(200)])
    bounds = [(None, None)] * 2 + [(0, None)] * 400
    exact = optimize.linprog([0, 0, *np.ones(400)], A_eq=equalities, b_eq=y, bounds=bounds).x
    found = fit(y, "lapl", mean=mean, sd=sd, scale=1.0)
    assert found.coefficients == pytest.approx({"a0": exact[0], "a1": exact[1]}, abs=1e-5)


def test_standard_errors_match_the_spread_of_estimates_when_the_family_is_wrong(rng):
    fits = []
    for _ in range(120):
        y, mean, sd = ensemble_data(rng, 400, rng.uniform(-2, 2, 400))
        fits.append(fit(y, "norm", "crps", mean, sd))
    for name in ("a0", "a1", "b0", "b1"):
        spread = np.std([each.coefficients[name] for each in fits], ddof=1)
        assert np.mean([each.errors.values[name] for each in fits]) == pytest.approx(
            spread, rel=0.2
        )


def test_cases_that_share_their_errors_do_not_shrink_the_standard_error(rng):
    days, stations = 2000, 5
    weather = signal.lfilter([1], [1, -0.5], rng.normal(size=days))  # its long-run sd is 2
    y = np.repeat(weather, stations) + rng.normal(0, 0.1, days * stations)
    errors = fit(y, "norm", times=np.repeat(np.arange(days), stations)).errors
    assert errors.method == "ewc"
    assert errors.values["location"] == pytest.approx(2 / np.sqrt(days), rel=0.25)


@pytest.mark.parametrize("score", ["crps", "logs"])
@pytest.mark.parametrize(("shift", "factor"), [(1e6, 1), (0, 1e-8), (0, 1e9)])
def test_the_units_of_the_data_do_not_matter(score, shift, factor, rng):
    y, mean, sd = ensemble_data(rng, 300)
    plain = fit(y, "logis", score, mean, sd).coefficients
    moved = fit(shift + factor * y, "logis", score, shift + factor * mean, factor * sd).coefficients
    assert [moved["a1"], moved["b1"]] == pytest.approx([plain["a1"], plain["b1"]], abs=1e-6)
    assert moved["b0"] == pytest.approx(plain["b0"] + (1 - plain["b1"]) * np.log(factor), abs=1e-5)


def test_a_weight_counts_as_that_many_cases(rng):
    y, weights = rng.normal(size=50), rng.integers(1, 4, 50)
    repeated = fit(np.repeat(y, weights), "logis", "crps").coefficients
    assert fit(y, "logis", "crps", weights=weights).coefficients == pytest.approx(
        repeated, abs=1e-7
    )


def test_a_gamma_regression_follows_its_mean_and_sd(rng):
    mean, sd = rng.uniform(0, 5, 3000), np.exp(rng.normal(0, 0.4, 3000))
    mu, sigma = 1 + 0.9 * mean, 0.8 * sd**0.5
    found = fit(rng.gamma((mu / sigma) ** 2, sigma**2 / mu), "gamma", "crps", mean, sd)
    for name, true in {"a0": 1, "a1": 0.9, "b0": np.log(0.8), "b1": 0.5}.items():
        assert abs(found.coefficients[name] - true) < 4 * found.errors.values[name]


def test_a_mixture_finds_both_of_its_components(rng):
    y = np.concatenate([rng.normal(0, 1, 420), rng.normal(6, 0.5, 180)])
    found = fit(y, "mixnorm", "crps", components=2).coefficients
    share = found["w2"] if found["m2"] > found["m1"] else 1 - found["w2"]
    assert sorted([found["m1"], found["m2"]]) == pytest.approx([0, 6], abs=0.2)
    assert share == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize("score", ["crps", "logs"])
def test_light_tails_give_the_t_distribution_infinite_df(score, rng):
    y = rng.uniform(size=300)
    found = fit(y, "t", score)
    expected = {**fit(y, "norm", score).coefficients, "df": np.inf}
    assert found.coefficients == pytest.approx(expected, abs=1e-6)
    assert found.notes[0].code == "estimate-at-limit"


def test_a_point_mass_with_no_observation_on_it_is_empty(rng):
    y = np.where(rng.random(500) < 0.3, 0, rng.beta(2, 2, 500))
    found = fit(y, "gtcnorm", lower=0.0, upper=1.0).coefficients
    assert (found["lmass"], found["umass"]) == pytest.approx(((y == 0).mean(), 0), abs=1e-6)


def test_a_spread_that_never_changes_has_no_slope(rng):
    y, mean, _ = ensemble_data(rng, 200)
    found = fit(y, "norm", mean=mean, sd=np.full(200, 2.0))
    assert found.coefficients["a1"] == pytest.approx(np.polyfit(mean, y, 1)[0])
    assert found.coefficients["b1"] == 0
    assert "b1" not in found.errors.values
    assert found.notes[0].code == "constant-covariate"


@pytest.mark.parametrize("score", ["crps", "logs"])
def test_a_score_without_a_minimum_is_a_problem_and_no_estimate(score, rng):
    mean, sd = rng.normal(size=60), np.exp(rng.normal(size=60))
    failures = [
        fit(2 * mean + 1, "norm", score, mean, sd),  # the scale wants to be 0
        fit(np.maximum(mean, 0), "cnorm", score, mean, sd, lower=0.0),
        fit(rng.pareto(1.5, 200), "tnorm", score, lower=0.0),  # the location wants to be -inf
        fit(np.zeros(60), "cnorm", score, lower=0.0),
        fit(mean[:4], "norm", score, mean[:4], sd[:4]),
    ]
    assert [bool(each.problem) and not each.coefficients for each in failures] == [True] * 5


def test_an_observation_outside_the_support_is_shown():
    y = np.array([1.0, 2.0, 0.5, 4.0, -0.25, 3.0])
    assert "1 of the observations, such as -0.25" in fit(y, "gamma").problem
    assert not fit(y, "gamma", "crps").problem


@pytest.mark.parametrize(
    ("family", "regression", "fixed", "message"),
    [
        ("pois", False, {}, "only continuous"),
        ("gamma", True, {"shape": 2}, "cannot be fixed"),
        ("norm", False, {"location": 0, "scale": 1}, "none is left"),
        ("t", False, {"df": -1}, "df > 0"),
        ("cnorm", False, {"lower": 1, "upper": 1}, "less than upper"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused(family, regression, fixed, message):
    with pytest.raises(UsageError, match=message):
        Specification(get_family(family), regression, fixed)
