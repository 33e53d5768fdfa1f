import json

import numpy as np
import pandas as pd
import pytest
from scipy import fft, signal, stats

from fcscore.stats.inference import mean_test
from fcscore.stats.inference.mean_test import SeriesTotals, assess_mean
from fcscore.stats.inference.options import InferenceOptions

EVERY_METHOD = pytest.mark.parametrize(
    "options",
    [
        {"variance": "ewc"},
        {"variance": "persistent"},
        {"variance": "acf", "horizon": 3},
        {"variance": "bartlett", "horizon": 3},
        {"variance": "iid"},
        {"variance": "bootstrap", "resamples": 199},
    ],
    ids=lambda options: options["variance"],
)
NUMBERS = ("mean", "n_times", "statistic", "df", "p_value", "ci_low", "ci_high")


def assess(d, weights=None, scale=None, **options):
    """Assess series with one case at each time of positive weight."""
    d = np.atleast_2d(np.asarray(d, dtype=float))
    weights = np.ones((1, d.shape[1])) if weights is None else np.atleast_2d(weights)
    with np.errstate(all="ignore"):
        sums = weights * d
        mean = sums.sum(axis=1) / weights.sum(axis=1)
        squares = ((weights * (d - mean[:, None])) ** 2).sum(axis=1)
    n = np.broadcast_to((weights > 0).sum(axis=1), len(d))
    return assess_mean(
        SeriesTotals(sums, weights, n, squares, scale), InferenceOptions(**options), True
    )


def ar1(rho, n_times, series=1, seed=0):
    shocks = np.random.default_rng(seed).normal(size=(series, n_times + 300))
    return signal.lfilter([1], [1, -rho], shocks)[:, 300:]


def test_innsbruck_agrees_with_r_and_draws_no_warning(shared_data):
    scores = pd.read_csv(shared_data / "innsbruck/expected_cases.csv")
    for want in json.loads((shared_data / "innsbruck/expected.json").read_text())["dm_test"]:
        d = scores[want["a"]] - scores[want["b"]]
        got = assess(d, variance=want["variance"], horizon=want.get("horizon"))
        assert got.statistic[0] == pytest.approx(want["statistic"], rel=1e-10)
        assert got.p_value[0] == pytest.approx(want["p_value"], rel=1e-8, abs=0)
        assert got.df[0] == want.get("df", len(d) - 1)
        assert got.warnings == [[]]


@pytest.mark.parametrize(
    ("n_times", "v"), [(3, 1), (4, 1), (12, 2), (31, 3), (365, 20), (1009, 40), (50_000, 542)]
)
def test_ewc_is_the_formula_on_weighted_times(n_times, v):
    rng = np.random.default_rng(n_times)
    d, w = rng.normal(0.1, size=n_times), rng.uniform(0.5, 3, n_times)
    mean = np.average(d, weights=w)
    terms = fft.dct(w * (d - mean), norm="ortho")[1 : v + 1]
    error = np.sqrt(n_times * np.mean(terms**2)) / w.sum()
    got = assess(d, w, alpha=0.1)
    assert got.df[0] == v
    assert got.statistic[0] == pytest.approx(mean / error, rel=1e-10)
    assert (got.ci_low[0], got.ci_high[0]) == pytest.approx(stats.t.interval(0.9, v, mean, error))


@pytest.mark.parametrize("variance", ["acf", "bartlett"])
@pytest.mark.parametrize("h", [2, 7, 60])
def test_truncated_variances_are_those_of_harvey_leybourne_and_newbold(variance, h):
    n = 900
    d = ar1(0.9, n)[0] + 0.3
    gamma = np.correlate(d - d.mean(), d - d.mean(), "full")[n - 1 :][:h] / n
    kernel = 1 - np.arange(1, h) / h if variance == "bartlett" else 1
    plain = d.mean() / np.sqrt((gamma[0] + 2 * np.sum(kernel * gamma[1:])) / n)
    want = plain * np.sqrt((n + 1 - 2 * h + h * (h - 1) / n) / n)
    assert assess(d, variance=variance, horizon=h).statistic[0] == pytest.approx(want, rel=1e-10)


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize("options", [{"variance": "iid"}, {"horizon": 1}])
def test_iid_and_horizon_one_are_the_paired_t_test(options, alternative):
    d = ar1(0, 25)[0] + 0.3
    got = assess(d, alternative=alternative, **options)
    want = stats.ttest_1samp(d, 0, alternative=alternative)
    assert (got.statistic[0], got.p_value[0], got.df[0]) == pytest.approx((*want, 24))
    interval = stats.ttest_1samp(d, 0).confidence_interval()
    assert (got.ci_low[0], got.ci_high[0]) == pytest.approx(tuple(interval))


def test_the_normal_reference_keeps_the_statistic_and_has_no_df():
    d = ar1(0, 50) + 0.2
    got = assess(d, dist="normal")
    assert got.statistic == assess(d).statistic
    assert got.p_value == pytest.approx(2 * stats.norm.sf(abs(got.statistic)))
    assert got.ci_high - got.mean == pytest.approx(1.959963985 * got.mean / got.statistic)
    assert np.isnan(got.df).all()


@EVERY_METHOD
def test_the_interval_leaves_out_zero_exactly_when_the_test_rejects(options):
    got = assess(ar1(0.3, 60, series=400) + 0.35, **options)
    rejects = got.p_value <= 0.05
    assert 0.1 < rejects.mean() < 0.9
    assert (rejects == ((got.ci_low > 0) | (got.ci_high < 0))).all()


@EVERY_METHOD
def test_swapping_the_models_swaps_the_alternatives(options):
    d = ar1(0.3, 60, series=5) + 0.2
    less, greater = (assess(d, alternative=side, **options) for side in ("less", "greater"))
    assert assess(-d, alternative="greater", **options).p_value == pytest.approx(less.p_value)
    assert less.p_value + greater.p_value == pytest.approx(1, abs=0.0051)
    assert greater.p_value.mean() < 0.5


@EVERY_METHOD
def test_a_series_is_assessed_as_if_alone_and_without_its_gaps(options):
    rng = np.random.default_rng(3)
    d = ar1(0.3, 40, series=30)
    weights = rng.uniform(1, 2, d.shape) * (rng.uniform(size=d.shape) < 0.9)
    d[4], d[9, :], weights[11], weights[13, 2:] = 0, 2.5, 0, 0
    together = assess(d, weights, **options)
    for row, kept in enumerate(weights > 0):
        alone = assess(d[row, kept], weights[row, kept], **options)
        assert (together.method[row], together.warnings[row]) == (*alone.method, *alone.warnings)
        for name in NUMBERS:
            want = getattr(alone, name)[0]
            assert getattr(together, name)[row] == pytest.approx(want, rel=1e-9, nan_ok=True)


@pytest.mark.parametrize("variance", ["ewc", "persistent", "bartlett", "bootstrap"])
@pytest.mark.parametrize(("unit", "weight"), [(1e200, 1), (1e-200, 1), (1, 1e200), (1, 1e-200)])
def test_the_units_of_scores_and_weights_do_not_matter(variance, unit, weight):
    d, options = ar1(0.3, 60) + 0.2, {"variance": variance, "horizon": 2}
    got = assess(d * unit, np.full(60, float(weight)), **options)
    assert got.p_value == pytest.approx(assess(d, **options).p_value)


@pytest.mark.parametrize("variance", ["ewc", "bootstrap"])
def test_autocorrelation_leaves_the_level_near_five_percent(variance):
    p_values = [
        assess(ar1(0.6, 365, 200, seed), variance=variance, resamples=99, seed=seed).p_value
        for seed in range(20)
    ]
    assert 0.04 < np.mean(np.array(p_values) <= 0.05) < 0.07


def test_the_bootstrap_depends_on_its_seed_alone():
    d = ar1(0.3, 100) + 0.2
    first, again, other = (assess(d, variance="bootstrap", seed=seed) for seed in (1, 1, 2))
    assert first.ci_low == again.ci_low != other.ci_low


@EVERY_METHOD
@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_identical_scores_give_p_of_one(options, alternative):
    got = assess(np.zeros(30), alternative=alternative, **options)
    assert (got.p_value[0], got.statistic[0], got.ci_low[0], got.ci_high[0]) == (1, 0, 0, 0)
    assert (got.method, got.warnings) == ([options["variance"]], [[]])


@EVERY_METHOD
def test_scores_that_differ_by_rounding_alone_are_identical(options):
    scores = np.random.default_rng(0).uniform(1, 3, 500)
    d = np.nextafter(scores, np.inf) - scores
    assert assess(d, scale=np.array([2.0]), **options).p_value[0] == 1


@EVERY_METHOD
def test_a_constant_difference_gets_a_sign_test(options):
    scores = np.random.default_rng(0).uniform(1, 3, 12)
    got = assess((scores + 0.1) - scores, **options)
    assert got.p_value[0] == pytest.approx(stats.binomtest(12, 12).pvalue)
    assert (got.ci_low[0], got.ci_high[0]) == pytest.approx((0.1, 0.1))
    assert (got.method, got.warnings) == (["sign"], [[mean_test.CONSTANT]])


def test_a_few_equal_differences_prove_nothing():
    got = assess([[1, 1, 1], [-1, -1, -1]], alternative="less")
    assert got.p_value.tolist() == [1, 0.125]
    assert np.isnan(got.ci_low).all()


def test_a_negative_acf_variance_falls_back_to_bartlett():
    d = np.vstack([(-1.0) ** np.arange(40) + 0.1 * ar1(0, 40), ar1(0.3, 40)])
    got, want = assess(d, horizon=2), assess(d, horizon=2, variance="bartlett")
    assert got.method == ["bartlett", "acf"]
    assert got.warnings == [[mean_test.NEGATIVE_VARIANCE], []]
    assert got.p_value[0] == want.p_value[0]


@pytest.mark.parametrize(("variance", "d"), [("ewc", [1, 2, 1]), ("bootstrap", [1, 2, 4] * 3)])
def test_a_variance_that_is_zero_by_coincidence_is_no_proof(variance, d):
    got = assess(d, variance=variance)
    assert got.p_value[0] == pytest.approx(stats.ttest_1samp(d, 0).pvalue)
    assert (got.method, got.warnings) == (["bartlett"], [[mean_test.ZERO_VARIANCE]])


@pytest.mark.parametrize(
    ("d", "options", "reason"),
    [
        ([], {}, "no cases"),
        ([], {"variance": "iid"}, "no cases"),
        ([1], {"variance": "iid"}, "too few cases"),
        ([1, 2], {}, "too few times"),
        ([1, 2, 5, 3, 4], {"variance": "bootstrap"}, "too few times"),
        ([1, 2, 5, 3], {"horizon": 4}, "horizon as long as the series"),
        (range(9), {"variance": "bootstrap", "block_length": 9}, "block as long as the series"),
        ([1, np.inf, 5, 3], {}, "infinite score"),
        ([1, np.inf, -np.inf, 3], {}, "infinite score"),
        ([1, np.nan, 5, 3], {"variance": "iid"}, "infinite score"),
    ],
)
def test_a_series_without_a_test_says_why(d, options, reason):
    got = assess(d, **options)
    assert got.method == [f"none: {reason}"]
    assert got.warnings[0][0].code == "no-test"
    assert np.isnan([got.statistic, got.df, got.p_value, got.ci_low, got.ci_high]).all()


@EVERY_METHOD
def test_no_series_give_no_results(options):
    assert assess(np.empty((0, 30)), **options).method == []


@pytest.mark.parametrize(
    ("rho", "n_times", "least", "most"),
    [(0, 10, 0, 0.01), (0, 30, 0, 0.01), (0.7, 365, 0, 0), (0.95, 60, 0.9, 1), (0.97, 365, 0.9, 1)],
)
def test_only_a_series_too_short_for_its_autocorrelation_is_warned_of(rho, n_times, least, most):
    warnings = assess(ar1(rho, n_times, series=1000), variance="ewc").warnings
    assert least <= np.mean([mean_test.TOO_SHORT in said for said in warnings]) <= most


def test_a_horizon_that_is_long_for_the_series_or_left_out_is_warned_of():
    d = ar1(0, 20)
    assert assess(d, variance="bartlett", horizon=8).warnings == [[mean_test.TOO_SHORT]]
    assert assess(d, variance="bartlett").warnings == [[mean_test.NO_HORIZON]]
