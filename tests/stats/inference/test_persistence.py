import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import fft, linalg, stats

from fcscore.stats.inference import mean_test, persistence
from tests.stats.inference.test_mean_test import ar1, assess


def term_variances(autocorrelations):
    basis = fft.dct(np.eye(len(autocorrelations)), norm="ortho", axis=0)
    return np.diag(basis @ linalg.toeplitz(autocorrelations) @ basis.T)


@pytest.mark.parametrize("n_times", [3, 30, 101])
def test_the_variances_of_the_terms_are_those_of_the_covariance_matrix(n_times):
    k = np.arange(n_times)
    for rho in (0.0, 0.5, 0.99):
        (got,) = persistence.autoregressive_variances(np.array([rho]), n_times, k)
        assert got == pytest.approx(term_variances(rho**k), rel=1e-8)
    for horizon in (1, 2.5, n_times):
        (got,) = persistence.overlap_variances(np.array([horizon]), n_times, k)
        assert got == pytest.approx(term_variances(np.maximum(1 - k / horizon, 0)), rel=1e-8)


def test_the_p_value_is_the_average_of_t_tests_by_their_likelihood():
    d = ar1(0.9, 100)[0] + 2
    (mean,), terms = np.split(fft.dct(d, norm="ortho")[:25], [1])
    candidates = persistence.candidates(100, 8)
    odds, p_values = [], []
    for ratios, log_prior in zip(candidates.ratios, candidates.log_prior, strict=True):
        sds = np.geomspace(0.01, 1000, 2000)[:, None] * np.sqrt(ratios)
        odds.append(np.exp(log_prior) * stats.norm.pdf(terms, scale=sds).prod(axis=1).sum())
        p_values.append(2 * stats.t.sf(abs(mean) / np.sqrt(np.mean((terms**2 / ratios)[:8])), 8))
    assert assess(d, variance="persistent").p_value[0] == pytest.approx(
        np.average(p_values, weights=odds)
    )


@pytest.mark.parametrize("options", [{}, {"alpha": 0.001}, {"alpha": 0.9}, {"dist": "normal"}])
@pytest.mark.parametrize("n_times", [3, 200])
def test_the_ends_of_the_interval_have_a_p_value_of_alpha(options, n_times):
    d, options = ar1(0.9, n_times, series=50), {"variance": "persistent", **options}
    at_the_end = assess(d - assess(d, **options).ci_high[:, None], **options)
    assert at_the_end.p_value == pytest.approx(options.get("alpha", 0.05))


@pytest.mark.parametrize(("n_times", "most"), [(100, 0.13), (365, 0.09)])
@pytest.mark.parametrize("rho", [0.8, 0.95])
def test_the_default_holds_its_level_on_persistent_series(n_times, most, rho):
    assert 0.03 < np.mean(assess(ar1(rho, n_times, series=1500)).p_value <= 0.05) < most


def test_the_default_is_one_of_the_two_tests_and_says_which():
    d = np.vstack([ar1(0, 365, series=300), ar1(0.95, 365, series=100)])
    got = assess(d)
    turned = np.array(got.method) == "persistent"
    assert turned[:300].mean() < 0.01 and turned[300:].mean() > 0.95
    plain, persistent = (assess(d, variance=name) for name in ("ewc", "persistent"))
    assert (got.p_value[~turned] == plain.p_value[~turned]).all()
    assert got.p_value[turned] == pytest.approx(persistent.p_value[turned])
    assert set(plain.method) == {"ewc"} and assess(d + 50).method == got.method


@pytest.mark.parametrize(("n_times", "least", "most"), [(30, 0.8, 1), (1000, 0, 0.01)])
def test_the_warning_is_left_for_series_too_short_even_for_that(n_times, least, most):
    warnings = assess(ar1(0.95, n_times, series=300)).warnings
    assert least <= np.mean([mean_test.TOO_SHORT in said for said in warnings]) <= most


def test_on_innsbruck_the_default_is_ewc(shared_data):
    scores = pd.read_csv(shared_data / "innsbruck/expected_cases.csv")
    models = [scores[name] for name in ("cnorm", "clogis", "ct", "ensemble")]
    got = assess([*models, *(a - b for a, b in itertools.combinations(models, 2))])
    assert set(got.method) == {"ewc"}
