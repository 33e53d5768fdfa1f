import doctest

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist, pdist

from fcscore.api import samples
from fcscore.diagnostics import DataError, UsageError
from tests.expect import warns

NAN = np.nan


def test_the_examples_in_the_docstrings_hold():
    failed, tried = doctest.testmod(samples)
    assert tried and not failed


def test_fair_crps_counts_only_the_members_present():
    assert samples.crps_ensemble(2.0, [NAN, 1.0, 3.0], estimator="fair") == pytest.approx(0.0)
    assert samples.crps_ensemble(2.0, np.ma.array([1, 3, -999], mask=[0, 0, 1])) == 0.5


def test_leading_axes_broadcast():
    y, members = np.array([[0], [2], [5]]), np.array([[1, 3], [2, 2]])
    assert_allclose(samples.crps_ensemble(y, members), [[1.5, 2], [0.5, 0], [2.5, 3]])
    assert_allclose(samples.quantile_score(3, [1, 5], [[0.1], [0.5]]), [[0.2, 1.8], [1, 1]])
    assert_allclose(samples.interval_score([0, 2], 1, [3, 4], 0.5), [6, 3])
    assert_allclose(samples.energy_score([[0, 0], [3, 4]], [[3, 4]]), [5, 0])
    assert samples.crps_ensemble([], np.empty((0, 5))).shape == (0,)


def test_levels_may_come_in_any_order():
    assert samples.wis(5, [3, 1], [0.75, 0.25]) == 2.5


def test_missing_and_undefined_cases_are_nan_with_a_warning():
    with warns("missing-observation", match="^2 cases"):
        got = samples.crps_ensemble([NAN, 2, 2], [[1, 3], [NAN, NAN], [1, 3]])
    assert_allclose(got, [NAN, NAN, 0.5])
    with warns("undefined-score", match="variance"):
        assert np.isnan(samples.dss_ensemble(1, [2, 2]))
    with warns("few-quantiles", match="30"):
        assert samples.crps_quantiles(2, [1, 3], [0.25, 0.75]) == 0.5


@pytest.mark.parametrize(
    ("function", "arguments", "error", "message"),
    [
        (samples.crps_ensemble, ([0, 0], [[1, 2], [1, NAN]], "fair"), DataError, r"\[1\].*one mem"),
        (samples.crps_ensemble, (np.inf, [1, 2]), DataError, "y must be finite"),
        (samples.crps_ensemble, ([0, 0, 0], np.ones((2, 3))), UsageError, "do not match"),
        (samples.crps_ensemble, (0, 1), UsageError, "last axis"),
        (samples.crps_ensemble, (0, []), UsageError, "last axis"),
        (samples.crps_ensemble, (0, None), UsageError, "not None"),
        (samples.crps_ensemble, (0, ["1", "2"]), UsageError, "^members must be numbers"),
        (samples.crps_ensemble, (0, [1, 2], "ecdf", [1, 2, 3]), UsageError, "weights has 3"),
        (samples.logs_ensemble, (0, [1, 1]), DataError, "bandwidth is zero"),
        (samples.wis, (0, [2, 1], [0.1, 0.9]), DataError, "crossing"),
        (samples.wis, (0, [1, 2], [0.5, 0.5]), UsageError, "twice"),
        (samples.quantile_score, (0, 1, 90), DataError, "level is 90"),
        (samples.interval_score, (0, 2, 1, 0.9), DataError, "crossing"),
        (samples.energy_score, ([0, 0], np.ones((2, 5))), UsageError, "2 components"),
        (samples.energy_score, ([0, NAN], np.ones((5, 2))), DataError, "component missing"),
        (samples.energy_distance, ([1, NAN], [1]), DataError, "missing"),
        (samples.energy_distance, ([1, 2], [1], 1, "fair"), UsageError, "m >= 2"),
    ],
)
def test_bad_input_is_refused(function, arguments, error, message):
    with pytest.raises(error, match=message) as caught:
        function(*arguments)
    assert caught.value.code in ("invalid-argument", "invalid-forecast")


@pytest.mark.parametrize("offset", [0, 1e8])
def test_energy_distance_is_its_sums(offset):
    rng = np.random.default_rng(3)
    x, y = offset + rng.normal(size=(30, 3)), offset + rng.normal(1, size=(7, 3))
    want = 2 * (cdist(x, y) ** 1.5).mean() - (pdist(x) ** 1.5).mean() - (pdist(y) ** 1.5).mean()
    assert samples.energy_distance(x, y, 1.5, "fair") == pytest.approx(want, rel=1e-12)
    want = stats.energy_distance(x[:, 0], y[:, 0]) ** 2
    assert samples.energy_distance(x[:, 0], y[:, 0]) == pytest.approx(want, rel=1e-12)
