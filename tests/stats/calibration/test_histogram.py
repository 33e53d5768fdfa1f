import numpy as np
import pytest
from scipy import stats

from fcscore.stats.calibration.histogram import diagnose, distance_from_flat, rebin, share_out


def test_sharing_out_matches_the_conditional_distribution_function():
    rng = np.random.default_rng(0)
    low, high = np.sort(rng.uniform(0, 7, (2, 200)), axis=0)
    weights, rows = rng.uniform(size=200), rng.integers(0, 3, 200)
    cdf = np.clip((np.arange(8) - low[:, None]) / (high - low)[:, None], 0, 1)
    want = [weights[rows == row] @ np.diff(cdf[rows == row]) for row in range(3)]
    np.testing.assert_allclose(share_out(low, high, weights, rows, 7), want, rtol=1e-12)


def test_points_on_the_ends_fall_in_the_outer_bins():
    at = np.array([0.0, 1.0, 4.0])
    assert share_out(at, at, np.ones(3), np.zeros(3, int), 4).tolist() == [[1, 1, 0, 1]]


def test_rebinning_splits_a_bin_in_proportion():
    np.testing.assert_allclose(rebin(np.array([2.0, 4.0, 8.0]), 2), [4, 10])


def test_distance_is_the_share_of_cases_that_must_move():
    assert distance_from_flat(np.array([40.0, 20, 20, 20])) == pytest.approx(0.15)


@pytest.mark.parametrize(
    ("bias", "scale", "fault"),
    [
        (0, 0.5, "too narrow"),
        (0, 2, "too wide"),
        (0.7, 1, "too high"),
        (-0.7, 1, "too low"),
        (-2, 1, "too low"),
        (0.7, 0.5, "too high and too narrow"),
    ],
)
def test_diagnosis_names_the_fault_of_a_normal_forecast(bias, scale, fault):
    edges = stats.norm.ppf(np.linspace(0, 1, 11), bias, scale)
    assert diagnose(np.diff(stats.norm.cdf(edges)), 1000) == ("clearly miscalibrated", fault)


@pytest.mark.parametrize("n", [10, 30, 100, 300, 1000])
def test_calibrated_samples_are_seldom_called_miscalibrated(n):
    counts = np.random.default_rng(n).multinomial(n, [0.1] * 10, 300).astype(float)
    assert sum("miscalibrated" in diagnose(row, n)[0] for row in counts) <= 3
