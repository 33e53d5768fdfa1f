import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from fcscore.scores.forecasts import Ensemble

NAN = np.nan


def brute_force(x, y, w=None, fair=False):
    w = np.ones(len(x)) if w is None else w
    there = ~np.isnan(x)
    x, w = x[there].astype(float), w[there] / w[there].sum()
    pairs = np.outer(w, w)
    if fair:
        np.fill_diagonal(pairs, 0)
    return w @ np.abs(x - y) - (pairs * np.abs(x[:, None] - x)).sum() / pairs.sum() / 2


@pytest.mark.parametrize("offset", [0, 1e8])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("estimator", ["ecdf", "fair"])
def test_crps_is_the_double_sum_over_the_members_present(score, rng, estimator, weighted, offset):
    x, y = offset + rng.normal(size=(60, 9)).round(1), offset + rng.normal(size=60)
    x[:, 2:][rng.random((60, 7)) < 0.3] = NAN
    w = rng.random(x.shape) if weighted else np.ones(x.shape)
    got = score("crps", Ensemble(x, w if weighted else None), y, estimator=estimator)
    want = [brute_force(*case, fair=estimator == "fair") for case in zip(x, y, w, strict=True)]
    assert_allclose(got, want, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("shift", [0, 300])
@pytest.mark.parametrize("order", "CF")
def test_float32_members_are_scored_in_float64_and_left_untouched(score, rng, order, shift):
    x = np.array(shift + rng.normal(size=(40, 51)), dtype=np.float32, order=order)
    x[3, 5], y = NAN, shift + rng.normal(size=40)
    before = x.copy()
    want = [brute_force(*case) for case in zip(x, y, strict=True)]
    assert_allclose(score("crps", Ensemble(x), y), want, rtol=1e-13)
    assert_array_equal(x, before)


def test_ecdf_exceeds_fair_by_the_second_l_moment_over_m(score, rng):
    x, y = rng.gamma(2, size=(30, 12)), rng.gamma(2, size=30)
    lambda2 = np.abs(x[:, None] - x[:, :, None]).sum(axis=(1, 2)) / (2 * 12 * 11)
    gap = score("crps", Ensemble(x), y, estimator="INT") - score(
        "crps", Ensemble(x), y, estimator="pwm"
    )
    assert_allclose(gap, lambda2 / 12, rtol=1e-12)


def test_split_pairs_each_member_of_the_first_half_with_its_like(score):
    got = score("crps", Ensemble(np.array([[1.0, 5, NAN, 2, 9, 4]])), [3], estimator="split")
    assert got == pytest.approx((2 + 2 + 1 + 6 + 1) / 5 - (1 + 4) / 4)


def test_whole_weights_act_as_repeated_members(score):
    weighted = Ensemble(np.array([[1.0, 2, 7, 50]]), np.array([[2.0, 1, 3, 0]]))
    repeated = Ensemble(np.array([[1.0, 1, 2, 7, 7, 7]]))
    for name in ("crps", "dss", "se"):
        assert score(name, weighted, [3]) == pytest.approx(score(name, repeated, [3]))


def test_equal_weights_change_nothing(score, rng):
    x, y = rng.normal(size=(20, 10)), rng.normal(size=20)
    for name in ("crps", "logs", "ae", "wis"):
        got = score(name, Ensemble(x, np.full(x.shape, 3.0)), y, estimator="fair")
        assert_allclose(got, score(name, Ensemble(x), y, estimator="fair"), rtol=1e-12)


def test_kernel_density_scores_use_the_normal_reference_bandwidth(score, rng):
    x = rng.standard_t(2, size=15)
    width = 1.06 * min(x.std(ddof=1), stats.iqr(x) / 1.34) * 15**-0.2
    kernels = stats.norm(x, width)
    below = integrate.quad(lambda t: kernels.cdf(t).mean() ** 2, -60, 0.3)[0]
    above = integrate.quad(lambda t: kernels.sf(t).mean() ** 2, 0.3, 60)[0]
    assert score("crps", Ensemble(x[None]), [0.3], estimator="kde") == pytest.approx(below + above)
    assert score("logs", Ensemble(x[None]), [0.3]) == pytest.approx(
        -np.log(kernels.pdf(0.3).mean())
    )


def test_log_score_stays_finite_far_from_every_member(score):
    got = score("logs", Ensemble(np.zeros((1, 3))), [100], bandwidth=0.5)
    assert got == pytest.approx(-stats.norm.logpdf(100, scale=0.5))


def test_dss_divides_by_m_and_has_no_value_without_spread(score):
    got = score("dss", Ensemble(np.array([[1.0, 2, 6], [0.1, 0.1, 0.1]])), [5, 1])
    assert_allclose(got, [4 / (14 / 3) + np.log(14 / 3), NAN])


def test_faults_name_their_cause(faults):
    x, y = np.array([[1, NAN, NAN], [1, np.inf, 2], [2, 2, 2], [1, 2, 3]]), np.zeros(4)
    found = faults("crps", Ensemble(x), y, estimator="fair")
    assert list(found) == [0, 1]
    assert "one member" in found[0] and "a member is inf" in found[1]
    assert "bandwidth is zero" in faults("logs", Ensemble(x), y)[2]
    assert list(faults("logs", Ensemble(x), y, bandwidth=1)) == [1]


def test_weights_must_be_usable(faults):
    w = np.array([[1, -2.0], [0, 0], [NAN, 1], [1, 2]])
    found = faults("crps", Ensemble(np.ones((4, 2)), w), np.zeros(4), estimator="split")
    assert "weight is -2" in found[0] and "all 0" in found[1]
    assert "weight is nan" in found[2] and "equal weight" in found[3]
