import math

import numpy as np
import pandas as pd
import pytest

from fcscore.api.distributions import cdf, crps, dss, logs, mean, quantile, variance
from fcscore.diagnostics import DataError, UsageError
from tests.expect import raises

AT_CENTRE = (math.sqrt(2) - 1) / math.sqrt(math.pi)  # the standard normal's CRPS at 0
UNIT = {"location": 0, "scale": 1}


@pytest.mark.parametrize("dtype", ["boolean", "bool[pyarrow]"])
def test_a_missing_boolean_gives_nan(dtype):
    scores = crps(pd.Series([False, None], dtype=dtype), "norm", **UNIT)
    assert scores == pytest.approx([AT_CENTRE, math.nan], nan_ok=True)


def test_scalars_give_a_float():
    score = crps(0, "normal", mean=0, sd=1)
    assert type(score) is float
    assert score == pytest.approx(AT_CENTRE, rel=1e-13)


def test_arguments_broadcast():
    scores = crps(np.zeros((2, 1), "float32"), "norm", loc=0, scale=pd.Series([1, 2, 3]))
    np.testing.assert_allclose(scores, AT_CENTRE * np.array([[1, 2, 3]] * 2))
    assert crps([], "cnorm", **UNIT).shape == (0,)
    assert mean("gamma", shape=[[1], [2]], scale=[3, 4]).tolist() == [[3, 4], [6, 8]]


def test_missing_values_give_nan_for_their_cases_alone():
    y = np.ma.masked_array([0, 0, 0, np.nan, 0], mask=[0, 1, 0, 0, 0])
    scores = crps(y, "norm", location=[0, 0, np.nan, 0, 0], scale=[1, 1, 1, -1, None])
    np.testing.assert_allclose(scores, [AT_CENTRE, *[np.nan] * 4])
    assert math.isnan(logs(1, "pois", lambda_=np.nan))
    assert np.isnan(variance("norm", mean=[0, 1], sd=np.nan)).all()


def test_the_functions_of_a_censored_forecast():
    params = UNIT | {"lower": 0}
    spread = 0.5 - 1 / (2 * math.pi)
    assert crps(0, "cnorm", **params) == pytest.approx(AT_CENTRE / 2)
    assert logs(0, "cnorm", **params) == pytest.approx(math.log(2))
    assert cdf([-1, 0], "cnorm", **params).tolist() == [0, 0.5]
    assert quantile([0, 0.4, 1], "cnorm", **params).tolist() == [0, 0, np.inf]
    assert dss(0, "cnorm", **params) == pytest.approx(1 / (2 * math.pi * spread) + math.log(spread))


def test_a_mixture_by_axis_or_by_number():
    by_axis = crps([0, 1], "mixnorm", m=[[0, 3], [1, np.nan]], s=1)
    by_number = crps([0, 1], "mixnorm", m1=[0, 1], m2=[3, np.nan], s1=1, s2=[1, np.nan])
    np.testing.assert_array_equal(by_axis, by_number)
    assert by_axis[1] == pytest.approx(AT_CENTRE)


@pytest.mark.parametrize(
    ("function", "family", "params", "message"),
    [
        (
            crps,
            "cnorm",
            {"loc": [np.nan, 0, 0], "scale": [1, -0.3, -1]},
            r"\[1\]: scale is -0.3.*2 s",
        ),
        (crps, "norm", {"location": np.inf, "scale": 1}, "location to be finite"),
        (crps, "norm", {"location": 0, "scale": np.inf}, "scale to be finite and >= 0"),
        (crps, "t", UNIT | {"df": 1}, "df > 1 for the CRPS.*finite mean"),
        (dss, "t", UNIT | {"df": 2}, "df > 2.*finite variance"),
        (crps, "gev", UNIT | {"shape": 1}, "shape < 1"),
        (cdf, "tnorm", UNIT | {"lower": 2, "upper": 1}, "lower <= upper"),
        (crps, "gtcnorm", UNIT | {"lmass": 0.1}, "finite lower"),
        (crps, "unif", {"lmass": 0.6, "umass": 0.6}, r"lmass \+ umass <= 1"),
        (logs, "binom", {"size": 2.5, "prob": 0.5}, "whole number"),
        (logs, "nbinom", {"size": 2, "prob": 0}, r"prob in \(0, 1\]"),
        (crps, "hyper", {"m": 1, "n": 1, "k": 3}, r"k <= m \+ n"),
        (crps, "mixnorm", {"m": [0, 1], "s": [1, np.nan]}, "s2 is nan"),
        (crps, "mixnorm", {"m": [0, 1], "s": 1, "w": [0, 0]}, "every weight is 0"),
        (dss, "norm", {"location": 0, "scale": 0}, "variance above 0"),
        (quantile, "norm", UNIT, r"level is 2, but .* \[0, 1\]"),
    ],
)
def test_impossible_cases_say_why(function, family, params, message):
    with raises("invalid-forecast", DataError, match=message):
        function(2, family, **params)


def test_a_log_score_needs_no_mean():
    assert logs(0, "t", df=1, **UNIT) == pytest.approx(math.log(math.pi))


@pytest.mark.parametrize(
    ("family", "params", "message"),
    [
        ("norm", {"location": 0, "scael": 1}, "Did you mean 'scale'"),
        ("logis", {"location": 0, "sd": 1}, "no parameter 'sd'"),
        ("norm", {"location": 0}, "norm needs scale"),
        ("norm", UNIT | {"sd": 1}, "twice, as scale and as sd"),
        ("gamma", {"shape": 1}, "needs rate or scale"),
        ("gamma", {"shape": 1, "rate": 1, "scale": 1}, "both are given"),
        ("norm", {"location": [0, 1], "scale": [1, 2, 3]}, "do not broadcast"),
        ("norm", {"location": "0", "scale": 1}, "location must be numbers"),
        ("mixnorm", {"m1": 0, "m2": 1, "s1": 1}, "no s2"),
    ],
)
def test_wrong_calls_say_what_to_change(family, params, message):
    with pytest.raises(UsageError, match=message):
        crps(0, family, **params)
